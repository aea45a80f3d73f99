"""What a result is made from, in a form that tells one revision from the next."""

import hashlib
import io

import numpy as np
import pandas as pd

from peakpool import Tariff
from peakpool.periods import Period, calendar_days, midnight
from peakpool.terms import Terms
from schemas.basis import Basis, MemberBasis
from schemas.config import PoolConfig
from schemas.results import PeriodReport
from tasks.collect import Collected
from tasks.folder import PoolFolder
from tasks.store.results import MadeFrom

READINGS = "inputs/readings.csv"


def made_from(pool: PoolFolder, readings: Collected, report: PeriodReport) -> MadeFrom:
    """An edit that bears neither on these days nor on any amount leaves the fingerprint as it is."""
    basis = _basis(pool, readings)
    fingerprint = _hash(
        basis.model_dump_json(exclude={"limits", "history", "history_days"}),
        readings.net_kw.to_numpy(),
        readings.battery_kw.to_numpy(),
        readings.doubts,
        readings.adherence,
        report.model_dump_json(exclude={"folder", "warnings", "version"}),
    )
    return MadeFrom(fingerprint, readings.last_file_id, pool.texts, basis)


def tariff_hash(tariff: Tariff, config: PoolConfig, days: Period) -> str:
    parts: list[object] = []
    for piece in days.pieces(config.billing_day):
        terms = Terms(tariff, config.intervals(piece), config.interval_minutes)
        parts += [np.array([terms.fixed, terms.minimum]), terms.netting.diagonal()]
        for term in terms.energy:
            parts += [
                term.name,
                term.tiers,
                *map(np.asarray, (term.intervals, term.price, term.export_price)),
            ]
        for charge, averaging in zip(terms.demand, terms.averaging, strict=True):
            parts += [charge.name, charge.charge.tiers, charge.charge.ratchet]
            parts += [np.array([charge.weight, charge.charge.price]), averaging.sum(axis=0)]
    return _hash(*parts)


def billed_readings(readings: Collected) -> pd.DataFrame:
    columns = [readings.net_kw.add_suffix("_kw"), readings.battery_kw.add_suffix(".battery_kw")]
    return pd.concat(columns, axis=1)


def parse_readings(content: bytes, timezone: str) -> pd.DataFrame:
    table = pd.read_csv(io.BytesIO(content), index_col="timestamp")
    return table.set_axis(pd.to_datetime(table.index, utc=True).tz_convert(timezone))


def _basis(pool: PoolFolder, readings: Collected) -> Basis:
    config, members = pool.config, {}
    for member in readings.net_kw.columns:
        days, battery = config.membership.days_of(member, readings.priced), config.batteries.get(member)
        members[member] = MemberBasis(
            name=config.by_id[member].name or "",
            first_day=days.first,
            last_day=days.last,
            battery=vars(battery) if battery else None,
        )
    history_kw = readings.pieces[0].history_kw
    history_kw = history_kw[history_kw.index < midnight(readings.priced.first, config.timezone)].fillna(0.0)
    return Basis(
        name=config.name,
        timezone=config.timezone,
        interval_minutes=config.interval_minutes,
        tariff=tariff_hash(pool.tariff, config, readings.priced),
        members=members,
        limits=vars(config.limits),
        history_days=calendar_days(pd.DatetimeIndex(history_kw.index)).nunique(),
        history={str(member): _hash(kw.to_numpy()) for member, kw in history_kw.items() if kw.any()},
    )


def _hash(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            # NaN and zero have several byte patterns, and the last digits depend on a file's unit.
            part = (np.nan_to_num(part.astype(float), nan=np.inf).round(9) + 0.0).tobytes()
        digest.update(part if isinstance(part, bytes) else repr(part).encode())
    return digest.hexdigest()

"""A result's provenance: the inputs that are stored with it, to tell one revision from the next."""

import io

import pandas as pd

from peakpool.calendar.periods import calendar_days, midnight
from schemas.results.settlement import PeriodReport
from schemas.settlement_inputs import MemberInputs, SettlementInputs
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.settlement.revisions.fingerprint import (
    BATTERY,
    VERSIONS,
    pick,
    readings_fingerprint,
    result_fingerprint,
    tariff_fingerprint,
)
from tasks.store.results import Provenance

READINGS = "inputs/readings.csv"


def provenance_of(workspace: LoadedWorkspace, readings: RangeReadings, report: PeriodReport) -> Provenance:
    """The result's inputs and fingerprints. An edit that touches no day and no amount of it is ignored."""
    inputs = _inputs(workspace, readings)
    fingerprints = [
        result_fingerprint(
            version,
            tariff_fingerprint(version, workspace.tariff, workspace.config, readings.priced),
            inputs,
            readings,
            report,
        )
        for version in VERSIONS
    ]
    return Provenance(fingerprints, readings.last_file_id, workspace.texts, inputs)


def billed_readings(readings: RangeReadings) -> pd.DataFrame:
    columns = [readings.net_kw.add_suffix("_kw"), readings.battery_kw.add_suffix(".battery_kw")]
    return pd.concat(columns, axis=1)


def parse_readings(content: bytes, timezone: str) -> pd.DataFrame:
    table = pd.read_csv(io.BytesIO(content), index_col="timestamp")
    return table.set_axis(pd.to_datetime(table.index, utc=True).tz_convert(timezone))


def _inputs(workspace: LoadedWorkspace, readings: RangeReadings) -> SettlementInputs:
    config, members = workspace.config, {}
    for member in readings.net_kw.columns:
        days, battery = config.membership.days_of(member, readings.priced), config.batteries.get(member)
        members[member] = MemberInputs(
            name=config.by_id[member].name or "",
            first_day=days.first,
            last_day=days.last,
            battery=pick(battery, BATTERY) if battery else None,
        )
    history_kw = readings.periods[0].history_kw
    history_kw = history_kw[history_kw.index < midnight(readings.priced.first, config.timezone)].fillna(0.0)
    return SettlementInputs(
        name=config.name,
        timezone=config.timezone,
        interval_minutes=config.interval_minutes,
        tariff=tariff_fingerprint(VERSIONS[0], workspace.tariff, config, readings.priced),
        members=members,
        limits=pick(config.limits, "shapley_max_members rounds nodes"),
        history_days=calendar_days(pd.DatetimeIndex(history_kw.index)).nunique(),
        history={
            str(member): readings_fingerprint(kw.to_numpy()) for member, kw in history_kw.items() if kw.any()
        },
    )

"""Collect a period's readings for a split, with every reason to doubt them."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.demand import ratchet_reach
from peakpool.errors import InputError, listing
from peakpool.gaps import gaps_in, ratchet_warnings
from peakpool.periods import Period
from schemas.config import PoolConfig
from schemas.results import IngestReport, Mark
from tasks.filling import filled, peak_warnings
from tasks.folder import PoolFolder
from tasks.marks import in_words, marks_of_table
from tasks.priced_days import priced_days, refusing_with
from tasks.quality import screened
from tasks.step import step
from tasks.store import series
from tasks.store.connection import open_store
from tasks.store.files import file_warnings, last_file_id
from tasks.store.revisions import undone_corrections

IMPLAUSIBLE_POWER = 1.5  # times the rated power: more than metering error or a short overload explains


@dataclass(frozen=True, eq=False)
class PieceReadings:
    """The readings of one game. `battery_kw` has only the batteries that have readings."""

    label: str
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    history_kw: pd.DataFrame  # net import as far back as the ratchets look


@dataclass(frozen=True, eq=False)
class Collected:
    label: str
    priced: Period
    cut_short: bool
    pieces: list[PieceReadings]
    provisional: bool
    marks: list[Mark]
    warnings: list[str]
    last_file_id: int
    digest: str  # of everything that the amounts follow from


@step("collect the readings")
def collect_readings(
    pool: PoolFolder, asked: Period | None, intake: IngestReport, settling: bool
) -> Collected:
    config = pool.config
    with open_store(pool.store) as store, refusing_with(intake.cautions):
        asked, priced = priced_days(store, config, asked)
        readings, times = screened(store, config, priced), config.intervals(priced)
        billed = filled(pool, readings, priced)
        net_kw, battery_kw = billed.net_kw, readings.battery_kw.loc[times]
        reach = ratchet_reach(pool.tariff, Period.billing(priced.first, config.billing_day))
        remembered = Period(reach.first, priced.last if reach.days else reach.last)
        history_kw = series.net_import(store, config, config.intervals(remembered)).kw.fillna(net_kw)
        strangers, last_file = series.strangers(store, config, times), last_file_id(store)
        notes = file_warnings(store, times) + undone_corrections(store, times)
        earlier = screened(store, config, reach).marks if reach.days else []

    marks = billed.marks + readings.marks
    notes += in_words(marks) + peak_warnings(net_kw, marks, pool.tariff, config.interval_minutes)
    too_high = [mark for mark in earlier if mark.kind in ("spike", "unit_jump")]
    notes += [f"A ratchet looks back on this. {warning}" for warning in in_words(too_high)]
    notes += _unlisted_meters(readings.net.meter_kw, config)
    doubts, pieces = [], []
    if priced != asked:
        doubts.append(f"The readings cover whole days only up to {priced.last}, so this is the bill so far.")
    if intake.rejected:
        doubts.append("A file in the inbox was rejected, and it may hold corrections. Mend it or remove it.")
    doubts += [
        f"The battery of {member} reads up to {highest_kw:,.0f} kW, but "
        f"its power_kw is {battery.power_kw:g}. Check the unit."
        for member, battery in config.batteries.items()
        if (highest_kw := battery_kw[member].abs().max()) > IMPLAUSIBLE_POWER * battery.power_kw
    ]
    for period in priced.pieces(config.billing_day):
        label = period.label(config.billing_day)
        inside = config.intervals(period)
        output_kw = battery_kw.loc[inside].dropna(axis=1, how="all")
        pieces.append(PieceReadings(label, net_kw.loc[inside], output_kw.fillna(0.0), history_kw))
        if gaps := gaps_in(output_kw, config.interval_minutes):
            marks += marks_of_table(output_kw.isna(), config.interval_minutes, "estimated")
            doubts.append(f"Batteries count as idle where their readings are missing: {gaps}.")
        if settling and (unmetered := sorted(set(config.batteries) - set(output_kw.columns))):
            notes.append(
                f"In {label} there are no battery readings from {listing(unmetered)}. Such a battery counts "
                "as part of its owner's load."
            )
    notes += ratchet_warnings(history_kw, config.interval_minutes)
    if strangers:
        notes.append(
            f"Readings that pool.toml has no member, meter or battery for are left out: {listing(strangers)}."
        )

    return Collected(
        label=asked.label(config.billing_day),
        priced=priced,
        cut_short=priced != asked,
        pieces=pieces,
        provisional=bool(doubts) or any(mark.kind == "estimated" for mark in marks),
        marks=marks,
        warnings=list(dict.fromkeys(intake.cautions + doubts + notes)),
        last_file_id=last_file,
        digest=_digest(config, net_kw, battery_kw, history_kw),
    )


def require_whole_period(readings: Collected, invoice_total: float | None) -> None:
    if invoice_total is not None and readings.cut_short:
        raise InputError(
            f"--invoice-total is for all of {readings.label}, but the readings cover whole days only up to "
            f"{readings.priced.last}. Add the rest, or leave it out for a bill so far."
        )


def _unlisted_meters(meter_kw: dict[str, pd.DataFrame], config: PoolConfig) -> list[str]:
    return [
        f"The meters {listing(list(meters.columns))} in the files of {member} are added up, unless one "
        "begins where another ends, which counts as a replacement. List them under meter in pool.toml to "
        "settle that."
        for member, meters in meter_kw.items()
        if not config.by_id[member].meter
    ]


def _digest(config: PoolConfig, *tables: pd.DataFrame) -> str:
    digest = hashlib.sha256(config.model_dump_json(exclude_none=True).encode())
    for table in tables:
        digest.update(table.fillna(np.inf).to_numpy().tobytes())  # NaN has many byte patterns
    return digest.hexdigest()

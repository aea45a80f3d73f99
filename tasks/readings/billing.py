"""Collect a period's readings for a split, with every reason to doubt them."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.errors import InputError, listing
from peakpool.readings.gaps import gaps_in, ratchet_warnings
from peakpool.settlement.adherence import Adherence, adherence
from peakpool.tariffs.demand import ratchet_reach
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from schemas.results.ingest import IngestReport
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.readings.filling import fill_gaps, metered_batteries, peak_warnings
from tasks.readings.flags import flag_warnings, flags_of_table
from tasks.readings.priced_days import priced_days, refusing_with
from tasks.readings.screening import screen_readings
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.corrections import undone_corrections
from tasks.store.files import file_warnings, last_file_id
from tasks.store.plans import published_setpoints

ProvisionalReason = Literal["unfinished", "estimated", "battery", "rejected"]
IMPLAUSIBLE_POWER = 1.5  # times the rated power: more than metering error or a short overload explains


@dataclass(frozen=True, eq=False)
class PeriodReadings:
    """The readings of one game. `battery_kw` has only the batteries that have readings."""

    label: str
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    history_kw: pd.DataFrame  # net import as far back as the ratchets look


@dataclass(frozen=True, eq=False)
class RangeReadings:
    """The tables have a column for each member of these days, with zeros where it was not in the pool."""

    label: str
    priced: Period
    pieces: list[PeriodReadings]
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame  # NaN where there is no reading, or no member
    adherence: dict[str, Adherence | None]
    doubts: list[ProvisionalReason]  # why the result is provisional
    marks: list[QualityFlag]
    warnings: list[str]
    last_file_id: int

    @property
    def cut_short(self) -> bool:
        return "unfinished" in self.doubts


@step("collect the readings")
def read_billed_readings(
    workspace: LoadedWorkspace, asked: Period | None, intake: IngestReport, settling: bool
) -> RangeReadings:
    config, membership, minutes = (
        workspace.config,
        workspace.config.membership,
        workspace.config.interval_minutes,
    )
    with open_store(workspace.store) as store, refusing_with(intake.cautions):
        asked, priced = priced_days(store, config, asked)
        readings, times = screen_readings(store, config, priced), config.intervals(priced)
        billed = fill_gaps(workspace, readings, priced)
        net_kw, battery_kw = billed.net_kw, readings.battery_kw.loc[times]
        reach = ratchet_reach(workspace.tariff, Period.billing(priced.first, config.billing_day))
        remembered = config.intervals(Period(reach.first, priced.last if reach.days else reach.last))
        history_kw = membership.counted(series.net_import(store, config, remembered).kw.fillna(net_kw))
        strangers, last_file = series.strangers(store, config, times), last_file_id(store)
        notes = file_warnings(store, times) + undone_corrections(store, times)
        earlier = screen_readings(store, config, reach).marks if reach.days else []
        planned_kw = published_setpoints(store, times, minutes).reindex(columns=battery_kw.columns)

    marks = billed.marks + readings.marks
    notes += flag_warnings(marks) + peak_warnings(net_kw, marks, workspace.tariff, minutes)
    too_high = [mark for mark in earlier if mark.kind in ("spike", "unit_jump")]
    notes += [f"A ratchet looks back on this. {warning}" for warning in flag_warnings(too_high)]
    members, pieces = membership.among(config.member_ids, priced), []
    notes += _unlisted_meters({m: kw for m, kw in readings.net.meter_kw.items() if m in members}, config)
    doubts = _doubts(config, asked, priced, intake, battery_kw)
    for period in priced.pieces(config.billing_day):
        label, inside = period.label(config.billing_day), config.intervals(period)
        output_kw = metered_batteries(battery_kw.loc[inside], config)
        pieces.append(PeriodReadings(label, net_kw.loc[inside], output_kw.fillna(0.0), history_kw))
        if gaps := gaps_in(output_kw, minutes):
            marks += flags_of_table(output_kw.isna(), minutes, "battery_gap")
            doubts.append(("battery", f"Batteries count as idle where their readings are missing: {gaps}."))
        unmetered = [
            member for member in membership.among(config.batteries, period) if member not in output_kw
        ]
        if settling and unmetered:
            notes.append(
                f"In {label} there are no battery readings from {listing(unmetered, most=20)}. Such a "
                "battery counts as part of its owner's load."
            )
    notes += ratchet_warnings(history_kw, minutes)
    if strangers:
        notes.append(
            f"Readings that pool.toml has no member, meter or battery for are left out: {listing(strangers)}."
        )

    kinds = [kind for kind, _ in doubts]
    if any(mark.kind in ("estimated", "utility_estimate") for mark in marks):
        kinds.append("estimated")
    battery_kw = battery_kw.dropna(axis=1, how="all")
    return RangeReadings(
        label=asked.label(config.billing_day),
        priced=priced,
        pieces=pieces,
        net_kw=net_kw[members],
        battery_kw=battery_kw,
        adherence={
            member: adherence(config.batteries[member], battery_kw[member], planned_kw[member])
            for member in battery_kw.columns
        },
        doubts=list(dict.fromkeys(kinds)),
        marks=marks,
        warnings=list(dict.fromkeys([*intake.cautions, *(words for _, words in doubts), *notes])),
        last_file_id=last_file,
    )


def _doubts(
    config: PoolConfig, asked: Period, priced: Period, intake: IngestReport, battery_kw: pd.DataFrame
) -> list[tuple[ProvisionalReason, str]]:
    doubts: list[tuple[ProvisionalReason, str]] = []
    if priced != asked:
        words = f"The readings cover whole days only up to {priced.last}, so this is the bill so far."
        doubts.append(("unfinished", words))
    if intake.rejected:
        words = "A file in the inbox was rejected, and it may hold corrections. Mend it or remove it."
        doubts.append(("rejected", words))
    for member, battery in config.batteries.items():
        if (highest_kw := battery_kw[member].abs().max()) > IMPLAUSIBLE_POWER * battery.power_kw:
            words = (
                f"The battery of {member} reads up to {highest_kw:,.0f} kW, but its power_kw is "
                f"{battery.power_kw:g}. Check the unit."
            )
            doubts.append(("battery", words))
    return doubts


def require_whole_period(readings: RangeReadings) -> None:
    if readings.cut_short:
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

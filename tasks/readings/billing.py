"""The readings that `settle` and `study` bill, with their warnings and what makes a result provisional."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import pandas as pd

from peakpool import Battery
from peakpool.calendar.periods import Period
from peakpool.errors import InputError, listing
from peakpool.settlement.adherence import Adherence, adherence
from peakpool.tariffs.demand import ratchet_reach
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from schemas.results.ingest import IngestReport
from tasks.pages.notices import gap_warnings
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.filling import fill_gaps, metered_batteries
from tasks.readings.flags import flag_warnings, flags_of_table, peak_warnings
from tasks.readings.listed_meters import left_out_warnings
from tasks.readings.priced_days import days_of_the_year, errors_with_warnings, is_the_years_game, priced_days
from tasks.readings.reconciliation import unbilled_warnings
from tasks.readings.series import net_import, screen_readings
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.corrections import undone_corrections
from tasks.store.files import file_warnings, last_file_id
from tasks.store.plans import published_setpoints

# These strings are hashed into revisions' stored fingerprints, so they must not change.
ProvisionalReason = Literal["unfinished", "estimated", "battery", "rejected"]
IMPLAUSIBLE_POWER = 1.5  # times the rated power: more than metering error or a short overload explains


@dataclass(frozen=True, eq=False)
class PeriodReadings:
    """The readings of one game, by site. `battery_kw` has only the batteries that have readings."""

    label: str
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    history_kw: pd.DataFrame  # net import as far back as the ratchets look
    batteries: Mapping[str, Battery]  # with an outage on each day whose plan they left undone
    export_kw: pd.Series | None = None  # the main meter's export register


@dataclass(frozen=True, eq=False)
class RangeReadings:
    """The readings of a range of days, and of each billing period in it. Outside its days a member has 0."""

    label: str
    priced: Period  # the days that the readings reach
    periods: list[PeriodReadings]
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame  # NaN where there is no reading, or no member
    adherence: dict[str, Adherence | None]
    provisional_reasons: list[ProvisionalReason]
    flags: list[QualityFlag]
    warnings: list[str]
    last_file_id: int
    days_undone: dict[str, list[date]] = field(default_factory=dict)  # by battery: it left their plans undone


@step("collect the readings")
def read_billed_readings(
    workspace: LoadedWorkspace, asked: Period | None, ingested: IngestReport, settling: bool
) -> RangeReadings:
    """The readings to bill for the days asked for, by default the last period, with their warnings."""
    config = workspace.config
    membership, minutes = config.membership, config.interval_minutes
    with open_store(workspace.store) as store, errors_with_warnings(ingested.all_warnings):
        year = f"{asked.first:%Y}" if asked and is_the_years_game(workspace, asked) else None
        asked = days_of_the_year(store, config, asked) if asked and year else asked
        asked, priced = priced_days(store, config, asked)
        readings, times = screen_readings(store, config, priced), config.intervals(priced)
        net_kw, flags = fill_gaps(workspace, readings, priced)
        battery_kw = readings.battery_kw.loc[times]
        reach = ratchet_reach(workspace.tariff, Period.billing(priced.first, config.billing_day))
        remembered = config.intervals(Period(reach.first, priced.last if reach.days else reach.last))
        history_kw = membership.masked(net_import(store, config, remembered).kw.fillna(net_kw))
        left_out, last_file = left_out_warnings(store, config, times), last_file_id(store)
        left_out += unbilled_warnings(store, config, net_kw, flags)
        notes = file_warnings(store, times) + undone_corrections(store, times)
        earlier = screen_readings(store, config, reach).flags if reach.days else []
        planned_kw = published_setpoints(store, times, minutes).reindex(columns=battery_kw.columns)

    notes += flag_warnings(flags) + peak_warnings(net_kw, flags, workspace.tariff, config)
    too_high = [flag for flag in earlier if flag.kind in ("spike", "unit_jump")]
    notes += [f"A ratchet looks back on this. {warning}" for warning in flag_warnings(too_high)]
    members, periods = membership.among(config.site_ids, priced), []
    notes += [
        f"The meters {listing(list(meters.columns))} in the files of {member} are added up, unless one "
        "begins where another ends, which counts as a replacement. List them under meter in pool.toml to "
        "settle that."
        for member, meters in readings.net.meter_kw.items()
        if member in members and not config.by_id[member].meter
    ]
    reasons = list(_provisional_reasons(config, asked, priced, ingested, battery_kw))
    for period in [priced] if year else priced.split_at(config.billing_day):
        label, inside = year or period.label(config.billing_day), config.intervals(period)
        output_kw = metered_batteries(battery_kw.loc[inside], config)
        periods.append(
            PeriodReadings(label, net_kw.loc[inside], output_kw.fillna(0.0), history_kw, config.batteries)
        )
        flags += flags_of_table(output_kw.isna(), minutes, "battery_gap")
        reasons += [("battery", words) for words in gap_warnings("battery_gaps", output_kw, minutes)]
        unmetered = [owner for owner in membership.among(config.batteries, period) if owner not in output_kw]
        if settling and unmetered:
            notes.append(
                f"In {label} there are no battery readings from {listing(unmetered, most=20)}. Such a "
                "battery counts as part of its owner's load."
            )
    notes += gap_warnings("ratchet_gaps", history_kw, minutes) + left_out

    kinds = [kind for kind, _ in reasons]
    if any(flag.kind in ("estimated", "utility_estimate") for flag in flags):
        kinds.append("estimated")
    battery_kw = battery_kw.dropna(axis=1, how="all")
    return RangeReadings(
        label=year or asked.label(config.billing_day),
        priced=priced,
        periods=periods,
        net_kw=net_kw[members],
        battery_kw=battery_kw,
        adherence={
            member: adherence(config.batteries[member], battery_kw[member], planned_kw[member])
            for member in battery_kw.columns
        },
        provisional_reasons=list(dict.fromkeys(kinds)),
        flags=flags,
        warnings=list(dict.fromkeys([*ingested.all_warnings, *(words for _, words in reasons), *notes])),
        last_file_id=last_file,
    )


def _provisional_reasons(
    config: PoolConfig, asked: Period, priced: Period, ingested: IngestReport, battery_kw: pd.DataFrame
) -> Iterator[tuple[ProvisionalReason, str]]:
    if priced != asked:
        words = f"The readings cover whole days only up to {priced.last}, so this is the bill so far."
        yield "unfinished", words
    if ingested.rejected:
        words = "A file in the inbox was rejected, and it may hold corrections. Mend it or remove it."
        yield "rejected", words
    for member, battery in config.batteries.items():
        if (highest_kw := battery_kw[member].abs().max()) > IMPLAUSIBLE_POWER * battery.power_kw:
            reads = f"The battery of {member} reads up to {highest_kw:,.0f} kW"
            yield "battery", f"{reads}, but its power_kw is {battery.power_kw:g}. Check the unit."


def require_whole_period(readings: RangeReadings) -> None:
    if "unfinished" in readings.provisional_reasons:
        raise InputError(
            f"--invoice-total is for all of {readings.label}, but the readings cover whole days only up to "
            f"{readings.priced.last}. Add the rest, or leave it out for a bill so far."
        )

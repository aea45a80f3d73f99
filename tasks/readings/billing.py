"""The readings that `settle` and `study` bill, with their warnings and what makes a result provisional."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import pandas as pd

from peakpool import Battery
from peakpool.calendar.periods import DAY, Period
from peakpool.errors import InputError, listing
from peakpool.settlement.adherence import Adherence, adherence
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from schemas.results.ingest import IngestReport
from tasks.readers.pool import LoadedWorkspace
from tasks.readers.prices.markup import markup_warnings
from tasks.readings.batteries import battery_readings, overload_warnings, undone_plans, unpaid_day_warnings
from tasks.readings.common_load import common_load_warnings
from tasks.readings.filling import fill_gaps
from tasks.readings.flags import flag_warnings, peak_warnings
from tasks.readings.history import remembered_readings
from tasks.readings.listed_meters import left_out_warnings
from tasks.readings.priced_days import days_of_the_year, errors_with_warnings, priced_days, whole_months
from tasks.readings.reconciliation import unbilled_warnings
from tasks.readings.series import NetImport, screen_readings
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.corrections import undone_corrections
from tasks.store.files import file_warnings, last_file_id
from tasks.store.plans import published_setpoints

# These strings are hashed into revisions' stored fingerprints, so they must not change.
ProvisionalReason = Literal["unfinished", "estimated", "battery", "rejected", "common_load", "year"]


@dataclass(frozen=True, eq=False)
class PeriodReadings:
    """The readings of one game, by site. `battery_kw` has only the batteries that have readings."""

    label: str
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    history_kw: pd.DataFrame  # net import as far back as a ratchet, or the year's peak, looks
    batteries: Mapping[str, Battery]  # with an outage on each day whose plan they left undone
    export_kw: pd.Series | None = None  # the main meter's export register


@dataclass(frozen=True, eq=False)
class RangeReadings:
    """The readings of a range of days, and of each game in it. Outside its days a site has 0."""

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
    year = config.label(asked) if asked and config.is_one_year(asked) else None
    with open_store(workspace.store) as store, errors_with_warnings(ingested.all_warnings):
        asked, priced = priced_days(
            store, config, days_of_the_year(store, config, asked) if asked and year else asked
        )
        if year and settling and priced != asked:
            priced = whole_months(priced)
        readings, times = screen_readings(store, config, priced), config.intervals(priced)
        net_kw, flags = fill_gaps(workspace, readings, priced)
        history = remembered_readings(store, workspace, priced, net_kw)
        left_out, last_file = left_out_warnings(store, config, times), last_file_id(store)
        left_out += unbilled_warnings(store, config, net_kw, flags)
        notes = file_warnings(store, times) + undone_corrections(store, times)
        planned_kw = published_setpoints(store, times, config.interval_minutes)

    sites, battery_kw = config.membership.among(config.site_ids, priced), readings.battery_kw.loc[times]
    reasons = list(_provisional_reasons(config, asked, priced, ingested, battery_kw, bool(year)))
    common = list(common_load_warnings(config, readings.net, priced))
    reasons += [("common_load", each.words) for each in common if each.is_a_fault]
    if history.unknown_peak:
        reasons.append(("year", history.unknown_peak))
    notes = [each.words for each in common] + notes + flag_warnings(flags)
    notes += peak_warnings(net_kw, history.net_kw, flags, workspace.tariff, config)
    notes += _assumptions(config, readings.net, sites)
    notes += markup_warnings(workspace.tariff, config.sharing.grid_kw(net_kw) < 0)
    outputs_kw, unmetered = {}, defaultdict(list)
    for period in priced.split_at(config.billing_day):
        label, own = period.label(config.billing_day), battery_readings(config, battery_kw, period)
        outputs_kw[label], flags = own.kw, flags + own.flags
        reasons += [("battery", words) for words in own.gap_warnings]
        if settling and own.unmetered:
            unmetered[listing(own.unmetered, most=20)].append(label)
    notes += [
        f"In {listing(labels, most=12)} there are no battery readings from {owners}. Such a battery counts "
        "as part of its owner's load."
        for owners, labels in unmetered.items()
    ]
    if year:
        outputs_kw = {year: pd.concat(outputs_kw.values()).fillna(0.0)}

    battery_kw = battery_kw.dropna(axis=1, how="all")
    planned_kw = planned_kw.reindex(columns=battery_kw.columns)
    undone = undone_plans(config, battery_kw, planned_kw) if settling else {}
    notes += unpaid_day_warnings(config, battery_kw, undone) + history.warnings + left_out
    batteries = {name: battery.out_on(undone.get(name, [])) for name, battery in config.batteries.items()}
    export_kw = _export_kw(config, net_kw, readings.net)
    periods = [
        PeriodReadings(
            label,
            net_kw.loc[output_kw.index],
            output_kw,
            history.net_kw,
            batteries,
            None if export_kw is None else export_kw.loc[output_kw.index],
        )
        for label, output_kw in outputs_kw.items()
    ]

    kinds = [kind for kind, _ in reasons]
    estimates = ["estimated"] if config.tariff.substitutes_final else ["estimated", "utility_estimate"]
    if any(flag.kind in estimates for flag in flags):
        kinds.append("estimated")
    return RangeReadings(
        label=year or asked.label(config.billing_day),
        priced=priced,
        periods=periods,
        net_kw=net_kw[sites],
        battery_kw=battery_kw,
        adherence={
            name: adherence(config.batteries[name], battery_kw[name], planned_kw[name])
            for name in battery_kw.columns
        },
        provisional_reasons=list(dict.fromkeys(kinds)),
        flags=flags,
        warnings=list(dict.fromkeys([*ingested.all_warnings, *(words for _, words in reasons), *notes])),
        last_file_id=last_file,
        days_undone=undone,
    )


def _export_kw(config: PoolConfig, billed_kw: pd.DataFrame, net: NetImport) -> pd.Series | None:
    """The main meter's export register. An estimate flows one way only."""
    if not (main := config.sharing.main_meter):
        return None
    both_ways_kw = net.both_ways_kw.loc[billed_kw.index].where(config.present(billed_kw)[main], 0.0)
    return (-billed_kw[main]).clip(lower=0) + both_ways_kw


def _assumptions(config: PoolConfig, net: NetImport, sites: list[str]) -> Iterator[str]:
    """What pool.toml leaves open about these sites' meters, and what is assumed."""
    for site, meters in net.meter_kw.items():
        if site in sites and not config.by_id[site].meter:
            yield (
                f"The meters {listing(list(meters.columns))} in the files of {site} are added up, unless one "
                "begins where another ends, which counts as a replacement. List them under meter in "
                "pool.toml to settle that."
            )
    for site in net.unmetered:
        if site in sites and not config.main_meter:  # else the common load shows a mistake
            yield (
                f"{site} has no meter readings, so it counts as only a battery, beside the members' meters. "
                "If it has a roof or a load, add its meter's files. If it is behind a member's meter, give "
                f"{site}_kw as zeros."
            )


def _provisional_reasons(
    config: PoolConfig,
    asked: Period,
    priced: Period,
    ingested: IngestReport,
    battery_kw: pd.DataFrame,
    is_year: bool,
) -> Iterator[tuple[ProvisionalReason, str]]:
    if priced != asked:
        unit = "months" if is_year and (priced.last + DAY).day == 1 else "days"
        words = f"The readings cover whole {unit} only up to {priced.last}, so this is the bill so far."
        yield "unfinished", words
    if ingested.rejected:
        words = "A file in the inbox was rejected, and it may hold corrections. Mend it or remove it."
        yield "rejected", words
    for words in overload_warnings(config, battery_kw):
        yield "battery", words


def require_whole_period(readings: RangeReadings) -> None:
    if "unfinished" in readings.provisional_reasons:
        raise InputError(
            f"--invoice-total is for all of {readings.label}, but the readings cover whole days only up to "
            f"{readings.priced.last}. Add the rest, or leave it out for a bill so far."
        )

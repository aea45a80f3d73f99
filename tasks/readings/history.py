"""The earlier readings that a bill looks back on, for a ratchet or for the year's peak."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY, Period, calendar_days
from peakpool.tariffs.demand import demand_terms, earlier_months, months_remembered, ratchet_reach
from peakpool.tariffs.usage import demand_of
from schemas.config.pool import PoolConfig
from tasks.pages.notices import gap_warnings, gaps_in
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.filling import main_meter_estimate_kw
from tasks.readings.flags import flag_warnings
from tasks.readings.priced_days import days_of_the_year
from tasks.readings.series import net_import, screen_readings
from tasks.store.connection import Store

GIVE_THE_PEAK = "give the year's peak so far, from the utility's last invoice, as peak_so_far in pool.toml"


@dataclass(frozen=True, eq=False)
class History:
    """Each site's earlier net import, and warnings about it."""

    net_kw: pd.DataFrame
    warnings: list[str]
    unknown_peak: str  # a warning if the year's peak before the pool is not known, which voids the catch-up


def remembered_readings(
    store: Store, workspace: LoadedWorkspace, priced: Period, billed_kw: pd.DataFrame
) -> History:
    """Each site's net import as far back as the bills of these days look, and warnings about it.

    The main meter's is its import register, as that is what set the utility's peaks.
    """
    config, first = workspace.config, Period.billing(priced.first, workspace.config.billing_day)
    reach = ratchet_reach(workspace.tariff, first)
    looks_back = reach.days > 0 or config.has_a_yearly_charge  # January does not, but February does
    net = net_import(
        store, config, config.intervals(Period(reach.first, priced.last if looks_back else reach.last))
    )
    history_kw = config.membership.masked(net.kw.fillna(billed_kw))

    warnings, unknown_peak = _year_warnings(store, workspace, first, history_kw)
    if months := months_remembered(workspace.tariff):
        ratcheted_kw = _on(history_kw, Period(first.preceding(months).first, priced.last))
        warnings += gap_warnings("ratchet_gaps", ratcheted_kw, config.interval_minutes)
    flags = screen_readings(store, config, reach).flags if reach.days else []
    too_high = flag_warnings([flag for flag in flags if flag.kind in ("spike", "unit_jump")])
    looks = "A ratchet" if months else "The charge on the year's peak"
    warnings += [f"{looks} looks back on this. {words}" for words in too_high]

    if (main := config.sharing.main_meter) and len(history_kw):
        main_kw = history_kw[main].fillna(main_meter_estimate_kw(workspace, history_kw, history_kw))
        history_kw[main] = demand_of(main_kw.to_numpy(), net.both_ways_kw.to_numpy())
    if config.has_a_yearly_charge:  # a day that nobody read is unknown, and no day without energy
        is_read = config.membership.masked(history_kw, np.nan).notna().any(axis=1)
        history_kw = history_kw[
            is_read.groupby(calendar_days(pd.DatetimeIndex(is_read.index))).transform("any")
        ]
    return History(history_kw, warnings, unknown_peak)


def _year_warnings(
    store: Store, workspace: LoadedWorkspace, billing: Period, history_kw: pd.DataFrame
) -> tuple[list[str], str]:
    """Warnings of readings that the year's earlier months lack: since the pool began, and before."""
    config, earlier = workspace.config, earlier_months(billing)
    terms = [term for term in demand_terms(workspace.tariff, billing) if term.is_yearly]
    if not terms or earlier.days < 1:
        return [], ""
    year, main = billing.first.year, config.sharing.main_meter
    began = days_of_the_year(store, config, Period.year(year)).first
    before = earlier.overlap(Period(earlier.first, began - DAY))
    is_known = all(term.peak_so_far_kw for term in terms) or _is_metered(config, _on(history_kw, before))
    warnings, unknown_peak = [], ""
    if before.days > 0 and not is_known:
        unknown_peak = (
            f"The pool has no readings of {year} before {began}. So the year's peak may be too low, and the "
            "catch-up may bill the earlier months again, as they count as having had no peak. Put those "
            f"readings in inbox/, or {GIVE_THE_PEAK}. For a new connection, put the charge in a tariff "
            "change that starts on its first day."
        )
    since_kw = _on(history_kw, Period(began, earlier.last))
    if gaps := gaps_in(since_kw[[main]] if main else since_kw, config.interval_minutes):
        warnings.append(
            f"The year's earlier months lack readings: {gaps}. So the year's peak may be too low, and the "
            f"catch-up too high. Put them in inbox/, or {GIVE_THE_PEAK}."
        )
    if main and (gaps := gaps_in(since_kw.drop(columns=main), config.interval_minutes)):
        warnings.append(
            f"The year's earlier months lack readings: {gaps}. That leaves the bill as it is, but those "
            "meters and the common load count as zero then, in each member's part of the year's peak."
        )
    return warnings, unknown_peak


def _is_metered(config: PoolConfig, history_kw: pd.DataFrame) -> bool:
    """Whether a main meter has all of these readings."""
    return bool(config.main_meter and history_kw[config.main_meter.id].notna().all())


def _on(table: pd.DataFrame, days: Period) -> pd.DataFrame:
    return table.loc[days.holds(calendar_days(pd.DatetimeIndex(table.index)))]

"""The billing period so far, for the Prefect UI: its peaks against the caps, and each member's data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from peakpool.calendar.periods import DAY, Period, ended_by
from peakpool.readings.load import import_at_least
from peakpool.tariffs.peaks import CappedPeak, capped_peaks
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.usage import demand_of
from schemas.config.pool import PoolConfig
from tasks.notify import alert_messages
from tasks.notify.alerts import raise_alerts
from tasks.pages.artifacts import show_summary
from tasks.pages.charts import BLUE, PALE_BLUE, RED, data_uri, label, legend_above, number_axis, svg
from tasks.pages.summary import Summary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.readings.series import screen_readings
from tasks.step import in_a_run, step
from tasks.store.connection import Store, open_store
from tasks.store.files import last_file_id
from tasks.store.plans import published_caps
from tasks.store.summary import summarise_store
from tasks.workspace.clock import now
from tasks.workspace.journal import edit_journal, read_journal

REVIEWED_DAYS = 10 * DAY  # readings come in batches, so a period is reviewed for this long after its end
MAX_CHARTED_CHARGES = 3


def has_unreviewed_files(workspace: LoadedWorkspace) -> bool:
    """Whether any run has stored a file since the peaks were last reviewed."""
    return summarise_store(workspace).last_file_id != read_journal(workspace.root).reviewed_file_id


@step("review the peaks")
def review_peaks(workspace: LoadedWorkspace) -> None:
    """Raise an alert for each new peak above its plan's cap, and show the latest period's peaks."""
    config = workspace.config
    with open_store(workspace.store) as store:
        file_id, last = last_file_id(store), series.last_read_day(store, config, now(config))
        recent = Period(last - REVIEWED_DAYS, last).split_at(config.billing_day) if last else []
        periods = [_period_until(days.last, config) for days in recent]
        peaks = [_peaks(store, workspace, days) for days in periods]
    above = [peak for peak in chain(*peaks) if peak.is_above_cap]
    raise_alerts(workspace, [alert_messages.peak_above_cap(p.name, p.at, p.peak_kw, p.cap_kw) for p in above])
    with edit_journal(workspace.root) as journal:
        journal.reviewed_file_id = file_id
    if in_a_run() and peaks and peaks[-1]:
        picture = f"\n\n![Each day's peak]({data_uri(_peak_chart(peaks[-1][:MAX_CHARTED_CHARGES]))})"
        show_summary(workspace, "peak", _peak_summary(periods[-1], peaks[-1]), picture)


def _period_until(day: date, config: PoolConfig) -> Period:
    """The day's billing period, up to and including that day."""
    return Period(Period.billing(day, config.billing_day).first, day)


def _peaks(store: Store, workspace: LoadedWorkspace, days: Period) -> list[CappedPeak]:
    config, times = workspace.config, workspace.config.intervals(days)
    net = series.net_import(store, config, times, now(config))
    tariff = PeriodTariff(workspace.tariff, times, config.interval_minutes)
    grid_kw = import_at_least(net.kw.drop(columns=config.sharing.main_meter or []), config.membership)
    if config.main_meter:
        main_kw = demand_of(net.kw[config.main_meter.id].to_numpy(), net.both_ways_kw.to_numpy())
        grid_kw = np.where(np.isnan(main_kw), grid_kw, main_kw)
    return capped_peaks(tariff, grid_kw, published_caps(store, times).to_numpy())


def _peak_summary(days: Period, peaks: list[CappedPeak]) -> Summary:
    table = [["charge", "when", "peak (kW)", "cap then (kW)", "above the cap (kW)"]]
    for peak in peaks:
        cap = "no plan" if math.isnan(peak.cap_kw) else f"{peak.cap_kw:,.1f}"
        excess = f"{peak.peak_kw - peak.cap_kw:,.1f}" if peak.is_above_cap else ""
        table.append([peak.name, f"{peak.at:%F %R}", f"{peak.peak_kw:,.1f}", cap, excess])
    title = f"Peak so far, {days.first} to {days.last}"
    return Summary(title, [], [], table, text_columns=2, has_total=False)


def _peak_chart(peaks: list[CappedPeak]) -> str:
    """Each day's peak against that day's cap, with a panel for each demand charge."""
    first = min(peak.days.index[0].date() for peak in peaks)

    def draw(figure: Figure) -> None:
        panels = figure.subplots(len(peaks), sharex=True, squeeze=False)[:, 0]
        for axes, peak in zip(panels, peaks, strict=True):
            days = [(at.date() - first).days for at in peak.days.index]
            axes.bar(days, peak.days["peak_kw"], color=PALE_BLUE, label="the day's peak")
            axes.bar((peak.at.date() - first).days, peak.peak_kw, color=BLUE, label="the peak so far")
            edges = [day - 0.5 for day in days], [day + 0.5 for day in days]
            axes.hlines(peak.days["cap_kw"], *edges, color=RED, linewidth=2, label="the cap at that time")
            number_axis(axes.yaxis, f"{label(peak.name, 18)}, kW")
        legend_above(panels[0])
        axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
        axes.xaxis.set_major_formatter(lambda n, _: f"{first + pd.Timedelta(days=n):%d %b}".lstrip("0"))

    return svg(draw, height_inches=0.8 + 2 * len(peaks))


@dataclass(frozen=True)
class DataQuality:
    """A member's row in the table of data quality, and the two values that order the table."""

    cells: list[str]
    is_flagged: bool
    missing_share: float


@step("review the data")
def review_data(workspace: LoadedWorkspace) -> None:
    """Show how complete each site's readings are in the latest billing period, the worst first."""
    config, moment = workspace.config, now(workspace.config)
    with open_store(workspace.store) as store:
        if not (in_a_run() and (span := series.metered_span(store, config, moment))):
            return
        until, rows = span[1], list[DataQuality]()
        days = _period_until((until - pd.Timedelta(minutes=1)).date(), config)
        members = config.membership.among(config.site_ids, days)
        for first in range(0, len(members), series.MEMBERS_AT_ONCE):
            rows += _data_quality(store, config, days, members[first : first + series.MEMBERS_AT_ONCE], until)
    rows.sort(key=lambda row: (not row.is_flagged, -row.missing_share))
    header = ["member", "read until", "flags", "missing", "utility's estimates", "battery missing"]
    title, table = f"Data quality, {days.first} to {until:%F %R}", [header, *(row.cells for row in rows)]
    show_summary(workspace, "data-quality", Summary(title, [], [], table, text_columns=3, has_total=False))


def _data_quality(
    store: Store, config: PoolConfig, days: Period, members: list[str], until: pd.Timestamp
) -> Iterator[DataQuality]:
    """A row for each member. Its percentages are of the intervals in which it was a member."""
    readings, times = screen_readings(store, config, days, members), config.intervals(days)
    times = times[ended_by(times, config.interval_minutes, until)]
    net_kw, estimated = readings.net.kw.loc[times], readings.net.estimated.loc[times]
    inside, interval = config.membership.inside(net_kw), pd.Timedelta(minutes=config.interval_minutes)
    for member in members:
        read, expected = net_kw[member].dropna().index, max(int(inside[member].sum()), 1)
        read_until = f"{read[-1] + interval:%F %R}" if len(read) else "none"
        kinds = sorted({flag.kind.replace("_", " ") for flag in readings.flags if flag.member == member})
        missing = (net_kw[member].isna() & inside[member]).sum() / expected
        percents = [_percent(missing), _percent(estimated[member].sum() / expected), ""]
        if member in readings.battery_kw:
            battery_gaps = readings.battery_kw.loc[times, member].isna() & inside[member]
            percents[-1] = _percent(battery_gaps.sum() / expected)
        yield DataQuality([member, read_until, ", ".join(kinds), *percents], bool(kinds), missing)


def _percent(share: float) -> str:
    return f"{max(share, 0.001):.1%}" if share else "0"

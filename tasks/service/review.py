"""The billing period so far, for the Prefect UI: its peaks against the caps, and each member's data."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY, Period, ended_by
from peakpool.readings.load import import_at_least
from peakpool.tariffs.peaks import CappedPeak, capped_peaks
from peakpool.tariffs.period_tariff import PeriodTariff
from tasks.notify import alert_messages
from tasks.notify.alerts import raise_alerts
from tasks.pages.artifacts import show_summary
from tasks.pages.charts import data_uri
from tasks.pages.summary import Summary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.readings.screening import screen_readings
from tasks.service.peak_chart import peak_chart
from tasks.step import in_a_run, step
from tasks.store.connection import Store, open_store
from tasks.store.files import last_file_id
from tasks.store.plans import published_caps
from tasks.store.summary import summarise_store
from tasks.workspace.journal import editing, read_journal
from tasks.workspace.requests import now

NEWS = 10 * DAY  # readings come in batches, so a period's peak is news for so long after its end


@dataclass(frozen=True)
class MemberData:
    """The shares are of the intervals that it should have."""

    member: str
    until: pd.Timestamp | None
    missing: float
    estimated: float
    battery_missing: float | None
    flags: list[str]


@dataclass(frozen=True, eq=False)
class SoFar:
    days: Period
    peaks: list[CappedPeak]


def has_news(workspace: LoadedWorkspace) -> bool:
    """Whether any run has stored a file since the peaks were last reviewed."""
    return summarise_store(workspace).last_file_id != read_journal(workspace.root).reviewed_file_id


@step("review the peaks")
def review_peaks(workspace: LoadedWorkspace) -> None:
    with open_store(workspace.store) as store:
        file_id, last = (
            last_file_id(store),
            series.last_read_day(store, workspace.config, now(workspace.config)),
        )
        pieces = Period(last - NEWS, last).pieces(workspace.config.billing_day) if last else []
        periods = [_so_far(store, workspace, piece) for piece in pieces]
    above = [
        alert_messages.peak_above_cap(peak.name, peak.at, peak.peak_kw, peak.cap_kw)
        for period in periods
        for peak in period.peaks
        if peak.is_above_cap
    ]
    raise_alerts(workspace, above)
    with editing(workspace.root) as journal:
        journal.reviewed_file_id = file_id
    if in_a_run() and periods and (latest := periods[-1]).peaks:
        show_peaks(workspace, peak_summary(latest.days, latest.peaks), peak_chart(latest.peaks))


@step("review the data")
def review_data(workspace: LoadedWorkspace) -> None:
    config, moment = workspace.config, now(workspace.config)
    with open_store(workspace.store) as store:
        if not (in_a_run() and (span := series.metered_span(store, config, moment))):
            return
        last = (span[1] - pd.Timedelta(minutes=1)).date()
        days, rows = Period(Period.billing(last, config.billing_day).first, last), []
        members = config.membership.among(config.member_ids, days)
        for first in range(0, len(members), series.MEMBERS_AT_ONCE):
            rows += _data(store, workspace, days, members[first : first + series.MEMBERS_AT_ONCE], span[1])
    show_data(workspace, data_quality_summary(days, span[1], rows))


def _so_far(store: Store, workspace: LoadedWorkspace, piece: Period) -> SoFar:
    config = workspace.config
    days = Period(Period.billing(piece.first, config.billing_day).first, piece.last)
    times = config.intervals(days)
    net_kw = series.net_import(store, config, times, now(config)).kw
    terms = PeriodTariff(workspace.tariff, times, config.interval_minutes)
    grid_kw = import_at_least(net_kw, config.membership)
    return SoFar(days, capped_peaks(terms, grid_kw, published_caps(store, times).to_numpy()))


def _data(
    store: Store, workspace: LoadedWorkspace, days: Period, members: list[str], until: pd.Timestamp
) -> list[MemberData]:
    config, readings = workspace.config, screen_readings(store, workspace.config, days, members)
    times = config.intervals(days)
    times = times[ended_by(times, config.interval_minutes, until)]
    net_kw, estimated = readings.net.kw.loc[times], readings.net.estimated.loc[times]
    inside, step = config.membership.inside(net_kw), pd.Timedelta(minutes=config.interval_minutes)
    rows = []
    for member in members:
        read, expected = net_kw[member].dropna().index, max(int(inside[member].sum()), 1)
        battery_kw = readings.battery_kw.loc[times, member] if member in readings.battery_kw else None
        rows.append(
            MemberData(
                member=member,
                until=read[-1] + step if len(read) else None,
                missing=float((net_kw[member].isna() & inside[member]).sum()) / expected,
                estimated=float(np.sum(estimated[member])) / expected,
                battery_missing=None
                if battery_kw is None
                else float((battery_kw.isna() & inside[member]).sum()) / expected,
                flags=sorted({mark.kind for mark in readings.marks if mark.member == member}),
            )
        )
    return rows


def show_peaks(workspace: LoadedWorkspace, content: Summary, picture: str) -> None:
    show_summary(workspace, "peak", content, f"\n\n![Each day's peak]({data_uri(picture)})")


def show_data(workspace: LoadedWorkspace, content: Summary) -> None:
    show_summary(workspace, "data-quality", content)


def peak_summary(days: Period, peaks: list[CappedPeak]) -> Summary:
    rows = [
        [
            peak.name,
            f"{peak.at:%F %R}",
            f"{peak.peak_kw:,.1f}",
            "no plan" if math.isnan(peak.cap_kw) else f"{peak.cap_kw:,.1f}",
            f"{peak.peak_kw - peak.cap_kw:,.1f}" if peak.is_above_cap else "",
        ]
        for peak in peaks
    ]
    table = [["charge", "when", "peak (kW)", "cap then (kW)", "above the cap (kW)"], *rows]
    return Summary(
        f"Peak so far, {days.first} to {days.last}", [], [], table, text_columns=2, has_total=False
    )


def data_quality_summary(days: Period, until: pd.Timestamp, members: list[MemberData]) -> Summary:
    rows = [
        [
            each.member,
            f"{each.until:%F %R}" if each.until else "none",
            ", ".join(each.flags).replace("_", " "),
            *map(_percent, (each.missing, each.estimated, each.battery_missing)),
        ]
        for each in sorted(members, key=lambda each: (not each.flags, -each.missing))
    ]
    table = [["member", "read until", "flags", "missing", "utility's estimates", "battery missing"], *rows]
    title = f"Data quality, {days.first} to {until:%F %R}"
    return Summary(title, [], [], table, text_columns=3, has_total=False)


def _percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{max(share, 0.001):.1%}" if share else "0"

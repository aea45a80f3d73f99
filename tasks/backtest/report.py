"""A backtest's report: its figures, its summary in words, and its page."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peakpool.calendar.periods import Period, calendar_days
from peakpool.dispatch.plan import Plan
from peakpool.errors import listing
from peakpool.money import to_money
from peakpool.notices import Notice
from peakpool.simulation.backtest import Replay, captured
from peakpool.simulation.hindsight import Hindsight, StudyDifference
from peakpool.simulation.outcome import Outcome
from peakpool.storage.battery import DECIMALS
from peakpool.tariffs.demand import MONTHS
from peakpool.tariffs.tariff import has_a_yearly_charge, versions
from schemas.config.pool import PoolConfig
from schemas.results.common import ForecastError
from schemas.results.dispatch import BacktestPeriod, BacktestReport, BacktestTotals
from tasks.pages import charts
from tasks.pages.charts import BLUE, GREEN, GREY, ORANGE
from tasks.pages.notices import sentence
from tasks.pages.render import render
from tasks.pages.summary import Summary, forecast_sentences
from tasks.readers.pool import LoadedWorkspace

REPLAYED = ("schedule", "guarded")
COLUMNS = ("idle", *REPLAYED, "hindsight")
NEEDS_CONTROLLER = (
    "The guarded figures need a site controller that runs the guard on the live import. They assume one that "
    "never lags or fails, so a real one will save somewhat less."
)
STUDY_DIFFERENCES: dict[StudyDifference, str] = {
    "ratchet": "A study's ratchet looks back on the metered peaks, and hindsight's on those that the "
    "batteries would have left.",
    "inexact_terms": "Hindsight is billed under the exact tariff, but a study's total simplifies it: "
    "{terms}.",
    "state_of_charge": "A replay was cheapest, and counts as hindsight. Unlike in a study, its batteries "
    "did not begin and end the period at target_soc.",
}
COLOURS = dict(zip(COLUMNS, (GREY, BLUE, GREEN, ORANGE), strict=True))
LABELS = {run: run for run in COLUMNS} | {"guarded": "guarded (needs a site controller)"}


def backtest_report(
    workspace: LoadedWorkspace,
    days: Period,
    runs: Mapping[str, Sequence[Outcome]],
    errors: list[ForecastError],
    warnings: list[str],
) -> BacktestReport:
    config = workspace.config

    def totals(periods: slice) -> dict[str, Any]:
        cost, peak_kw, cycles = {}, {}, {}
        for run in runs:
            outcomes = runs[run][periods]
            cost[run] = sum(to_money(each.cost, config.decimals) for each in outcomes)
            peak_kw[run] = round(max(each.grid_kw.max() for each in outcomes), DECIMALS)
            cycles[run] = {m: round(sum(each.cycles[m] for each in outcomes), 2) for m in config.batteries}
        idle, hindsight = float(cost["idle"]), float(cost["hindsight"])
        shares = {run: captured(idle, hindsight, float(cost[run])) for run in REPLAYED}
        return {
            "cost": cost,
            "captured": {run: None if share is None else round(share, 6) for run, share in shares.items()},
            "peak_kw": peak_kw,
            "cycles": {run: cycles[run] for run in COLUMNS[1:]},
        }

    return BacktestReport(
        **totals(slice(None)),
        first_day=days.first,
        last_day=days.last,
        currency=config.currency,
        periods=[
            BacktestPeriod(period=period.label(config.billing_day), **totals(slice(n, n + 1)))
            for n, period in enumerate(days.split_at(config.billing_day))
        ],
        forecast_errors=errors,
        note=NEEDS_CONTROLLER,
        cost_notes=_cost_notes(workspace, days),
        folder=str(workspace.out / "backtest"),
        warnings=warnings,
    )


def _cost_notes(workspace: LoadedWorkspace, days: Period) -> list[str]:
    """What the costs include and leave out, where the tariff or the batteries make that a question."""
    notes, config = [], workspace.config
    if any(version.tariff.taxes for version in versions(workspace.tariff)):
        notes.append("Costs and savings are before taxes, like a study's.")
    if has_a_yearly_charge(workspace.tariff):
        notes.append(
            "Each month's cost has its part of the year's peak so far, and the catch-up after a new peak. "
            "Hindsight is the cheapest over a year's months together, but need not be in each. A study of "
            "single months has no catch-up, and so another total."
        )
        if days.last.month < MONTHS:
            notes.append(
                f"The plans price a new peak for the whole year, but these bills hold only {days.last.month} "
                f"twelfths of the price for {days.last.year}. Replay to December to see all that it saves."
            )
    for name, battery in config.batteries.items():
        stay = config.membership.days_of(name, days)
        if out := int((~battery.works_on(pd.date_range(stay.first, stay.last))).sum()):
            notes.append(
                f"The battery of {name} is out of service on {out:,} of these days, and rests in every run."
            )
    return notes


def replay_warnings(
    workspace: LoadedWorkspace, replays: Mapping[str, Replay], runs: Mapping[str, Sequence[Outcome]]
) -> list[str]:
    """Warnings about the days with a fallback or a warning, and about imports above the connection limit."""
    plans, warnings = replays["schedule"].plans, []
    for what, status in (("a fallback", "fallback"), ("published with a warning", "optimal")):
        if some := [(plan, notice) for plan in plans if plan.status == status and (notice := _warning(plan))]:
            warnings.append(
                f"On {len(some):,} of {len(plans):,} days the schedule was {what}. The first was "
                f"{some[0][0].times[0]:%F}: {sentence(some[0][1])}"
            )
    if limit_kw := workspace.config.connection_limit_kw:
        over = {run: sum((o.grid_kw.round(2) > limit_kw).sum() for o in runs[run]) for run in COLUMNS[:-1]}
        if any(over.values()):
            counts = ", ".join(f"{count:,} {run}" for run, count in over.items())
            warnings.append(f"Intervals in which the import was above connection_limit_kw: {counts}.")
    return warnings


def _warning(plan: Plan) -> Notice | None:
    """A plan's first notice. An outage is none, as the notes on the costs name it."""
    return next((notice for notice in plan.notices if notice.code != "battery_out"), None)


def study_warnings(config: PoolConfig, days: Period, results: Sequence[Hindsight]) -> list[str]:
    """A warning if hindsight's cost is not the total of a study of the same days, with the reasons."""
    labels = [period.label(config.billing_day) for period in days.split_at(config.billing_day)]
    differing = {
        label: each
        for label, each in zip(labels, results, strict=True)
        if each.differences and to_money(each.outcome.cost - each.study_total, config.decimals)
    }
    if not differing:
        return []
    cost = sum(to_money(each.outcome.cost, config.decimals) for each in results)
    total = sum(to_money(each.study_total, config.decimals) for each in results)
    terms = ", ".join(dict.fromkeys(term for each in differing.values() for term in each.inexact_terms))
    causes = dict.fromkeys(cause for each in differing.values() for cause in each.differences)
    return [
        f"Hindsight costs {cost:,} here, and a study of the same days has a total of {total:,}. They differ "
        f"in {listing(list(differing))}. "
        + " ".join(STUDY_DIFFERENCES[cause].format(terms=terms) for cause in causes)
    ]


def backtest_summary(report: BacktestReport) -> Summary:
    def row(name: str, totals: BacktestTotals) -> list[str]:
        costs = [f"{totals.cost[run]:,}" for run in COLUMNS]
        return [name, *costs, *(_percent(totals.captured[run]) for run in REPLAYED)]

    sentences = [f"With hindsight the batteries {_result(report, 'hindsight')}."]
    for run, how in zip(REPLAYED, ("On the daily schedule", "Under the guard"), strict=True):
        share = report.captured[run]
        of_that = f": {_percent(share)} of that" if share and share > 0 else ""
        sentences.append(f"{how} they {_result(report, run)}{of_that}.")
    return Summary(
        f"Backtest of {report.first_day} to {report.last_day}, in {report.currency}",
        [*sentences, *report.cost_notes, report.note, *forecast_sentences(report.forecast_errors)],
        report.warnings,
        [
            ["period", *COLUMNS, *(f"{run} %" for run in REPLAYED)],
            *(row(period.period, period) for period in report.periods),
            row("total", report),
        ],
    )


def _percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:z.0%}"


def _result(report: BacktestReport, run: str) -> str:
    saved = report.cost["idle"] - report.cost[run]
    return f"{'lose' if saved < 0 else 'save'} {abs(saved):,} {report.currency}"


def backtest_page(
    workspace: LoadedWorkspace, report: BacktestReport, runs: Mapping[str, Sequence[Outcome]]
) -> str:
    grid_kw = pd.DataFrame({run: pd.concat([outcome.grid_kw for outcome in runs[run]]) for run in COLUMNS})
    days = calendar_days(pd.DatetimeIndex(grid_kw.index))
    peak_day = days[int(grid_kw["idle"].argmax())]
    drawings = {
        "savings": partial(_draw_savings, report),
        "daily_peaks": partial(_draw_daily_peaks, grid_kw.groupby(days).max()),
        "peak_day": partial(_draw_day, grid_kw[days == peak_day]),
    }
    return render(
        "backtest/backtest.html",
        workspace.config,
        report=report,
        runs=COLUMNS,
        replayed=REPLAYED,
        peak_day=peak_day.date(),
        is_yearly=has_a_yearly_charge(workspace.tariff),
        forecast=forecast_sentences(report.forecast_errors),
        charts={name: charts.chart(draw) for name, draw in drawings.items()},
    )


def _draw_savings(report: BacktestReport, figure: Figure) -> None:
    axes, places = figure.subplots(), np.arange(len(report.periods))
    for offset, run in enumerate(COLUMNS[1:], start=-1):
        saved = [float(period.cost["idle"] - period.cost[run]) for period in report.periods]
        axes.bar(places + 0.27 * offset, saved, width=0.25, color=COLOURS[run], label=LABELS[run])
    charts.periods_axis(axes, [period.period for period in report.periods])
    axes.axhline(0, color="black", linewidth=0.8)
    charts.number_axis(axes.yaxis, report.currency)
    charts.legend_above(axes)


def _draw_daily_peaks(peaks_kw: pd.DataFrame, figure: Figure) -> None:
    axes, days = figure.subplots(), pd.DatetimeIndex(peaks_kw.index)
    middles = charts.days_axis(axes, days)[:-1] + 0.5
    for run in COLUMNS[:-1]:
        axes.plot(middles, peaks_kw[run], ".", markersize=5, color=COLOURS[run], label=LABELS[run])
    charts.number_axis(axes.yaxis, "kW")
    charts.legend_above(axes)


def _draw_day(grid_kw: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    edges = charts.hours_axis(axes, pd.DatetimeIndex(grid_kw.index))
    for run in COLUMNS[:-1]:
        axes.stairs(grid_kw[run], edges, baseline=None, color=COLOURS[run], linewidth=1.6, label=LABELS[run])
    charts.number_axis(axes.yaxis, "kW")
    charts.legend_above(axes)

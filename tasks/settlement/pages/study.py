"""A study as a page: what a group would gain by forming a pool."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peakpool.calendar.periods import calendar_days
from peakpool.money import by_id, to_money
from peakpool.settlement.on_top import on_top
from peakpool.settlement.periods import StudyResult
from schemas.results.settlement import StudyReport
from tasks.pages import charts
from tasks.pages.charts import BLUE, ORANGE, PALE_GREY
from tasks.pages.render import render
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.settlement.pages.charts import member_chart
from tasks.settlement.pages.idle_days import idle_days
from tasks.settlement.pages.pool_parts import pool_values

RUNS = {
    "idle": ("batteries at rest", PALE_GREY),
    "separate": ("each battery run for its owner", ORANGE),
    "joint": ("batteries run for the pool", BLUE),
}
DAYS_SHOWN = 3


def study_page(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    results: Sequence[StudyResult],
    report: StudyReport,
    names: Mapping[str, str],
) -> str:
    has_batteries = any(result.period.game.batteries for result in results)
    imports_kw = {
        result.label: pd.DataFrame(
            {"idle": result.period.game.load_kw.sum(axis=0)}
            | ({"separate": result.separate_kw, "joint": result.joint_kw} if has_batteries else {}),
            own.net_kw.index,
        )
        for result, own in zip(results, readings.periods, strict=True)
    }
    peaks_kw = pd.DataFrame({label: table.max() for label, table in imports_kw.items()}).T
    shown_kw = _around_the_peak(pd.concat(imports_kw.values()))
    in_pool = by_id(result.pays for result in results)
    costs = {("alone, battery at rest" if has_batteries else "alone", PALE_GREY): report.alone_idle}
    if has_batteries:
        costs["alone, battery optimised", ORANGE] = report.alone_exact
    costs["in the pool", BLUE] = in_pool
    bars = {style: {member: float(cost) for member, cost in own.items()} for style, own in costs.items()}
    return render(
        "settlement/pages/study.html",
        workspace.config,
        **pool_values(workspace.config, report, results, names),
        provisional_reasons=readings.provisional_reasons,
        has_batteries=has_batteries,
        in_pool=in_pool,
        on_top=on_top(results, workspace.config.fee, workspace.config.decimals),
        idle_days=idle_days(workspace.config, results, {}),
        by_period={
            result.label: _alone_and_together(result, workspace.config.decimals) for result in results
        },
        peaks_kw=peaks_kw.max(),
        shown=shown_kw.index[[0, -1]],
        costs_chart=member_chart(bars, names, report.currency),
        import_chart=charts.chart(partial(_draw_imports, shown_kw)),
        peaks_chart=charts.chart(partial(_draw_peaks, peaks_kw)) if len(results) > 1 else None,
    )


def _alone_and_together(result: StudyResult, decimals: int) -> tuple[Decimal, Decimal]:
    alone = (to_money(own.cost, decimals) for own in result.standalone.values())
    return sum(alone, Decimal()), sum(result.pays.values(), Decimal())


def _around_the_peak(import_kw: pd.DataFrame) -> pd.DataFrame:
    day, days = pd.factorize(calendar_days(pd.DatetimeIndex(import_kw.index)))
    first = max(0, min(day[import_kw["idle"].argmax()] - DAYS_SHOWN // 2, len(days) - DAYS_SHOWN))
    return import_kw[(first <= day) & (day < first + DAYS_SHOWN)]


def _draw_imports(import_kw: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    edges = charts.days_axis(axes, pd.DatetimeIndex(import_kw.index))
    for run in import_kw.columns:
        words, colour = RUNS[run]
        width = 3 if run == "idle" else 1.3
        axes.stairs(import_kw[run], edges, baseline=None, color=colour, linewidth=width, label=words)
    axes.use_sticky_edges = False
    charts.number_axis(axes.yaxis, "kW")
    charts.legend_above(axes)


def _draw_peaks(peaks_kw: pd.DataFrame, figure: Figure) -> None:
    axes, width = figure.subplots(), 0.8 / len(peaks_kw.columns)
    for n, run in enumerate(peaks_kw.columns):
        places = np.arange(len(peaks_kw)) + (n - (len(peaks_kw.columns) - 1) / 2) * width
        axes.bar(places, peaks_kw[run], width, label=RUNS[run][0], color=RUNS[run][1])
    charts.periods_axis(axes, list(peaks_kw.index))
    charts.number_axis(axes.yaxis, "kW")
    charts.legend_above(axes)

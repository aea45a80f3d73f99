"""A backtest as one HTML page that needs nothing beside it."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peakpool.calendar.periods import calendar_days
from peakpool.simulation.backtest import Outcome
from schemas.results.dispatch import BacktestReport
from tasks.backtest.report import COLUMNS, REPLAYED
from tasks.pages.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    chart,
    days_axis,
    hours_axis,
    legend_above,
    number_axis,
    periods_axis,
)
from tasks.pages.render import render
from tasks.pages.summary import forecast_sentences
from tasks.readers.pool import LoadedWorkspace

COLOURS = dict(zip(COLUMNS, (GREY, BLUE, GREEN, ORANGE), strict=True))
LABELS = {run: run for run in COLUMNS} | {"guarded": "guarded (needs a site controller)"}


def backtest_page(
    workspace: LoadedWorkspace, report: BacktestReport, runs: Mapping[str, Sequence[Outcome]]
) -> str:
    grid_kw = pd.DataFrame({run: pd.concat([outcome.grid_kw for outcome in runs[run]]) for run in COLUMNS})
    days = calendar_days(pd.DatetimeIndex(grid_kw.index))
    peak_day = days[int(grid_kw["idle"].argmax())]
    charts = {
        "savings": partial(_savings, report),
        "daily_peaks": partial(_daily_peaks, grid_kw.groupby(days).max()),
        "peak_day": partial(_one_day, grid_kw[days == peak_day]),
    }
    return render(
        "backtest/backtest.html",
        workspace.config,
        report=report,
        runs=COLUMNS,
        replayed=REPLAYED,
        peak_day=peak_day.date(),
        forecast=forecast_sentences(report.forecast_errors),
        charts={name: chart(draw) for name, draw in charts.items()},
    )


def _savings(report: BacktestReport, figure: Figure) -> None:
    axes, places = figure.subplots(), np.arange(len(report.periods))
    for offset, run in enumerate(COLUMNS[1:], start=-1):
        saved = [float(period.cost["idle"] - period.cost[run]) for period in report.periods]
        axes.bar(places + 0.27 * offset, saved, width=0.25, color=COLOURS[run], label=LABELS[run])
    periods_axis(axes, [period.period for period in report.periods])
    axes.axhline(0, color="black", linewidth=0.8)
    number_axis(axes.yaxis, report.currency)
    legend_above(axes)


def _daily_peaks(peaks_kw: pd.DataFrame, figure: Figure) -> None:
    axes, days = figure.subplots(), pd.DatetimeIndex(peaks_kw.index)
    middles = days_axis(axes, days)[:-1] + 0.5
    for run in COLUMNS[:-1]:
        axes.plot(middles, peaks_kw[run], ".", markersize=5, color=COLOURS[run], label=LABELS[run])
    number_axis(axes.yaxis, "kW")
    legend_above(axes)


def _one_day(grid_kw: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    edges = hours_axis(axes, pd.DatetimeIndex(grid_kw.index))
    for run in COLUMNS[:-1]:
        axes.stairs(grid_kw[run], edges, baseline=None, color=COLOURS[run], linewidth=1.6, label=LABELS[run])
    number_axis(axes.yaxis, "kW")
    legend_above(axes)

"""The steps of `backtest`: read the history, replay it, bill each run, and publish the result."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period, calendar_days, midnight
from peakpool.dispatch.peak_pricing import earlier_gaps
from peakpool.dispatch.planner import PoolSpec
from peakpool.errors import InputError, listing
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import Replay, outcomes, replay_days
from peakpool.simulation.hindsight import with_hindsight
from peakpool.simulation.outcome import Outcome
from schemas.results.common import QualityFlag
from schemas.results.dispatch import BacktestReport
from schemas.results.ingest import IngestReport
from tasks.backtest.report import (
    backtest_page,
    backtest_report,
    backtest_summary,
    replay_warnings,
    study_warnings,
)
from tasks.pages.artifacts import show_summary
from tasks.pages.notices import gap_warnings, sentences
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.filling import fill_gaps, metered_batteries
from tasks.readings.flags import flag_warnings
from tasks.readings.forecast_errors import forecast_errors
from tasks.readings.priced_days import errors_with_warnings, priced_days
from tasks.readings.series import planning_history, screen_readings
from tasks.step import progress, step
from tasks.store.connection import Store, open_store
from tasks.workspace.files import remove_drafts, time_series_csv, write_atomically


@dataclass(frozen=True, eq=False)
class BacktestInputs:
    """The days to replay, their history with its gaps filled, and the warnings about it."""

    days: Period
    spec: PoolSpec
    history: MeterHistory
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class BilledRuns:
    """Each run's outcome in each billing period, and a warning where hindsight differs from a study."""

    outcomes: dict[str, list[Outcome]]
    warnings: list[str]


@step("read the history")
def read_inputs(workspace: LoadedWorkspace, asked: Period, ingested: IngestReport) -> BacktestInputs:
    config = workspace.config
    with open_store(workspace.store) as store, errors_with_warnings(ingested.all_warnings):
        _, days = priced_days(store, config, asked)
        for day in days.dates():
            config.membership.require_any(config.member_ids, Period(day, day))
        billed_kw, flags = _billed_readings(store, workspace, days)
        history = planning_history(store, workspace, days, midnight(days.first, config.timezone), live=False)
    net_kw = history.net_kw.fillna(config.membership.masked(billed_kw, np.nan))
    history = replace(history, net_kw=net_kw)
    dates = calendar_days(pd.DatetimeIndex(history.net_kw.index))
    warnings = ingested.all_warnings + flag_warnings(flags)
    if days != asked:
        warnings.append(f"The readings cover whole days only up to {days.last}, so the backtest ends there.")
    first, last = (Period.billing(day, config.billing_day) for day in (days.first, days.last))
    if (days.first, days.last) != (first.first, last.last):
        warnings.append(
            "The days cut through a billing period. Its plans look to the whole period's peak, but only "
            "these days are billed, so its figures say little. Replay whole billing periods."
        )
    battery_kw = metered_batteries(history.battery_kw[days.holds(dates)], config)
    warnings += gap_warnings("battery_gaps", battery_kw, history.minutes)
    if (undated := (history.forecast_kw.notna() & history.issued_at.isna())[days.holds(dates)].any()).any():
        warnings.append(
            f"{listing(list(undated.index[undated]))}: forecasts without issued_at count as known before "
            "their day. If they were made later, these figures are too good."
        )
    if not config.batteries:
        warnings.append(
            "pool.toml has no battery, so there is nothing to plan. Add one to see what it would save."
        )
    remembered_kw = config.membership.masked(history.billed(net_kw))
    warnings += sentences(earlier_gaps(workspace.tariff, first, remembered_kw, history.minutes))
    return BacktestInputs(days, replace(workspace.spec, sharing=config.sharing), history, warnings)


def _billed_readings(
    store: Store, workspace: LoadedWorkspace, days: Period
) -> tuple[pd.DataFrame, list[QualityFlag]]:
    """The net import as a study fills its gaps. If it would refuse that, a main meter's own will do."""
    config = workspace.config
    try:
        return fill_gaps(workspace, screen_readings(store, config, days), days)
    except InputError:
        if not config.main_meter:
            raise
    return fill_gaps(workspace, screen_readings(store, config, days, [config.main_meter.id]), days)


def replay(workspace: LoadedWorkspace, inputs: BacktestInputs, run: str) -> Replay:
    guarded = run == "guarded"
    with progress("Days under the guard" if guarded else "Days on the schedule", inputs.days.days) as advance:
        return replay_days(inputs.spec, inputs.history, inputs.days, guarded, on_day=lambda: advance(1))


@step("bill the runs")
def bill_runs(workspace: LoadedWorkspace, inputs: BacktestInputs, replays: dict[str, Replay]) -> BilledRuns:
    """The outcomes of idle batteries, of hindsight and of each replay."""
    spec, history, days = inputs.spec, inputs.history, inputs.days
    setpoints_kw = {run: replayed.battery_kw for run, replayed in replays.items()}
    best = with_hindsight(spec, history, days, list(setpoints_kw.values()))
    runs = {
        "idle": outcomes(spec, history, days, setpoints_kw["schedule"] * 0),
        "hindsight": [each.outcome for each in best],
    }
    runs |= {run: outcomes(spec, history, days, kw) for run, kw in setpoints_kw.items()}
    return BilledRuns(runs, study_warnings(workspace.config, days, best))


@step("publish the backtest")
def publish_backtest(
    workspace: LoadedWorkspace,
    inputs: BacktestInputs,
    replays: dict[str, Replay],
    billed: BilledRuns,
) -> BacktestReport:
    planned = pd.concat([pd.DataFrame(plan.columns(), plan.times) for plan in replays["schedule"].plans])
    errors = forecast_errors(inputs.history, planned, planned.index)
    runs = billed.outcomes
    warnings = inputs.warnings + replay_warnings(workspace, replays, runs) + billed.warnings
    report = backtest_report(workspace, inputs.days, runs, errors, warnings)
    files = {
        f"{run}.csv": time_series_csv(replays[run].battery_kw.add_suffix(".battery_kw")) for run in replays
    }
    files["result.json"] = report.model_dump_json(indent=2, exclude={"folder"}) + "\n"
    files["report.html"] = backtest_page(workspace, report, runs)
    remove_drafts(Path(report.folder))
    for name, text in files.items():
        write_atomically(Path(report.folder) / name, text)
    show_summary(workspace, "backtest", backtest_summary(report))
    return report

"""The steps of a backtest: gather the record, replay it, and publish what came of it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period, calendar_days, midnight
from peakpool.errors import listing
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.readings.gaps import gaps_in, ratchet_warnings
from peakpool.readings.load import load_of
from peakpool.simulation.backtest import Outcome, Replay, outcomes, replay_days
from peakpool.tariffs.demand import ratchet_reach
from schemas.results.dispatch import BacktestReport
from schemas.results.ingest import IngestReport
from tasks.backtest.page import backtest_page
from tasks.backtest.report import backtest_report, backtest_summary, replay_warnings
from tasks.pages.artifacts import show_summary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.filling import fill_gaps, metered_batteries
from tasks.readings.flags import flag_warnings
from tasks.readings.forecast_errors import forecast_errors
from tasks.readings.history import read_history
from tasks.readings.priced_days import priced_days, refusing_with
from tasks.readings.screening import screen_readings
from tasks.step import progress, step
from tasks.store.connection import open_store
from tasks.workspace.files import timed_csv
from tasks.workspace.writing import remove_drafts, write_atomically


@dataclass(frozen=True, eq=False)
class Past:
    days: Period
    record: MeterHistory
    warnings: list[str]


@step("gather the record")
def gather_record(workspace: LoadedWorkspace, asked: Period, intake: IngestReport) -> Past:
    config = workspace.config
    with open_store(workspace.store) as store, refusing_with(intake.cautions):
        _, days = priced_days(store, config, asked)
        for day in days.dates():
            config.membership.require_any(config.member_ids, Period(day, day))
        readings = screen_readings(store, config, days)
        billed = fill_gaps(workspace, readings, days)
        record = read_history(store, workspace, days, midnight(days.first, config.timezone))
    dates, warnings = calendar_days(pd.DatetimeIndex(record.net_kw.index)), list(intake.cautions)
    record = replace(record, net_kw=record.net_kw.fillna(config.membership.counted(billed.net_kw, np.nan)))
    warnings += flag_warnings(billed.marks + readings.marks)
    if days != asked:
        warnings.append(f"The readings cover whole days only up to {days.last}, so the backtest ends there.")
    first, last = (Period.billing(day, config.billing_day) for day in (days.first, days.last))
    if (days.first, days.last) != (first.first, last.last):
        warnings.append(
            "The days cut through a billing period. Its plans look to the whole period's peak, but only "
            "these days are billed, so its figures say little. Replay whole billing periods."
        )
    if gaps := gaps_in(metered_batteries(record.battery_kw[days.holds(dates)], config), record.minutes):
        warnings.append(f"Batteries count as idle where their readings are missing: {gaps}.")
    if (undated := (record.forecast_kw.notna() & record.issued_at.isna())[days.holds(dates)].any()).any():
        warnings.append(
            f"{listing(list(undated.index[undated]))}: forecasts without issued_at count as known before "
            "their day. If they were made later, these figures are too good."
        )
    if not config.batteries:
        warnings.append(
            "pool.toml has no battery, so there is nothing to plan. Add one to see what it would save."
        )
    warnings += ratchet_warnings(
        config.membership.counted(record.net_kw[ratchet_reach(workspace.tariff, first).holds(dates)]),
        record.minutes,
    )
    return Past(days, record, warnings)


@step("replay the days")
def replay(workspace: LoadedWorkspace, past: Past, guarded: bool) -> Replay:
    with progress("Days under the guard" if guarded else "Days on the schedule", past.days.days) as advance:
        return replay_days(workspace.spec, past.record, past.days, guarded, on_day=lambda: advance(1))


@step("bill the runs")
def bill_runs(workspace: LoadedWorkspace, past: Past, replays: dict[str, Replay]) -> dict[str, list[Outcome]]:
    setpoints_kw = {"idle": replays["schedule"].battery_kw * 0, "hindsight": None}
    setpoints_kw |= {run: replayed.battery_kw for run, replayed in replays.items()}
    return {run: outcomes(workspace.spec, past.record, past.days, kw) for run, kw in setpoints_kw.items()}


@step("publish the backtest")
def publish_backtest(
    workspace: LoadedWorkspace, past: Past, replays: dict[str, Replay], runs: dict[str, list[Outcome]]
) -> BacktestReport:
    record, plans = past.record, replays["schedule"].plans
    planned = pd.concat([pd.DataFrame(plan.columns(), plan.times) for plan in plans])
    load_kw = load_of(record.net_kw, record.battery_kw).loc[planned.index]
    report = backtest_report(
        workspace,
        past.days,
        runs,
        forecast_errors(load_kw, planned, record.forecast_kw, record.membership),
        past.warnings + replay_warnings(workspace, replays, runs),
    )
    files = {
        f"{run}.csv": timed_csv(replayed.battery_kw.add_suffix(".battery_kw"))
        for run, replayed in replays.items()
    }
    files["result.json"] = report.model_dump_json(indent=2, exclude={"folder"}) + "\n"
    files["report.html"] = backtest_page(workspace, report, runs)
    remove_drafts(Path(report.folder))
    for name, text in files.items():
        write_atomically(Path(report.folder) / name, text)
    show_backtest(workspace, report)
    return report


def show_backtest(workspace: LoadedWorkspace, report: BacktestReport) -> None:
    show_summary(workspace, "backtest", backtest_summary(report))

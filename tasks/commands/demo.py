"""`peakpool demo`: a pool with generated loads, whose batteries followed peakpool's plans day by day."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY, Period, minute_of_day
from peakpool.errors import InputError
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import Replay, replay_days
from peakpool.simulation.synthetic import generated_loads
from peakpool.storage.battery import soc_path
from schemas.results.dispatch import DispatchReport
from schemas.results.operations import DemoReport
from schemas.results.settlement import SettleReport
from tasks.commands.init import init_pool, template
from tasks.dispatch.report import plan_report
from tasks.pages.summary import Summary
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.settlement.summary import saving
from tasks.store.connection import open_store, transaction
from tasks.store.plans import add_plan, last_published
from tasks.workspace.arguments import PlanRequest
from tasks.workspace.files import time_series_csv, write_atomically
from tasks.workspace.folder import CONFIG, INBOX

SEED = 7
MAIN_METER, CARPORT = "main", "carport"  # as in the template
PLANNED_DAY = date(2025, 7, 8)
SETTLED_PERIOD = "2025-06"
METERED = Period(date(2025, 5, 1), PLANNED_DAY - DAY)
OPERATED = Period(date(2025, 6, 1), METERED.last)  # May is history to plan from


def write_demo_pool(folder: Path) -> None:
    """Write the demo's readings and past plans, into an empty folder or the demo's own: never a real pool."""
    config = folder / CONFIG
    if not (config.is_file() and config.read_bytes() == template("demo").encode()):
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} holds something other than the unedited demo. Choose a new folder.")
        init_pool(folder, template("demo"))
    workspace = load_workspace(folder)
    load_kw = _with_shared_loads(generated_loads(workspace.config.intervals(METERED), SEED))
    history = replace(MeterHistory.of_load(load_kw), main_meter=MAIN_METER)
    replayed = replay_days(workspace.spec, history, OPERATED, guarded=False)
    readings = _readings(workspace, load_kw, replayed).round(3)
    write_atomically(folder / INBOX / "generated-readings.csv", time_series_csv(readings))
    with open_store(workspace.store) as store, transaction(store):
        if not last_published(store, OPERATED.first):
            for plan in replayed.plans:
                request = PlanRequest(plan.times[0].date(), as_of=plan.times[0], begins=plan.times[0])
                text = time_series_csv(pd.DataFrame(plan.columns(), plan.times))
                add_plan(store, plan, plan_report(workspace, request, plan, [], []), text)


def demo_report(folder: Path, dispatch: DispatchReport, settlement: SettleReport) -> DemoReport:
    return DemoReport(
        folder=str(folder.resolve()), saved=saving(settlement), dispatch=dispatch, settlement=settlement
    )


def demo_summary(report: DemoReport) -> Summary:
    month, alone = report.settlement, sum(report.settlement.alone.values())
    sentences = [
        f"In {month.period} the members saved {report.saved:,} {month.currency} ({report.saved / alone:.1%}) "
        "by buying together.",
        f"Following peakpool's daily plans, the batteries took {month.idle - month.total:,} {month.currency} "
        "off the pool's cost, after wear.",
        "The files:",
    ]
    return Summary("Demo done. The data is generated: these sites do not exist.", sentences, [])


def _with_shared_loads(members_kw: pd.DataFrame) -> pd.DataFrame:
    """The members' loads with the solar carport's, and the main meter's, which has a common load on top."""
    times = pd.DatetimeIndex(members_kw.index)
    day, dates = pd.factorize(times.date)
    sun = np.cos((minute_of_day(times).to_numpy() / 60 - 13.3) * np.pi / 12)
    clear_sky = np.random.default_rng(SEED).uniform(0.4, 1, len(dates))[day]
    behind_kw = members_kw.assign(**{CARPORT: -50 * clear_sky * sun.clip(0)})
    lights_kw, losses_kw = 8 * (sun < -0.4), 6 + 0.015 * members_kw.sum(axis=1)
    return behind_kw.assign(**{MAIN_METER: behind_kw.sum(axis=1) + lights_kw + losses_kw})


def _readings(workspace: LoadedWorkspace, load_kw: pd.DataFrame, replayed: Replay) -> pd.DataFrame:
    """The readings that the meters and batteries would give. Each day's plan saw only the days before it."""
    battery_kw = replayed.battery_kw.reindex(load_kw.index, fill_value=0.0)
    soc_kwh, step_hours = pd.DataFrame(index=load_kw.index), replayed.plans[0].step_hours
    for member, battery in workspace.config.batteries.items():
        power_kw = battery_kw[member].to_numpy()
        soc_kwh[member] = soc_path(battery, battery.target_kwh, power_kw, step_hours).clip(0)
    net_kw = load_kw.sub(battery_kw, fill_value=0.0)
    net_kw[MAIN_METER] -= battery_kw.sum(axis=1)
    tables = [net_kw.add_suffix("_kw"), battery_kw.add_suffix(".battery_kw"), soc_kwh.add_suffix(".soc_kwh")]
    return pd.concat(tables, axis=1)

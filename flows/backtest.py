"""What the daily plans would have saved on past readings."""

from datetime import date
from pathlib import Path

from prefect import flow

from schemas.results.dispatch import BacktestReport
from tasks.backtest.report import REPLAYED
from tasks.backtest.steps import bill_runs, publish_backtest, read_inputs, replay
from tasks.ingest.steps import ingest_inbox
from tasks.readers.pool import load_workspace
from tasks.step import name_run, step
from tasks.store.summary import job_lock
from tasks.workspace.arguments import backtest_request


@flow(persist_result=False)
def backtest(folder: Path, first_day: date, last_day: date) -> BacktestReport:
    """Replay dispatch day by day, on the schedule and under the guard, against idling and hindsight."""
    workspace = load_workspace(folder)
    days = backtest_request(first_day, last_day)
    name_run(workspace, f"{first_day}..{last_day}")
    with job_lock(workspace, "backtest"):
        ingested = ingest_inbox(workspace)
        inputs = read_inputs(workspace, days, ingested)
        replays = {run: step(f"replay the days: {run}")(replay)(workspace, inputs, run) for run in REPLAYED}
        runs = bill_runs(workspace, inputs, replays)
        return publish_backtest(workspace, inputs, replays, runs)

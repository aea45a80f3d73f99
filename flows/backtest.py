"""What the daily plans would have saved on past readings."""

from datetime import date
from pathlib import Path

from prefect import flow

from schemas.results.dispatch import BacktestReport
from tasks.backtest.steps import bill_runs, gather_record, publish_backtest, replay
from tasks.ingest.inbox import ingest_inbox
from tasks.readers.pool import open_pool
from tasks.step import name_run
from tasks.store.summary import turn
from tasks.workspace.requests import backtest_request


@flow(persist_result=False)
def backtest(folder: Path, first_day: date, last_day: date) -> BacktestReport:
    """Replay dispatch day by day, on the schedule and under the guard, against idling and hindsight."""
    pool = open_pool(folder)
    days = backtest_request(first_day, last_day)
    name_run(pool, f"{first_day}..{last_day}")
    with turn(pool, "backtest"):
        past = gather_record(pool, days, ingest_inbox(pool))
        replays = {
            run: replay.with_options(task_run_name=f"replay the days: {run}")(pool, past, run == "guarded")
            for run in ("schedule", "guarded")
        }
        return publish_backtest(pool, past, replays, bill_runs(pool, past, replays))

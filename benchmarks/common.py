"""What the benchmarks share."""

from pathlib import Path

import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import captured, outcomes, replay_days
from tasks.readers.pool import load_workspace


def read_pool(folder: Path) -> tuple[PoolSpec, pd.DataFrame]:
    """A pool with idle batteries, whose readings are all in inbox/readings.csv."""
    workspace = load_workspace(folder)
    load_kw = pd.read_csv(folder / "inbox" / "readings.csv", index_col="timestamp")
    times = pd.to_datetime(load_kw.index, utc=True).tz_convert(workspace.config.timezone)
    return workspace.spec, load_kw.set_axis(times).rename(columns=lambda column: column.removesuffix("_kw"))


def last_months(load_kw: pd.DataFrame, months: int = 10) -> Period:
    last = Period.billing(load_kw.index[-1].date(), billing_day=1)
    return Period(last.shifted(1 - months).first, last.last)


def shares_captured(spec: PoolSpec, history: MeterHistory, days: Period) -> list[float]:
    """On the schedule, and under the guard."""
    runs_kw = [replay_days(spec, history, days, guarded).battery_kw for guarded in (False, True)]
    idle, hindsight, *costs = (
        sum(outcome.cost for outcome in outcomes(spec, history, days, setpoints_kw))
        for setpoints_kw in (runs_kw[0] * 0, None, *runs_kw)
    )
    return [captured(idle, hindsight, cost) or 0.0 for cost in costs]

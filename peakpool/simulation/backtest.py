"""Replay past days as if the batteries had been run by the daily plans, and cost the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from peakpool.calendar.periods import Period, calendar_days, midnight
from peakpool.control.guard import run_guard
from peakpool.dispatch.plan import Plan, check_plan
from peakpool.dispatch.planner import PoolSpec, plan_day
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from peakpool.simulation.hindsight import with_hindsight
from peakpool.simulation.outcome import (
    BatteryFlows,
    Outcome,
    during,
    games_of,
    net_import_with,
    outcomes_of,
    period_data,
)
from peakpool.storage.battery import soc_path


@dataclass(frozen=True, eq=False)
class Replay:
    """The plans of replayed days, and what the batteries did."""

    battery_kw: pd.DataFrame  # as run
    plans: list[Plan]


def replay_days(
    spec: PoolSpec,
    history: MeterHistory,
    period: Period,
    guarded: bool,
    on_day: Callable[[], None] = lambda: None,
) -> Replay:
    """Plan and run each day at its midnight, on readings that show what the replayed batteries did."""
    times, hours = pd.DatetimeIndex(history.net_kw.index), history.minutes / 60
    load_kw, days = history.load_kw, calendar_days(times)
    battery_kw = history.battery_kw.reindex(columns=sorted(spec.batteries))
    history = replace(history, net_kw=history.net_kw.copy(), battery_kw=battery_kw.copy())
    soc_kwh, plans = {member: unit.target_kwh for member, unit in spec.batteries.items()}, []
    for day in period.dates():
        snapshot = Snapshot(history, midnight(day, times.tz))
        plan = plan_day(spec, snapshot, forecast(snapshot, day, spec.tariff.holidays), soc_kwh)
        check_plan(plan, batteries := spec.batteries_on(day))
        today, run_kw = Period(day, day).holds(days), plan.battery_kw
        if guarded and batteries:
            live_kw = spec.membership.masked(history.billed(load_kw[today])).sum(axis=1).to_numpy()
            run_kw = run_guard(
                plan.columns(), batteries, soc_kwh, live_kw, history.minutes, spec.connection_limit_kw
            )
        for member, unit in batteries.items():
            history.battery_kw.loc[today, member] = run_kw[member]
            history.net_kw.loc[today, member] = load_kw.loc[today, member] - run_kw[member]
            soc_kwh[member] = float(soc_path(unit, soc_kwh[member], run_kw[member], hours)[-1])
        if main := history.main_meter:
            output_kw = history.output_by_meter(history.battery_kw[today])[main]
            history.net_kw.loc[today, main] = load_kw.loc[today, main] - output_kw
        plans.append(plan)
        on_day()
    return Replay(spec.membership.masked(history.battery_kw[period.holds(days)]), plans)


def outcomes(
    spec: PoolSpec, history: MeterHistory, period: Period, battery_kw: pd.DataFrame | None
) -> list[Outcome]:
    """The outcome of these setpoints, or with None of the best in hindsight, in each billing period.

    Ratchets and the year's peak remember this run's own import.
    """
    if battery_kw is None:
        return [each.outcome for each in with_hindsight(spec, history, period)]
    past_kw, results = net_import_with(history, during(period, battery_kw)), []
    for billed in games_of(spec.tariff, period):
        flows = BatteryFlows.of_setpoints(during(billed, battery_kw))
        results += outcomes_of(spec, period_data(spec, history, billed, past_kw), flows, past_kw)
    return results


def captured(idle: float, hindsight: float, cost: float) -> float | None:
    """The share of hindsight's saving, negative for a loss. None where hindsight saves nothing."""
    return (idle - cost) / (idle - hindsight) if idle - hindsight >= 0.005 else None

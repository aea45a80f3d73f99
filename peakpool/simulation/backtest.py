"""Replay past days as if the batteries had been run by the daily plans, and cost the result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period, calendar_days, midnight
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.control.guard import run_guard
from peakpool.dispatch.plan import Plan, check_plan
from peakpool.dispatch.planner import PoolSpec, plan_day
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from peakpool.pool import Pool
from peakpool.storage.battery import soc_path, wear_cost


@dataclass(frozen=True, eq=False)
class Replay:
    """The plans of replayed days, and what the batteries did."""

    battery_kw: pd.DataFrame  # as run
    plans: list[Plan]


@dataclass(frozen=True)
class Outcome:
    """The result of one way of running the batteries, in one billing period."""

    cost: float  # the exact bill, and wear
    grid_kw: pd.Series
    cycles: dict[str, float]  # energy drawn from each battery, in capacities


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
            live_kw = spec.membership.masked(load_kw[today]).sum(axis=1).to_numpy()
            run_kw = run_guard(
                plan.columns(), batteries, soc_kwh, live_kw, history.minutes, spec.connection_limit_kw
            )
        for member, unit in batteries.items():
            history.battery_kw.loc[today, member] = run_kw[member]
            history.net_kw.loc[today, member] = load_kw.loc[today, member] - run_kw[member]
            soc_kwh[member] = float(soc_path(unit, soc_kwh[member], run_kw[member], hours)[-1])
        plans.append(plan)
        on_day()
    return Replay(spec.membership.masked(history.battery_kw[period.holds(days)]), plans)


def outcomes(
    spec: PoolSpec, history: MeterHistory, period: Period, battery_kw: pd.DataFrame | None
) -> list[Outcome]:
    """The outcome of these setpoints, or with None of the best in hindsight, in each billing period.

    Ratchets remember this run's own import.
    """
    hours, days = history.minutes / 60, calendar_days(pd.DatetimeIndex(history.net_kw.index))
    load_kw = spec.membership.masked(history.load_kw)
    net_kw, dates, results = spec.membership.masked(history.net_kw).copy(), vars(spec.membership), []
    for billed in period.split_at(spec.tariff.billing_day):
        inside = billed.holds(days)
        if battery_kw is None:
            best = Pool(load_kw[inside], spec.tariff, spec.batteries, history_kw=net_kw, **dates).schedule()
            discharge_kw = best.discharge_kw.reindex(columns=list(spec.batteries), fill_value=0.0)
            output_kw = discharge_kw.sub(best.charge_kw, fill_value=0.0)
        else:
            output_kw = battery_kw.loc[load_kw.index[inside]]
            discharge_kw = output_kw.clip(lower=0)
        net_kw.loc[inside] = load_kw[inside].sub(output_kw, fill_value=0.0)[net_kw.columns]
        cost = BillingPeriodData(net_kw[inside], spec.tariff, {}, Membership(), net_kw).bill.total
        cost += sum(wear_cost(unit, discharge_kw[m].to_numpy(), hours) for m, unit in spec.batteries.items())
        cycles = {
            member: float(discharge_kw[member].sum()) * hours / unit.one_way_efficiency / unit.capacity_kwh
            for member, unit in spec.batteries.items()
        }
        results.append(Outcome(cost, net_kw[inside].sum(axis=1), cycles))
    return results


def captured(idle: float, hindsight: float, cost: float) -> float | None:
    """The share of hindsight's saving, negative for a loss. None where hindsight saves nothing."""
    return (idle - cost) / (idle - hindsight) if idle - hindsight >= 0.005 else None

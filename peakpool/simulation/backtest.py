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
from peakpool.pool import Pool, as_metered
from peakpool.readings.load import load_of
from peakpool.storage.battery import replay, wear_cost


@dataclass(frozen=True, eq=False)
class Replay:
    battery_kw: pd.DataFrame  # as run
    plans: list[Plan]


@dataclass(frozen=True)
class Outcome:
    """One way of running the batteries, in one billing period."""

    cost: float  # the exact bill, and wear
    grid_kw: pd.Series
    cycles: dict[str, float]  # energy drawn from each battery, in capacities


def replay_days(
    site: PoolSpec,
    record: MeterHistory,
    period: Period,
    guarded: bool,
    on_day: Callable[[], None] = lambda: None,
) -> Replay:
    """Each day is planned at its midnight, on meters that show what the replayed batteries did."""
    times, hours = pd.DatetimeIndex(record.net_kw.index), record.minutes / 60
    load_kw, days = load_of(record.net_kw, record.battery_kw), calendar_days(times)
    battery_kw = record.battery_kw.reindex(columns=sorted(site.batteries))
    record = replace(record, net_kw=record.net_kw.copy(), battery_kw=battery_kw.copy())
    charge_kwh, plans = {member: unit.target_kwh for member, unit in site.batteries.items()}, []
    for day in period.dates():
        known = Snapshot(record, midnight(day, times.tz))
        plan = plan_day(site, known, forecast(known, day, site.tariff.holidays), charge_kwh)
        check_plan(plan, batteries := site.batteries_on(day))
        today, run_kw = Period(day, day).holds(days), plan.battery_kw
        if guarded and batteries:
            live_kw = site.membership.counted(load_kw[today]).sum(axis=1).to_numpy()
            run_kw = run_guard(
                plan.columns(), batteries, charge_kwh, live_kw, record.minutes, site.connection_limit_kw
            )
        for member, unit in batteries.items():
            record.battery_kw.loc[today, member] = run_kw[member]
            record.net_kw.loc[today, member] = load_kw.loc[today, member] - run_kw[member]
            charge_kwh[member] = float(replay(unit, charge_kwh[member], run_kw[member], hours)[-1])
        plans.append(plan)
        on_day()
    return Replay(site.membership.counted(record.battery_kw[period.holds(days)]), plans)


def outcomes(
    site: PoolSpec, record: MeterHistory, period: Period, battery_kw: pd.DataFrame | None
) -> list[Outcome]:
    """By billing period, for these setpoints or else with hindsight. Ratchets remember this run's import."""
    hours, days = record.minutes / 60, calendar_days(pd.DatetimeIndex(record.net_kw.index))
    load_kw = site.membership.counted(load_of(record.net_kw, record.battery_kw))
    net_kw, dates, results = site.membership.counted(record.net_kw).copy(), vars(site.membership), []
    for piece in period.pieces(site.tariff.billing_day):
        inside = piece.holds(days)
        if battery_kw is None:
            best = Pool(load_kw[inside], site.tariff, site.batteries, history_kw=net_kw, **dates).schedule()
            discharge_kw = best.discharge_kw.reindex(columns=list(site.batteries), fill_value=0.0)
            output_kw = discharge_kw.sub(best.charge_kw, fill_value=0.0)
        else:
            output_kw = battery_kw.loc[load_kw.index[inside]]
            discharge_kw = output_kw.clip(lower=0)
        net_kw.loc[inside] = load_kw[inside].sub(output_kw, fill_value=0.0)[net_kw.columns]
        cost = as_metered(Pool(net_kw[inside], site.tariff, history_kw=net_kw))[0].total
        cost += sum(wear_cost(unit, discharge_kw[m].to_numpy(), hours) for m, unit in site.batteries.items())
        cycles = {
            member: float(discharge_kw[member].sum()) * hours / unit.one_way_efficiency / unit.capacity_kwh
            for member, unit in site.batteries.items()
        }
        results.append(Outcome(cost, net_kw[inside].sum(axis=1), cycles))
    return results


def captured(idle: float, hindsight: float, cost: float) -> float | None:
    """The share of hindsight's saving, negative for a loss. None where hindsight saves nothing."""
    return (idle - cost) / (idle - hindsight) if idle - hindsight >= 0.005 else None

"""Make a day's plan. There is always one: where the best cannot be had, a safe fallback."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period
from peakpool.coalitions.sharing import Sharing
from peakpool.control.guard import COLUMNS, run_guard
from peakpool.dispatch.guard_plan import charges_and_blocks, guard_paths, import_floor, peak_cap
from peakpool.dispatch.peak_pricing import planning_rates
from peakpool.dispatch.plan import TOLERANCE_KW, TOLERANCE_KWH, Plan, as_published, setpoints_along
from peakpool.dispatch.problem import DispatchProblem
from peakpool.dispatch.schedule import optimise_soc
from peakpool.dispatch.stale_readings import USUAL_DELAY, stale_readings
from peakpool.errors import InfeasibleError, SolveError
from peakpool.forecasting.scenarios import BAND, LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.notices import Notice, NoticeCode
from peakpool.storage.battery import Battery, soc_path
from peakpool.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False)
class PoolSpec:
    """The parts of a pool that do not change from day to day: its tariff, batteries, limits and members."""

    tariff: Tariff
    batteries: Mapping[str, Battery]
    connection_limit_kw: float | None = None
    time_limit_s: float | None = None
    membership: Membership = field(default_factory=Membership)
    longest_delay: timedelta = USUAL_DELAY  # of readings; older ones make a plan a fallback
    sharing: Sharing | None = None  # for a backtest's bills, if there are assets or a main meter

    def batteries_on(self, day: date) -> dict[str, Battery]:
        """The batteries that are in the pool on that day, whether or not they are out of service."""
        owners = self.membership.among(sorted(self.batteries), Period(day, day))
        return {member: self.batteries[member] for member in owners}


def plan_day(
    spec: PoolSpec, snapshot: Snapshot, scenarios: LoadScenarios, start_kwh: Mapping[str, float]
) -> Plan:
    """Plan the scenarios' day. From a snapshot inside it, plan the intervals that have not begun."""
    day, hours = scenarios.times[0].date(), scenarios.step_hours
    in_the_pool = spec.batteries_on(day)
    out = [name for name, unit in in_the_pool.items() if not unit.works_on(pd.DatetimeIndex([day]))[0]]
    batteries = {name: replace(unit, outages=()) for name, unit in in_the_pool.items() if name not in out}
    rates, floors, gaps = planning_rates(spec.tariff, snapshot, scenarios, list(in_the_pool.values()))
    problem = DispatchProblem(
        rates, scenarios, batteries, start_kwh, spec.connection_limit_kw, spec.time_limit_s
    )
    paths_kwh, levels_kw, failure = _schedule(problem)
    battery_kw, load_kw = _setpoints(problem, paths_kwh), problem.expected_kw
    soc_kwh = {m: soc_path(batteries[m], start_kwh[m], kw, hours) for m, kw in battery_kw.items()}
    output_kw = sum(battery_kw.values())
    cap_kw = peak_cap(problem, levels_kw, load_kw - output_kw)

    overloads = _overload(problem, load_kw - output_kw, "overload_expected")
    reasons = ([failure] if failure else _missed_targets(problem, soc_kwh)) + overloads
    stale = stale_readings(snapshot, problem.times, spec.longest_delay)
    if stale and not scenarios.is_blank:
        reasons.append(Notice("readings_stale", last_days=stale))
    worst_kw = problem.rest(scenarios.worst_kw)
    notices = [] if overloads else _overload(problem, worst_kw - output_kw, "overload_possible")
    if batteries and not failure and np.isfinite(cap_kw).any():
        try:
            paths_kwh = guard_paths(problem, cap_kw, paths_kwh)
        except SolveError as error:
            notices.append(Notice("no_guard_reserve", solver_error=str(error)))

    low_kw, high_kw = problem.rest(scenarios.quantiles_kw(*BAND))
    charges, blocks = charges_and_blocks(problem)
    guarded_kw = load_kw - sum(_setpoints(problem, paths_kwh).values())
    notices += [Notice("battery_out", out, day=day)] if out else []
    resting_kw = np.zeros(problem.intervals)
    kept_kwh = {name: np.full(problem.intervals, start_kwh[name]) for name in out}
    soc_kwh, guard_kwh = soc_kwh | kept_kwh, {name: kwh[1:] for name, kwh in paths_kwh.items()} | kept_kwh
    return Plan(
        times=problem.times,
        step_hours=hours,
        start_kwh={name: start_kwh[name] for name in in_the_pool},
        battery_kw={name: battery_kw.get(name, resting_kw) for name in in_the_pool},
        soc_kwh={name: as_published(soc_kwh[name]) for name in in_the_pool},
        guard_kwh={name: as_published(guard_kwh[name]) for name in in_the_pool},
        grid_kw=as_published(load_kw - output_kw),
        peak_cap_kw=as_published(cap_kw),
        load_kw=as_published(load_kw),
        load_low_kw=as_published(low_kw),
        load_high_kw=as_published(high_kw),
        floor_kw=as_published(import_floor(problem, guarded_kw)),
        persistence=as_published(problem.rest(scenarios.persistence)),
        charges=charges,
        demand_block=blocks,
        peaks=floors,
        stale_members=list(stale),
        fallback_reason=reasons[0] if reasons else None,
        notices=reasons + notices + snapshot.notices + _not_said_twice(scenarios.notices, stale) + gaps,
        out_of_service=out,
    )


def _not_said_twice(notices: list[Notice], stale: Container[str]) -> list[Notice]:
    """The forecast's notices, without those that a member's readings end early if they are stale too."""
    return [
        notice
        for notice in notices
        if notice.code != "readings_end_early" or not all(member in stale for member in notice.members)
    ]


def _setpoints(problem: DispatchProblem, paths_kwh: Mapping[str, Floats]) -> dict[str, Floats]:
    hours = problem.rates.step_hours
    return {m: setpoints_along(unit, paths_kwh[m], hours) for m, unit in problem.batteries.items()}


def _schedule(problem: DispatchProblem) -> tuple[dict[str, Floats], list[float], Notice | None]:
    """The states of charge, the peaks' levels, and the reason if they do not come from a solve."""
    floors_kw = [peak.floor_kw for peak in problem.rates.peaks]
    if problem.scenarios.is_blank:
        failure = Notice("load_unknown")
    elif not problem.batteries:
        return {}, floors_kw, None
    else:
        try:
            try:
                return *optimise_soc(problem), None
            except InfeasibleError:
                return *optimise_soc(problem, relaxed=True), None
        except SolveError as error:
            failure = Notice("solve_failed", solver_error=str(error))
    return _resting_paths(problem), floors_kw, failure


def _resting_paths(problem: DispatchProblem) -> dict[str, Floats]:
    """States of charge without a solver: rest, but return to a battery's limits and keep the connection's.

    That is what the guard does on the expected load, with the connection's limit as its only cap.
    """
    hours, load_kw = problem.rates.step_hours, np.nan_to_num(problem.expected_kw)
    plan = dict.fromkeys(COLUMNS, np.zeros(problem.intervals)) | {"load_kw": load_kw}
    plan |= dict.fromkeys(("peak_cap_kw", "floor_kw"), np.full(problem.intervals, np.nan))
    batteries, start_kwh = problem.batteries, problem.start_kwh
    for member, unit in batteries.items():
        inside_kwh = min(max(start_kwh[member], unit.min_kwh), unit.max_kwh)
        plan[f"{member}.guard_kwh"] = np.linspace(start_kwh[member], inside_kwh, problem.intervals + 1)[1:]
    run_kw = run_guard(plan, batteries, start_kwh, load_kw, round(hours * 60), problem.connection_limit_kw)
    return {m: soc_path(unit, start_kwh[m], np.append(0, run_kw[m]), hours) for m, unit in batteries.items()}


def _missed_targets(problem: DispatchProblem, soc_kwh: Mapping[str, Floats]) -> list[Notice]:
    applies = {"connection_limit": problem.connection_limit_kw, "new_peak": problem.has_begun}
    notices = []
    for member, unit in problem.batteries.items():
        if abs((end_kwh := soc_kwh[member][-1]) - unit.target_kwh) > TOLERANCE_KWH:
            held_back = abs(end_kwh - problem.end_kwh(member)) > TOLERANCE_KWH
            causes = [cause for cause in applies if applies[cause] and held_back] or ["battery_power"]
            notices.append(
                Notice("target_missed", [member], end_kwh=end_kwh, target_kwh=unit.target_kwh, causes=causes)
            )
    return notices


def _overload(problem: DispatchProblem, grid_kw: Floats, code: NoticeCode) -> list[Notice]:
    limit_kw = problem.connection_limit_kw
    if limit_kw is None or not grid_kw.max() > limit_kw + TOLERANCE_KW * (1 + len(problem.batteries)):
        return []
    return [Notice(code, at=problem.times[int(grid_kw.argmax())], import_kw=grid_kw.max(), limit_kw=limit_kw)]

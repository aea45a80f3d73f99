"""From what is known to a day's plan. There is always one: where the best cannot be had, a safe one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from peakpool.arrays import Floats
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period
from peakpool.control.guard import COLUMNS, run_guard
from peakpool.dispatch.guard_plan import charges_and_blocks, guard_paths, import_floor, peak_cap
from peakpool.dispatch.peak_pricing import planning_rates
from peakpool.dispatch.plan import TOLERANCE_KW, TOLERANCE_KWH, Plan, published, setpoints_along
from peakpool.dispatch.problem import DispatchProblem
from peakpool.dispatch.schedule import optimise_soc
from peakpool.errors import InfeasibleError, SolveError
from peakpool.forecasting.scenarios import BAND, LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.storage.battery import Battery, replay
from peakpool.storage.fleet import Fleet
from peakpool.tariffs.tariff import Tariff


@dataclass(frozen=True, eq=False)
class PoolSpec:
    """What does not change from day to day."""

    tariff: Tariff
    batteries: Mapping[str, Battery]
    connection_limit_kw: float | None = None
    time_limit_s: float | None = None
    membership: Membership = field(default_factory=Membership)

    def batteries_on(self, day: date) -> dict[str, Battery]:
        owners = self.membership.among(sorted(self.batteries), Period(day, day))
        return {member: self.batteries[member] for member in owners}


def plan_day(site: PoolSpec, known: Snapshot, outlook: LoadScenarios, start_kwh: Mapping[str, float]) -> Plan:
    """Plan the outlook's day, or from inside it the intervals that have not begun."""
    batteries = site.batteries_on(outlook.times[0].date())
    stakes = planning_rates(site.tariff, known, outlook, Fleet.of(batteries.values()))
    day = DispatchProblem(
        stakes.rates, outlook, batteries, start_kwh, site.connection_limit_kw, site.time_limit_s
    )
    paths_kwh, levels_kw, failure = _paths(day)
    battery_kw, load_kw = _setpoints(day, paths_kwh), day.rest(outlook.expected_kw)
    soc_kwh = {m: replay(batteries[m], start_kwh[m], kw, outlook.step_hours) for m, kw in battery_kw.items()}
    output_kw = sum(battery_kw.values())
    cap_kw = peak_cap(day, levels_kw, load_kw - output_kw)

    overloads = _overload(day, load_kw - output_kw, "The import is expected to")
    reasons = ([failure] if failure else _shortfalls(day, soc_kwh)) + overloads
    warnings = [] if overloads else _overload(day, day.rest(outlook.worst_kw) - output_kw, "The import could")
    if batteries and not failure and np.isfinite(cap_kw).any():
        try:
            paths_kwh = guard_paths(day, cap_kw, paths_kwh)
        except SolveError as error:
            warnings.append(f"A guard will steer for the schedule's charge, and keep no reserve: {error}")

    low_kw, high_kw = day.rest(outlook.quantiles_kw(*BAND))
    charges, blocks = charges_and_blocks(day)
    return Plan(
        status="fallback" if reasons else "optimal",
        times=day.times,
        step_hours=outlook.step_hours,
        start_kwh={member: start_kwh[member] for member in batteries},
        battery_kw=battery_kw,
        soc_kwh={member: published(charge_kwh) for member, charge_kwh in soc_kwh.items()},
        guard_kwh={member: published(path_kwh[1:]) for member, path_kwh in paths_kwh.items()},
        grid_kw=published(load_kw - output_kw),
        peak_cap_kw=published(cap_kw),
        load_kw=published(load_kw),
        load_low_kw=published(low_kw),
        load_high_kw=published(high_kw),
        floor_kw=published(import_floor(day, load_kw - sum(_setpoints(day, paths_kwh).values()))),
        persistence=published(day.rest(outlook.persistence)),
        charges=charges,
        demand_block=blocks,
        peaks=stakes.peaks,
        warnings=reasons + warnings + outlook.warnings + stakes.warnings,
    )


def _setpoints(day: DispatchProblem, paths_kwh: Mapping[str, Floats]) -> dict[str, Floats]:
    return {m: setpoints_along(unit, paths_kwh[m], day.rates.step_hours) for m, unit in day.batteries.items()}


def _paths(day: DispatchProblem) -> tuple[dict[str, Floats], list[float], str | None]:
    """The batteries' charge, the peaks' levels, and the reason if they do not come from a solve."""
    floors_kw = [peak.floor_kw for peak in day.rates.peaks]
    if day.outlook.is_blank:
        failure = "Nothing is known of the load: add earlier days' readings, or a forecast."
    elif not day.batteries:
        return {}, floors_kw, None
    else:
        try:
            try:
                return *optimise_soc(day), None
            except InfeasibleError:
                return *optimise_soc(day, relaxed=True), None
        except SolveError as error:
            failure = f"{error} If a time limit is set, raise it."
    return _resting_paths(day), floors_kw, f"{failure} The batteries rest, as far as the limits allow."


def _resting_paths(day: DispatchProblem) -> dict[str, Floats]:
    """With no solver: hold the charge, but return to a battery's limits and keep to the connection's.

    That is what the guard does on the expected load, with the connection's limit as its only cap.
    """
    hours, load_kw = day.rates.step_hours, np.nan_to_num(day.rest(day.outlook.expected_kw))
    plan = dict.fromkeys(COLUMNS, np.zeros(day.intervals)) | {"load_kw": load_kw}
    plan |= dict.fromkeys(("peak_cap_kw", "floor_kw"), np.full(day.intervals, np.nan))
    for member, unit in day.batteries.items():
        inside_kwh = min(max(day.start_kwh[member], unit.min_kwh), unit.max_kwh)
        plan[f"{member}.guard_kwh"] = np.linspace(day.start_kwh[member], inside_kwh, day.intervals + 1)[1:]
    run_kw = run_guard(
        plan, day.batteries, day.start_kwh, load_kw, round(hours * 60), day.connection_limit_kw
    )
    return {
        m: replay(unit, day.start_kwh[m], np.append(0, run_kw[m]), hours) for m, unit in day.batteries.items()
    }


def _shortfalls(day: DispatchProblem, soc_kwh: Mapping[str, Floats]) -> list[str]:
    causes = {
        "within connection_limit_kw": day.connection_limit_kw,
        "without risking a new peak": day.has_begun,
    }
    sentences = []
    for member, unit in day.batteries.items():
        if abs((end_kwh := soc_kwh[member][-1]) - unit.target_kwh) > TOLERANCE_KWH:
            held_back = abs(end_kwh - day.end_kwh(member)) > TOLERANCE_KWH
            cause = " and ".join(words for words, applies in causes.items() if applies and held_back)
            sentences.append(
                f"The battery of {member} cannot reach its target of {unit.target_kwh:,.1f} kWh "
                f"{cause or 'at full power'}. It ends at {end_kwh:,.1f} kWh."
            )
    return sentences


def _overload(day: DispatchProblem, grid_kw: Floats, subject: str) -> list[str]:
    limit_kw = day.connection_limit_kw
    if limit_kw is None or not grid_kw.max() > limit_kw + TOLERANCE_KW * (1 + len(day.batteries)):
        return []
    return [
        f"{subject} reach {grid_kw.max():,.1f} kW at {day.times[int(grid_kw.argmax())]:%R}, above "
        f"connection_limit_kw ({limit_kw:,g}). This plan does not prevent that: be ready to shed load."
    ]

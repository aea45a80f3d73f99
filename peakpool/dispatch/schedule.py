"""The schedule's LP: the paper's Optimization 2 for an uncertain load, above the peaks billed anyway."""

from collections.abc import Callable
from functools import cache

import cvxpy as cp
import numpy as np

from peakpool.arrays import Floats
from peakpool.dispatch.problem import TIE_BREAK, DispatchModel, DispatchProblem
from peakpool.dispatch.years_peak import YearsPeakRate
from peakpool.solver import modelling
from peakpool.tariffs.demand import MONTHS
from peakpool.tariffs.linear import PeakRate

PEAK_HOURS = 1.0  # import that tops a level does so for about this long, and is charged for once
CAUTION = 0.02  # of the demand price, for each kW of the hardest charging, if peaks come at any hour
REFILL_WORTH = 3  # times the highest energy price: more than any refill costs, and far less than a new peak


def optimise_soc(problem: DispatchProblem, relaxed: bool = False) -> tuple[dict[str, Floats], list[float]]:
    """Each battery's state of charge over the day, and for each peak rate the level to hold the period to.

    If `relaxed`, the connection limit and then the targets are only approached as far as they can be.
    """
    limits_kwh = [_limits_kwh(problem, member, relaxed) for member in problem.batteries]
    with modelling():
        model = DispatchModel(problem, limits_kwh)
        if problem.has_begun:
            model.cost -= REFILL_WORTH * problem.price_scale * cp.sum(model.storage.energy_kwh[:, -1])
        steps_kw = cp.diff(cp.hstack([np.zeros(1), model.output_kw]))
        roughness_kw = cp.max(-model.output_kw) + cp.norm1(steps_kw) / 4
        model.cost += TIE_BREAK * problem.price_scale / 10 * roughness_kw
        exceedance = cache(problem.scenarios.exceedance)
        levels_kw = [_price_peak(model, problem, peak, exceedance) for peak in problem.rates.peaks]
        if problem.connection_limit_kw is not None:
            _limit_import(model, problem, problem.connection_limit_kw, relaxed)
        return model.solve(), [np.asarray(level_kw.value).item() for level_kw in levels_kw]


def _limits_kwh(problem: DispatchProblem, member: str, relaxed: bool) -> tuple[Floats, Floats]:
    battery, start_kwh = problem.batteries[member], problem.start_kwh[member]
    if not relaxed:
        # In the few hours that a re-plan may have, a refill could set the month's peak. Tomorrow can do it.
        return problem.limits_kwh(member, start_kwh) if problem.has_begun else problem.limits_kwh(member)
    # Limits that resting keeps to: no target, and no duty to come back inside.
    low_kwh, high_kwh = np.full((2, problem.intervals + 1), start_kwh, dtype=float)
    low_kwh[1:], high_kwh[1:] = min(battery.min_kwh, start_kwh), max(battery.max_kwh, start_kwh)
    return low_kwh, high_kwh


def _price_peak(
    model: DispatchModel,
    problem: DispatchProblem,
    peak: PeakRate,
    exceedance: Callable[[int], tuple[Floats, Floats]],
) -> cp.Expression:
    """Add today's part of the peak's cost, price * (level / days + expected excess), and return the level.

    The excess is piecewise linear: each slice of error costs the chance that the error reaches into it.
    """
    if not peak.is_at_stake:
        return cp.Constant(peak.floor_kw)
    errors_kw, chances = exceedance(peak.width)
    top_kw = peak.averaging @ problem.rest(problem.scenarios.point_kw) + errors_kw[0]
    if not len(at_risk := np.flatnonzero(top_kw + problem.fleet.power_kw > peak.floor_kw)):
        return cp.Constant(peak.floor_kw)
    averaging, highest_kw = peak.averaging[at_risk], top_kw.max() + problem.fleet.power_kw
    level_kw = cp.Variable(bounds=[peak.floor_kw, highest_kw])
    thickness_kw = np.tile([*-np.diff(errors_kw), highest_kw - peak.floor_kw], (len(at_risk), 1))
    slices_kw = cp.Variable(thickness_kw.shape, bounds=[0, thickness_kw])
    model.rows.append(top_kw[at_risk] - averaging @ model.output_kw - level_kw <= cp.sum(slices_kw, axis=1))
    # An excess that is certain must cost more than a higher level, or it would hide from the bill.
    weight = max(peak.width * problem.rates.step_hours / PEAK_HOURS, 1.25 / peak.days)
    excess_kw = cp.sum(cp.multiply(averaging @ chances[-problem.intervals :], slices_kw))
    model.cost += peak.price_per_kw * (level_kw / peak.days + weight * excess_kw)
    if len(errors_kw) > 1:
        # Where peaks are rare and come at any hour, the odds hardly tell hard charging from gentle. But one
        # peak in the hardest hour would undo the month.
        hardest_kw = cp.pos(cp.max(-averaging @ model.output_kw))
        caution = CAUTION / MONTHS if isinstance(peak, YearsPeakRate) else CAUTION
        model.cost += peak.price_per_kw * caution * problem.scenarios.time_independent_share**2 * hardest_kw
    return level_kw


def _limit_import(model: DispatchModel, problem: DispatchProblem, limit_kw: float, relaxed: bool) -> None:
    """Add the connection limit to the model.

    By priority: never charge into the limit, hold the expected import under it, reach the targets, hold
    the worst import under it, and only then save money.
    """
    worst_kw, expected_kw = problem.rest(problem.scenarios.worst_kw), problem.expected_kw
    money = sum(peak.price_per_kw for peak in problem.rates.peaks) + problem.price_scale * problem.intervals
    money += max(unit.wear_per_kwh for unit in problem.batteries.values()) * problem.intervals

    def overload_kw(load_kw: Floats) -> cp.Expression:
        over_kw = cp.pos(load_kw - model.output_kw - limit_kw)
        highest_and_mean_kw: cp.Expression = cp.max(over_kw) + cp.mean(over_kw)
        return highest_and_mean_kw

    model.rows.append(-model.output_kw <= np.maximum(limit_kw - worst_kw, 0))
    model.cost += 10 * money * overload_kw(worst_kw)
    if relaxed:
        targets_kwh = np.array([unit.target_kwh for unit in problem.batteries.values()])
        short_kwh = cp.abs(model.storage.energy_kwh[:, -1] - targets_kwh)
        model.cost = model.cost / money + 100 / problem.rates.step_hours * cp.sum(short_kwh)
        model.cost += 1000 * problem.intervals * overload_kw(expected_kw)
    else:
        model.rows.append(expected_kw - model.output_kw <= limit_kw)

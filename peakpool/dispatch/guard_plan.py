"""The guard's part of a plan: the cap to hold, and the state of charge to aim for while the cap is safe."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from peakpool.arrays import Floats, Ints
from peakpool.dispatch.problem import DispatchModel, DispatchProblem
from peakpool.dispatch.remaining_peak import CHANCE_BELOW
from peakpool.forecasting.scenarios import quantile
from peakpool.solver import modelling
from peakpool.tariffs.linear import PeakRate

RESERVE_SHARE = 0.998  # of the scenarios, each also moved to other hours, that the reserve covers
MOVED_BY_HOURS = 2

# As shares of the demand prices per kW: a kWh above the cap, and a kWh of reserve lacking for an hour.
ABOVE_CAP, LACKING_RESERVE = 0.2, 0.006
HOLDING_REWARD = 2e-4  # of the highest energy price, for a kWh held for an hour: charge early, discharge late


def peak_cap(problem: DispatchProblem, levels_kw: list[float], grid_kw: Floats) -> Floats:
    """The import cap of each interval: the lowest among the demand charges that apply, or NaN.

    The schedule's levels allow for not seeing the load. A guard sees it, so they come down together, to
    where the rest of the period is all but sure to go even with hindsight.
    """
    levels = zip(problem.rates.peaks, levels_kw, strict=True)
    peaks = [(peak, kw) for peak, kw in levels if _has_cap(problem, peak)]

    def lowest_kw(caps_kw: list[float]) -> Floats:
        rows_kw = [np.where(peak.applies, kw, np.nan) for (peak, _), kw in zip(peaks, caps_kw, strict=True)]
        return np.asarray(np.fmin.reduce([np.full(problem.intervals, np.nan), *rows_kw]))

    caps_kw = [peak.billed_kw(grid_kw) for peak, _ in peaks]
    if peaks and problem.scenarios.errors_kw.any():
        excess_kw = problem.rest(problem.scenarios.loads_kw) - lowest_kw([kw for _, kw in peaks])
        share = CHANCE_BELOW ** (1 / max(peak.days for peak, _ in peaks))
        shaved_kw = problem.fleet.shaved_kw(excess_kw, problem.rates.step_hours)
        shift_kw = float(quantile(shaved_kw, np.array(share), problem.scenarios.weights))
        caps_kw = [max(cap_kw, kw + shift_kw) for cap_kw, (_, kw) in zip(caps_kw, peaks, strict=True)]
    return np.fmin(lowest_kw(caps_kw), problem.connection_limit_kw or np.nan)


def charges_and_blocks(problem: DispatchProblem) -> tuple[Ints, Ints]:
    """For each interval, a bit for each demand charge that applies, and its block of the longest averaging.

    From these a guard tells which peaks are already paid for.
    """
    charges, width = np.zeros(problem.intervals, dtype=np.int64), 1
    for n, peak in enumerate(problem.rates.peaks):
        if _has_cap(problem, peak):
            charges |= peak.applies.astype(np.int64) << min(n, 30)
            width = max(width, peak.width)
    return charges, np.arange(len(problem.scenarios.times))[-problem.intervals :] // width


def import_floor(problem: DispatchProblem, guarded_kw: Floats) -> Floats:
    """The lowest import for a guard: no more export than planned, where export earns less. Otherwise NaN."""
    earns_less = problem.rates.export_price < problem.rates.import_price
    return np.where(earns_less, np.minimum(guarded_kw, 0), np.nan)


def guard_paths(
    problem: DispatchProblem, cap_kw: Floats, schedule_kwh: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The cheapest states of charge that hold the expected import under the cap and keep a reserve."""
    hours, capped = problem.rates.step_hours, np.isfinite(cap_kw)
    price_per_kw = sum(peak.price_per_kw for peak in problem.rates.peaks if _has_cap(problem, peak))
    price_per_kw = price_per_kw or 100 * problem.price_scale  # the cap is the connection's limit alone
    units = problem.batteries.values()
    limits_kwh = [problem.limits_kwh(member, schedule_kwh[member][-1]) for member in problem.batteries]
    for unit, (_, high_kwh) in zip(units, limits_kwh, strict=True):
        high_kwh[-1] = max(high_kwh[-1], unit.max_kwh)  # the reserve may keep it above its target
    efficiency, empty_kwh = np.array([(unit.one_way_efficiency, unit.min_kwh) for unit in units]).T
    with modelling():
        model = DispatchModel(problem, limits_kwh)
        left_kwh = efficiency @ model.storage.energy_kwh[:, 1:] - efficiency @ empty_kwh
        above_kw = cp.pos((problem.expected_kw - cap_kw)[capped] - model.output_kw[capped])
        lacking_kwh = cp.pos(_reserve_kwh(problem, cap_kw) - left_kwh)
        penalty = ABOVE_CAP * cp.sum(above_kw) + LACKING_RESERVE * cp.sum(lacking_kwh)
        model.cost += hours * price_per_kw * penalty
        model.cost -= hours * problem.price_scale * HOLDING_REWARD * cp.sum(left_kwh)
        return model.solve()


def _has_cap(problem: DispatchProblem, peak: PeakRate) -> bool:
    """Whether this charge sets a cap. With nothing known of the load there is no level to hold."""
    return peak.is_at_stake and not problem.scenarios.is_blank


def _reserve_kwh(problem: DispatchProblem, cap_kw: Floats) -> Floats:
    """The energy to keep at each interval's end, so that the cap holds in nearly every scenario."""
    scenarios = problem.scenarios
    shifts = range(0, len(scenarios.times), round(MOVED_BY_HOURS / scenarios.step_hours))
    errors_kw = np.vstack([np.roll(scenarios.errors_kw, shift, axis=1) for shift in shifts])
    loads_kw = scenarios.point_kw + errors_kw
    needed_kwh = problem.fleet.needed_kwh(problem.rest(loads_kw) - cap_kw, scenarios.step_hours)
    return np.asarray(np.quantile(needed_kwh, RESERVE_SHARE, axis=0))

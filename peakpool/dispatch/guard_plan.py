"""What a plan gives the guard: the cap to hold, and the charge to steer for while nothing threatens it."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from peakpool.arrays import Floats, Ints
from peakpool.dispatch.peak_pricing import CHANCE_BELOW
from peakpool.dispatch.problem import DispatchModel, DispatchProblem
from peakpool.forecasting.scenarios import quantile
from peakpool.solver import modelling
from peakpool.tariffs.linear import PeakRate

RESERVE_SHARE = 0.998  # of the scenarios, each also moved to other hours, that the reserve covers
MOVED_BY_HOURS = 2

# As shares of the demand prices per kW: a kWh above the cap, and a kWh of reserve lacking for an hour.
ABOVE_CAP, LACKING_RESERVE = 0.2, 0.006
HOLDING_REWARD = 2e-4  # of the highest energy price, for a kWh held for an hour: charge early, discharge late


def peak_cap(day: DispatchProblem, levels_kw: list[float], grid_kw: Floats) -> Floats:
    """For each interval the lowest cap among the charges that apply, or NaN.

    The schedule's levels allow for not seeing the load. A guard sees it, so they come down together, to
    where the rest of the period is all but sure to go even with hindsight.
    """
    peaks = [(peak, kw) for peak, kw in zip(day.rates.peaks, levels_kw, strict=True) if _counts(day, peak)]

    def lowest_kw(caps_kw: list[float]) -> Floats:
        rows_kw = [np.where(peak.applies, kw, np.nan) for (peak, _), kw in zip(peaks, caps_kw, strict=True)]
        return np.asarray(np.fmin.reduce([np.full(day.intervals, np.nan), *rows_kw]))

    caps_kw = [peak.billed_kw(grid_kw) for peak, _ in peaks]
    if peaks and day.outlook.errors_kw.any():
        excess_kw = day.rest(day.outlook.scenarios_kw) - lowest_kw([kw for _, kw in peaks])
        share = CHANCE_BELOW ** (1 / max(peak.days for peak, _ in peaks))
        shift_kw = float(
            quantile(
                day.fleet.shaved_kw(excess_kw, day.rates.step_hours), np.array(share), day.outlook.weights
            )
        )
        caps_kw = [
            max(cap_kw, level_kw + shift_kw) for cap_kw, (_, level_kw) in zip(caps_kw, peaks, strict=True)
        ]
    return np.fmin(lowest_kw(caps_kw), day.connection_limit_kw or np.nan)


def charges_and_blocks(day: DispatchProblem) -> tuple[Ints, Ints]:
    """What tells a guard which peaks are paid for: for each interval a bit for every charge that applies, and
    the number of its block under the longest averaging."""
    charges, width = np.zeros(day.intervals, dtype=np.int64), 1
    for n, peak in enumerate(day.rates.peaks):
        if _counts(day, peak):
            charges |= peak.applies.astype(np.int64) << min(n, 30)
            width = max(width, peak.width)
    return charges, np.arange(len(day.outlook.times))[-day.intervals :] // width


def import_floor(day: DispatchProblem, guarded_kw: Floats) -> Floats:
    """Where an export earns less than an import costs, a guard should export no more than was planned."""
    return np.where(day.rates.export_price < day.rates.import_price, np.minimum(guarded_kw, 0), np.nan)


def guard_paths(
    day: DispatchProblem, cap_kw: Floats, schedule_kwh: Mapping[str, Floats]
) -> dict[str, Floats]:
    """The cheapest course of the charge that holds the expected import under the cap and keeps a reserve."""
    hours, capped = day.rates.step_hours, np.isfinite(cap_kw)
    price_per_kw = sum(peak.price_per_kw for peak in day.rates.peaks if _counts(day, peak))
    price_per_kw = price_per_kw or 100 * day.price_scale  # the cap is the connection's limit alone
    units = day.batteries.values()
    limits_kwh = [day.limits_kwh(member, schedule_kwh[member][-1]) for member in day.batteries]
    for unit, (_, high_kwh) in zip(units, limits_kwh, strict=True):
        high_kwh[-1] = max(high_kwh[-1], unit.max_kwh)  # the reserve may keep it above its target
    efficiency, empty_kwh = np.array([(unit.one_way_efficiency, unit.min_kwh) for unit in units]).T
    with modelling():
        model = DispatchModel(day, limits_kwh)
        left_kwh = efficiency @ model.storage.energy_kwh[:, 1:] - efficiency @ empty_kwh
        above_kw = cp.pos((day.rest(day.outlook.expected_kw) - cap_kw)[capped] - model.output_kw[capped])
        lacking_kwh = cp.pos(_reserve_kwh(day, cap_kw) - left_kwh)
        model.cost += (
            hours * price_per_kw * (ABOVE_CAP * cp.sum(above_kw) + LACKING_RESERVE * cp.sum(lacking_kwh))
        )
        model.cost -= hours * day.price_scale * HOLDING_REWARD * cp.sum(left_kwh)
        return model.solve()


def _counts(day: DispatchProblem, peak: PeakRate) -> bool:
    """With nothing known of the load there is no level to hold."""
    return peak.is_at_stake and not day.outlook.is_blank


def _reserve_kwh(day: DispatchProblem, cap_kw: Floats) -> Floats:
    outlook = day.outlook
    shifts = range(0, len(outlook.times), round(MOVED_BY_HOURS / outlook.step_hours))
    loads_kw = outlook.anchor_kw + np.vstack([np.roll(outlook.errors_kw, shift, axis=1) for shift in shifts])
    needed_kwh = day.fleet.needed_kwh(day.rest(loads_kw) - cap_kw, outlook.step_hours)
    return np.asarray(np.quantile(needed_kwh, RESERVE_SHARE, axis=0))

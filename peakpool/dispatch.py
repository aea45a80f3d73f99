"""The schedule: the paper's Optimization 2 for a load that is not known, above the peaks paid for anyway."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import cvxpy as cp
import numpy as np

from peakpool.arrays import Floats
from peakpool.battery import Battery, stored_kwh
from peakpool.fleet import Fleet
from peakpool.model import Storage, charge_limits, mean_bill
from peakpool.outlook import Outlook
from peakpool.rates import PeakRate, Rates
from peakpool.solver import minimise, modelling

# Among plans of equal cost this picks the one that cycles least and runs most evenly. As a share of the
# highest energy price, it is far below any real gain and well above the solver's tolerance.
TIE_BREAK = 1e-4
PEAK_HOURS = 1.0  # import that tops a level does so for about this long, and is charged for once


@dataclass(frozen=True, eq=False)
class Day:
    """The problem to solve. The rates cover the intervals still to be planned, and the outlook the day."""

    rates: Rates
    outlook: Outlook
    batteries: Mapping[str, Battery]
    start_kwh: Mapping[str, float]
    connection_limit_kw: float | None = None
    time_limit_s: float | None = None

    @property
    def intervals(self) -> int:
        return len(self.rates.import_price)

    def rest(self, whole_day: Floats) -> Floats:
        return whole_day[..., -self.intervals :]

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet.of(self.batteries.values())

    @cached_property
    def price_scale(self) -> float:
        return float(np.abs(self.rates.import_price).max()) or 1.0

    def end_kwh(self, member: str) -> float:
        """The charge nearest to the target that the battery can reach in the time."""
        battery, start_kwh = self.batteries[member], self.start_kwh[member]
        hours = self.intervals * self.rates.step_hours
        lowest_kwh = start_kwh + stored_kwh(battery, battery.power_kw, hours)
        highest_kwh = start_kwh + stored_kwh(battery, -battery.power_kw, hours)
        return min(max(battery.target_kwh, lowest_kwh), highest_kwh)

    def limits_kwh(self, member: str) -> tuple[Floats, Floats]:
        return charge_limits(
            self.batteries[member], self.start_kwh[member], self.end_kwh(member), self.intervals
        )


class DayModel:
    """The batteries' variables and their cost for energy and wear. Add to `cost` and `rows`, then solve."""

    def __init__(self, day: Day, limits_kwh: Sequence[tuple[Floats, Floats]]) -> None:
        self._day, hours = day, day.rates.step_hours
        self.storage = storage = Storage(list(day.batteries.values()), limits_kwh, hours)
        # A variable of its own, so that the many rows that use it do not each hold every battery.
        self.output_kw = cp.Variable(day.intervals, bounds=[-day.fleet.power_kw, day.fleet.power_kw])
        self.rows = [*storage.constraints(), self.output_kw == storage.output_kw()]
        loads_kw = day.rest(day.outlook.quantiles_kw(0.1, 0.3, 0.5, 0.7, 0.9))
        if loads_kw.min() >= day.fleet.power_kw:  # with no export, the cost of energy is linear
            loads_kw = loads_kw[:1]
        self.cost = mean_bill(replace(day.rates, peaks=()), loads_kw, self.output_kw) + storage.wear()
        self.cost += TIE_BREAK * day.price_scale * hours * cp.sum(storage.discharge_kw)

    def solve(self) -> dict[str, Floats]:
        """Each battery's charge at every boundary between intervals."""
        day = self._day
        minimise(self.cost, self.rows, day.time_limit_s)
        paths_kwh = np.array(self.storage.energy_kwh.value)
        # Batteries that differ only in size could swap work, so sharing it by size is as cheap, and smooth.
        alike, units = defaultdict(list), self.storage.batteries
        for n, unit in enumerate(units):
            shares = (round(value / unit.capacity_kwh, 4) for value in (unit.power_kw, paths_kwh[n, 0]))
            alike[replace(unit, capacity_kwh=1, power_kw=1), *shares].append(n)
        for rows in alike.values():
            sizes_kwh = np.array([units[n].capacity_kwh for n in rows])
            paths_kwh[rows] = np.outer(sizes_kwh / sizes_kwh.sum(), paths_kwh[rows].sum(axis=0))
        return dict(
            zip(day.batteries, paths_kwh.clip(self.storage.low_kwh, self.storage.high_kwh), strict=True)
        )


def best_paths(day: Day, relaxed: bool = False) -> tuple[dict[str, Floats], list[float]]:
    """Each battery's charge over the day, and for each peak rate the level that the period is held to.

    If `relaxed`, the connection limit and then the targets are only approached as far as they can be.
    """
    limits_kwh = [_widest_limits_kwh(day, m) if relaxed else day.limits_kwh(m) for m in day.batteries]
    with modelling():
        model = DayModel(day, limits_kwh)
        steps_kw = cp.diff(cp.hstack([np.zeros(1), model.output_kw]))
        model.cost += TIE_BREAK * day.price_scale / 10 * (cp.max(-model.output_kw) + cp.norm1(steps_kw) / 4)
        exceedance = cache(day.outlook.exceedance)
        levels_kw = [_price_peak(model, day, peak, exceedance) for peak in day.rates.peaks]
        if day.connection_limit_kw is not None:
            _limit_import(model, day, day.connection_limit_kw, relaxed)
        return model.solve(), [np.asarray(level_kw.value).item() for level_kw in levels_kw]


def _widest_limits_kwh(day: Day, member: str) -> tuple[Floats, Floats]:
    """Limits that resting keeps to: no target, and no duty to come back inside."""
    battery, start_kwh = day.batteries[member], day.start_kwh[member]
    low_kwh, high_kwh = np.full((2, day.intervals + 1), start_kwh, dtype=float)
    low_kwh[1:], high_kwh[1:] = min(battery.min_kwh, start_kwh), max(battery.max_kwh, start_kwh)
    return low_kwh, high_kwh


def _price_peak(
    model: DayModel, day: Day, peak: PeakRate, exceedance: Callable[[int], tuple[Floats, Floats]]
) -> cp.Expression:
    """Today's part of a bound on the period's peak: level / days + the expected excess over the level.

    The excess is piecewise linear: each slice of error costs the chance that the error reaches into it.
    """
    if not (peak.price_per_kw > 0 and peak.averaging.nnz):
        return cp.Constant(peak.floor_kw)
    width = int(np.diff(peak.averaging.indptr).max())
    errors_kw, chances = exceedance(width)
    top_kw = peak.averaging @ day.rest(day.outlook.anchor_kw) + errors_kw[0]
    if not len(at_risk := np.flatnonzero(top_kw + day.fleet.power_kw > peak.floor_kw)):
        return cp.Constant(peak.floor_kw)
    averaging, highest_kw = peak.averaging[at_risk], top_kw.max() + day.fleet.power_kw
    level_kw = cp.Variable(bounds=[peak.floor_kw, highest_kw])
    thickness_kw = np.tile([*-np.diff(errors_kw), highest_kw - peak.floor_kw], (len(at_risk), 1))
    slices_kw = cp.Variable(thickness_kw.shape, bounds=[0, thickness_kw])
    model.rows.append(top_kw[at_risk] - averaging @ model.output_kw - level_kw <= cp.sum(slices_kw, axis=1))
    # An excess that is certain must cost more than a higher level, or it would hide from the bill.
    weight = max(width * day.rates.step_hours / PEAK_HOURS, 1.25 / peak.days)
    excess_kw = cp.sum(cp.multiply(averaging @ chances[-day.intervals :], slices_kw))
    model.cost += peak.price_per_kw * (level_kw / peak.days + weight * excess_kw)
    return level_kw


def _limit_import(model: DayModel, day: Day, limit_kw: float, relaxed: bool) -> None:
    """In order: never charge into the limit, hold the expected import under it, reach the targets, hold the
    worst import under it, and only then save money."""
    worst_kw, expected_kw = day.rest(day.outlook.worst_kw), day.rest(day.outlook.expected_kw)
    money = sum(peak.price_per_kw for peak in day.rates.peaks) + day.price_scale * day.intervals
    money += max(unit.wear_per_kwh for unit in day.batteries.values()) * day.intervals

    def overload_kw(load_kw: Floats) -> cp.Expression:
        over_kw = cp.pos(load_kw - model.output_kw - limit_kw)
        highest_and_mean_kw: cp.Expression = cp.max(over_kw) + cp.mean(over_kw)
        return highest_and_mean_kw

    model.rows.append(-model.output_kw <= np.maximum(limit_kw - worst_kw, 0))
    model.cost += 10 * money * overload_kw(worst_kw)
    if relaxed:
        short_kwh = cp.abs(
            model.storage.energy_kwh[:, -1] - np.array([unit.target_kwh for unit in day.batteries.values()])
        )
        model.cost = model.cost / money + 100 / day.rates.step_hours * cp.sum(short_kwh)
        model.cost += 1000 * day.intervals * overload_kw(expected_kw)
    else:
        model.rows.append(expected_kw - model.output_kw <= limit_kw)

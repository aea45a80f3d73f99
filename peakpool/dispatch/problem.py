"""A day's dispatch problem, and the part of its LP that the schedule and the guard's plan share."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.solver import minimise
from peakpool.storage.battery import Battery, Fleet, stored_kwh
from peakpool.storage.constraints import Storage, soc_limits
from peakpool.tariffs.linear import LinearTariff
from peakpool.tariffs.lp import mean_bill

# Among plans of equal cost this picks the one that cycles least and runs most evenly. As a share of the
# highest energy price, it is far below any real gain and well above the solver's tolerance.
TIE_BREAK = 1e-4


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """The LPs' inputs. `rates` cover the intervals still to be planned, and `scenarios` the whole day."""

    rates: LinearTariff
    scenarios: LoadScenarios
    batteries: Mapping[str, Battery]
    start_kwh: Mapping[str, float]
    connection_limit_kw: float | None = None
    time_limit_s: float | None = None

    @property
    def intervals(self) -> int:
        return len(self.rates.import_price)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.scenarios.times[-self.intervals :]

    @property
    def has_begun(self) -> bool:
        return self.intervals < len(self.scenarios.times)

    def rest(self, whole_day: Floats) -> Floats:
        """The values for the intervals that are still to be planned."""
        return whole_day[..., -self.intervals :]

    @property
    def expected_kw(self) -> Floats:
        return self.rest(self.scenarios.expected_kw)

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet.of(self.batteries.values())

    @cached_property
    def price_scale(self) -> float:
        return float(np.abs(self.rates.import_price).max()) or 1.0

    def end_kwh(self, member: str) -> float:
        """The state of charge nearest to the target that the battery can reach by the day's end."""
        battery, start_kwh = self.batteries[member], self.start_kwh[member]
        hours = self.intervals * self.rates.step_hours
        lowest_kwh = start_kwh + stored_kwh(battery, battery.power_kw, hours)
        highest_kwh = start_kwh + stored_kwh(battery, -battery.power_kw, hours)
        return min(max(battery.target_kwh, lowest_kwh), highest_kwh)

    def limits_kwh(self, member: str, least_end_kwh: float = math.inf) -> tuple[Floats, Floats]:
        """The limits on the state of charge. They end on `end_kwh`, or from `least_end_kwh` up to it."""
        unit, start_kwh, end_kwh = self.batteries[member], self.start_kwh[member], self.end_kwh(member)
        low_kwh, _ = soc_limits(unit, start_kwh, min(end_kwh, least_end_kwh), self.intervals)
        return low_kwh, soc_limits(unit, start_kwh, end_kwh, self.intervals)[1]


class DispatchModel:
    """The batteries' variables and their cost for energy and wear. Add to `cost` and `rows`, then solve."""

    def __init__(self, problem: DispatchProblem, limits_kwh: Sequence[tuple[Floats, Floats]]) -> None:
        self._problem, hours = problem, problem.rates.step_hours
        self.storage = storage = Storage(list(problem.batteries.values()), limits_kwh, hours)
        # A variable of its own, so that the many rows that use it do not each hold every battery.
        power_kw = problem.fleet.power_kw
        self.output_kw = cp.Variable(problem.intervals, bounds=[-power_kw, power_kw])
        self.rows = [*storage.constraints(), self.output_kw == storage.output_kw()]
        loads_kw = problem.rest(problem.scenarios.quantiles_kw(0.1, 0.3, 0.5, 0.7, 0.9))
        if loads_kw.min() >= power_kw:  # with no export, the cost of energy is linear
            loads_kw = loads_kw[:1]
        self.cost = mean_bill(replace(problem.rates, peaks=()), loads_kw, self.output_kw) + storage.wear()
        self.cost += TIE_BREAK * problem.price_scale * hours * cp.sum(storage.discharge_kw)

    def solve(self) -> dict[str, Floats]:
        """Each battery's state of charge at every boundary between intervals."""
        minimise(self.cost, self.rows, self._problem.time_limit_s)
        paths_kwh = np.array(self.storage.energy_kwh.value)
        # Batteries that differ only in size could swap work, so sharing it by size is as cheap, and smooth.
        alike, units = defaultdict(list), self.storage.batteries
        for n, unit in enumerate(units):
            shares = (round(value / unit.capacity_kwh, 4) for value in (unit.power_kw, paths_kwh[n, 0]))
            alike[replace(unit, capacity_kwh=1, power_kw=1), *shares].append(n)
        for rows in alike.values():
            sizes_kwh = np.array([units[n].capacity_kwh for n in rows])
            paths_kwh[rows] = np.outer(sizes_kwh / sizes_kwh.sum(), paths_kwh[rows].sum(axis=0))
        paths_kwh = paths_kwh.clip(self.storage.low_kwh, self.storage.high_kwh)
        return dict(zip(self._problem.batteries, paths_kwh, strict=True))

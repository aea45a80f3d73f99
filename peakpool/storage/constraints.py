"""The batteries' variables and constraints in cvxpy, for coalitions and daily plans alike."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.storage.battery import Battery


class Storage:
    """The batteries' LP variables, a row for each. `energy_kwh` has one more column: the start.

    Each state of charge stays between the two curves of `limits_kwh`, which also pin its start and its end.
    A battery rests in the intervals in which it is not `available`.
    """

    def __init__(
        self,
        batteries: Sequence[Battery],
        limits_kwh: Sequence[tuple[Floats, Floats]],
        step_hours: float,
        available: Flags | bool = True,
    ) -> None:
        self.batteries, self.step_hours = batteries, step_hours
        self.low_kwh, self.high_kwh = low_kwh, high_kwh = np.array(limits_kwh).swapaxes(0, 1)
        self._power_kw = np.outer([battery.power_kw for battery in batteries], np.ones(low_kwh.shape[1] - 1))
        self._power_kw *= available
        self.charge_kw = cp.Variable(self._power_kw.shape, bounds=[0, self._power_kw])
        self.discharge_kw = cp.Variable(self._power_kw.shape, bounds=[0, self._power_kw])
        self.energy_kwh = cp.Variable(low_kwh.shape, bounds=[low_kwh, high_kwh])

    def constraints(self) -> list[cp.Constraint]:
        """e[t+1] = e[t] + (eta * c[t] - d[t] / eta) * dt, and c[t] + d[t] <= power."""
        efficiency = np.array([[battery.one_way_efficiency] for battery in self.batteries])
        efficiency = np.broadcast_to(efficiency, self._power_kw.shape)
        inflow_kw = cp.multiply(efficiency, self.charge_kw) - cp.multiply(1 / efficiency, self.discharge_kw)
        return [
            self.energy_kwh[:, 1:] == self.energy_kwh[:, :-1] + inflow_kw * self.step_hours,
            self.charge_kw + self.discharge_kw <= self._power_kw,
        ]

    def output_kw(self) -> cp.Expression:
        output_kw: cp.Expression = cp.sum(self.discharge_kw - self.charge_kw, axis=0)
        return output_kw

    def wear(self) -> cp.Expression:
        per_kwh = np.array([battery.wear_per_kwh for battery in self.batteries])
        wear: cp.Expression = cp.sum(per_kwh * self.step_hours @ self.discharge_kw)
        return wear


def soc_limits(battery: Battery, start_kwh: float, end_kwh: float, intervals: int) -> tuple[Floats, Floats]:
    """The lowest and highest state of charge at each boundary between intervals.

    A battery that starts outside its limits returns to them no slower than on a straight line to its end.
    """
    line_kwh = np.linspace(start_kwh, end_kwh, intervals + 1)
    low_kwh, high_kwh = np.minimum(battery.min_kwh, line_kwh), np.maximum(battery.max_kwh, line_kwh)
    low_kwh[[0, -1]] = high_kwh[[0, -1]] = start_kwh, end_kwh
    return low_kwh, high_kwh

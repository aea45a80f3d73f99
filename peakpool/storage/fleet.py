"""The batteries taken as one, for estimates that need no LP."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from peakpool.arrays import Floats
from peakpool.storage.battery import Battery


@dataclass(frozen=True)
class Fleet:
    power_kw: float
    usable_kwh: float  # at the meter, from full to empty
    round_trip_efficiency: float

    @classmethod
    def of(cls, batteries: Iterable[Battery]) -> "Fleet":
        units = list(batteries)
        return cls(
            sum(unit.power_kw for unit in units),
            sum((unit.max_kwh - unit.min_kwh) * unit.one_way_efficiency for unit in units),
            min((unit.round_trip_efficiency for unit in units), default=1),
        )

    def shaved_kw(self, loads_kw: Floats, step_hours: float) -> Floats:
        """The peak of each row that one full charge leaves, with hindsight. NaN intervals do not count."""
        high_kw = np.nanmax(loads_kw, axis=1)
        low_kw = high_kw - self.power_kw
        for _ in range(20):
            level_kw = (low_kw + high_kw) / 2
            holds = np.fmax(loads_kw - level_kw[:, None], 0).sum(axis=1) * step_hours <= self.usable_kwh
            low_kw, high_kw = np.where(holds, low_kw, level_kw), np.where(holds, level_kw, high_kw)
        return np.asarray(high_kw)

    def drain_kw(self, excess_kw: Floats) -> Floats:
        """What an excess takes from the charge, or room under the cap gives back. NaN is ample room."""
        output_kw = np.minimum(np.fmax(excess_kw, -self.power_kw), self.power_kw)
        return np.where(output_kw > 0, output_kw, output_kw * self.round_trip_efficiency)

    def needed_kwh(self, excess_kw: Floats, step_hours: float) -> Floats:
        """The charge needed at each interval's end to cover the rest of its row, recharging in between."""
        drain_kwh = self.drain_kw(excess_kw) * step_hours
        needed_kwh = np.zeros_like(drain_kwh)
        for later in range(drain_kwh.shape[1] - 1, 0, -1):
            needed_kwh[:, later - 1] = (needed_kwh[:, later] + drain_kwh[:, later]).clip(0, self.usable_kwh)
        return needed_kwh

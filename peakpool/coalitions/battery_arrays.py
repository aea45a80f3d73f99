"""Batteries side by side, as arrays, and what each could earn on its own at given prices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.storage.battery import Battery


class BatteryArrays(NamedTuple):
    """Energy counts in kW for one interval, so that a step's length appears nowhere else."""

    power: Floats
    low: Floats
    high: Floats
    target: Floats
    efficiency: Floats  # one way
    wear: Floats

    @classmethod
    def of(cls, batteries: Sequence[Battery], step_hours: float) -> "BatteryArrays":
        rows = [
            (
                battery.power_kw,
                *(kwh / step_hours for kwh in (battery.min_kwh, battery.max_kwh, battery.target_kwh)),
                battery.one_way_efficiency,
                battery.wear_per_kwh * step_hours,
            )
            for battery in batteries
        ]
        return cls(*np.array(rows, dtype=float).reshape(-1, len(cls._fields)).T)

    def only(self, chosen: Flags) -> "BatteryArrays":
        return BatteryArrays(*(values[chosen] for values in self))

    def in_units(self, unit_kw: float) -> "BatteryArrays":
        power, low, high, target = (size / unit_kw for size in self[:4])
        return BatteryArrays(power, low, high, target, self.efficiency, self.wear)


def least_trading_costs(bank: BatteryArrays, price: Floats) -> Floats:
    """Each battery's least cost, wear included, if it buys and sells at `price` per kW and interval.

    Start from discharging all the time. Every run of one price then offers two lots of stored energy: not to
    discharge, and to charge. A battery that takes every lot up to some price still runs short by some amount.
    What it runs short less when that price rises by a step, the best schedule buys at that step.
    """
    power, low, high, target, efficiency, wear = (values[:, None] for values in bank)
    starts = np.flatnonzero(np.diff(price, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(price))
    levels, level_of_run = np.unique(price[starts], return_inverse=True)
    # Where burning energy pays, the two lots are worth taking only together.
    together = (2 * levels - wear) / (efficiency + 1 / efficiency)
    keeping = np.minimum((levels - wear) * efficiency, together)
    charging = np.maximum(levels / efficiency, together)
    steps = np.sort(np.hstack([keeping, charging, np.full_like(power, -np.inf)]), axis=1)

    stored, short = target + np.zeros_like(steps), np.zeros_like(steps)
    for level, length in zip(level_of_run, lengths, strict=True):
        stored += (charging[:, [level]] <= steps) * (length * power * efficiency)
        stored -= (keeping[:, [level]] > steps) * (length * power / efficiency)
        short += np.maximum(low - stored, 0)
        stored = np.minimum(np.maximum(stored, low), high)
    short += np.maximum(target - stored, 0)
    bought = (steps[:, 1:] * -np.diff(short, axis=1)).sum(axis=1)
    costs: Floats = bought + bank.power * (bank.wear * len(price) - price.sum())
    return costs

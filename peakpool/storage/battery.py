"""Batteries: their limits, how the state of charge follows the power, and a fleet of them taken as one."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from peakpool.arguments import require_numbers
from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import YEARS, Period
from peakpool.errors import InputError

LARGEST_BATTERY = 1e7
DECIMALS = 3  # plans are published to the watt


@dataclass(frozen=True)
class Battery:
    """A battery. Power is at the meter, positive for discharge. Each `_soc` is a share of the capacity.

    It has no power on the days of its `outages`: dates, or ranges such as "2025-06-03..2025-06-09".
    """

    capacity_kwh: float
    power_kw: float
    _: KW_ONLY
    round_trip_efficiency: float = 0.9
    min_soc: float = 0.0
    max_soc: float = 1.0
    target_soc: float = 0.5
    wear_per_kwh: float = 0.0
    outages: Sequence[str | date] = ()

    def __post_init__(self) -> None:
        require_numbers(self)
        given = [self.outages] if isinstance(self.outages, str | date) else self.outages
        object.__setattr__(
            self, "outages", tuple(f"{days.first}..{days.last}" for days in map(_outage, given))
        )
        for key in ("capacity_kwh", "power_kw"):
            size = getattr(self, key)
            self._require(key, 0 < size <= LARGEST_BATTERY, "Give a number above zero, up to 1e7.")
        a_share = "Give a share above 0 and up to 1, such as 0.9 for 90%."
        self._require("round_trip_efficiency", 0 < self.round_trip_efficiency <= 1, a_share)
        for key in ("min_soc", "max_soc", "target_soc"):
            self._require(key, 0 <= getattr(self, key) <= 1, "Give a share from 0 to 1, such as 0.9 for 90%.")
        self._require("min_soc", self.min_soc < self.max_soc, f"Set it below max_soc ({self.max_soc:g}).")
        between = f"Set it between min_soc ({self.min_soc:g}) and max_soc ({self.max_soc:g})."
        self._require("target_soc", self.min_soc <= self.target_soc <= self.max_soc, between)
        self._require("wear_per_kwh", 0 <= self.wear_per_kwh < math.inf, "Give a cost of zero or more.")

    def _require(self, key: str, holds: bool, remedy: str) -> None:
        if not holds:
            raise InputError(f"{key} = {getattr(self, key):g} is impossible. {remedy}")

    def works_on(self, days: pd.DatetimeIndex) -> Flags:
        """Which of these days, given as midnights without a zone, lie outside its outages."""
        works = np.ones(len(days), dtype=bool)
        for outage in self.outages:
            works &= ~_outage(outage).holds(days)
        return works

    def out_on(self, days: Iterable[date]) -> "Battery":
        """The battery with these further days of outage."""
        return replace(self, outages=(*self.outages, *days))

    def scaled(self, part: float) -> "Battery":
        """This part of the battery: of its capacity, and of its power."""
        return replace(self, capacity_kwh=self.capacity_kwh * part, power_kw=self.power_kw * part)

    @property
    def one_way_efficiency(self) -> float:
        return math.sqrt(self.round_trip_efficiency)

    @property
    def min_kwh(self) -> float:
        return self.min_soc * self.capacity_kwh

    @property
    def max_kwh(self) -> float:
        return self.max_soc * self.capacity_kwh

    @property
    def target_kwh(self) -> float:
        return self.target_soc * self.capacity_kwh


@dataclass(frozen=True, eq=False)
class OwnedBattery:
    """A battery for as long as its owners stay the same. It starts and ends that time at its target."""

    id: str
    battery: Battery
    slices: Floats  # each member's part of it. They add up to one.
    available: Flags  # by interval. In the others it rests, and keeps its state of charge.


def _outage(entry: object) -> Period:
    first, dots, last = str(entry).partition("..")
    with suppress(ValueError):
        days = Period(date.fromisoformat(first.strip()), date.fromisoformat(last.strip() or first.strip()))
        if (
            days.days > 0
            and days.first.year in YEARS
            and days.last.year in YEARS
            and bool(dots) == bool(last)
        ):
            return days
    raise InputError(
        f'outages: {entry!r} is no day and no range of days. Write it like "2025-06-03..2025-06-09", with '
        "the earlier day first."
    )


def stored_kwh(battery: Battery, power_kw: float, step_hours: float) -> float:
    """The energy that one interval at this power adds to the battery, after losses."""
    efficiency = battery.one_way_efficiency
    return -power_kw * step_hours * (1 / efficiency if power_kw > 0 else efficiency)


def power_to_store(battery: Battery, energy_kwh: float, step_hours: float) -> float:
    """The power that adds this energy to the battery in one interval: the inverse of `stored_kwh`."""
    efficiency = battery.one_way_efficiency
    return -energy_kwh / step_hours * (1 / efficiency if energy_kwh > 0 else efficiency)


def soc_path(battery: Battery, start_kwh: float, power_kw: Floats, step_hours: float) -> Floats:
    """The state of charge at the end of each interval, whether or not it stays within the limits."""
    steps_kwh = [stored_kwh(battery, step_kw, step_hours) for step_kw in power_kw]
    return np.cumsum([start_kwh, *steps_kwh], dtype=np.float64)[1:]


def roll_forward(battery: Battery, start_kwh: float, power_kw: Floats, step_hours: float) -> float:
    """The state of charge after these setpoints, for a real battery, which stops at its limits."""
    soc_kwh = start_kwh
    for step_kw in power_kw:
        low_kwh, high_kwh = min(battery.min_kwh, soc_kwh), max(battery.max_kwh, soc_kwh)
        soc_kwh = min(max(soc_kwh + stored_kwh(battery, step_kw, step_hours), low_kwh), high_kwh)
    return soc_kwh


def wear_cost(battery: Battery, power_kw: Floats, step_hours: float) -> float:
    return battery.wear_per_kwh * float(np.maximum(power_kw, 0).sum()) * step_hours


def to_whole_watts(battery: Battery, power_kw: float) -> float:
    """The power in kW, rounded towards zero to a whole watt, so that it cannot overshoot a limit."""
    scale = 10**DECIMALS
    most_watts = math.floor(battery.power_kw * scale)
    watts: int = min(max(math.trunc(round(power_kw * scale, 2)), -most_watts), most_watts)
    return min(max(watts / 10.0**DECIMALS, -battery.power_kw), battery.power_kw)


@dataclass(frozen=True)
class Fleet:
    """Several batteries taken as one, for estimates that need no LP."""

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
        """The lowest peak to which a full fleet can shave each row, with hindsight. NaN is skipped."""
        high_kw = np.nanmax(loads_kw, axis=1)
        low_kw = high_kw - self.power_kw
        for _ in range(20):
            level_kw = (low_kw + high_kw) / 2
            holds = np.fmax(loads_kw - level_kw[:, None], 0).sum(axis=1) * step_hours <= self.usable_kwh
            low_kw, high_kw = np.where(holds, low_kw, level_kw), np.where(holds, level_kw, high_kw)
        return np.asarray(high_kw)

    def drain_kw(self, excess_kw: Floats) -> Floats:
        """The rate at which an excess over the cap drains the fleet. Room under it, or NaN, refills it."""
        output_kw = np.minimum(np.fmax(excess_kw, -self.power_kw), self.power_kw)
        return np.where(output_kw > 0, output_kw, output_kw * self.round_trip_efficiency)

    def needed_kwh(self, excess_kw: Floats, step_hours: float) -> Floats:
        """The energy needed at each interval's end to cover the rest of its row, recharging in between."""
        drain_kwh = self.drain_kw(excess_kw) * step_hours
        needed_kwh = np.zeros_like(drain_kwh)
        for later in range(drain_kwh.shape[1] - 1, 0, -1):
            needed_kwh[:, later - 1] = (needed_kwh[:, later] + drain_kwh[:, later]).clip(0, self.usable_kwh)
        return needed_kwh

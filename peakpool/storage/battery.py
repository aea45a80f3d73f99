"""A battery: its limits, and how its charge follows its power."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from peakpool.arguments import require_numbers
from peakpool.arrays import Floats
from peakpool.errors import InputError

LARGEST_BATTERY = 1e7
DECIMALS = 3  # plans are published to the watt


@dataclass(frozen=True)
class Battery:
    """Power is measured at the meter. Positive is discharge. The `_soc` limits are shares of the capacity."""

    capacity_kwh: float
    power_kw: float
    _: KW_ONLY
    round_trip_efficiency: float = 0.9
    min_soc: float = 0.0
    max_soc: float = 1.0
    target_soc: float = 0.5
    wear_per_kwh: float = 0.0

    def __post_init__(self) -> None:
        require_numbers(self)
        for key in ("capacity_kwh", "power_kw"):
            self._require(
                key, 0 < getattr(self, key) <= LARGEST_BATTERY, "Give a number above zero, up to 1e7."
            )
        as_share = "Give a share from 0 to 1, such as 0.9 for 90%."
        self._require(
            "round_trip_efficiency",
            0 < self.round_trip_efficiency <= 1,
            "Give a share above 0 and up to 1, such as 0.9 for 90%.",
        )
        for key in ("min_soc", "max_soc", "target_soc"):
            self._require(key, 0 <= getattr(self, key) <= 1, as_share)
        self._require("min_soc", self.min_soc < self.max_soc, f"Set it below max_soc ({self.max_soc:g}).")
        self._require(
            "target_soc",
            self.min_soc <= self.target_soc <= self.max_soc,
            f"Set it between min_soc ({self.min_soc:g}) and max_soc ({self.max_soc:g}).",
        )
        self._require("wear_per_kwh", 0 <= self.wear_per_kwh < math.inf, "Give a cost of zero or more.")

    def _require(self, key: str, holds: bool, remedy: str) -> None:
        if not holds:
            raise InputError(f"{key} = {getattr(self, key):g} is impossible. {remedy}")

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


def stored_kwh(battery: Battery, power_kw: float, step_hours: float) -> float:
    """What one interval at this power adds to the charge."""
    efficiency = battery.one_way_efficiency
    return -power_kw * step_hours * (1 / efficiency if power_kw > 0 else efficiency)


def power_to_store(battery: Battery, energy_kwh: float, step_hours: float) -> float:
    """The power that adds this energy to the charge in one interval: the inverse of `stored_kwh`."""
    efficiency = battery.one_way_efficiency
    return -energy_kwh / step_hours * (1 / efficiency if energy_kwh > 0 else efficiency)


def replay(battery: Battery, start_kwh: float, power_kw: Floats, step_hours: float) -> Floats:
    """The charge at the end of each interval, whether or not it stays within the limits."""
    steps_kwh = [stored_kwh(battery, step_kw, step_hours) for step_kw in power_kw]
    return np.cumsum([start_kwh, *steps_kwh], dtype=np.float64)[1:]


def roll_forward(battery: Battery, start_kwh: float, power_kw: Floats, step_hours: float) -> float:
    """The charge after these setpoints, for a real battery, which stops at its limits."""
    charge_kwh = start_kwh
    for step_kw in power_kw:
        low_kwh, high_kwh = min(battery.min_kwh, charge_kwh), max(battery.max_kwh, charge_kwh)
        charge_kwh = min(max(charge_kwh + stored_kwh(battery, step_kw, step_hours), low_kwh), high_kwh)
    return charge_kwh


def wear_cost(battery: Battery, power_kw: Floats, step_hours: float) -> float:
    return battery.wear_per_kwh * float(np.maximum(power_kw, 0).sum()) * step_hours


def to_whole_watts(battery: Battery, power_kw: float) -> float:
    """Rounded towards zero, so that it cannot overshoot a limit."""
    scale = 10**DECIMALS
    most_watts = math.floor(battery.power_kw * scale)
    watts: int = min(max(math.trunc(round(power_kw * scale, 2)), -most_watts), most_watts)
    return min(max(watts / 10.0**DECIMALS, -battery.power_kw), battery.power_kw)

"""Readings as a file gives them: one quantity of one meter, at any interval and in any unit."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from peakpool.arrays import Flags, Floats, Ints

Quantity = Literal["import", "export", "net", "battery_kw", "soc_kwh"]
METER_QUANTITIES: tuple[Quantity, ...] = ("import", "export", "net")
LARGEST_READING = 1e7  # 10 GW: beyond it lie the markers that loggers write for "no value"
KILO = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "wh": 1e-3, "kwh": 1.0, "mwh": 1e3}


def is_energy(unit: str) -> bool:
    return unit.endswith("h")


@dataclass(frozen=True, eq=False)
class Channel:
    """One quantity of one meter in one file. The arrays have an entry per reading. An export is positive."""

    quantity: Quantity
    unit: str
    start_s: Ints  # since 1970, in UTC
    minutes: Ints
    values: Floats
    estimated: Flags  # by the utility
    meter: str = ""
    register: str = ""  # where a file may hold only some of those that add up
    label: str = ""  # what the file calls it
    aliases: tuple[str, ...] = ()  # the meter's other identifiers
    by_column: bool = False  # only a column's name makes it a meter of its own
    complete: bool = False  # the file lists the meter's registers, and has them all

    @property
    def end_s(self) -> Ints:
        return self.start_s + 60 * self.minutes

    @property
    def power_kw(self) -> Floats:
        scaled = self.values * KILO[self.unit]
        return scaled * (60 / self.minutes) if is_energy(self.unit) and self.quantity != "soc_kwh" else scaled

    @property
    def energy_kwh(self) -> Floats:
        return self.power_kw * (self.minutes / 60)

    def take(self, which: Flags | Ints) -> "Channel":
        """The channel with only these readings."""
        return replace(
            self,
            start_s=self.start_s[which],
            minutes=self.minutes[which],
            values=self.values[which],
            estimated=self.estimated[which],
        )

    def in_unit(self, unit: str) -> "Channel":
        if unit == self.unit:
            return self
        amounts = self.energy_kwh if is_energy(unit) else self.power_kw
        return replace(self, unit=unit, values=amounts / KILO[unit])


def join_channels(channels: list[Channel]) -> Channel:
    """The channels' readings as one channel, in order of time, with the first one's names and unit."""
    parts = [channel.in_unit(channels[0].unit) for channel in channels]
    whole = replace(
        parts[0],
        start_s=np.concatenate([part.start_s for part in parts]),
        minutes=np.concatenate([part.minutes for part in parts]),
        values=np.concatenate([part.values for part in parts]),
        estimated=np.concatenate([part.estimated for part in parts]),
        complete=all(part.complete for part in parts),
    )
    return whole.take(np.lexsort((whole.minutes, whole.start_s)))

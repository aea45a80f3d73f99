"""The inputs of every coalition's LP: what a worker is sent, and what the cache's key covers."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from peakpool.arrays import Flags, Floats, Ints
from peakpool.coalitions.segments import SegmentGrid
from peakpool.storage.battery import Battery, OwnedBattery
from peakpool.tariffs.demand import ratchet_floors_kw
from peakpool.tariffs.exact import ExactTariff
from peakpool.tariffs.linear import LinearTariff

CHUNK = 1 << 20  # coalitions times intervals in one piece of array arithmetic


class BatteryArrays(NamedTuple):
    """Several batteries' limits as arrays. Energy is in kW times intervals, so no step length is needed."""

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

    def scaled(self, factor: float | Floats) -> "BatteryArrays":
        power, low, high, target = (size * factor for size in self[:4])
        return BatteryArrays(power, low, high, target, self.efficiency, self.wear)


@dataclass(frozen=True, eq=False)
class GameData:
    """Loads, batteries and linear tariff. Arrays have a row for each member.

    No sum over them goes through BLAS, whose rounding depends on its threads.
    """

    members: tuple[str, ...]
    load_kw: Floats
    batteries: Sequence[OwnedBattery]
    rates: LinearTariff
    ratchet_kw: tuple[Floats, ...]  # for each demand charge, the ratchet's share of each past demand
    exact: ExactTariff | None = None  # if given, a coalition costs what this bills for its schedule

    @cached_property
    def slices(self) -> Floats:
        """The ownership matrix: each member's part of each battery, a row by battery."""
        return np.array([each.slices for each in self.batteries]).reshape(-1, len(self.members))

    @cached_property
    def owners(self) -> Flags:
        return np.asarray(self.slices.any(axis=0))

    @cached_property
    def battery_arrays(self) -> BatteryArrays:
        return BatteryArrays.of([each.battery for each in self.batteries], self.rates.step_hours)

    @cached_property
    def available(self) -> Flags:
        """By battery and interval, whether it can run."""
        rows = [each.available for each in self.batteries]
        return np.array(rows, dtype=bool).reshape(-1, self.load_kw.shape[1])

    def held_by(self, coalition: Flags) -> Floats:
        """A coalition's part of each battery."""
        return np.asarray(self.slices[:, coalition].sum(axis=1).round(12))

    @cached_property
    def segments(self) -> SegmentGrid:
        return SegmentGrid.of(self.rates)

    @cached_property
    def digest(self) -> str:
        """A hash of all that a coalition's cost depends on."""
        rates = self.rates
        matrices = [rates.netting, *(peak.averaging for peak in rates.peaks)]
        arrays = [self.load_kw, self.slices, *self.battery_arrays, self.available, *self.ratchet_kw]
        arrays += [rates.import_price, rates.export_price, np.array([rates.step_hours, rates.fixed])]
        arrays += [np.array([peak.price_per_kw for peak in rates.peaks])]
        arrays += [part for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr)]
        digest = hashlib.sha256(self.exact.digest.encode() if self.exact else b"")
        for array in arrays:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array, dtype=float).data)
        return digest.hexdigest()

    @cached_property
    def twins(self) -> Ints:
        """A number for each member, the same for members whose loads, batteries and pasts are identical."""
        figures = np.hstack([self.load_kw, *self.ratchet_kw]) + 0.0  # without negative zeros
        held = [
            tuple(
                (each.battery, each.slices[n], each.available.tobytes())
                for each in self.batteries
                if each.slices[n]
            )
            for n in range(len(self.members))
        ]
        keys = list(zip(map(np.ndarray.tobytes, figures), held, strict=True))
        numbers = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])

    def idle(self) -> "GameData":
        """The same members with their batteries at rest."""
        return replace(self, batteries=())

    def floors_kw(self, coalition: Flags) -> list[float]:
        """A coalition's ratchet floors, from its own past, as if it had always been on its own."""
        if self.exact and coalition.all():
            return self.exact.pool_floors_kw
        return ratchet_floors_kw(self.ratchet_kw, coalition)

    def inputs_of(self, coalition: Flags) -> tuple[LinearTariff, Floats]:
        """A coalition's tariff, with its own ratchet floors, and its load."""
        return self.rates.above(self.floors_kw(coalition)), self.load_kw[coalition].sum(axis=0)


def idle_costs(data: GameData, coalitions: Flags) -> Floats:
    """`LinearTariff.cost` of many coalitions at once, with every battery at rest."""
    rates, costs = data.rates, []
    registered_kw = data.load_kw @ rates.netting.T
    demands_kw = [
        np.hstack([data.load_kw @ peak.averaging.T, past_kw])
        for peak, past_kw in zip(rates.peaks, data.ratchet_kw, strict=True)
    ]
    size = max(1, CHUNK // max(table.shape[1] for table in (registered_kw, *demands_kw)))
    registered_kw, *demands_kw = (np.ascontiguousarray(table) for table in (registered_kw, *demands_kw))
    for first in range(0, len(coalitions), size):
        members = sparse.csr_array(coalitions[first : first + size], dtype=float)
        grid_kw = members @ registered_kw
        cost = (rates.price_at(grid_kw) * grid_kw).sum(axis=1) * rates.step_hours + rates.fixed
        for peak, demand_kw in zip(rates.peaks, demands_kw, strict=True):
            cost += peak.price_per_kw * (members @ demand_kw).max(axis=1, initial=0)
        costs.append(cost)
    return np.concatenate([np.zeros(0), *costs])


def marginal_cost_bound(data: GameData) -> Floats:
    """For each member i, an upper bound on v(N without i) - v(N).

    The others can keep their schedules. At worst i's battery was discharging at full power all along.
    """
    segments, power_kw = data.segments, (data.slices * data.battery_arrays.power[:, None]).sum(axis=0)
    missed = []
    for n, load_kw in enumerate(data.load_kw):
        *demands_kw, registered_kw = segments.block_means(-load_kw)
        rise_kw = registered_kw + np.array([[power_kw[n]], [-power_kw[n]]])
        cost = (segments.price * rise_kw + segments.export_loss * np.maximum(-rise_kw, 0)).max(axis=0).sum()
        for k, past_kw in enumerate(data.ratchet_kw):
            highest_kw = (demands_kw[k] + power_kw[n]).max(initial=0, where=segments.applies[k])
            cost += segments.peak_price[k] * max(highest_kw, -past_kw[n].min(initial=0))
        missed.append(cost)
    return np.array(missed)

"""All that the coalitions' costs follow from. This is what a worker is sent, and what a cache key covers."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from peakpool.arrays import Flags, Floats, Ints
from peakpool.coalitions.battery_arrays import BatteryArrays
from peakpool.coalitions.segments import SegmentGrid
from peakpool.storage.battery import Battery
from peakpool.tariffs.demand import ratchet_floors_kw
from peakpool.tariffs.linear import LinearTariff

CHUNK = 1 << 20  # coalitions times intervals in one piece of array arithmetic


@dataclass(frozen=True, eq=False)
class GameData:
    """Arrays have a row for each member. No sum goes through BLAS, whose rounding depends on its threads."""

    members: tuple[str, ...]
    load_kw: Floats
    batteries: Mapping[str, Battery]
    rates: LinearTariff
    ratchet_kw: tuple[Floats, ...]  # for each demand charge, the ratchet's share of each past demand
    stays: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # of batteries that come or go

    @cached_property
    def owners(self) -> Flags:
        return np.array([member in self.batteries for member in self.members])

    @cached_property
    def bank(self) -> BatteryArrays:
        """The owners' batteries, in the members' order."""
        in_order = [self.batteries[member] for member in self.members if member in self.batteries]
        return BatteryArrays.of(in_order, self.rates.step_hours)

    @cached_property
    def spans(self) -> Ints:
        """A row for each battery: its first interval in the pool, and the one after its last."""
        always = 0, self.load_kw.shape[1]
        rows = [self.stays.get(member, always) for member in self.members if member in self.batteries]
        return np.array(rows, dtype=int).reshape(-1, 2)

    @cached_property
    def layout(self) -> SegmentGrid:
        return SegmentGrid.of(self.rates)

    @cached_property
    def digest(self) -> str:
        rates = self.rates
        matrices = [rates.netting, *(peak.averaging for peak in rates.peaks)]
        arrays = [self.load_kw, self.owners, *self.bank, self.spans, *self.ratchet_kw]
        arrays += [rates.import_price, rates.export_price, np.array([rates.step_hours, rates.fixed])]
        arrays += [np.array([peak.price_per_kw for peak in rates.peaks])]
        arrays += [part for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr)]
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array, dtype=float).data)
        return digest.hexdigest()

    @cached_property
    def twins(self) -> Ints:
        """A number for each member, which it shares with those that the game cannot tell from it."""
        figures = np.hstack([self.load_kw, *self.ratchet_kw]) + 0.0  # without negative zeros
        keys = [
            (row.tobytes(), self.batteries.get(id), self.stays.get(id))
            for row, id in zip(figures, self.members, strict=True)
        ]
        numbers = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])

    def idle(self) -> "GameData":
        """The same members with their batteries at rest."""
        return replace(self, batteries={}, stays={})

    def floors_kw(self, coalition: Flags) -> list[float]:
        """A coalition's ratchet floors, from its own past, as if it had always been on its own."""
        return ratchet_floors_kw(self.ratchet_kw, coalition)

    def inputs_of(self, coalition: Flags) -> tuple[LinearTariff, Floats]:
        """A coalition's tariff, with its own ratchet floors, and its load."""
        return self.rates.above(self.floors_kw(coalition)), self.load_kw[coalition].sum(axis=0)


def idle_costs(problem: GameData, coalitions: Flags) -> Floats:
    """`Rates.cost` of each row of flags with every battery at rest."""
    rates, costs = problem.rates, []
    registered_kw = problem.load_kw @ rates.netting.T
    demands_kw = [
        np.hstack([problem.load_kw @ peak.averaging.T, past_kw])
        for peak, past_kw in zip(rates.peaks, problem.ratchet_kw, strict=True)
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


def marginal_cost_bound(problem: GameData) -> Floats:
    """For each member, a bound on how much more the others can cost without it than with it.

    They can keep their schedules. At worst its battery was discharging at full power all along.
    """
    layout, power_kw = problem.layout, np.zeros(len(problem.members))
    power_kw[problem.owners] = problem.bank.power
    missed = []
    for n, load_kw in enumerate(problem.load_kw):
        *demands_kw, registered_kw = layout.block_means(-load_kw)
        rise_kw = registered_kw + np.array([[power_kw[n]], [-power_kw[n]]])
        cost = (layout.price * rise_kw + layout.export_loss * np.maximum(-rise_kw, 0)).max(axis=0).sum()
        for k, past_kw in enumerate(problem.ratchet_kw):
            highest_kw = (demands_kw[k] + power_kw[n]).max(initial=0, where=layout.applies[k])
            cost += layout.peak_price[k] * max(highest_kw, -past_kw[n].min(initial=0))
        missed.append(cost)
    return np.array(missed)

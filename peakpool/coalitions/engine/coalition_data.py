"""One coalition's side of the LP, and a solution of it on merged intervals."""

from dataclasses import dataclass

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.coalitions.battery_arrays import BatteryArrays
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.segments import SegmentGrid

# Power counts in a unit that gives the largest import about this size, so that tolerances fit any pool.
LARGEST_IMPORT = 1e3
NOISE = 1e-8  # in that unit


@dataclass(frozen=True, eq=False)
class CoalitionData:
    """Every power and energy in it is a multiple of `unit_kw`."""

    layout: SegmentGrid
    unit_kw: float
    load: Floats
    demand: Floats  # by limit and interval: the load's mean over the block
    bank: BatteryArrays
    spans: Ints  # a battery rests outside its own, and so is at its target at both ends
    least_peak: Floats  # the floor, or the highest demand less all the batteries' power

    @classmethod
    def of(cls, problem: GameData, coalition: Flags) -> "CoalitionData":
        layout, bank = problem.layout, problem.bank.only(coalition[problem.owners])
        load_kw = problem.load_kw[coalition].sum(axis=0)
        # A power of two, so that changing the unit rounds nothing.
        unit_kw = 2.0 ** int(np.frexp((np.abs(load_kw).max() + bank.power.sum()) / LARGEST_IMPORT)[1])
        load, bank = load_kw / unit_kw, bank.in_units(unit_kw)
        demand = layout.block_means(load)
        highest = demand[:-1].max(axis=1, initial=-np.inf, where=layout.applies[:-1])
        floors = np.array(problem.floors_kw(coalition)) / unit_kw
        least_peak = np.maximum(floors, highest - bank.power.sum())
        return cls(layout, unit_kw, load, demand, bank, problem.spans[coalition[problem.owners]], least_peak)


@dataclass(frozen=True, eq=False)
class SegmentSolution:
    """Totals over each segment, a row for each. `charge` and `discharge` have a column for each battery."""

    starts: Ints
    lengths: Ints
    charge: Floats
    discharge: Floats
    exporting: Flags
    peak: Floats
    cost: float  # in money, without the fixed charge

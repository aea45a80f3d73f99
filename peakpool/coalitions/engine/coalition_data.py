"""One coalition's inputs to the engine's LP, and a solution of it by segment."""

from dataclasses import dataclass

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.coalitions.game_data import BatteryArrays, GameData
from peakpool.coalitions.segments import SegmentGrid

# Power counts in a unit that gives the largest import about this size, so that tolerances fit any pool.
LARGEST_IMPORT = 1e3
NOISE = 1e-8  # in that unit


@dataclass(frozen=True, eq=False)
class CoalitionData:
    """One coalition's load, batteries and least peaks. Power and energy are in multiples of `unit_kw`."""

    segments: SegmentGrid
    unit_kw: float
    load: Floats
    demand: Floats  # by limit and interval: the load's mean over the block
    batteries: BatteryArrays
    spans: Ints  # a battery rests outside its own, and so is at its target at both ends
    least_peak: Floats  # the floor, or the highest demand less all the batteries' power

    @classmethod
    def of(cls, data: GameData, coalition: Flags) -> "CoalitionData":
        segments, batteries = data.segments, data.battery_arrays.only(coalition[data.owners])
        load_kw = data.load_kw[coalition].sum(axis=0)
        # A power of two, so that changing the unit rounds nothing.
        unit_kw = 2.0 ** int(np.frexp((np.abs(load_kw).max() + batteries.power.sum()) / LARGEST_IMPORT)[1])
        load, batteries = load_kw / unit_kw, batteries.in_units(unit_kw)
        demand = segments.block_means(load)
        highest = demand[:-1].max(axis=1, initial=-np.inf, where=segments.applies[:-1])
        floors = np.array(data.floors_kw(coalition)) / unit_kw
        least_peak = np.maximum(floors, highest - batteries.power.sum())
        return cls(segments, unit_kw, load, demand, batteries, data.spans[coalition[data.owners]], least_peak)


@dataclass(frozen=True, eq=False)
class SegmentSolution:
    """An optimum as totals, a row for each segment. `charge` and `discharge` have a column by battery."""

    starts: Ints
    lengths: Ints
    charge: Floats
    discharge: Floats
    exporting: Flags
    peak: Floats
    cost: float  # in money, without the fixed charge

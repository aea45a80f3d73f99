"""The check that a solution on segments can be spread over their intervals at no extra cost."""

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.coalitions.engine.merged_lp import NOISE, CoalitionData, SegmentSolution


def cuts_needed(inputs: CoalitionData, solution: SegmentSolution, steady: bool = False) -> Ints:
    """Where to cut segments: nowhere if some schedule has these totals (`steady`: at constant power)."""
    segments, starts, lengths = inputs.segments, solution.starts, solution.lengths
    # The batteries' joint output must be at least `need` and at most `room` in each interval.
    reach = inputs.batteries.power.sum()
    over = inputs.demand[:-1] - solution.peak[:, None]
    need = over.max(axis=0, initial=-reach, where=segments.applies[:-1])
    exporting = np.repeat(solution.exporting, lengths)
    need = np.where(exporting, np.maximum(need, inputs.demand[-1]), need)
    room = np.where(segments.applies[-1] & ~exporting, np.minimum(inputs.demand[-1], reach), reach)

    mean = (solution.discharge - solution.charge).sum(axis=1) / lengths
    misses = np.maximum(np.maximum.reduceat(need, starts) - mean, mean - np.minimum.reduceat(room, starts))
    candidates = np.flatnonzero((misses > NOISE) & (lengths > 1))
    if not len(candidates):
        return candidates

    # From here on, a row for each doubtful segment, padded to the longest.
    lengths = lengths[candidates, None]
    inside = np.arange(lengths.max()) < lengths
    interval = np.where(inside, starts[candidates, None] + np.arange(lengths.max()), 0)
    need, room = np.where(inside, need[interval], -np.inf), np.where(inside, room[interval], np.inf)
    if steady:
        faults = [need > mean[candidates, None] + NOISE, room < mean[candidates, None] - NOISE]
    else:
        most, least = _output_limits(
            inputs.batteries.power, solution.charge[candidates], solution.discharge[candidates], lengths
        )
        faults = [_beyond(need, most), _beyond(-room, -least), need > room + NOISE]

    fault = np.array(faults)
    edges = (fault[:, :, 1:] != fault[:, :, :-1]).any(axis=0) & inside[:, 1:]
    at_fault_throughout = fault.any(axis=(0, 2)) & ~edges.any(axis=1)
    cuts: Ints = interval[:, 1:][edges | (at_fault_throughout[:, None] & inside[:, 1:])]
    return cuts


def _output_limits(power: Floats, charge: Floats, discharge: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """The most and the least that the batteries can put out in any 1, 2, ... intervals of each segment.

    A battery that only charges or only discharges may do so in any order, as its state of charge stays
    between its two ends. One that does both is safe only at constant power.
    """
    total, count = (discharge - charge).T[:, :, None], np.arange(1, lengths.max() + 1)
    charges, discharges = (charge.T > NOISE)[:, :, None], (discharge.T > NOISE)[:, :, None]
    top = np.where(charges == discharges, total / lengths, discharges * power[:, None, None])
    bottom = np.where(charges == discharges, total / lengths, charges * -power[:, None, None])
    most = np.minimum(count * top, total - (lengths - count) * bottom).sum(axis=0)
    least = np.maximum(count * bottom, total - (lengths - count) * top).sum(axis=0)
    return most, least


def _beyond(need: Floats, most: Floats) -> Flags:
    """The neediest intervals of each segment, if together they need more than they can get.

    That no such set exists is not only necessary but enough: the theorem of Gale and Ryser.
    """
    ranked = -np.sort(-need, axis=1)
    shortfall = np.cumsum(ranked, axis=1) - most
    worst = np.arange(len(need)), shortfall.argmax(axis=1)
    beyond: Flags = (need >= ranked[worst][:, None]) & (shortfall[worst] > NOISE)[:, None]
    return beyond

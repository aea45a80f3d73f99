"""Tabu searches for coalitions that are worth solving. They prove nothing: a miss only costs a round."""

from collections.abc import Callable

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.proof.evidence import Evidence

STEPS_PER_MEMBER, MOST_STEPS = 10, 2000
TABU_STEPS = 3, 11  # a member that has just moved stays for a number of steps in this range
LARGEST_SUM = 2**28


def likely_leaver(evidence: Evidence, shares: Floats, rng: np.random.Generator) -> Flags:
    """A coalition whose shares exceed its best bound by as much as could be found."""

    def bound_less_shares(sums: Ints, sizes: Ints) -> Ints:
        lowest: Ints = np.where((sizes > 1) & (sizes < evidence.size), sums.max(axis=1), 2 * LARGEST_SUM)
        return lowest

    start = rng.random(evidence.size) < rng.uniform(0.1, 0.9)
    return _descend(_whole_numbers(evidence.values - shares), start, bound_less_shares, rng)


def two_halves(evidence: Evidence, member: int, rng: np.random.Generator) -> Flags:
    """Two coalitions that both have this member, divide the others, and together cost as little as may be.

    The member's share is then at most their two costs less the whole pool's, in any stable split.
    """
    gains = _whole_numbers(evidence.values - evidence.values[0])
    own, others = gains[member], np.delete(gains, member, axis=0)
    rest = own + others.sum(axis=0, dtype=np.int32)

    def both_bounds(sums: Ints, _sizes: Ints) -> Ints:
        both: Ints = (own + sums).max(axis=1) + (rest - sums).max(axis=1)
        return both

    half = _descend(others, rng.random(len(others)) < 0.5, both_bounds, rng)
    return np.insert([half, ~half], member, True, axis=1)


def _whole_numbers(table: Floats) -> Ints:
    """A row for each member. Sums of whole numbers are exact, so the search goes the same way everywhere."""
    unit = np.abs(table).sum(axis=1).max() / LARGEST_SUM or 1.0
    return np.ascontiguousarray(np.rint(table.T / unit), dtype=np.int32)


def _descend(
    table: Ints, inside: Flags, judge: Callable[[Ints, Ints], Ints], rng: np.random.Generator
) -> Flags:
    """Move one member in or out at a time. `judge` takes each move's sum of rows and size; less is better."""
    sign = np.where(inside, -1, 1).astype(np.int32)
    moves, sums, size = table * sign[:, None], table[inside].sum(axis=0, dtype=np.int32), inside.sum()
    free_at, best, least = np.zeros(len(table)), inside, np.inf
    for step, stay in enumerate(rng.integers(*TABU_STEPS, min(MOST_STEPS, STEPS_PER_MEMBER * len(table)))):
        scores = np.where(free_at <= step, judge(sums + moves, size + sign), np.inf)
        moved = scores.argmin()
        sums, size, free_at[moved] = sums + moves[moved], size + sign[moved], step + stay
        moves[moved], sign[moved] = -moves[moved], -sign[moved]
        if scores[moved] < least:
            best, least = sign < 0, scores[moved]
    return best

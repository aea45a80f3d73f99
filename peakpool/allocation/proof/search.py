"""Tabu searches for coalitions that are worth solving. They prove nothing: a miss only costs a round."""

from collections.abc import Callable

import numpy as np

from peakpool.allocation.proof.bounds import CostBounds
from peakpool.arrays import Flags, Floats, Ints

STEPS_PER_MEMBER, MOST_STEPS = 10, 2000
TABU_STEPS = 3, 11  # a member that has just moved stays for a number of steps in this range
NEARBY_STEPS, TRIES = 20, 16  # after as many tries, or one that repeats, halving starts afresh
UNLIKE_DIVISOR = 16  # how much less the difference between two halves counts than their bounds
LARGEST_SUM = 2**28


def likely_leaver(bounds: CostBounds, shares: Floats, rng: np.random.Generator) -> Flags:
    """A coalition whose shares exceed its best bound by as much as could be found."""

    def bound_less_shares(sums: Ints, sizes: Ints) -> Ints:
        lowest: Ints = np.where((sizes > 1) & (sizes < bounds.size), sums.max(axis=1), 2 * LARGEST_SUM)
        return lowest

    start = rng.random(bounds.size) < rng.uniform(0.1, 0.9)
    return _descend(_whole_numbers(bounds.dual_shares - shares), start, bound_less_shares, rng, MOST_STEPS)


class Halving:
    """A search for two coalitions that both have one member, divide the others, and together cost little.

    In any stable split, that member's share is at most their two costs less the whole pool's.
    """

    def __init__(self, bounds: CostBounds, rng: np.random.Generator) -> None:
        self._cost_bounds, self._rng = bounds, rng
        self._tried: dict[int, list[Flags]] = {}

    def halves(self, member: int) -> Flags:
        """The next two coalitions to solve for this member. Most are near the best pair so far."""
        bounds, tried = self._cost_bounds, self._tried.setdefault(member, [])
        gains = _whole_numbers(bounds.dual_shares - bounds.dual_shares[0])
        own, others = gains[member], np.delete(gains, member, axis=0)
        rest = own + others.sum(axis=0, dtype=np.int32)

        def both_bounds(sums: Ints, _sizes: Ints) -> Ints:
            # Of many pairs with the same bounds, the one whose halves are most alike tends to cost least.
            one, other = own + sums, rest - sums
            unlike = np.abs(one - other).sum(axis=1, dtype=np.int64) // (UNLIKE_DIVISOR * len(own))
            both: Ints = one.max(axis=1) + other.max(axis=1) + unlike
            return both

        if len(tried) == TRIES or any(np.array_equal(tried[-1], pair) for pair in tried[:-1]):
            tried.clear()
        if tried:
            best = min(tried, key=lambda pair: bounds.least_costs(pair).sum())
            half = _descend(others, np.delete(best[0], member), both_bounds, self._rng, NEARBY_STEPS)
        else:
            half = _descend(others, self._rng.random(len(others)) < 0.5, both_bounds, self._rng, MOST_STEPS)
        tried.append(np.insert([half, ~half], member, True, axis=1))
        return tried[-1]


def _whole_numbers(table: Floats) -> Ints:
    """The table scaled to integers, a row by member. Their sums are exact, so the search is repeatable."""
    unit = np.abs(table).sum(axis=1).max() / LARGEST_SUM or 1.0
    return np.ascontiguousarray(np.rint(table.T / unit), dtype=np.int32)


def _descend(
    table: Ints, inside: Flags, judge: Callable[[Ints, Ints], Ints], rng: np.random.Generator, most_steps: int
) -> Flags:
    """Move one member in or out at a time. `judge` takes each move's sum of rows and size; less is better."""
    sign = np.where(inside, -1, 1).astype(np.int32)
    moves, sums, size = table * sign[:, None], table[inside].sum(axis=0, dtype=np.int32), inside.sum()
    free_at, best, least = np.zeros(len(table)), inside, np.inf
    for step, stay in enumerate(rng.integers(*TABU_STEPS, min(most_steps, STEPS_PER_MEMBER * len(table)))):
        scores = np.where(free_at <= step, judge(sums + moves, size + sign), np.inf)
        moved = scores.argmin()
        sums, size, free_at[moved] = sums + moves[moved], size + sign[moved], step + stay
        moves[moved], sign[moved] = -moves[moved], -sign[moved]
        if scores[moved] < least:
            best, least = sign < 0, scores[moved]
    return best

"""One split for a range of billing periods: the sum of their shares, judged in the sum of their games.

A member who is absent from a period costs nothing in it, and adds nothing to any coalition.
"""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from peakpool.allocation.fairness import CoreConstraints, fairer
from peakpool.allocation.split import SplitWithCosts, core_constraints, describe, in_order, shapley_value
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game import Game, Rule, all_coalitions, flagged

MOST_LISTED = 14  # members of all periods together, where no one period has as many


def added_up(periods: Sequence[SplitWithCosts]) -> SplitWithCosts:
    """The range's split, with the costs of those coalitions that every period has solved."""
    if len(periods) == 1:
        return periods[0]
    splits, solved = [period.split for period in periods], [period.constraints for period in periods]
    members = tuple(sorted({member for split in splits for member in split.shares}))
    players = [flagged(members, split.shares) for split in splits]
    most_listed = max(MOST_LISTED, *(len(split.shares) for split in splits))
    is_listed = len(members) <= most_listed and all(split.shapley is not None for split in splits)

    def summed(amounts: list[Floats]) -> Floats:
        return np.asarray(sum(map(_widened, amounts, players)))

    coalitions = all_coalitions(len(members))[:-1] if is_listed else _solved_anywhere(solved, players)
    by_period = [_costs(own, coalitions[:, flags]) for own, flags in zip(solved, players, strict=True)]
    costs = np.sum(by_period, axis=0)
    known = np.isfinite(costs)
    constraints = CoreConstraints(
        members=members,
        total=sum(split.total for split in splits),
        alone=summed([own.alone for own in solved]),
        base=summed([own.base for own in solved]),
        coalitions=coalitions[known],
        costs=costs[known],
    )
    shares = summed([in_order(tuple(split.shares), split.shares) for split in splits])
    if is_listed:
        rule = max((split.rule for split in splits), key=get_args(Rule).index)
        game = Game(members, np.append(constraints.costs, constraints.total))
        split = describe(core_constraints(game), shares, rule, shapley=shapley_value(game))
        return SplitWithCosts(split, constraints)
    # A group of the range can be all of a period's players or none, and then has no excess there.
    most_excess = sum(
        split.worst_excess if flags.all() else max(split.worst_excess, 0.0)
        for split, flags in zip(splits, players, strict=True)
    )
    least_spread = fairer(constraints, shares, step=0).least_spread
    split = describe(constraints, shares, "fair-core", least_spread, most_excess=most_excess)
    return SplitWithCosts(split, constraints)


def _widened(table: np.ndarray, players: Flags) -> np.ndarray:
    """The table with a column of zeros for each member that is absent."""
    wide = np.zeros((*table.shape[:-1], len(players)), dtype=table.dtype)
    wide[..., players] = table
    return wide


def _solved_anywhere(solved: Sequence[CoreConstraints], players: Sequence[Flags]) -> Flags:
    tables = [_widened(own.coalitions, flags) for own, flags in zip(solved, players, strict=True)]
    rows = np.vstack([np.eye(len(players[0]), dtype=bool), *tables])
    return np.array(list({row.tobytes(): row for row in rows}.values()))


def _costs(constraints: CoreConstraints, coalitions: Flags) -> Floats:
    """The cost of each of these coalitions; NaN for those that were not solved."""
    everyone = np.ones(len(constraints.alone), dtype=bool)
    known = dict(zip(map(np.ndarray.tobytes, constraints.coalitions), constraints.costs, strict=True))
    known |= {everyone.tobytes(): constraints.total, (~everyone).tobytes(): 0.0}
    return np.array([known.get(row.tobytes(), np.nan) for row in coalitions])

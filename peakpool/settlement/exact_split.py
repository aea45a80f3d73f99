"""The split under the exact tariff, for terms that no LP holds: tiers, minimums, a premium on exports.

Each coalition keeps the schedule of its LP, and is charged for it as the utility would.
"""

from dataclasses import dataclass

import numpy as np

from peakpool.allocation.algorithm import PLAIN_STEPS, Steps, split_listed
from peakpool.allocation.fairness import STABLE_EXCESS
from peakpool.allocation.split import Split, SplitWithCosts, by_member, in_order
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import CoalitionCosts, Solver, solve_coalitions
from peakpool.coalitions.game import all_coalitions, costs_of
from peakpool.coalitions.game_data import GameData
from peakpool.settlement.metered import NOTHING, MeteredCosts, realised_share


@dataclass(frozen=True, eq=False)
class ExactSplit:
    """What members pay of the pool's exact cost, wear included, beside their exact costs alone."""

    shares: dict[str, float]
    alone: dict[str, float]
    allocation: SplitWithCosts | None  # of the exact table. None in a large pool, or one that does not save.
    idle: float  # the pool's cost with its batteries at rest,
    hindsight: float  # run as well as its LP can,
    actual: float  # and as they ran. What the shares lack of that is for the batteries' owners.


def split_exactly(
    data: GameData,
    solve_best: Solver,
    in_the_game: SplitWithCosts,
    metered: MeteredCosts | None = None,
    steps: Steps = PLAIN_STEPS,
) -> ExactSplit:
    """Split the exact game `data`, as `metered` or else with hindsight. `in_the_game` is the LP's split."""
    everyone, resting = np.ones((1, len(data.members)), dtype=bool), data.idle()
    idle = float(solve_coalitions(resting, everyone).costs[0])
    total = actual = hindsight = float(solve_best(everyone, False).costs[0])
    if metered:
        actual = metered.period.exact_bill(metered.period.grid_kw).total + sum(metered.wear.values())
        # As in the game, owners bear a loss, and keep what they gained by ending with less in store.
        gained = min(max(in_the_game.split.total - metered.actual, 0.0), max(hindsight - actual, 0.0))
        total = min(actual + gained, idle)
    realised = realised_share(idle, actual, hindsight) if metered else 1.0

    def solve(coalitions: Flags, with_duals: bool) -> CoalitionCosts:
        at_rest = (
            solve_coalitions(resting, coalitions) if realised < 1 else solve_best(coalitions, with_duals)
        )
        best = solve_best(coalitions, with_duals) if 0 < realised < 1 else at_rest
        costs = realised * best.costs + (1 - realised) * at_rest.costs
        return CoalitionCosts(np.where(coalitions.all(axis=1), total, costs), best.dual_shares)

    alone = solve(np.eye(len(data.members), dtype=bool), False).costs
    if (weights := _weights(alone, total, in_the_game.split)) is not None:
        shares = by_member(data.members, alone - (alone.sum() - total) * weights / weights.sum())
        return ExactSplit(shares, by_member(data.members, alone), None, idle, hindsight, actual)
    game, known = steps.list_game(data, solve), in_the_game.constraints
    costs = costs_of(game, all_coalitions(len(data.members)))
    is_the_same = np.allclose(costs, [*known.costs, known.total], rtol=1e-11, atol=NOTHING)
    allocation = in_the_game if is_the_same else split_listed(game, steps)
    return ExactSplit(allocation.split.shares, allocation.split.alone, allocation, idle, hindsight, actual)


def _weights(alone: Floats, total: float, in_the_game: Split) -> Floats | None:
    """By what the members share the pool's exact saving or loss, unless Algorithm 1 on the table decides.

    No split of a loss is stable, so all bear it at the same rate. A large pool has no table, so each member
    gets the part of the exact saving that it has of the game's.
    """
    choices = [alone.clip(0), np.abs(alone), np.ones(len(alone))]
    if total <= alone.sum() + STABLE_EXCESS:
        if in_the_game.shapley is not None:
            return None
        members = tuple(in_the_game.shares)
        savings = in_order(members, in_the_game.alone) - in_order(members, in_the_game.shares)
        choices.insert(0, savings.clip(0))
    return next(weights for weights in choices if weights.sum() > NOTHING)

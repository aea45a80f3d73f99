"""The paper's Algorithm 1: the Shapley value if nobody would walk away from it, else the fairness LP."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from peakpool.allocation.fairness import CoreConstraints, fair_core
from peakpool.allocation.limits import SplitLimits
from peakpool.allocation.proof.generation import prove
from peakpool.allocation.split import (
    Objection,
    Split,
    SplitWithCosts,
    core_constraints,
    describe,
    fair_split,
    in_order,
    objection_to,
    rule_of,
    shapley_value,
)
from peakpool.coalitions.engine.solve import Solver
from peakpool.coalitions.game import Game, all_coalitions, flagged
from peakpool.coalitions.game_data import GameData
from peakpool.errors import InputError


def list_game(data: GameData, solve: Solver) -> Game:
    """The game with every coalition solved."""
    return Game(data.members, solve(all_coalitions(len(data.members)), False).costs)


@dataclass(frozen=True)
class Steps:
    """The algorithm's steps. The pipeline wraps them, so that they show in the Prefect UI."""

    prove: Callable[[GameData, Solver, SplitLimits], SplitWithCosts] = prove
    list_game: Callable[[GameData, Solver], Game] = list_game
    shapley_value: Callable[[Game], dict[str, float]] = shapley_value
    check_core: Callable[[Game, dict[str, float]], Objection] = objection_to
    fair_split: Callable[[Game], Split] = fair_split


PLAIN_STEPS = Steps()


def allocate(
    data: GameData, solve: Solver, limits: SplitLimits, steps: Steps = PLAIN_STEPS
) -> SplitWithCosts:
    """Split a game of any size. A large one is not listed: it skips the Shapley value, and gets a proof."""
    if len(data.members) > limits.shapley_max_members:
        return steps.prove(data, solve, limits)
    return split_listed(steps.list_game(data, solve), steps)


def split(game: Game) -> Split:
    """Share the whole pool's cost so that no member and no group would do better on its own."""
    return split_listed(game, PLAIN_STEPS).split


def split_listed(game: Game, steps: Steps) -> SplitWithCosts:
    """Algorithm 1 on a game with every coalition's cost."""
    shapley, constraints = steps.shapley_value(game), core_constraints(game)
    if not steps.check_core(game, shapley).stable:
        return SplitWithCosts(steps.fair_split(game), constraints)
    shares = in_order(game.members, shapley)
    return SplitWithCosts(describe(constraints, shares, "shapley", shapley=shapley), constraints)


def split_partial_table(costs: Mapping[frozenset[str], float]) -> Split:
    """The fairness LP's split over just these coalitions, as a large pool's `coalitions.csv` lists them."""
    everyone = frozenset().union(*costs)
    members, groups = tuple(sorted(everyone)), [group for group in costs if group != everyone]
    for needed in (everyone, *(frozenset([member]) for member in members)):
        if needed not in costs:
            raise InputError(f"The cost of the coalition {'+'.join(sorted(needed))} is missing. Add it.")
    if not groups:
        return split(Game.from_costs(costs))
    coalitions = np.array([flagged(members, group) for group in groups])
    own_costs = np.array([costs[group] for group in groups])
    constraints = CoreConstraints.of(members, costs[everyone], coalitions, own_costs)
    fair = fair_core(constraints)
    return describe(constraints, fair.shares, rule_of(fair, constraints), fair.least_spread)

"""Split a game of any size: run the rounds that the limits allow, and check the proof once more."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from peakpool.allocation.fairness import CoreConstraints, fair_core, saving_bases, spread
from peakpool.allocation.limits import SplitLimits, require_within_reach
from peakpool.allocation.proof.bounds import CostBounds, Solver
from peakpool.allocation.proof.checks import LARGEST_TABLE
from peakpool.allocation.proof.generation import Incumbent, by_search, by_table
from peakpool.allocation.split import (
    STABLE_EXCESS,
    Split,
    SplitWithCosts,
    by_member,
    in_order,
    rule_of,
    split,
    worst_of,
)
from peakpool.arrays import Floats
from peakpool.coalitions.game import Game, all_coalitions, flagged
from peakpool.coalitions.game_data import GameData
from peakpool.errors import InputError, SolveError


def split_by(problem: GameData, solve: Solver, limits: SplitLimits) -> Split:
    size = len(problem.members)
    if size > limits.shapley_max_members:
        return prove(problem, solve, limits).split
    return split(Game(problem.members, solve(all_coalitions(size), False).costs))


def prove(
    problem: GameData,
    solve: Solver,
    limits: SplitLimits,
    watch: Callable[[int, SplitWithCosts], None] | None = None,
) -> SplitWithCosts:
    """`watch` is given the number of rounds so far, and what would be published if that were the last."""
    require_within_reach(*problem.load_kw.shape)
    evidence = CostBounds(problem, solve)
    standings = by_table(evidence) if evidence.size <= LARGEST_TABLE else by_search(evidence, limits.nodes)
    for rounds, standing in enumerate(islice(standings, limits.rounds_for(evidence.size) + 1)):
        # Twins may swap shares and the split stays stable, so their mean is stable too, and no less fair.
        means = np.bincount(problem.twins, standing.shares) / np.bincount(problem.twins)
        standing = replace(standing, shares=means[problem.twins])
        described = describe_proven(problem.members, evidence.claims, standing)
        proven = SplitWithCosts(described, evidence.claims, standing.is_fair_core)
        if watch:
            watch(rounds, proven)
    _check(evidence, in_order(problem.members, proven.split.shares), proven.split.worst_excess)
    return proven


def split_partial_table(costs: Mapping[frozenset[str], float]) -> Split:
    """The fair core of just these coalitions, as the rounds would have left it."""
    everyone = frozenset().union(*costs)
    members, groups = tuple(sorted(everyone)), [group for group in costs if group != everyone]
    for needed in (everyone, *(frozenset([member]) for member in members)):
        if needed not in costs:
            raise InputError(f"The cost of the coalition {'+'.join(sorted(needed))} is missing. Add it.")
    if not groups:
        return split(Game.from_costs(costs))
    alone = np.array([costs[frozenset([member])] for member in members])
    marginal = [costs[everyone] - costs.get(everyone - {member}, costs[everyone]) for member in members]
    claims = CoreConstraints(
        costs[everyone],
        alone,
        saving_bases(alone, np.array(marginal)),
        np.array([flagged(members, group) for group in groups]),
        np.array([costs[group] for group in groups]),
    )
    fair = fair_core(claims)
    redone = describe_proven(members, claims, Incumbent(fair.shares, -np.inf, fair.least_spread))
    return replace(redone, rule=rule_of(fair, claims))


def describe_proven(members: tuple[str, ...], claims: CoreConstraints, standing: Incumbent) -> Split:
    worst = worst_of(members, claims.coalitions, claims.costs, standing.shares)
    own_spread = spread(claims, standing.shares)
    return Split(
        total=claims.total,
        rule="fair-core",
        shares=by_member(members, standing.shares),
        alone=by_member(members, claims.alone),
        shapley=None,
        shapley_worst_excess=None,
        shapley_worst_coalition=(),
        worst_excess=max(standing.most_excess, worst.excess),
        worst_coalition=worst.coalition,
        spread=own_spread,
        spread_lower_bound=min(standing.least_spread, own_spread),
    )


def _check(evidence: CostBounds, shares: Floats, worst_excess: float) -> None:
    """The proof rests on the bounds, so each of them is also held against every cost that is known."""
    claims = evidence.claims
    bounds = (evidence.values @ claims.coalitions.T).max(axis=0) + evidence.fixed
    error = np.max([worst_excess, abs(shares.sum() - claims.total), (bounds - claims.costs).max()])
    if not error <= STABLE_EXCESS + claims.noise:
        raise SolveError(f"The proof that the split is stable is off by {error:g}, so it was not used.")

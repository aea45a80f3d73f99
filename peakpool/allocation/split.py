"""A split of a game's cost, and the steps to one: Shapley value, core check, and the fairness LP's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np

from peakpool.allocation.fairness import STABLE_EXCESS, CoreConstraints, FairCore, fair_core, spread
from peakpool.arrays import Floats
from peakpool.coalitions.game import Game, Rule, all_coalitions, costs_of, flagged, named
from peakpool.errors import InputError, SolveError

ROUNDING_EXCESS = 0.01  # the most that rounding each cost and the total to cents can explain


@dataclass(frozen=True)
class Objection:
    """The coalition closest to leaving, or blocking. Its excess is its members' shares less its own cost."""

    coalition: tuple[str, ...]
    excess: float

    @property
    def stable(self) -> bool:
        return self.excess <= STABLE_EXCESS


@dataclass(frozen=True, kw_only=True)
class Split:
    """Who pays what, and the evidence that it is stable. Nothing here is rounded."""

    total: float
    rule: Rule
    shares: dict[str, float]
    alone: dict[str, float]
    shapley: dict[str, float] | None  # None where it was skipped
    shapley_worst_excess: float | None
    shapley_worst_coalition: tuple[str, ...]
    worst_excess: float  # a proven upper bound, where not every coalition was solved
    worst_coalition: tuple[str, ...]
    spread: float
    spread_lower_bound: float


@dataclass(frozen=True, eq=False)
class SplitWithCosts:
    """A split, and the costs of all the coalitions that were solved for it."""

    split: Split
    constraints: CoreConstraints
    follows_from_costs: bool = True  # false where the split also rests on bounds or on a search


def shapley_value(game: Game) -> dict[str, float]:
    """What each member adds to the cost, averaged over every order in which the pool could have formed."""
    size = len(game.members)
    coalitions = all_coalitions(size)
    chance_by_size = np.array([1 / (size * math.comb(size - 1, others)) for others in range(size)])
    shares = {}
    for n, member in enumerate(game.members):
        joined = coalitions[coalitions[:, n]]
        added = costs_of(game, joined) - costs_of(game, joined & (np.arange(size) != n))
        shares[member] = math.fsum(chance_by_size[joined.sum(axis=1) - 1] * added)
    return shares


def check_core(game: Game, shares: Mapping[str, float | Decimal]) -> Objection:
    """The coalition closest to leaving. The shares must add up to the pool's cost, but for rounding."""
    flagged(game.members, shares.keys())
    for member in game.members:
        if not (isinstance(share := shares.get(member), Real | Decimal) and math.isfinite(share)):
            raise InputError(f"shares has no number for {member!r}. Give one for each member.")
    amounts = {member: float(shares[member]) for member in game.members}
    paid, cost = math.fsum(amounts.values()), game.cost()
    minor_unit = 1.0 if all(amount.is_integer() for amount in amounts.values()) else 0.01
    noise = 1e-12 * max(map(abs, amounts.values()))
    if abs(paid - cost) > len(amounts) * (minor_unit / 2 + noise):
        raise InputError(
            f"The shares add up to {paid:,.2f}, but the whole pool costs {cost:,.2f}. Share out that amount."
        )
    return objection_to(game, amounts)


def objection_to(game: Game, shares: dict[str, float]) -> Objection:
    """`check_core` for shares that are the algorithm's own, and so need no checks of a caller's input."""
    return worst_objection(core_constraints(game), in_order(game.members, shares))


def worst_objection(constraints: CoreConstraints, shares: Floats) -> Objection:
    """The solved coalition with the highest excess. A pool of one has none, and an excess of zero."""
    if not len(constraints.coalitions):
        return Objection((), 0.0)
    excess = constraints.coalitions @ shares - constraints.costs
    worst = int(np.argmax(excess.round(4)))  # rounded, so that noise does not choose among ties
    return Objection(named(constraints.members, constraints.coalitions[worst]), float(excess.max()))


def fair_split(game: Game) -> Split:
    """The fairness LP's split, checked against every coalition once more without the solver."""
    constraints = core_constraints(game)
    fair = fair_core(constraints)
    rule = rule_of(fair, constraints)
    result = describe(constraints, fair.shares, rule, fair.least_spread, shapley_value(game))
    error = max(result.worst_excess - fair.relaxation, abs(fair.shares.sum() - result.total))
    if error > STABLE_EXCESS + constraints.noise:
        raise SolveError(
            f"The fairness LP's split misses its own constraints by {error:g}, so it was not used."
        )
    return result


def rule_of(fair: FairCore, constraints: CoreConstraints) -> Rule:
    """The name of the fairness LP's split: the least core, if it had to allow an excess."""
    return "least-core" if fair.relaxation > ROUNDING_EXCESS + constraints.noise else "fair-core"


def describe(
    constraints: CoreConstraints,
    shares: Floats,
    rule: Rule,
    least_spread: float | None = None,
    shapley: dict[str, float] | None = None,
    most_excess: float = -math.inf,
) -> Split:
    """A `Split` of these shares. `most_excess` bounds the excess of the coalitions that were not solved."""
    worst, own_spread = worst_objection(constraints, shares), spread(constraints, shares)
    to_shapley = worst_objection(constraints, in_order(constraints.members, shapley)) if shapley else None
    if least_spread is None:
        least_spread = fair_core(constraints).least_spread
    return Split(
        total=constraints.total,
        rule=rule,
        shares=by_member(constraints.members, shares),
        alone=by_member(constraints.members, constraints.alone),
        shapley=shapley,
        shapley_worst_excess=to_shapley.excess if to_shapley else None,
        shapley_worst_coalition=to_shapley.coalition if to_shapley else (),
        worst_excess=max(most_excess, worst.excess),
        worst_coalition=worst.coalition,
        spread=own_spread,
        spread_lower_bound=min(least_spread, own_spread),
    )


def core_constraints(game: Game) -> CoreConstraints:
    """The constraints of every coalition of a listed game."""
    coalitions = all_coalitions(len(game.members))[:-1]
    return CoreConstraints.of(game.members, game.cost(), coalitions, costs_of(game, coalitions))


def in_order(members: tuple[str, ...], amounts: dict[str, float]) -> Floats:
    """Amounts by member as an array, in the members' order."""
    return np.array([amounts[member] for member in members])


def by_member(members: tuple[str, ...], amounts: Floats) -> dict[str, float]:
    return dict(zip(members, amounts.tolist(), strict=True))

"""The fairness LP by row generation: solve only the coalitions that no bound clears."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from peakpool.allocation.fairness import STABLE_EXCESS, fair_core, fairer, spread
from peakpool.allocation.limits import SplitLimits, require_within_reach
from peakpool.allocation.proof.bounds import LARGEST_TABLE, BoundTable, CostBounds, branch_and_bound
from peakpool.allocation.proof.search import Halving, likely_leaver
from peakpool.allocation.split import Split, SplitWithCosts, describe
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import Solver
from peakpool.coalitions.game_data import GameData
from peakpool.errors import SolveError

CLOSE_ENOUGH = 0.005  # of the spread
PROVEN_EXCESS = STABLE_EXCESS / 20  # so that even a year of them is no reason to leave
AIMED_AT = 2  # members at each end of the rates, in a round
# A larger pool gets fewer searches for leavers in a round: they are dear to solve, and teach little.
MEMBER_SEARCHES, FEWEST_SEARCHES, MOST_SEARCHES = 500, 2, 16
# How far a trial goes towards the bound on the spread. It gets more modest with each that is not proven.
FIRST_STEP, STEP_DECAY, LEAST_STEP = 0.5, 0.85, 0.1


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best split so far that is proven stable."""

    shares: Floats
    most_excess: float
    least_spread: float = 0.0  # of any stable split, as far as the solved coalitions show
    is_fair_core: bool = False  # of the solved coalitions, so that it follows from their costs alone


def prove(
    data: GameData, solve: Solver, limits: SplitLimits, watch: Callable[[int, Split], None] | None = None
) -> SplitWithCosts:
    """The fairest split that the allowed rounds prove stable. `watch` sees each round's number and split."""
    require_within_reach(*data.load_kw.shape)
    bounds = CostBounds(data, solve)
    incumbents = by_table(bounds) if bounds.size <= LARGEST_TABLE else by_search(bounds, limits.nodes)
    for rounds, incumbent in enumerate(islice(incumbents, limits.rounds_for(bounds.size) + 1)):
        # Twins may swap shares and the split stays stable, so their mean is stable too, and no less fair.
        shares = (np.bincount(data.twins, incumbent.shares) / np.bincount(data.twins))[data.twins]
        constraints = bounds.constraints
        split = describe(
            constraints, shares, "fair-core", incumbent.least_spread, most_excess=incumbent.most_excess
        )
        if watch:
            watch(rounds, split)
    _check_proof(bounds, shares, split.worst_excess)
    return SplitWithCosts(split, constraints, incumbent.is_fair_core)


def by_table(bounds: CostBounds) -> Iterator[Incumbent]:
    """Row generation against the table of bounds. It yields before each round, and last the exact optimum."""
    table, incumbent = BoundTable(bounds), _start(bounds)
    while True:
        fair = fair_core(bounds.constraints)
        most_excess, candidates = table.worst(fair.shares, above=bounds.constraints.noise)
        if not len(bounds.unsolved(candidates)):
            yield Incumbent(fair.shares, most_excess, fair.least_spread, is_fair_core=True)
            return
        yield replace(incumbent, least_spread=fair.least_spread)
        bounds.add(candidates)


def by_search(bounds: CostBounds, nodes: int) -> Iterator[Incumbent]:
    """Row generation by search. It yields before each round, which tries for a better bound and split."""
    incumbent, rng, step = _start(bounds), np.random.default_rng(0), FIRST_STEP
    halving = Halving(bounds, rng)
    searches = min(MOST_SEARCHES, max(FEWEST_SEARCHES, MEMBER_SEARCHES // bounds.size))
    while True:
        trial = fairer(bounds.constraints, incumbent.shares, step)
        yield (incumbent := replace(incumbent, least_spread=trial.least_spread))
        if close_enough(spread(bounds.constraints, incumbent.shares), trial.least_spread):
            return
        step = max(LEAST_STEP, step * STEP_DECAY)
        found = np.array([likely_leaver(bounds, trial.shares, rng) for _ in range(searches)])
        found = bounds.unsolved(found[bounds.excess_bounds(trial.shares, found) > PROVEN_EXCESS])
        if not len(found) and nodes > 0:
            branching = branch_and_bound(bounds, trial.shares, PROVEN_EXCESS, nodes)
            found, nodes = branching.candidates, nodes - branching.nodes
            if branching.proven:
                incumbent, step = Incumbent(trial.shares, PROVEN_EXCESS), FIRST_STEP
        bounds.add(np.vstack([found, *_at_the_ends(bounds, incumbent.shares, trial.least_spread, halving)]))


def close_enough(own_spread: float, least_spread: float) -> bool:
    """Whether a split's spread is so near its lower bound that it counts as the fairest."""
    return own_spread <= least_spread * (1 + CLOSE_ENOUGH) + 1e-6


def _start(bounds: CostBounds) -> Incumbent:
    shares = bounds.dual_split()
    return Incumbent(shares, bounds.most_excess(shares))


def _at_the_ends(bounds: CostBounds, shares: Floats, least_spread: float, halving: Halving) -> list[Flags]:
    """The coalitions that keep the lowest rates from rising, and the highest from falling."""
    constraints = bounds.constraints
    counted = np.flatnonzero(constraints.base)
    rates = (constraints.alone - shares)[counted] / constraints.base[counted]
    order = np.argsort(rates, kind="stable")
    too_low = counted[order][rates[order] < rates.max() - least_spread]
    all_but_one = bounds.unsolved(np.arange(bounds.size) != too_low[:, None])[:AIMED_AT]
    return [all_but_one, *(halving.halves(member) for member in counted[order][-AIMED_AT:])]


def _check_proof(bounds: CostBounds, shares: Floats, worst_excess: float) -> None:
    """Check the proof once more, and hold the bounds that it rests on against every cost that is known."""
    constraints = bounds.constraints
    least_costs = (bounds.dual_shares @ constraints.coalitions.T).max(axis=0) + bounds.fixed
    unshared = abs(shares.sum() - constraints.total)
    error = np.max([worst_excess, unshared, (least_costs - constraints.costs).max()])
    if not error <= STABLE_EXCESS + constraints.noise:
        raise SolveError(f"The proof that the split is stable is off by {error:g}, so it was not used.")

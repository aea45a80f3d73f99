"""Coalition costs: solve on merged intervals, and cut them until the solution holds for the full LP."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.coalition_data import CoalitionData, SegmentSolution
from peakpool.coalitions.engine.duals import idle_limit_prices, member_values
from peakpool.coalitions.engine.merged_lp import MergedLP, SimplexBasis
from peakpool.coalitions.engine.spreading import cuts_needed
from peakpool.coalitions.game import named
from peakpool.coalitions.game_data import GameData, idle_costs
from peakpool.errors import SolveError, listing

SAME_COST = 1e-12  # relative: rounding noise


@dataclass(frozen=True, eq=False)
class CoalitionCosts:
    """A row for each coalition. Each row of `values` bounds every coalition: see `member_values`."""

    costs: Floats
    values: Floats  # without columns, unless they were asked for


# Takes coalitions, and whether their dual shares are wanted. The pipeline's solver fans out and caches.
Solver = Callable[[Flags, bool], CoalitionCosts]


def solve_coalitions(
    problem: GameData, coalitions: Flags, with_values: bool = False, time_limit_s: float | None = None
) -> CoalitionCosts:
    """v(S) for each row of flags. No result depends on the other rows, so any batching gives the same."""
    costs = np.empty(len(coalitions))
    values = np.empty((len(coalitions), len(problem.members) if with_values else 0))
    stores = np.count_nonzero(coalitions & problem.owners, axis=1) > 0
    if not stores.all():
        costs[~stores] = idle_costs(problem, coalitions[~stores])
    for row in np.flatnonzero(stores | with_values):
        case, lp = CoalitionData.of(problem, coalitions[row]), None
        if stores[row]:
            lp, merged = _optimise(problem, coalitions[row], case, time_limit_s)
            costs[row] = merged.cost + problem.rates.fixed
        if with_values:
            prices = lp.limit_prices() if lp else idle_limit_prices(case)
            values[row] = member_values(problem, coalitions[row], case, prices)
    return CoalitionCosts(costs, values)


def best_import(problem: GameData, coalition: Flags) -> tuple[float, Floats]:
    """A coalition's least cost, and its import in kW under a schedule that reaches it."""
    case = CoalitionData.of(problem, coalition)
    if not (coalition & problem.owners).any():
        return float(idle_costs(problem, coalition[None])[0]), case.load * case.unit_kw
    merged = _optimise(problem, coalition, case, None, steady=True)[1]
    output = np.repeat((merged.discharge - merged.charge).sum(axis=1) / merged.lengths, merged.lengths)
    return merged.cost + problem.rates.fixed, (case.load - output) * case.unit_kw


def _optimise(
    problem: GameData, coalition: Flags, case: CoalitionData, time_limit_s: float | None, steady: bool = False
) -> tuple[MergedLP, SegmentSolution]:
    """Every pass but the last two cuts a segment, so this ends: at the latest on the full LP."""
    basis = _trading_basis(problem).only(coalition[problem.owners])
    lp, starts, nudged = MergedLP(case, time_limit_s), basis.starts, True
    try:
        while True:
            lp.load(starts, basis, nudged)
            merged = lp.solve()
            if not len(cuts := cuts_needed(case, merged, steady)):
                if not nudged:
                    return lp, merged
                # This schedule exists. It is the best if the true prices find no cheaper one.
                lp.drop_nudge()
                if lp.solve().cost >= merged.cost - SAME_COST * abs(merged.cost):
                    return lp, merged
                nudged = False
            basis, starts = lp.basis(), problem.layout.cut(starts, cuts)
    except SolveError as error:
        members = listing(named(problem.members, coalition))
        raise SolveError(f"The coalition of {members} has no cost: {error}") from None


@lru_cache(maxsize=1)
def _trading_basis(problem: GameData) -> SimplexBasis:
    """Where every LP starts: each battery trades on the energy prices, and no limit is in reach."""
    case = CoalitionData.of(problem, problem.owners)
    power = case.bank.power.sum()
    lp = MergedLP(
        replace(
            case, demand=np.full_like(case.demand, power), least_peak=np.full_like(case.least_peak, 2 * power)
        )
    )
    lp.load(problem.layout.coarsest_starts(problem.spans), None, nudged=True)
    lp.solve()
    return lp.basis()

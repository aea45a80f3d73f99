"""Coalition costs: solve on merged intervals, and cut them until the solution holds for the full LP."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.duals import dual_shares_of, idle_limit_prices
from peakpool.coalitions.engine.merged_lp import CoalitionData, MergedLP, SegmentSolution, SimplexBasis
from peakpool.coalitions.engine.spreading import cuts_needed
from peakpool.coalitions.game import named
from peakpool.coalitions.game_data import GameData, idle_costs
from peakpool.errors import SolveError, listing
from peakpool.tariffs.exact import ExactTariff

SAME_COST = 1e-12  # relative: rounding noise


@dataclass(frozen=True, eq=False)
class CoalitionCosts:
    """Solved coalitions, a row for each. Any row of `dual_shares` bounds the cost of every coalition."""

    costs: Floats
    dual_shares: Floats  # without columns, unless they were asked for


# Takes coalitions, and whether their dual shares are wanted. The pipeline's solver fans out and caches.
Solver = Callable[[Flags, bool], CoalitionCosts]


def solve_coalitions(
    data: GameData, coalitions: Flags, with_duals: bool = False, time_limit_s: float | None = None
) -> CoalitionCosts:
    """The cost of each row of flags. None depends on the other rows, so any batching gives the same."""
    if data.exact:
        exact_costs = [best_exact_cost(data, data.exact, each, time_limit_s) for each in coalitions]
        return CoalitionCosts(np.array(exact_costs), np.empty((len(coalitions), 0)))
    costs = np.empty(len(coalitions))
    dual_shares = np.empty((len(coalitions), len(data.members) if with_duals else 0))
    has_battery = np.count_nonzero(coalitions & data.owners, axis=1) > 0
    if not has_battery.all():
        costs[~has_battery] = idle_costs(data, coalitions[~has_battery])
    for row in np.flatnonzero(has_battery | with_duals):
        inputs, lp = CoalitionData.of(data, coalitions[row]), None
        if has_battery[row]:
            lp, solution = _optimise(data, coalitions[row], inputs, time_limit_s)
            costs[row] = solution.cost + data.rates.fixed
        if with_duals:
            prices = lp.limit_prices() if lp else idle_limit_prices(inputs)
            dual_shares[row] = dual_shares_of(data, coalitions[row], inputs, prices)
    return CoalitionCosts(costs, dual_shares)


def best_exact_cost(
    data: GameData, exact: ExactTariff, coalition: Flags, time_limit_s: float | None = None
) -> float:
    """A coalition's exact bill plus wear on its LP's schedule, which is blind to tiers, or at rest."""
    floors_kw = data.floors_kw(coalition)
    idle = exact.cost(data.load_kw[coalition].sum(axis=0), coalition, floors_kw)
    if not (coalition & data.owners).any():
        return idle
    wear, grid_kw = best_import(data, coalition, time_limit_s)
    return min(idle, exact.cost(grid_kw, coalition, floors_kw) + wear)


def best_import(data: GameData, coalition: Flags, time_limit_s: float | None = None) -> tuple[float, Floats]:
    """The cost of wear and the import in kW, under a schedule that reaches a coalition's least cost."""
    if not (coalition & data.owners).any():
        return 0.0, data.load_kw[coalition].sum(axis=0)
    inputs = CoalitionData.of(data, coalition)
    solution = _optimise(data, coalition, inputs, time_limit_s, steady=True)[1]
    mean_output = (solution.discharge - solution.charge).sum(axis=1) / solution.lengths
    output = np.repeat(mean_output, solution.lengths)
    wear = float((solution.discharge * inputs.batteries.wear).sum())
    return wear * inputs.unit_kw, (inputs.load - output) * inputs.unit_kw


def best_flows(data: GameData) -> tuple[Floats, Floats]:
    """Charging and discharging in kW, by interval and battery, behind the whole pool's `best_import`."""
    if not data.batteries:
        return (none_kw := np.zeros((data.load_kw.shape[1], 0))), none_kw
    inputs = CoalitionData.of(data, everyone := np.ones(len(data.members), dtype=bool))
    solution = _optimise(data, everyone, inputs, None, steady=True)[1]
    charge_kw, discharge_kw = (
        np.repeat(totals / solution.lengths[:, None], solution.lengths, axis=0) * inputs.unit_kw
        for totals in (solution.charge, solution.discharge)
    )
    return charge_kw, discharge_kw


def _optimise(
    data: GameData, coalition: Flags, inputs: CoalitionData, time_limit_s: float | None, steady: bool = False
) -> tuple[MergedLP, SegmentSolution]:
    """Solve and cut until the optimum holds for the full LP. Every pass but the last two cuts, so it ends."""
    basis = _trading_basis(data).only(data.held_by(coalition) > 0)
    lp, starts, nudged = MergedLP(inputs, time_limit_s), basis.starts, True
    try:
        while True:
            lp.load(starts, basis, nudged)
            solution = lp.solve()
            if not len(cuts := cuts_needed(inputs, solution, steady)):
                if not nudged:
                    return lp, solution
                # This schedule exists. It is the best if the true prices find no cheaper one.
                lp.drop_nudge()
                if lp.solve().cost >= solution.cost - SAME_COST * abs(solution.cost):
                    return lp, solution
                nudged = False
            basis, starts = lp.basis(), data.segments.cut(starts, cuts)
    except SolveError as error:
        members = listing(named(data.members, coalition))
        raise SolveError(f"The coalition of {members} has no cost: {error}") from None


@lru_cache(maxsize=1)
def _trading_basis(data: GameData) -> SimplexBasis:
    """The basis that every LP starts from: each battery trades on the energy prices, and no limit binds."""
    inputs = CoalitionData.of(data, data.owners)
    power = inputs.batteries.power.sum()
    demand, least_peak = np.full_like(inputs.demand, power), np.full_like(inputs.least_peak, 2 * power)
    lp = MergedLP(replace(inputs, demand=demand, least_peak=least_peak))
    lp.load(data.segments.coarsest_starts(data.available), None, nudged=True)
    lp.solve()
    return lp.basis()

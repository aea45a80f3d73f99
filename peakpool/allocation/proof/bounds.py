"""Lower bounds on the costs of a game that is too large to list, and checks of a split against them."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from peakpool.allocation.fairness import CoreConstraints, saving_bases
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import Solver
from peakpool.coalitions.game import from_numbers, to_numbers
from peakpool.coalitions.game_data import GameData, marginal_cost_bound
from peakpool.solver import new_highs

LARGEST_TABLE = 22  # members: four million coalitions
PARTS = 64  # of the table. The worst of each make better rows than the worst of all, which are much alike.
LARGEST_ENTRY = 1e3


class CostBounds:
    """Solved costs, and bounds: no coalition costs less than `fixed` plus its sum in a row of `dual_shares`.

    The first row is the whole pool's. Members on their own are solved, but give no row.
    """

    def __init__(self, data: GameData, solve: Solver) -> None:
        whole = solve(np.ones((1, len(data.members)), dtype=bool), True)
        self._solve, self.fixed, self.dual_shares = solve, data.rates.fixed, whole.dual_shares
        self.size, self._total, self._members = len(data.members), float(whole.costs[0]), data.members
        self._coalitions = singles = np.eye(self.size, dtype=bool)
        self._costs = alone = solve(singles, False).costs
        self._row_of = {coalition.tobytes(): row for row, coalition in enumerate(singles)}

        # No member adds more than it costs alone. So only one that lowers the total by more has another base.
        missed = marginal_cost_bound(data) > np.abs(alone)
        self.add(~singles[missed])
        marginal = np.zeros(self.size)
        without = [self._row_of[coalition.tobytes()] for coalition in ~singles[missed]]
        marginal[missed] = self._total - self._costs[without]
        self._base = saving_bases(alone, marginal)

    @property
    def constraints(self) -> CoreConstraints:
        alone = self._costs[: self.size]
        return CoreConstraints(self._members, self._total, alone, self._base, self._coalitions, self._costs)

    def unsolved(self, coalitions: Flags) -> Flags:
        """The coalitions among these that have no cost yet: each once, and neither none nor all members."""
        new = {row.tobytes(): row for row in coalitions if row.any() and not row.all()}
        rows = [row for key, row in new.items() if key not in self._row_of]
        return np.array(rows, dtype=bool).reshape(-1, self.size)

    def add(self, coalitions: Flags) -> None:
        """Solve these coalitions, and keep their costs and bounds."""
        if len(new := self.unsolved(coalitions)):
            solved = self._solve(new, True)
            self._row_of |= {row.tobytes(): n for n, row in enumerate(new, len(self._costs))}
            self._coalitions = np.vstack([self._coalitions, new])
            self._costs = np.append(self._costs, solved.costs)
            self.dual_shares = np.vstack([self.dual_shares, solved.dual_shares])

    def dual_split(self) -> Floats:
        """A split that is always stable: the pool's dual shares, and the fixed charge on who saves most."""
        constraints, dual_shares = self.constraints, self.dual_shares[0]
        counted = constraints.base > 0
        saving, base = (constraints.alone - dual_shares)[counted], constraints.base[counted]
        order = np.argsort(-saving / base, kind="stable")
        # The rate at which the first k members stand once they have paid it. The right k gives the highest.
        level = ((saving[order].cumsum() - (self._total - dual_shares.sum())) / base[order].cumsum()).max()
        shares: Floats = dual_shares.copy()
        shares[counted] += np.maximum(saving - level * base, 0)
        return shares

    def most_excess(self, shares: Floats) -> float:
        """An upper bound on every coalition's excess, from the whole pool's dual shares alone."""
        return float(np.maximum(shares - self.dual_shares[0], 0).sum() - self.fixed)

    def least_costs(self, coalitions: Flags) -> Floats:
        """The best lower bound on each coalition's cost."""
        return np.array([self.dual_shares[:, row].sum(axis=1).max() + self.fixed for row in coalitions])

    def excess_bounds(self, shares: Floats, coalitions: Flags) -> Floats:
        """The most excess that each of these coalitions can have."""
        most: Floats = (coalitions * shares).sum(axis=1) - self.least_costs(coalitions)
        return most


class BoundTable:
    """The best lower bound on every coalition's cost, by its number in binary. Each member doubles it."""

    def __init__(self, bounds: CostBounds) -> None:
        self._cost_bounds, self._rows_used = bounds, 0
        self._least_costs = np.full(2**bounds.size, -np.inf)

    def worst(self, shares: Floats, above: float) -> tuple[float, Flags]:
        """A bound on the worst excess, and some coalitions whose excess may be more than `above`."""
        bounds, constraints = self._cost_bounds, self._cost_bounds.constraints
        for dual_shares in bounds.dual_shares[self._rows_used :]:
            np.maximum(self._least_costs, _sums(dual_shares, bounds.fixed), out=self._least_costs)
        self._rows_used = len(bounds.dual_shares)
        self._least_costs[to_numbers(constraints.coalitions)] = constraints.costs

        excess = _sums(shares) - self._least_costs
        excess[[0, -1]] = -np.inf
        parts = excess.reshape(min(PARTS, len(excess)), -1)
        numbers = parts.argmax(axis=1) + parts.shape[1] * np.arange(len(parts))
        return float(excess[numbers].max()), from_numbers(numbers[excess[numbers] > above], len(shares))


@dataclass(frozen=True, eq=False)
class BranchingResult:
    """Whether a MILP proved a split stable, or found coalitions that might block it. It may do neither."""

    proven: bool
    candidates: Flags
    nodes: int


def branch_and_bound(bounds: CostBounds, shares: Floats, excess: float, most_nodes: int) -> BranchingResult:
    """Search for a group of two or more whose bounds allow this excess or a higher one."""
    size, over = bounds.size, shares - bounds.dual_shares
    unit = np.abs(over).max() / LARGEST_ENTRY or 1.0
    highs = new_highs(mip_max_nodes=most_nodes, mip_feasibility_tolerance=1e-9, mip_max_improving_sols=3)
    # The columns: a flag for each member, and the coalition's excess over its best bound.
    highs.addVars(size + 1, np.append(np.zeros(size), excess / unit), np.append(np.ones(size), np.inf))
    highs.changeColsIntegrality(size, np.arange(size, dtype=np.int32), np.ones(size, dtype=np.uint8))
    highs.changeColCost(size, -1.0)
    rows = sparse.csr_array(np.block([[over / unit, -np.ones((len(over), 1))], [np.ones(size), 0]]))
    lower = np.append(np.full(len(over), bounds.fixed / unit), 2)
    upper = np.append(np.full(len(over), np.inf), size - 1)
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.run()
    solution = highs.getSolution()
    found = np.array([solution.col_value[:size]] if solution.value_valid else []).reshape(-1, size) > 0.5
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return BranchingResult(proven, found, max(1, highs.getInfo().mip_node_count))


def _sums(amounts: Floats, start: float = 0.0) -> Floats:
    """`start` plus the amounts of each coalition's members, by the coalition's number."""
    sums = np.empty(2 ** len(amounts))
    sums[0] = start
    for n, amount in enumerate(amounts):
        np.add(sums[: 2**n], amount, out=sums[2**n : 2 ** (n + 1)])
    return sums

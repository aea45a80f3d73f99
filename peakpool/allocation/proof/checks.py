"""Check a split against the bounds on all coalitions: by a table of them, or for large pools by a MILP."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from peakpool.allocation.proof.bounds import CostBounds
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game import from_numbers, to_numbers
from peakpool.solver import new_highs

LARGEST_TABLE = 22  # members: four million coalitions
PARTS = 64  # of the table. The worst of each make better rows than the worst of all, which are much alike.
LARGEST_ENTRY = 1e3


@dataclass(frozen=True, eq=False)
class BranchingResult:
    """Whether a MILP proved a split stable, or found coalitions that might block it. It may do neither."""

    proven: bool
    candidates: Flags
    nodes: int


class BoundTable:
    """The best lower bound on every coalition's cost, by its number in binary. Each member doubles it."""

    def __init__(self, bounds: CostBounds) -> None:
        self._cost_bounds, self._rows_used = bounds, 0
        self._least_costs = np.full(2**bounds.size, -np.inf)

    def worst(self, shares: Floats, above: float) -> tuple[float, Flags]:
        """A bound on the worst excess, and some coalitions whose excess may be more than `above`."""
        self._update()
        excess = _sums(shares) - self._least_costs
        excess[[0, -1]] = -np.inf
        parts = excess.reshape(min(PARTS, len(excess)), -1)
        numbers = parts.argmax(axis=1) + parts.shape[1] * np.arange(len(parts))
        return float(excess[numbers].max()), from_numbers(numbers[excess[numbers] > above], len(shares))

    def _update(self) -> None:
        bounds, claims = self._cost_bounds, self._cost_bounds.claims
        for dual_shares in bounds.dual_shares[self._rows_used :]:
            np.maximum(self._least_costs, _sums(dual_shares, bounds.fixed), out=self._least_costs)
        self._rows_used = len(bounds.dual_shares)
        self._least_costs[to_numbers(claims.coalitions)] = claims.costs


def _sums(amounts: Floats, start: float = 0.0) -> Floats:
    sums = np.empty(2 ** len(amounts))
    sums[0] = start
    for n, amount in enumerate(amounts):
        np.add(sums[: 2**n], amount, out=sums[2**n : 2 ** (n + 1)])
    return sums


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

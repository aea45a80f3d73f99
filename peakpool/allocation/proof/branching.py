"""Check a split against all coalitions at once, with a MILP that looks for one which no bound clears."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from peakpool.allocation.proof.bounds import Evidence
from peakpool.arrays import Flags, Floats
from peakpool.solver import new_highs

LARGEST_ENTRY = 1e3


@dataclass(frozen=True, eq=False)
class Verdict:
    """If the nodes ran out, it is not proven, and there may be no doubtful coalition either."""

    proven: bool
    doubtful: Flags
    nodes: int


def branch_and_bound(evidence: Evidence, shares: Floats, excess: float, most_nodes: int) -> Verdict:
    """Could any group of two or more have this excess or a higher one?"""
    size, over = evidence.size, shares - evidence.values
    unit = np.abs(over).max() / LARGEST_ENTRY or 1.0
    highs = new_highs(mip_max_nodes=most_nodes, mip_feasibility_tolerance=1e-9, mip_max_improving_sols=3)
    # The columns: a flag for each member, and the coalition's excess over its best bound.
    highs.addVars(size + 1, np.append(np.zeros(size), excess / unit), np.append(np.ones(size), np.inf))
    highs.changeColsIntegrality(size, np.arange(size, dtype=np.int32), np.ones(size, dtype=np.uint8))
    highs.changeColCost(size, -1.0)
    rows = sparse.csr_array(np.block([[over / unit, -np.ones((len(over), 1))], [np.ones(size), 0]]))
    lower = np.append(np.full(len(over), evidence.fixed / unit), 2)
    upper = np.append(np.full(len(over), np.inf), size - 1)
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.run()
    solution = highs.getSolution()
    found = np.array([solution.col_value[:size]] if solution.value_valid else []).reshape(-1, size) > 0.5
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    return Verdict(proven, found, max(1, highs.getInfo().mip_node_count))

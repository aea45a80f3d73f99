"""What is known of a game that is too large to list: some coalitions' costs, and bounds on all the others."""

import numpy as np

from peakpool.allocation.fairness import CoreConstraints, saving_bases
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import Solver
from peakpool.coalitions.game_data import GameData, marginal_cost_bound


class CostBounds:
    """No coalition costs less than `fixed` and its members' entries in any one row of `values`.

    The first row is the whole pool's. Members on their own are solved, but give no row.
    """

    def __init__(self, problem: GameData, solve: Solver) -> None:
        whole = solve(np.ones((1, len(problem.members)), dtype=bool), True)
        self._solve, self.fixed, self.values = solve, problem.rates.fixed, whole.values
        self.size, self._total, self._members = len(problem.members), float(whole.costs[0]), problem.members
        self._coalitions = singles = np.eye(self.size, dtype=bool)
        self._costs = alone = solve(singles, False).costs
        self._row_of = {coalition.tobytes(): row for row, coalition in enumerate(singles)}

        # No member adds more than it costs alone. So only one that would be much missed has another base.
        missed = marginal_cost_bound(problem) > np.abs(alone)
        self.add(~singles[missed])
        marginal = np.zeros(self.size)
        without = [self._row_of[coalition.tobytes()] for coalition in ~singles[missed]]
        marginal[missed] = self._total - self._costs[without]
        self._base = saving_bases(alone, marginal)

    @property
    def claims(self) -> CoreConstraints:
        alone = self._costs[: self.size]
        return CoreConstraints(self._members, self._total, alone, self._base, self._coalitions, self._costs)

    def unsolved(self, coalitions: Flags) -> Flags:
        """Each once, and neither the empty coalition nor the whole pool."""
        new = {row.tobytes(): row for row in coalitions if row.any() and not row.all()}
        rows = [row for key, row in new.items() if key not in self._row_of]
        return np.array(rows, dtype=bool).reshape(-1, self.size)

    def add(self, coalitions: Flags) -> None:
        if len(new := self.unsolved(coalitions)):
            solved = self._solve(new, True)
            self._row_of |= {row.tobytes(): n for n, row in enumerate(new, len(self._costs))}
            self._coalitions = np.vstack([self._coalitions, new])
            self._costs = np.append(self._costs, solved.costs)
            self.values = np.vstack([self.values, solved.values])

    def dual_split(self) -> Floats:
        """The whole pool's values, and the fixed charge on those who save most. It is always stable."""
        claims, values = self.claims, self.values[0]
        counted = claims.base > 0
        saving, base = (claims.alone - values)[counted], claims.base[counted]
        order = np.argsort(-saving / base, kind="stable")
        # The rate at which the first k members stand once they have paid it. The right k gives the highest.
        level = ((saving[order].cumsum() - (self._total - values.sum())) / base[order].cumsum()).max()
        shares: Floats = values.copy()
        shares[counted] += np.maximum(saving - level * base, 0)
        return shares

    def most_excess(self, shares: Floats) -> float:
        """A bound on every coalition's excess, from the whole pool's values alone."""
        return float(np.maximum(shares - self.values[0], 0).sum() - self.fixed)

    def least_costs(self, coalitions: Flags) -> Floats:
        """The best bound on each one's cost."""
        return np.array([self.values[:, members].sum(axis=1).max() + self.fixed for members in coalitions])

    def excess_bounds(self, shares: Floats, coalitions: Flags) -> Floats:
        """The most excess that each of these coalitions can have."""
        most: Floats = (coalitions * shares).sum(axis=1) - self.least_costs(coalitions)
        return most

"""The costs of some coalitions of a game that is too large to list, and lower bounds on all the others."""

import numpy as np

from peakpool.allocation.fairness import CoreConstraints, saving_bases
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import Solver
from peakpool.coalitions.game_data import GameData, marginal_cost_bound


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
    def claims(self) -> CoreConstraints:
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
        claims, dual_shares = self.claims, self.dual_shares[0]
        counted = claims.base > 0
        saving, base = (claims.alone - dual_shares)[counted], claims.base[counted]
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
        return np.array(
            [self.dual_shares[:, members].sum(axis=1).max() + self.fixed for members in coalitions]
        )

    def excess_bounds(self, shares: Floats, coalitions: Flags) -> Floats:
        """The most excess that each of these coalitions can have."""
        most: Floats = (coalitions * shares).sum(axis=1) - self.least_costs(coalitions)
        return most

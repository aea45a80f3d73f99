"""The fairness LP: of all stable splits, the one whose members' rates of saving are most alike."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from peakpool.arrays import Flags, Floats
from peakpool.errors import SolveError
from peakpool.solver import minimise, modelling

STABLE_EXCESS = 0.005  # half a cent is no reason to leave
# The LPs count money in units that give the largest base this size. So they behave the same in any currency.
LARGEST_BASE = 1e4
# Room left on each optimum that is carried into the next LP, in those units. A peak game's core is often
# a sliver with no interior, which the solver's own noise can empty. The least room that works is used.
SLACKS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4)
# A base this far below the largest is solver noise around zero.
ZERO_BASE = 1e-9
# Past each of these parts of the cut in spread, moving a rate counts for more. So many rates move a little.
KINKS = (0, 1 / 64, 1 / 16, 1 / 4)


@dataclass(frozen=True, eq=False)
class CoreConstraints:
    """The fairness LP's inputs: the pool's cost, each member's cost alone, and the coalitions' costs."""

    members: tuple[str, ...]
    total: float
    alone: Floats
    base: Floats  # the denominator of each member's rate of saving
    coalitions: Flags  # any number of them, the whole pool left out
    costs: Floats

    @classmethod
    def of(cls, members: tuple[str, ...], total: float, coalitions: Flags, costs: Floats) -> Self:
        """The constraints of these coalitions, among which is each member on its own."""
        sizes = coalitions.sum(axis=1)
        single, all_but_one = sizes == 1, sizes == len(members) - 1
        alone, marginal = np.full(len(members), total, dtype=float), np.zeros(len(members))
        alone[coalitions[single].argmax(axis=1)] = costs[single]
        marginal[coalitions[all_but_one].argmin(axis=1)] = total - costs[all_but_one]
        return cls(members, total, alone, saving_bases(alone, marginal), coalitions, costs)

    @property
    def saves(self) -> bool:
        """Whether the pool costs no more than its members would, each on its own."""
        return bool(self.total <= self.alone.sum())

    @property
    def noise(self) -> float:
        """An amount that rounding in the solvers explains."""
        return 1e-10 * float(self.base.max())


@dataclass(frozen=True, eq=False)
class FairCore:
    """The fairness LP's optimum: the shares, and the least spread that a stable split can have."""

    shares: Floats
    least_spread: float
    relaxation: float  # the excess that coalitions had to be allowed; zero unless the core is empty


def saving_bases(alone: Floats, marginal: Floats) -> Floats:
    """The denominator of each member's rate of saving: its cost alone, or its marginal cost if larger."""
    base = np.maximum(np.abs(alone), np.abs(marginal))
    if not base.any():
        return np.ones_like(base)
    return np.where(base > ZERO_BASE * base.max(), base, 0.0)


def spread(constraints: CoreConstraints, shares: Floats) -> float:
    """The highest rate of saving less the lowest."""
    counted = constraints.base > 0
    return float(np.ptp((constraints.alone - shares)[counted] / constraints.base[counted]))


def fair_core(constraints: CoreConstraints) -> FairCore:
    """The stable split with the least spread. Among equals, it raises the lowest rate, then the next."""
    if len(constraints.alone) == 1:
        return FairCore(np.array([constraints.total]), 0.0, 0.0)
    return _choose(constraints, None)


def fairer(constraints: CoreConstraints, shares: Floats, step: float) -> FairCore:
    """The split nearest to these shares whose spread is this part of the way from theirs to the least."""
    return _choose(constraints, (shares, step))


def _choose(constraints: CoreConstraints, near: tuple[Floats, float] | None) -> FairCore:
    for slack in SLACKS[:-1]:
        with suppress(SolveError):
            return _with_slack(constraints, near, slack)
    return _with_slack(constraints, near, SLACKS[-1])


def _with_slack(constraints: CoreConstraints, near: tuple[Floats, float] | None, slack: float) -> FairCore:
    unit = constraints.base.max() / LARGEST_BASE
    weight = constraints.base / constraints.base.max()
    counted = np.flatnonzero(weight)
    with modelling():
        saving, excess = cp.Variable(len(weight)), cp.Variable(nonneg=True)
        rows = _core(constraints, unit, saving, excess)
        relaxation = _minimise(excess, rows)
        if relaxation * unit > STABLE_EXCESS and constraints.saves:
            # No split is stable. Then groups are asked for a sacrifice, but no member on its own.
            rows.append(saving >= 0)
            relaxation = _minimise(excess, rows)
        rows.append(excess <= relaxation + slack)

        lowest, highest = cp.Variable(), cp.Variable()
        rows += [saving[counted] >= weight[counted] * lowest, saving[counted] <= weight[counted] * highest]
        least_spread = _minimise(highest - lowest, rows)
        if near is None:
            _raise_lowest_rates(saving, weight, [*rows, highest - lowest <= least_spread + slack], slack)
        else:
            start, step = near
            gap = max(0.0, spread(constraints, start) * LARGEST_BASE - least_spread)
            change = cp.abs(saving - (constraints.alone - start) / unit)
            distance = cp.sum(cp.hstack([cp.pos(change - weight * kink * step * gap) for kink in KINKS]))
            _minimise(distance, [*rows, highest - lowest <= least_spread + (1 - step) * gap + slack])
    shares = np.where(weight > 0, constraints.alone - np.asarray(saving.value) * unit, 0.0)
    return FairCore(shares, max(0.0, least_spread / LARGEST_BASE), relaxation * unit)


def _core(
    constraints: CoreConstraints, unit: float, saving: cp.Variable, excess: cp.Variable
) -> list[cp.Constraint]:
    """The core's constraints: the saving is shared out, and no coalition's excess is above `excess`."""
    membership = sparse.csr_array(constraints.coalitions, dtype=float)
    rows = [
        cp.sum(saving) == (constraints.alone.sum() - constraints.total) / unit,
        membership @ saving + excess >= (membership @ constraints.alone - constraints.costs) / unit,
    ]
    return rows + [saving[n] == constraints.alone[n] / unit for n in np.flatnonzero(constraints.base == 0)]


def _raise_lowest_rates(saving: cp.Variable, weight: Floats, rows: list[cp.Constraint], slack: float) -> None:
    rising = np.flatnonzero(weight)
    while len(rising):
        level = cp.Variable()
        at_least_level = saving[rising] >= weight[rising] * level
        reached = -_minimise(-level, [*rows, at_least_level])
        # A row with a dual binds in every optimum, so its member can rise no further. These add up to one.
        blame = np.asarray(at_least_level.dual_value) * weight[rising]
        stuck = blame >= 1e-3 * blame.max()
        rows = [*rows, saving[rising[stuck]] >= weight[rising[stuck]] * (reached - slack)]
        rising = rising[~stuck]


def _minimise(objective: cp.Expression, rows: list[cp.Constraint]) -> float:
    """An optimum, to a tolerance below the least slack, so that the next LP can reach it again."""
    return minimise(objective, rows, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)

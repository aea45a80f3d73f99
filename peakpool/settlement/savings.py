"""What each member would pay on its own, and where the pool's saving comes from."""

from dataclasses import dataclass

import numpy as np

from peakpool.allocation.split import Split, by_member
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game_data import GameData
from peakpool.pool import Pool, best_run, exact_bill, problem_of
from peakpool.tariffs.billing import Bill


@dataclass(frozen=True)
class OnItsOwn:
    """Under the exact tariff. A member's own tiers and minimum charge are not those of the pool's game."""

    idle: Bill  # with its battery at rest
    cost: float  # with its battery run as in the game, and its wear


@dataclass(frozen=True)
class Sources:
    """What sharing a meter saves with all batteries at rest, at the game's prices."""

    peaks: float
    fixed_charge: float
    exports: float


def on_their_own(pool: Pool, split: Split, realised: float = 1.0) -> dict[str, OnItsOwn]:
    problem, found = problem_of(pool), {}
    for member, load_kw in zip(pool.members, problem.load_kw, strict=True):
        idle, cost = exact_bill(pool, load_kw, member), split.alone[member]
        if pool.inexact_terms:
            cost = idle.total
            if realised and member in problem.batteries:
                cost -= realised * max(0.0, idle.total - best_run(pool, member)[0])
        found[member] = OnItsOwn(idle, cost)
    return found


def sources_of(pool: Pool) -> Sources:
    problem, singles = problem_of(pool), np.eye(len(pool.members), dtype=bool)
    apart = np.sum([idle_parts(problem, member) for member in singles], axis=0)
    together = idle_parts(problem, np.ones(len(singles), dtype=bool))
    energy, demand, fixed = apart - together
    return Sources(peaks=demand, fixed_charge=fixed, exports=energy)


def idle_parts(problem: GameData, coalition: Flags) -> Floats:
    """A coalition's charges for energy, for demand and the fixed one, with its batteries at rest."""
    rates, load_kw = problem.rates.above(problem.floors_kw(coalition)), problem.load_kw[coalition].sum(axis=0)
    demand = sum(peak.price_per_kw * peak.billed_kw(load_kw) for peak in rates.peaks)
    return np.array([rates.cost(load_kw) - demand - rates.fixed, demand, rates.fixed])


def usual_splits(pool: Pool, total: float) -> dict[str, dict[str, float]]:
    """By kWh, all is shared in proportion. By a peak, each pays for its own energy, and the rest is."""
    problem = problem_of(pool)
    load_kw, singles = problem.load_kw, np.eye(len(pool.members), dtype=bool)
    energy, own_peak, _ = np.array([idle_parts(problem, member) for member in singles]).T
    at_pool_peak = np.zeros(len(load_kw))
    for peak in problem.rates.peaks:
        if (demands_kw := peak.averaging @ load_kw.T).size:
            # The mean over equal peaks, so that rounding noise picks none of them.
            pool_kw = demands_kw.sum(axis=1)
            at_pool_peak += peak.price_per_kw * demands_kw[pool_kw >= pool_kw.max() - 1e-6].mean(axis=0)
    shares = {
        "kwh": total * _parts(np.maximum(load_kw, 0).sum(axis=1)),
        "own_peak": energy + (total - energy.sum()) * _parts(own_peak),
        "pool_peak": energy + (total - energy.sum()) * _parts(at_pool_peak),
    }
    return {rule: by_member(pool.members, amounts) for rule, amounts in shares.items()}


def _parts(weights: Floats) -> Floats:
    """Equal, if no weight is positive."""
    weights = np.maximum(weights, 0) if weights.max() > 0 else np.ones_like(weights)
    return weights / float(weights.sum())

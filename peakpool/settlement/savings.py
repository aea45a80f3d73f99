"""What a split is compared with: each member on its own, and the usual ways to share a bill."""

from dataclasses import dataclass

import numpy as np

from peakpool.allocation.split import Split, by_member
from peakpool.arrays import Floats
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.tariffs.billing import Bill


@dataclass(frozen=True)
class Standalone:
    """A member's cost on its own, under the exact tariff: with its own tiers and minimum charge."""

    idle: Bill  # with its battery at rest
    cost: float  # with its battery run as in the game, and its wear


def standalone_costs(period: BillingPeriodData, split: Split, realised: float = 1.0) -> dict[str, Standalone]:
    """Each member on its own, if its battery made the `realised` share of its saving with hindsight."""
    found = {}
    for member, load_kw in zip(period.members, period.game.load_kw, strict=True):
        idle, cost = period.exact_bill(load_kw, member), split.alone[member]
        if period.inexact_terms:
            cost = idle.total
            if realised and member in period.game.batteries:
                cost -= realised * max(0.0, idle.total - period.best_run(member)[0])
        found[member] = Standalone(idle, cost)
    return found


def saving_sources(data: GameData) -> dict[str, float]:
    """What sharing a meter saves with all batteries at rest, at the game's prices, by its source."""
    rates, load_kw = data.inputs_of(np.ones(len(data.members), dtype=bool))
    energy, demand, fixed = _idle_parts_alone(data).sum(axis=0) - rates.cost_parts(load_kw)
    return {"peaks": demand, "fixed_charge": fixed, "exports": energy}


def usual_splits(data: GameData, total: float) -> dict[str, dict[str, float]]:
    """The total by three common rules: by kWh, by each member's own peak, and by its part of the pool's.

    Under the last two each pays for its own energy, and only the rest is shared. None counts batteries.
    """
    energy, own_peak, _ = _idle_parts_alone(data).T
    at_pool_peak = np.zeros(len(data.members))
    for peak in data.rates.peaks:
        if (demands_kw := peak.averaging @ data.load_kw.T).size:
            # The mean over equal peaks, so that rounding noise picks none of them.
            pool_kw = demands_kw.sum(axis=1)
            at_pool_peak += peak.price_per_kw * demands_kw[pool_kw >= pool_kw.max() - 1e-6].mean(axis=0)
    shares = {
        "kwh": total * _fractions(np.maximum(data.load_kw, 0).sum(axis=1)),
        "own_peak": energy + (total - energy.sum()) * _fractions(own_peak),
        "pool_peak": energy + (total - energy.sum()) * _fractions(at_pool_peak),
    }
    return {rule: by_member(data.members, amounts) for rule, amounts in shares.items()}


def _idle_parts_alone(data: GameData) -> Floats:
    """A row for each member on its own, with its battery at rest: its energy, demand and fixed charges."""
    alone = map(data.inputs_of, np.eye(len(data.members), dtype=bool))
    return np.array([rates.cost_parts(load_kw) for rates, load_kw in alone])


def _fractions(weights: Floats) -> Floats:
    """Each positive weight's part of their sum. If none is positive, the parts are equal."""
    weights = np.maximum(weights, 0) if weights.max() > 0 else np.ones_like(weights)
    return weights / float(weights.sum())

"""The result of one billing period, in a settlement and in a study, and what its split is compared with."""

from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from peakpool.allocation.split import Split, SplitWithCosts, by_member
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.period_data import FORMER_MEMBERS, BillingPeriodData
from peakpool.money import apportion, to_money
from peakpool.settlement import invoices
from peakpool.tariffs.billing import Bill


@dataclass(frozen=True)
class Standalone:
    """A member's cost on its own, under the exact tariff: with its own tiers and minimum charge."""

    idle: Bill  # with its battery at rest
    cost: float  # with its battery run as in the game, and its wear


@dataclass(frozen=True, eq=False)
class PeriodResult:
    """One billing period's split, and what it means for each member under the exact tariff."""

    period: BillingPeriodData
    allocation: SplitWithCosts
    standalone: dict[str, Standalone]
    pays: dict[str, Decimal]  # each share, with its part of what the game leaves out of the tariff

    @property
    def label(self) -> str:
        return self.period.label


@dataclass(frozen=True, eq=False)
class SettlementResult(PeriodResult):
    """A billing period as metered, with its invoices."""

    metered: invoices.MeteredCosts
    hindsight: float  # the pool's least cost
    settlement: invoices.Settlement


@dataclass(frozen=True, eq=False)
class StudyResult(PeriodResult):
    """A billing period with the batteries run in hindsight."""

    exact_total: float  # of the best schedule, under the exact tariff
    joint_kw: Floats  # the pool's import with its batteries run together
    separate_kw: Floats  # and with each run for its owner alone


def settlement_result(
    metered: invoices.MeteredCosts,
    hindsight: float,
    allocation: SplitWithCosts,
    total: float | None,
    decimals: int,
) -> SettlementResult:
    """The invoices of a split, each beside its member's cost alone. `total` is the utility's invoice."""
    period = metered.period
    settled = invoices.invoice(metered, hindsight, allocation.split, total, decimals)
    pays = {member: lines["share"] + lines["tariff_adjustment"] for member, lines in settled.lines.items()}
    alone = standalone_costs(period, allocation.split, settled.realised)
    if len(alone) == 1 and FORMER_MEMBERS not in period.inexact_terms:
        # What a pool of one would pay alone is no estimate.
        alone = {member: replace(own, cost=float(pays[member])) for member, own in alone.items()}
    return SettlementResult(period, allocation, alone, pays, metered, hindsight, settled)


def study_result(period: BillingPeriodData, allocation: SplitWithCosts, decimals: int) -> StudyResult:
    """A split brought to the exact tariff's total, beside each member's cost alone."""
    split, data = allocation.split, period.game
    exact_total, joint_kw = period.best_run()
    own_kw = [
        period.best_run(member)[1] if member in data.batteries else load_kw
        for member, load_kw in zip(data.members, data.load_kw, strict=True)
    ]
    # A schedule that is blind to tiers can lose money. Then the pool, like a member alone, would rest.
    idle_total = period.exact_bill(data.load_kw.sum(axis=0)).total
    total = min(exact_total, idle_total) if period.inexact_terms else split.total
    adjustment = invoices.by_shares(total - split.total, split)
    exact = {member: share + adjustment.get(member, 0.0) for member, share in split.shares.items()}
    pays, alone = apportion(exact, to_money(total, decimals), decimals), standalone_costs(period, split)
    return StudyResult(period, allocation, alone, pays, exact_total, joint_kw, np.sum(own_kw, axis=0))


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
    together = _idle_parts(data, np.ones(len(data.members), dtype=bool))
    energy, demand, fixed = _idle_parts_alone(data).sum(axis=0) - together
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


def _idle_parts(data: GameData, coalition: Flags) -> Floats:
    """A coalition's energy, demand and fixed charges, with its batteries at rest."""
    rates, load_kw = data.inputs_of(coalition)
    demand = rates.demand_cost(load_kw)
    return np.array([rates.cost(load_kw) - demand - rates.fixed, demand, rates.fixed])


def _idle_parts_alone(data: GameData) -> Floats:
    return np.array([_idle_parts(data, single) for single in np.eye(len(data.members), dtype=bool)])


def _fractions(weights: Floats) -> Floats:
    """Each positive weight's part of their sum. If none is positive, the parts are equal."""
    weights = np.maximum(weights, 0) if weights.max() > 0 else np.ones_like(weights)
    return weights / float(weights.sum())

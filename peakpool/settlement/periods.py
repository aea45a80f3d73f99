"""The result of one game, in a settlement and in a study, and what its split is compared with."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from peakpool.allocation.split import SplitWithCosts, by_member
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.money import apportion, to_money
from peakpool.settlement import invoices
from peakpool.settlement.accounts import Accounts, hindsight_accounts, metered_accounts
from peakpool.settlement.exact_split import ExactSplit
from peakpool.settlement.fee import Fee
from peakpool.settlement.metered import MeteredCosts
from peakpool.tariffs.billing import Bill


@dataclass(frozen=True)
class Standalone:
    """A member's cost on its own, under the exact tariff: with its own tiers and minimum charge."""

    idle: Bill  # with its batteries at rest
    cost: float  # with its batteries run as in the game, and their wear


@dataclass(frozen=True, eq=False)
class PeriodResult:
    """One game's split, and what it means for each member under the exact tariff."""

    period: BillingPeriodData
    allocation: SplitWithCosts
    exact: ExactSplit | None  # where the game leaves terms of the tariff out
    standalone: dict[str, Standalone]
    pays: dict[str, Decimal]  # each member's part of the exact charges
    accounts: Accounts

    @property
    def label(self) -> str:
        return self.period.label

    @property
    def grid_kw(self) -> Floats:
        """The import that the pool pays for."""
        return np.asarray(self.period.grid_kw)


@dataclass(frozen=True, eq=False)
class SettlementResult(PeriodResult):
    """A game as metered, with its invoices."""

    metered: MeteredCosts
    hindsight: float  # the pool's least cost
    settlement: invoices.Settlement


@dataclass(frozen=True, eq=False)
class StudyResult(PeriodResult):
    """A game with the batteries run in hindsight."""

    exact_total: float  # of the best schedule, under the exact tariff
    joint_kw: Floats  # the pool's import with its batteries run together
    separate_kw: Floats  # and with each run for its owner alone

    @property
    def grid_kw(self) -> Floats:
        return self.joint_kw


def settlement_result(
    metered: MeteredCosts,
    hindsight: float,
    allocation: SplitWithCosts,
    exact: ExactSplit | None,
    total: float | None,
    fee: Fee | None,
    decimals: int,
) -> SettlementResult:
    """The invoices of a split, each beside its member's cost alone. `total` is the utility's invoice."""
    period, split = metered.period, allocation.split
    settled = invoices.invoice(
        metered, hindsight, split, exact, invoice_total=total, fee=fee, decimals=decimals
    )
    pays = {member: invoices.part_of_the_tariff(lines) for member, lines in settled.lines.items()}
    alone = settled.alone
    if len(alone) == 1:  # what a pool of one would pay alone is no estimate
        alone = {member: float(amount) for member, amount in pays.items()}
    standalone, accounts = _standalone(period, alone), metered_accounts(metered)
    return SettlementResult(
        period, allocation, exact, standalone, pays, accounts, metered, hindsight, settled
    )


def study_result(
    period: BillingPeriodData, allocation: SplitWithCosts, exact: ExactSplit | None, decimals: int
) -> StudyResult:
    """A split with hindsight, beside each member's cost alone."""
    split, data = allocation.split, period.game
    exact_total, joint_kw = period.best_run()
    own_kw = [
        period.best_run(member)[1] if is_owner else load_kw
        for member, is_owner, load_kw in zip(data.members, data.owners, data.load_kw, strict=True)
    ]
    shares, alone, total = (
        (exact.shares, exact.alone, exact.actual) if exact else (split.shares, split.alone, split.total)
    )
    pays, accounts = (
        apportion(shares, to_money(total, decimals), decimals),
        hindsight_accounts(period, exact_total),
    )
    standalone, separate_kw = _standalone(period, alone), np.sum(own_kw, axis=0)
    return StudyResult(
        period, allocation, exact, standalone, pays, accounts, exact_total, joint_kw, separate_kw
    )


def _standalone(period: BillingPeriodData, alone: Mapping[str, float]) -> dict[str, Standalone]:
    loads = zip(period.members, period.game.load_kw, strict=True)
    return {
        member: Standalone(period.exact_bill(load_kw, member), alone[member]) for member, load_kw in loads
    }


def saving_sources(data: GameData) -> dict[str, float]:
    """What sharing a meter saves with all batteries at rest, at the game's prices, by its source."""
    together = _idle_parts(data, np.ones(len(data.members), dtype=bool))
    energy, demand, fixed = _idle_parts_alone(data).sum(axis=0) - together
    return {"peaks": demand, "fixed_charge": fixed, "exports": energy}


def sources_at_own_prices(result: PeriodResult) -> dict[str, float]:
    """What peaks that do not coincide and one fixed charge save, at the prices that members have alone.

    The game's prices are the pool's margin. Above an agreed capacity, that is a price which no member has.
    """
    period, sources = result.period, saving_sources(result.period.game)
    alone = [line for own in result.standalone.values() for line in own.idle.lines]
    demand, fixed = (sum(line.amount for line in alone if line.kind == kind) for kind in ("demand", "fixed"))
    in_the_game = _idle_parts_alone(period.game)[:, 1].sum()
    return {
        "peaks": sources["peaks"] * demand / in_the_game if in_the_game else 0.0,
        "fixed_charge": fixed - period.game.rates.fixed,
    }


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

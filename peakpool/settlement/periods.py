"""The result of one billing period, in a settlement and in a study."""

from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from peakpool.allocation.split import SplitWithCosts
from peakpool.arrays import Floats
from peakpool.coalitions.period_data import FORMER_MEMBERS, BillingPeriodData
from peakpool.money import apportion, to_money
from peakpool.settlement import invoices
from peakpool.settlement.savings import Standalone, standalone_costs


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

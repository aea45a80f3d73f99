"""The warnings of a split, a study and a settlement, other than who would gain by leaving."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from peakpool.allocation.proof.generation import close_enough
from peakpool.calendar.periods import calendar_days
from peakpool.coalitions.period_data import BOTH_WAYS, EARLIER_PEAK, FORMER_MEMBERS, PART_OF_THE_YEAR
from peakpool.errors import listing
from peakpool.money import to_money
from peakpool.settlement.capacity import peak_statuses
from peakpool.settlement.on_top import OnTop
from peakpool.settlement.periods import PeriodResult, SettlementResult
from peakpool.storage.battery import Battery
from schemas.results.settlement import PeriodReport, SplitReport
from tasks.settlement.stability import MOST_NAMED, and_list

IN_THE_GAME = {
    "energy tiers": "energy tiers are priced at the margin that the pool reaches",
    "demand tiers": "demand tiers are priced at the margin that the pool reaches",
    "minimum charge": "the minimum charge is left out",
    "export price above import price": "the export price is capped at the import price",
    FORMER_MEMBERS: "the ratchet forgets the peaks of those who have left",
    "agreed capacity": "the agreed capacity is left out",
    EARLIER_PEAK: "an earlier peak that the members' readings do not show is left out",
    BOTH_WAYS: "import and export within one interval offset each other",
    PART_OF_THE_YEAR: "everyone has the fixed charge of all days",
}
# How the warnings begin that are about the game's keys of result.json, which no table for a reader shows.
GAME, EXACT_TOTAL = "In the game, ", "Under the exact tariff, this study's total comes to "
ON_TOP = "This study's totals leave out "
# How far an invoice may lie from the bill before rebates, or taxes and levies, no longer explain it.
MOST_BELOW, MOST_ABOVE, MOST_ABOVE_WITH_TAXES = Decimal("-0.1"), Decimal("0.3"), Decimal("0.1")


def for_a_reader(warnings: Sequence[str]) -> list[str]:
    """The warnings that concern the amounts in the terminal and on the pages: those of the exact tariff."""
    return [warning for warning in warnings if not warning.startswith((GAME, EXACT_TOTAL))]


def game_warnings(terms: Sequence[str]) -> list[str]:
    return [f"{GAME}{' and '.join(IN_THE_GAME[term] for term in terms)}."] if terms else []


def empty_core_warnings(split: SplitReport) -> list[str]:
    if split.rule != "least-core":
        return []
    words = "No split of these costs is stable: the core is empty."
    above = {member: share - split.alone[member] for member, share in split.shares.items()}
    if (loss := sum(above.values())) > 0:
        members = [f"{member} by {amount:,}" for member, amount in above.items() if amount > 0]
        return [
            f"{words} The whole pool costs {loss:,} more than its members alone. So some pay more than they "
            f"would alone: {listing(members, most=MOST_NAMED)}."
        ]
    group = " + ".join(split.worst_coalition)
    return [
        f"{words} Each member pays at most its cost alone, but {group} would save {split.worst_excess:,.2f} "
        "by leaving together. This split keeps the most that any group gains as low as that allows."
    ]


def budget_warnings(results: Sequence[PeriodResult]) -> list[str]:
    warnings = []
    for result in results:
        split, solved = result.allocation.split, result.allocation.constraints
        if split.shapley is None and not close_enough(split.spread, split.spread_lower_bound):
            are_as_shown = not result.exact and np.allclose(solved.base, solved.alone)
            warnings.append(
                f"In {result.label} the budget ended before these shares were shown to be the fairest. Their "
                f"rates of saving{'' if are_as_shown else ', as the game measures them,'} lie "
                f"{100 * split.spread:.2f} points apart, and those of the fairest at least "
                f"{100 * split.spread_lower_bound:.2f}. More rounds under [split] in pool.toml may narrow "
                "that."
            )
    return warnings


def invoice_total_warnings(bill: Decimal, total: Decimal | None, taxes: Mapping[str, Decimal]) -> list[str]:
    most_above = MOST_ABOVE_WITH_TAXES if any(taxes.values()) else MOST_ABOVE
    if total is None or MOST_BELOW * abs(bill) <= total - bill <= most_above * abs(bill):
        return []
    with_taxes = " The bill includes taxes, so that total must too." if any(taxes.values()) else ""
    return [
        f"The invoice total of {total:,} is far from the {bill:,} that the tariff and the readings give."
        f"{with_taxes} The tariff, the readings or that total may be off: check them before you send "
        "anything."
    ]


def capacity_warnings(results: Sequence[SettlementResult], currency: str, decimals: int) -> list[str]:
    """Each peak of these days that exceeded the agreed capacity."""
    warnings = []
    for peak in (peak for result in results for peak in peak_statuses(result.period, result.grid_kw)):
        if peak.is_exceeded and peak.is_new:
            cost = to_money(peak.capacity_cost, decimals)
            excess = f" In {peak.period} the higher price adds {cost:,} {currency}, besides any catch-up."
            warnings.append(
                f"On {peak.at:%F} at {peak.at:%R} the pool drew {peak.own_kw:,.1f} kW, above its agreed "
                f"capacity of {peak.agreed_kw:,g} kW.{excess if cost > 0 else ''}"
            )
    return warnings


def rest_warnings(results: Sequence[SettlementResult], batteries: Mapping[str, Battery]) -> list[str]:
    """The batteries whose readings show no work, though pool.toml has no outage for all of that time."""
    warnings = []
    for result in results:
        days = calendar_days(result.period.times)
        if rested := [name for name in result.metered.rested if batteries[name].works_on(days).any()]:
            warnings.append(
                f"In {result.label} the battery of {listing(rested, most=MOST_NAMED)} never moved, so it "
                "earns nothing. If it did work, correct its readings."
            )
    return warnings


def on_top_warnings(report: PeriodReport, extra: OnTop) -> list[str]:
    """What a study's totals leave out, so that nobody takes them for what members would be invoiced."""
    amounts = {
        "catch-up on the year's peak for earlier months": extra.catch_up,
        "the operator's fee": extra.fee,
    }
    parts = [f"{amount:,} for {name}" for name, amount in [*amounts.items(), *extra.taxes.items()] if amount]
    if not parts:
        return []
    return [
        f"{ON_TOP}{and_list(parts)}. With that, the members together would pay "
        f"{extra.total:,} {report.currency}, and not {extra.charges:,}."
    ]

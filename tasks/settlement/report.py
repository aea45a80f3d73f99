"""The reports of a split, a study and a settlement: the library's amounts, with their warnings."""

from collections.abc import Sequence
from decimal import Decimal
from importlib.metadata import version
from typing import Any

from peakpool import Split
from peakpool.allocation.proof.generation import close_enough
from peakpool.coalitions.period_data import BOTH_WAYS, EARLIER_PEAK, FORMER_MEMBERS, PART_OF_THE_YEAR
from peakpool.errors import listing
from peakpool.money import to_money
from peakpool.settlement.amounts import RATE_DIGITS, settlement_amounts, split_amounts, study_amounts
from peakpool.settlement.periods import PeriodResult, SettlementResult, StudyResult
from peakpool.settlement.stability import stability
from schemas.config.pool import PoolConfig
from schemas.results.settlement import Piece, SettlePiece, SettleReport, SplitReport, StudyReport
from tasks.pages.bill_lines import period_bill
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.settlement.stability import worse_off_warnings

IN_THE_GAME = {
    "energy tiers": "energy tiers are priced at the margin that the pool reaches",
    "demand tiers": "demand tiers are priced at the margin that the pool reaches",
    "minimum charge": "the minimum charge is left out",
    "export price above import price": "the export price is capped at the import price",
    FORMER_MEMBERS: "the ratchet forgets the peaks of those who have left",
    "agreed capacity": "the agreed capacity is left out",
    EARLIER_PEAK: "the year's peak_so_far is left out",
    BOTH_WAYS: "import and export within one interval offset each other",
    PART_OF_THE_YEAR: "everyone has the fixed charge of the whole year",
}
# How far an invoice may lie from the bill before rebates, or taxes and levies, no longer explain it.
MOST_BELOW, MOST_ABOVE = Decimal("-0.1"), Decimal("0.3")


def split_report(split: Split, decimals: int = 2) -> SplitReport:
    amounts = split_amounts(split, decimals)
    warnings = _empty_core_warnings(amounts)
    above = {member: share - amounts["alone"][member] for member, share in amounts["shares"].items()}
    if warnings and (
        members := [f"{member} by {amount:,}" for member, amount in above.items() if amount > 0]
    ):
        warnings[0] += f" So some pay more than they would alone: {listing(members, most=20)}."
    return SplitReport(**amounts, warnings=warnings)


def study_report(
    workspace: LoadedWorkspace, readings: RangeReadings, results: Sequence[StudyResult]
) -> StudyReport:
    decimals = workspace.config.decimals
    report = StudyReport(
        **_range_fields(workspace.config, readings, results, study_amounts(results, decimals)),
        pieces=[Piece(**_period_fields(result, decimals)) for result in results],
        folder=str(workspace.out / "studies" / readings.label),
    )
    report.warnings.extend(worse_off_warnings(report))
    if report.inexact_terms:
        exact = to_money(sum(result.exact_total for result in results), decimals)
        report.warnings.append(f"Under the exact tariff, this study's total comes to {exact:,}.")
    return report


def settle_report(
    config: PoolConfig, readings: RangeReadings, results: Sequence[SettlementResult], total: float | None
) -> SettleReport:
    """A settlement's report, still without its revision. `total` is the utility's invoice."""
    amounts = settlement_amounts(results, config.sharing.members_of(readings.net_kw.columns), config.decimals)
    fields = _range_fields(config, readings, results, amounts)
    bill, invoiced = amounts["bill"], None if total is None else to_money(total, config.decimals)
    if invoiced is not None and not MOST_BELOW * abs(bill) <= invoiced - bill <= MOST_ABOVE * abs(bill):
        fields["warnings"].append(
            f"The invoice total of {invoiced:,} is far from the {bill:,} that the tariff and the readings "
            "give. The tariff, the readings or that total may be off: check them before you send anything."
        )
    pieces = [
        SettlePiece(
            **_period_fields(result, config.decimals),
            bill=result.settlement.bill,
            bill_lines=period_bill(result.period.bill, config.decimals).lines,
            realised=round(result.settlement.realised, RATE_DIGITS),
            invoices=result.settlement.invoices,
        )
        for result in results
    ]
    report = SettleReport(**fields, invoice_total=invoiced, pieces=pieces, folder="")
    report.warnings.extend(worse_off_warnings(report))
    return report


def _period_fields(result: PeriodResult, decimals: int) -> dict[str, Any]:
    return dict(split_report(result.allocation.split, decimals), period=result.label)


def _range_fields(
    config: PoolConfig, readings: RangeReadings, results: Sequence[PeriodResult], amounts: dict[str, Any]
) -> dict[str, Any]:
    split_warnings = _empty_core_warnings(amounts) + _budget_warnings(results)
    return amounts | {
        **stability(results, amounts, config.membership, config.decimals),
        "warnings": readings.warnings + split_warnings + _inexact_warnings(amounts["inexact_terms"]),
        "marks": readings.flags,
        "period": readings.label,
        "first_day": readings.priced.first,
        "last_day": readings.priced.last,
        "currency": config.currency,
        "provisional": bool(readings.provisional_reasons),
        "version": version("peakpool"),
    }


def _empty_core_warnings(amounts: dict[str, Any]) -> list[str]:
    if amounts["rule"] != "least-core":
        return []
    return [
        "No split of these costs is stable: the core is empty. This one keeps the most that any "
        f"coalition gains by leaving as low as it can be, at {amounts['worst_excess']:,.2f}."
    ]


def _inexact_warnings(terms: Sequence[str]) -> list[str]:
    return [f"In the game, {' and '.join(IN_THE_GAME[term] for term in terms)}."] if terms else []


def _budget_warnings(results: Sequence[PeriodResult]) -> list[str]:
    return [
        f"In {result.label} the budget ended before these shares were shown to be the fairest. Their "
        f"rates of saving lie {100 * split.spread:.2f} points apart, and those of the fairest at least "
        f"{100 * split.spread_lower_bound:.2f}. More rounds under [split] in pool.toml may narrow that."
        for result in results
        if (split := result.allocation.split).shapley is None
        and not close_enough(split.spread, split.spread_lower_bound)
    ]

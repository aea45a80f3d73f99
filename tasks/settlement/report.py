"""The reports of a split, a study and a settlement: the library's amounts, with their warnings."""

from collections.abc import Sequence
from decimal import Decimal
from importlib.metadata import version
from typing import Any

from peakpool import Split
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.money import added, to_money
from peakpool.settlement.amounts import RATE_DIGITS, settlement_amounts, split_amounts, study_amounts
from peakpool.settlement.on_top import on_top
from peakpool.settlement.periods import PeriodResult, SettlementResult, StudyResult
from peakpool.settlement.stability import stability
from schemas.config.pool import PoolConfig
from schemas.results.settlement import Piece, SettlePiece, SettleReport, SplitReport, StudyReport
from schemas.results.tariff import LineReport
from tasks.pages.bill_lines import period_bill
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.settlement import warnings
from tasks.settlement.stability import fee_warnings, stability_warnings


def split_report(split: Split, decimals: int = 2) -> SplitReport:
    report = SplitReport(**split_amounts(split, decimals))
    report.warnings.extend(warnings.empty_core_warnings(report))
    return report


def study_report(
    workspace: LoadedWorkspace, readings: RangeReadings, results: Sequence[StudyResult]
) -> StudyReport:
    config, decimals = workspace.config, workspace.config.decimals
    report = StudyReport(
        **_range_fields(config, readings, results, study_amounts(results, decimals)),
        pieces=[Piece(**_period_fields(result, decimals)) for result in results],
        folder=str(workspace.out / "studies" / readings.label),
    )
    report.warnings.extend(warnings.empty_core_warnings(report) + stability_warnings(report, results))
    if report.inexact_terms:
        exact = to_money(sum(result.exact_total for result in results), decimals)
        report.warnings.append(f"{warnings.EXACT_TOTAL}{exact:,}.")
    extra = on_top(results, config.fee, decimals)
    report.warnings.extend(warnings.on_top_warnings(report, extra) + fee_warnings(report, extra.fees))
    return report


def settle_report(
    config: PoolConfig, readings: RangeReadings, results: Sequence[SettlementResult], total: float | None
) -> SettleReport:
    """A settlement's report, still without its revision. `total` is the utility's invoice."""
    decimals = config.decimals
    amounts = settlement_amounts(results, config.sharing.members_of(readings.net_kw.columns), decimals)
    pieces = [
        SettlePiece(
            **_period_fields(result, decimals),
            bill=result.settlement.bill,
            bill_lines=_bill_lines(result.period, decimals),
            realised=round(result.settlement.realised, RATE_DIGITS),
            invoices=result.settlement.invoices,
        )
        for result in results
    ]
    invoiced = None if total is None else to_money(total, decimals)
    fields = _range_fields(config, readings, results, amounts)
    report = SettleReport(**fields, invoice_total=invoiced, pieces=pieces, folder="")
    report.warnings.extend(
        warnings.invoice_total_warnings(report.bill, invoiced, report.tax)
        + warnings.rest_warnings(results, config.batteries)
        + warnings.capacity_warnings(results, config.currency, decimals)
        + warnings.empty_core_warnings(report)
        + stability_warnings(report, results)
        + fee_warnings(report, {member: own["fee"] for member, own in report.lines.items() if "fee" in own})
    )
    return report


def _bill_lines(period: BillingPeriodData, decimals: int) -> list[LineReport]:
    """A game's bill. A year's lines add up to its months' bills, each of which was rounded on its own."""
    merged = period_bill(period.bill, decimals).lines
    if len(period.bills) == 1:
        return merged
    months = [line for bill in period.bills for line in period_bill(bill, decimals).lines]
    invoiced = added(
        {f"{line.kind} {line.name}": line.amount} for line in months if line.kind in ("levy", "tax")
    )
    lines = [
        line.model_copy(update={"amount": invoiced.get(f"{line.kind} {line.name}", line.amount)})
        for line in merged
        if line.kind != "rounding"
    ]
    if missing := sum(line.amount for line in months) - sum(line.amount for line in lines):
        lines.append(LineReport(kind="rounding", name="rounding", amount=Decimal(missing)))
    return sorted(lines, key=lambda line: line.kind == "tax")


def _period_fields(result: PeriodResult, decimals: int) -> dict[str, Any]:
    return dict(split_report(result.allocation.split, decimals), period=result.label)


def _range_fields(
    config: PoolConfig, readings: RangeReadings, results: Sequence[PeriodResult], amounts: dict[str, Any]
) -> dict[str, Any]:
    of_the_game = warnings.budget_warnings(results) + warnings.game_warnings(amounts["inexact_terms"])
    return amounts | {
        **stability(results, amounts, config.membership, config.decimals),
        "warnings": readings.warnings + of_the_game,
        "marks": readings.flags,
        "period": readings.label,
        "first_day": readings.priced.first,
        "last_day": readings.priced.last,
        "currency": config.currency,
        "provisional": bool(readings.provisional_reasons),
        "version": version("peakpool"),
    }

"""What the operator must know before sending a year's true-up, or an invoice that carries corrections."""

from collections.abc import Collection, Iterator

from peakpool.errors import listing
from schemas.results.settlement import SettleReport
from tasks.settlement.revisions.ledger import Ledger, carried_by, is_year
from tasks.settlement.revisions.overlaps import without


def ledger_warnings(ledger: Ledger, report: SettleReport, read_anew: Collection[str]) -> list[str]:
    """`read_anew` are the periods whose readings have changed since their latest revision."""
    if report.approved or report.overlaps:
        return []
    of_the_year = _year_warnings(ledger, report, read_anew) if is_year(report.period) else []
    return [*of_the_year, *_carried_warnings(ledger, report)]


def _year_warnings(ledger: Ledger, report: SettleReport, read_anew: Collection[str]) -> Iterator[str]:
    invoiced = [each.days for each in ledger.last_approved.values()]
    if rest := [month.label(1) for days in without(report.days, invoiced) for month in days.split_at(1)]:
        yield (
            f"No revision of {listing(rest, most=12)} is approved, so the true-up bills those days in full. "
            "If you have sent statements for them, approve those first, and then settle the year again."
        )
    months = {label: ledger.last_approved[label].days for label in report.months}
    if longer := [label for label, days in months.items() if without(days, [report.days])]:
        yield (
            f"This covers only {report.first_day} to {report.last_day}, so the true-up pays back what "
            f"{listing(longer)} invoiced for other days. Check joined, left and the readings."
        )
    drafts = [label for label, draft in ledger.drafts.items() if not draft.overlaps]
    changed = [label for label in report.months if label in drafts or label in read_anew]
    if changed and not report.compared_with:
        yield (
            f"{listing(changed, most=12)} changed after approval, and the true-up includes that. If you have "
            "sent a correction for those days, approve it first, and then settle the year again."
        )


def _carried_warnings(ledger: Ledger, report: SettleReport) -> Iterator[str]:
    carried = carried_by(report)
    rivals = [
        label
        for label, draft in ledger.drafts.items()
        if label != report.period and not draft.overlaps and carried & carried_by(draft)
    ]
    if rivals:
        yield (
            f"The same corrections are carried by {listing(rivals)}, which is not approved. Send and approve "
            "only one of them, and then settle the other again."
        )
    foreign = {source.period: None for source, _, _ in ledger.waiting() if source.currency != report.currency}
    if foreign:
        yield (
            f"Corrections of {listing(list(foreign))} were carried forward in another currency, so no "
            f"invoice in {report.currency} carries them. Invoice them yourself, from their invoices.csv."
        )

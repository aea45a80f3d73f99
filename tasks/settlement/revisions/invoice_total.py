"""The total of the utility's invoice. Once given, it holds for the period until it is replaced or dropped."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from peakpool.calendar.periods import Period
from peakpool.errors import InputError
from peakpool.money import to_money
from peakpool.tariffs.billing import Bill, rounded_totals
from schemas.results.settlement import SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings, require_whole_period
from tasks.settlement.revisions.ledger import Ledger, is_year
from tasks.settlement.revisions.overlaps import without
from tasks.store.connection import open_store
from tasks.store.results import Revision, approved_and_latest, revisions_of

MOST_BILL_CHANGE = Decimal("0.01")  # beyond this share, the utility may well have corrected its invoice too


@dataclass(frozen=True)
class InvoiceTotal:
    """What a settlement's invoices must add up to. With no `amount`, that is the bill under the tariff."""

    amount: float | None = None
    carried_from: SettleReport | None = None  # the revision for which it was given, if that is an earlier run
    is_dropped: bool = False  # by this run


def require_one_choice(given: float | None, drop: bool) -> None:
    if drop and given is not None:
        raise InputError(
            "--invoice-total and --drop-invoice-total contradict each other. Give only the first to replace "
            "the total, or only the second to go back to the bill under the tariff."
        )


def invoice_total_for(
    workspace: LoadedWorkspace, readings: RangeReadings, given: float | None, drop: bool
) -> InvoiceTotal:
    """The total that was given, or else the period's remembered one. Call this under the job's lock.

    A year has none of its own: see `total_of_the_months`.
    """
    if is_year(readings.label):
        if drop:
            raise InputError(
                f"{readings.label} has no invoice total of its own: it goes by those of its months. Settle a "
                "month with --drop-invoice-total, and then the year again."
            )
        return InvoiceTotal()
    if given is not None:
        require_whole_period(readings)
        return InvoiceTotal(given)
    with open_store(workspace.store) as store:
        source = _last_given(revisions_of(store, readings.label))
    if source is None or source.invoice_total is None:
        return InvoiceTotal()
    if drop:
        return InvoiceTotal(is_dropped=True)
    if misfit := _misfit(source, readings, workspace.config.currency):
        raise InputError(
            f"Revision {source.revision} of {source.period} was given an invoice total of "
            f"{source.invoice_total.normalize():,f} {source.currency}, for {source.first_day} to "
            f"{source.last_day}. It cannot be carried over, as {misfit}. Give the total that holds now with "
            "--invoice-total, or settle without one with --drop-invoice-total."
        )
    return InvoiceTotal(float(source.invoice_total), carried_from=source)


def total_of_the_months(workspace: LoadedWorkspace, year: str, bills: Sequence[Bill]) -> InvoiceTotal:
    """A year's total: each month's remembered one, or else its bill. None if no month has one."""
    config, days = workspace.config, Period(bills[0].first_day, bills[-1].last_day)
    with open_store(workspace.store) as store:
        approved = Ledger(approved_and_latest(store)).months_of(year, days, config.currency)
        given = [_last_given(revisions_of(store, each.period)) for each in bills]
    total, is_given = Decimal(), False
    for bill, source in zip(bills, given, strict=True):
        month, (net, taxes) = Period(bill.first_day, bill.last_day), rounded_totals(bill, config.decimals)
        billed = sum(taxes.values(), net)
        parts = [
            each for each in approved if each.days.overlap(month).days > 0 and each.period != bill.period
        ]
        if source and source.currency == config.currency and not parts:
            parts = [source]
        if not any(each.invoice_total is not None for each in parts):
            total += billed
            continue
        is_given = True
        total += sum(each.bill if each.invoice_total is None else each.invoice_total for each in parts)
        if without(month, [each.days for each in parts]):  # its other days count as the tariff bills them
            total += billed - sum(each.bill for each in parts)
    return InvoiceTotal(float(total) if is_given else None)


def outdated_warnings(total: InvoiceTotal, report: SettleReport, decimals: int) -> list[str]:
    """A warning if the bill has moved far since the total was given."""
    if not (source := total.carried_from):
        return []
    was = to_money(float(source.bill), decimals)
    if abs(report.bill - was) <= MOST_BILL_CHANGE * abs(was):
        return []
    return [
        f"The invoice total of {report.invoice_total:,} may be outdated. It was given for revision "
        f"{source.revision}, and the bill under the tariff has since gone from {was:,} to {report.bill:,}. "
        "If the utility has corrected its invoice, settle again with the new --invoice-total."
    ]


def _last_given(revisions: list[Revision]) -> SettleReport | None:
    """The revision for which the remembered total was given.

    An older store can hold revisions that lack the total only because it was not given again. Unless such a
    one was approved, it does not end the total.
    """
    by_number = {revision.number: revision.report for revision in revisions}
    for revision in reversed(revisions):
        if revision.report.invoice_total is not None:
            return by_number[revision.report.invoice_total_from or revision.number]
        if revision.inputs.drops_invoice_total or revision.approved_at:
            break
    return None


def _misfit(source: SettleReport, readings: RangeReadings, currency: str) -> str | None:
    days = readings.priced
    if source.currency != currency:
        return f"the pool's currency is now {currency}"
    if (source.first_day, source.last_day) != (days.first, days.last):
        return f"this settlement covers {days.first} to {days.last}"
    if len(readings.periods) > 1 or "unfinished" in readings.provisional_reasons:
        return "billing_day has changed, and those days are no longer one invoice's"
    return None

"""What approved revisions have invoiced, and so what a new one asks for.

Only an approval counts. Each one adds its `balances` to what members owe, and its `due` to what they were
asked to pay. The two differ by the corrections that still wait for an invoice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

from peakpool.calendar.periods import Period
from peakpool.errors import InputError, listing
from peakpool.money import to_money
from schemas.config.pool import minor_digits
from schemas.results.settlement import Amount, Correction, SettleReport
from tasks.store.results import Revision

# The fields of a report that follow from other revisions.
ENTRIES = {
    "compared_with",
    "differences",
    "differences_tax",
    "months",
    "on_account",
    "true_up",
    "carried",
    "carried_forward",
}


def is_year(label: str) -> bool:
    """Whether this period is a year that is split as one game. Any other year is labelled as a range."""
    return label.isdecimal()


@dataclass(frozen=True)
class Ledger:
    """All approved revisions and each period's latest, in the order of their numbers."""

    revisions: Sequence[Revision] = ()
    last_days: Mapping[str, date] = field(default_factory=dict)  # who may carry forward, and when it leaves

    @cached_property
    def approved(self) -> list[SettleReport]:
        return [each.report for each in self.revisions if each.approved_at]

    @cached_property
    def last_approved(self) -> dict[str, SettleReport]:
        """By period, in the order of their days."""
        last = {each.period: each for each in self.approved}
        return dict(sorted(last.items(), key=lambda pair: pair[1].first_day))

    @cached_property
    def drafts(self) -> dict[str, SettleReport]:
        """By period, its latest revision if that is not approved."""
        return {each.report.period: each.report for each in self.revisions if not each.approved_at}

    @property
    def names(self) -> dict[str, str]:
        return {member: name for each in self.revisions for member, name in each.inputs.names.items()}

    def entered(self, report: SettleReport) -> SettleReport:
        """A settlement that is not yet approved, with what it takes off and what it carries."""
        if is_year(report.period):
            report = report.model_copy(update=self._true_up(report))
        sent = self.last_approved.get(report.period)
        if sent and sent.currency == report.currency:
            report = report.model_copy(update=_differences(sent, report))
        waiting = self._waiting_for(report)
        # A revision that covers more days is the first invoice for those, and no mere correction.
        is_correction = sent and report.compared_with and sent.days == report.days
        later = self._invoiced_later(report, waiting) if is_correction else set()
        entries = {
            "carried": {member: own for member, own in waiting.items() if member not in later},
            "carried_forward": [member for member in report.balances if member in later],
        }
        return with_entries_of(report.model_copy(update=entries), report)

    def months_of(self, year: str, days: Period, currency: str) -> list[SettleReport]:
        """The last approved revision of each other period that a year's settlement takes off."""
        return [
            each
            for each in self.last_approved.values()
            if each.period != year
            and each.first_day.year == each.last_day.year == int(year)
            and each.days.overlap(days).days > 0
            and each.currency == currency
        ]

    def waiting(self) -> Iterator[tuple[SettleReport, str, Correction]]:
        """The corrections that no approved invoice carries yet, each after its revision and its member."""
        invoiced = {key for each in self.approved for key in carried_by(each)}
        for source in (each for each in self.approved if each.carried_forward):
            period, revision, balances = source.period, source.revision, source.balances
            for member in source.carried_forward:
                if (own := balances[member]) and (member, period, revision) not in invoiced:
                    yield source, member, Correction(period=period, revision=revision, **dict(own))

    def require_current(self, report: SettleReport) -> None:
        """Refuse to approve a revision that would invoice again what was approved after it was made."""
        subject = f"Revision {report.revision} of {report.period}"
        remedy = "Settle again, and send and approve the new revision."
        if is_year(report.period):
            now = self._true_up(report)["months"]
            if changed := [label for label, number in now.items() if report.months.get(label) != number]:
                raise InputError(
                    f"{subject} does not take off what was invoiced for {listing(changed, most=12)}, as that "
                    f"was approved later. {remedy}"
                )
        if others := [each.period for each in self.approved if carried_by(each) & carried_by(report)]:
            raise InputError(
                f"{subject} carries corrections that were since invoiced with {listing(others)}. {remedy}"
            )

    def _true_up(self, report: SettleReport) -> dict[str, Any]:
        months, amounts = self.months_of(report.period, report.days, report.currency), report.amounts
        paid = dict.fromkeys(sorted({*amounts, *(m for each in months for m in each.invoices)}), Amount())
        for member, amount in (pair for each in months for pair in each.amounts.items()):
            paid[member] += amount
        return {
            "months": {each.period: each.revision for each in months},
            "on_account": paid,
            "true_up": {member: (amounts.get(member, Amount()) - paid[member]).total for member in paid},
        }

    def _waiting_for(self, report: SettleReport) -> dict[str, list[Correction]]:
        """By member, the corrections that this invoice may carry. None goes back to an earlier period."""
        found: dict[str, list[Correction]] = {}
        for source, member, correction in self.waiting():
            if source.currency == report.currency and source.last_day <= report.last_day:
                found.setdefault(member, []).append(correction)
        return dict(sorted(found.items()))

    def _invoiced_later(self, report: SettleReport, waiting: Mapping[str, list[Correction]]) -> set[str]:
        """Who needs no document for a correction: all with an invoice to come, or with nothing to settle."""
        if not self.last_days:
            return set()
        invoiced_until, balances = max(each.last_day for each in self.last_approved.values()), report.balances
        return {
            member
            for member in (*balances, *waiting)
            if self.last_days.get(member, date.min) > invoiced_until
            or not (balances.get(member) or member in waiting)
        }


def carried_by(report: SettleReport) -> set[tuple[str, str, int]]:
    """The member, period and revision of each correction that a revision carries."""
    return {(member, each.period, each.revision) for member, own in report.carried.items() for each in own}


def asks_the_same(one: SettleReport, other: SettleReport) -> bool:
    """Whether two revisions take off the same months, and carry the same corrections."""
    return all(getattr(one, key) == getattr(other, key) for key in ("months", "carried", "carried_forward"))


def with_entries_of(source: SettleReport, report: SettleReport) -> SettleReport:
    """The report with the `ENTRIES` of another. Stored amounts get back their trailing zeros."""
    decimals = minor_digits(source.currency)

    def padded(value: Any) -> Any:
        if isinstance(value, Amount):
            return value.model_copy(update=padded(dict(value)))
        if isinstance(value, dict):
            return {key: padded(each) for key, each in value.items()}
        if isinstance(value, list):
            return [padded(each) for each in value]
        return to_money(float(value), decimals) if isinstance(value, Decimal) else value

    return report.model_copy(update={key: padded(getattr(source, key)) for key in ENTRIES})


def _differences(sent: SettleReport, report: SettleReport) -> dict[str, Any]:
    old, new, none = sent.after_months, report.after_months, Amount()
    differences = {member: new.get(member, none) - old.get(member, none) for member in sorted({*old, *new})}
    return {
        "compared_with": sent.revision,
        "differences": {member: each.total for member, each in differences.items()},
        "differences_tax": {member: each.tax for member, each in differences.items()},
    }

"""Days of a settlement that are already invoiced under another period, and how to bill the others."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from peakpool.calendar.periods import DAY, Period
from peakpool.errors import listing
from schemas.results.settlement import SettleReport
from tasks.settlement.revisions.ledger import is_year
from tasks.store.connection import Store
from tasks.store.results import invoiced_days

PEAK_IN_EACH_PART = (
    "Each part of a billing period is charged its peak in full. So that members pay just what the utility "
    "bills, give the last part an --invoice-total: the utility's total, less what the other parts invoiced."
)


@dataclass(frozen=True)
class Overlaps:
    """A settlement's days, against those of each period's last approved revision."""

    period: str
    days: Period
    invoiced: Mapping[str, Period]  # by period, its own among them
    billing_day: int
    months: Collection[str] = ()  # the periods that a year's true-up takes off
    is_approved: bool = False

    @classmethod
    def of(cls, store: Store, report: SettleReport, billing_day: int) -> "Overlaps":
        return cls(
            report.period, report.days, invoiced_days(store), billing_day, report.months, report.approved
        )

    @property
    def shared(self) -> dict[str, Period]:
        """The days that it shares with each other period. A year shares none with its own months."""
        others = {
            label: self.days.overlap(days)
            for label, days in self.invoiced.items()
            if label != self.period and label not in self.months
        }
        if self.is_approved:  # so it came first, and the year has taken it off
            others = {label: days for label, days in others.items() if not is_year(label)}
        return {label: days for label, days in others.items() if days.days > 0}

    @property
    def blocking(self) -> list[str]:
        """The periods whose days an approval would bill again.

        An older store can have days that were approved twice. A correction does not bill them a third time.
        """
        own = [self.invoiced[self.period]] if self.period in self.invoiced else []
        return [label for label, days in self.shared.items() if is_year(label) or without(days, own)]

    def warnings(self) -> list[str]:
        if self.blocking:
            return [
                f"{self._fact()} Do not send these statements: approve will refuse them. {self._remedy()}"
            ]
        if self.shared:
            return [
                f"{self._fact()} Both periods were approved, so members were billed twice for those days. "
                "Credit one of the two in your accounts, and correct only the other."
            ]
        return []

    def peak_warnings(self, report: SettleReport) -> list[str]:
        """A warning if another part of the same billing period has already charged members for a peak."""
        has_peak = any(line.kind == "demand" for piece in report.pieces for line in piece.bill_lines)
        if self.shared or is_year(self.period) or not has_peak or report.invoice_total is not None:
            return []
        first, last = (Period.billing(day, self.billing_day) for day in (self.days.first, self.days.last))
        whole = Period(first.first, last.last)
        parts = [label for label, days in self.invoiced.items() if days.overlap(whole).days > 0]
        if not (others := [label for label in parts if label != self.period and not is_year(label)]):
            return []
        return [
            f"Other days of this billing period are invoiced under {listing(others)}. {PEAK_IN_EACH_PART}"
        ]

    def refusal(self) -> str:
        return f"{self._fact()} Members would pay for them twice, so nothing was approved. {self._remedy()}"

    def _fact(self) -> str:
        others = [f"{label} ({days.first} to {days.last})" for label, days in self.shared.items()]
        return f"Days of {self.period} are already invoiced under {listing(others, most=12)}."

    def _remedy(self) -> str:
        sentences = []
        if rest := without(self.days, self.invoiced.values()):
            commands = " and ".join(f"peakpool settle --period {self._label(days)}" for days in rest)
            sentences.append(f"Settle and approve only the days that are left: {commands}.")
            if any(days != Period.billing(days.first, self.billing_day) for days in self._pieces(rest)):
                sentences.append(PEAK_IN_EACH_PART)
        else:
            sentences.append("None of its days is left to invoice.")
        moved = [label for label in self.shared if self._has_moved(label)]
        if kept := [label for label in self.shared if label not in moved]:
            sentences.append(f"To correct the days that are invoiced, settle {listing(kept, most=12)} again.")
        if moved:
            sentences.append(
                f"billing_day has changed since the approval of {listing(moved, most=12)}. To correct the "
                "days invoiced there, put the old billing_day back while you settle and approve them again."
            )
        if freed := [label for label in moved if self._today(label).overlap(self.days).days < 1]:
            sentences.append(
                f"To move those days to {self.period} instead, first settle and approve "
                f"{listing(freed, most=12)} under the new billing_day, which pays them back."
            )
        return " ".join(sentences)

    def _today(self, label: str) -> Period:
        return Period.parse(label, self.billing_day)

    def _has_moved(self, label: str) -> bool:
        """Whether settling that period today would be about other days, or go under another name."""
        today = self._today(label)
        return not is_year(label) and (
            today.first != self.invoiced[label].first or self._label(today) != label
        )

    def _pieces(self, spans: list[Period]) -> list[Period]:
        return [piece for days in spans for piece in days.split_at(self.billing_day)]

    def _label(self, days: Period) -> str:
        return days.label(self.billing_day)


def without(days: Period, taken: Iterable[Period]) -> list[Period]:
    """The stretches of `days` that none of the `taken` holds."""
    rest, first = [], days.first
    for other in sorted(taken, key=lambda each: each.first):
        rest.append(Period(first, min(days.last, other.first - DAY)))
        first = max(first, other.last + DAY)
    return [each for each in (*rest, Period(first, days.last)) if each.days > 0]

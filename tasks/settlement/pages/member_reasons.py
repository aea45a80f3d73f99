"""Why a member pays what it does: its part of the peak, its price per kWh, and what sets its saving."""

from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.settlement.own_figures import OwnUse, PeakPart, charge_of, peak_parts
from peakpool.settlement.periods import SettlementResult
from peakpool.tariffs.demand import DemandTerm
from peakpool.tariffs.peaks import Peak
from tasks.settlement.pages.member_account import OwnUses
from tasks.settlement.revisions.draft import DraftRevision

LEAST_TO_COMPARE = 3  # members. Of two, each could work out the other's figure from that of both.
ALIKE, ALIKE_POINTS = 0.1, 0.0005  # rates are alike within a tenth of the larger, or the last digit shown
LEAST_KWH = 1.0  # below which a price per kWh means nothing
ENERGY, FIXED = ("energy", "export", "levy"), ("fixed",)


@dataclass(frozen=True, eq=False)
class SharedPeak:
    """One of the peaks on the pool's bill. `parts` has every member's, so no statement may get this."""

    peak: Peak
    term: DemandTerm
    parts: dict[str, PeakPart]

    def concerns(self, member: str, stay: Period) -> bool:
        """Whether the member pays for it: the year's peak, or one of a billing period that it was in."""
        return member in self.parts and (self.term.is_yearly or self.term.billing.overlap(stay).days > 0)


@dataclass(frozen=True)
class Compared:
    """A member's figure, and that of all members together. Either is None if there is none to show."""

    own: float | None
    pool: float | None


@dataclass(frozen=True, eq=False)
class MemberReasons:
    peak: Peak | None  # the dearest of those that concern it
    term: DemandTerm | None
    part: PeakPart | None
    kwh: float
    price_per_kwh: float | None
    previous_price_per_kwh: float | None
    rate: Compared  # of saving
    is_typical: bool  # its rate is like the pool's
    outside_peak: Compared  # the part of its own peak that it did not draw at the pool's
    energy: Compared  # as a part of the cost alone
    fixed: Compared


class PoolReasons:
    """The figures of all members, from which each gets only its own and the totals."""

    def __init__(self, draft: DraftRevision, uses: OwnUses) -> None:
        self._report, self._previous, self._uses = draft.report, draft.previous, uses
        self._peaks = [
            each
            for result, read in zip(draft.results, draft.readings.periods, strict=True)
            for each in _shared_peaks(result, uses[result.label], read.history_kw)
        ]
        everyone = list(draft.report.invoices)
        self._rate = self._rate_of(everyone)
        self._energy, self._fixed = (self._part_of_cost(everyone, kinds) for kinds in (ENERGY, FIXED))
        rates = [self._rate_of([member]) for member in everyone]
        self.rates_are_alike = _are_alike(rates)

    def peaks_of(self, member: str, stay: Period) -> list[SharedPeak]:
        return [each for each in self._peaks if each.concerns(member, stay)]

    def of(self, member: str, stay: Period) -> MemberReasons:
        report, previous = self._report, self._previous
        dearest = max(self.peaks_of(member, stay), key=lambda each: each.peak.amount, default=None)
        outside, rate = Compared(None, None), self._rate_of([member])
        if dearest:
            own, pool = _outside([dearest.parts[member]]), _outside(dearest.parts.values())
            outside = Compared(own, pool if len(dearest.parts) >= LEAST_TO_COMPARE else None)
        previous_price = None
        if previous and member in previous.net:
            previous_price = _price(previous.net[member], previous.kwh.get(member, 0.0))
        return MemberReasons(
            peak=dearest.peak if dearest else None,
            term=dearest.term if dearest else None,
            part=dearest.parts[member] if dearest else None,
            kwh=report.kwh[member],
            price_per_kwh=_price(report.net[member], report.kwh[member]),
            previous_price_per_kwh=previous_price,
            rate=self._compared(rate, self._rate),
            is_typical=_are_alike([rate, self._rate]),
            outside_peak=outside,
            energy=self._compared(self._part_of_cost([member], ENERGY), self._energy),
            fixed=self._compared(self._part_of_cost([member], FIXED), self._fixed),
        )

    def _compared(self, own: float | None, pool: float | None) -> Compared:
        return Compared(own, pool if len(self._report.invoices) >= LEAST_TO_COMPARE else None)

    def _rate_of(self, members: Collection[str]) -> float | None:
        """The rate of saving, as in the operator's report."""
        alone = sum(self._report.alone_exact[member] for member in members)
        return float(sum(self._report.savings[member] for member in members) / alone) if alone > 0 else None

    def _part_of_cost(self, members: Collection[str], kinds: tuple[str, ...]) -> float | None:
        """What some kinds of line make up of the cost alone. None where credits make that no part of one."""
        bills = [uses[member].bill for uses in self._uses.values() for member in members if member in uses]
        amount = sum(line.amount for bill in bills for line in bill.lines if line.kind in kinds)
        whole = sum(bill.total for bill in bills)
        return amount / whole if 0 < amount <= whole + 1e-6 else None


def _shared_peaks(
    result: SettlementResult, uses: dict[str, OwnUse], history_kw: pd.DataFrame
) -> list[SharedPeak]:
    period = result.period
    return [
        SharedPeak(peak, charge_of(period, peak)[0], peak_parts(period, peak, uses, history_kw))
        for peak in period.billed_peaks
    ]


def _outside(parts: Collection[PeakPart]) -> float | None:
    peak_kw = sum(each.billed_alone_kw for each in parts)
    return sum(each.outside_kw for each in parts) / peak_kw if peak_kw > 0 else None


def _price(net: Decimal, kwh: float) -> float | None:
    return float(net) / kwh if net > 0 and kwh >= LEAST_KWH else None


def _are_alike(rates: list[float | None]) -> bool:
    known = [rate for rate in rates if rate is not None]
    if len(known) < len(rates):
        return False
    return max(known) - min(known) <= max(ALIKE * max(map(abs, known)), ALIKE_POINTS)

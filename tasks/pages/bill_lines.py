"""A bill's lines: rounded for a report, and worded for someone who does not know the tariff."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from peakpool import Bill, BillLine, DemandCharge
from peakpool.calendar.windows import hours_in_words
from peakpool.money import to_money
from peakpool.tariffs.billing import rounded_totals
from peakpool.tariffs.demand import MONTHS, DemandTerm
from peakpool.tariffs.period_tariff import PeriodTariff
from schemas.results.tariff import LineReport, PeriodBill

_SPAN = r"\d\d?:\d\d ?- ?\d\d?:\d\d"
WINDOW = re.compile(rf"(?:week(?:days|ends) )?{_SPAN}(?:, ?{_SPAN})*")
PRICE_DIGITS, QUANTITY_DIGITS = 8, 3
KW_NOISE = 0.005  # what rounding does to the sum of a few tiers
TIER = re.compile(r"(.*), tier (\d+)", re.DOTALL)
AGREED, YEARS_PEAK = "the agreed capacity", "the year's earlier peak"
RATCHET = "the ratchet's floor, from an earlier month's peak"
KINDS = {
    "energy": "Energy",
    "export": "Export",
    "demand": "Peak charge",
    "levy": "Levy",
    "catch_up": "Catch-up",
}


@dataclass(frozen=True)
class WordedLine:
    """A bill's line in words: `title` (`hours`), then quantity x `price` x `days`, `floor` and `note`."""

    line: LineReport
    name: str
    hours: str = ""  # where the name does not give them
    price: float | None = None  # as the tariff states it; None where the line is no quantity times a price
    days: str = ""  # what that is multiplied by, such as "6/31 days" or "1/12"
    floor: str = ""  # what is billed in place of the peak, such as "the agreed capacity"
    note: str = ""  # what else explains the line, such as "19% of the net amount"

    @property
    def title(self) -> str:
        """What the line charges for, with the tariff's own name for it."""
        kind = KINDS.get(self.line.kind)
        if kind is None:
            return self.name if self.line.kind == "tax" else self.name.capitalize()
        return kind if self.name in ("energy", "demand", "peak") else f"{kind}: {self.name}"


class Wording:
    """The hours and stated prices that explain the lines of a bill.

    It takes the terms of each billing period that the bill covers: `Wording(*period.span.periods)`.
    """

    def __init__(self, *periods: PeriodTariff) -> None:
        self._charges: dict[str, list[DemandTerm]] = defaultdict(list)
        self._is_merged = len(periods) > 1
        self._hours: dict[tuple[str, str], set[str]] = defaultdict(set)  # by kind and name
        for terms in periods:
            for rule in terms.energy:
                self._hours["energy", rule.name].add(hours_in_words(terms.clock, rule.intervals))
            for term, averaging in zip(terms.demand, terms.averaging, strict=True):
                self._charges[term.name].append(term)
                self._hours["demand", term.name].add(hours_in_words(terms.clock, averaging.sum(axis=0) > 0))

    def explain(self, lines: Sequence[LineReport]) -> list[WordedLine]:
        """The lines in words, without those that say nothing."""
        said = [line for line in lines if line.amount or (line.quantity and line.kind != "demand")]
        return [self._worded(line, lines) for line in said]

    def _worded(self, line: LineReport, lines: Sequence[LineReport]) -> WordedLine:
        if line.kind == "tax":
            return WordedLine(line, line.name, note=f"{percent(line.price or 0)} of the net amount")
        if line.kind == "catch_up":
            return _catch_up(line)
        if line.price is None or line.kind == "levy":
            return WordedLine(line, line.name, price=line.price)
        name, _ = self._term_of(line)
        hours = self._hours["demand" if line.kind == "demand" else "energy", name]
        worded = WordedLine(line, line.name, min(hours) if len(hours) == 1 else "", line.price)
        if line.kind == "demand":
            worded = self._demand(worded, lines)
        if WINDOW.search(line.name):
            # A later rule may have taken some of these hours, and they must not seem to be billed twice.
            name = WINDOW.sub(worded.hours, line.name, 1) if worded.hours else line.name
            return replace(worded, name=name, hours="")
        return worded

    def _term_of(self, line: LineReport) -> tuple[str, int]:
        """The name of the line's price or charge, and the number of its tier."""
        found = None if line.kind == "demand" and line.name in self._charges else TIER.fullmatch(line.name)
        return (found[1], int(found[2])) if found else (line.name, 1)

    def _demand(self, worded: WordedLine, lines: Sequence[LineReport]) -> WordedLine:
        line, (name, tier) = worded.line, self._term_of(worded.line)
        terms = self._charges.get(name)
        if not terms:
            return worded
        if line.ratcheted:
            tiers = [each for each in lines if each.at == line.at and each.kind == "demand"]
            billed_kw = sum(each.quantity or 0 for each in tiers if self._term_of(each)[0] == name)
            worded = replace(worded, floor=floor_in_words(terms, billed_kw))
        notes = {_tier_in_words(term.charge, tier) for term in terms} if line.name != name else set()
        if len(notes) == 1:
            worded = replace(worded, name=name, note=notes.pop())
        prices = {_price_of(term.charge, tier) for term in terms} - {None}
        if len(prices) != 1 or not (price := prices.pop()):  # no one price holds for all of its months
            return worded
        weight = round((line.price or 0) / price, 6) if self._is_merged else terms[0].weight
        return replace(worded, price=price, days=_weight_in_words(terms[0], weight, self._is_merged))


def floor_in_words(terms: Sequence[DemandTerm], billed_kw: float) -> str:
    """What a charge bills in place of a lower peak. `terms` are the charge's in each period of the bill."""
    charge = terms[-1].charge
    is_agreed = any(abs(term.charge.minimum_kw - billed_kw) < KW_NOISE for term in terms)
    if is_agreed or not (charge.ratchet or terms[-1].is_yearly):
        return AGREED
    return RATCHET if charge.ratchet else YEARS_PEAK


def percent(rate: float) -> str:
    return f"{round(100 * rate, 4):g}%"


def _catch_up(line: LineReport) -> WordedLine:
    name = line.name.rpartition(", catch-up")[0]
    if line.price is None:
        note = "the year's earlier months, billed again at the peak and prices that the year has reached"
        return WordedLine(line, name, note=note)
    return WordedLine(
        line, name, price=line.price, note="the rise of the year's peak, for its earlier months"
    )


def _price_of(charge: DemandCharge, tier: int) -> float | None:
    prices = [charge.price, *(each.price for each in charge.tiers)]
    return prices[tier - 1] if tier <= len(prices) else None


def _tier_in_words(charge: DemandCharge, tier: int) -> str:
    """Where a demand charge's tier applies."""
    if not charge.tiers or tier > len(charge.tiers) + 1:
        return ""
    bound = charge.tiers[max(tier - 2, 0)]
    if charge.goes_by_hours:
        return f"{'below' if tier == 1 else 'from'} {bound.above_kwh_per_kw:,g} hours of use a year"
    return f"the part {'up to' if tier == 1 else 'above'} {bound.above_kw:,g} kW"


def _weight_in_words(term: DemandTerm, weight: float, is_merged: bool) -> str:
    """What the stated price is multiplied by."""
    if term.charge.per_day:
        return f"{round(weight, 3):g} days"
    months = round(weight * MONTHS if term.is_yearly else weight, 4)
    if is_merged or months == 1:
        return f"{months:g}/{MONTHS}" if term.is_yearly else "" if months == 1 else f"{months:g} months"
    days = f"{round(months * term.billing.days)}/{term.billing.days} days"
    return f"1/{MONTHS} for {days}" if term.is_yearly else days


def period_bill(exact: Bill, decimals: int) -> PeriodBill:
    """A bill, rounded. Its total is rounded once, and a last line holds what the rounded lines miss it by."""

    def part(*kinds: str) -> Decimal:
        return to_money(sum(line.amount for line in exact.lines if line.kind in kinds), decimals)

    net, taxes = rounded_totals(exact, decimals)
    lines = [_rounded(line, decimals) for line in exact.lines if line.kind != "tax"]
    if missing := net - sum(line.amount for line in lines):
        lines.append(LineReport(kind="rounding", name="rounding", amount=missing))
    rates = {line.name: line.price for line in exact.lines if line.kind == "tax"}
    lines += [LineReport(kind="tax", name=name, price=rates[name], amount=taxes[name]) for name in taxes]
    return PeriodBill(
        period=exact.period,
        first_day=exact.first_day,
        last_day=exact.last_day,
        energy=part("energy", "export"),
        demand=part("demand", "catch_up"),
        fixed=part("fixed"),
        minimum=part("minimum"),
        levies=part("levy"),
        net=net,
        tax=sum(taxes.values(), to_money(0, decimals)),
        total=sum(taxes.values(), net),
        lines=lines,
    )


def _rounded(line: BillLine, decimals: int) -> LineReport:
    return LineReport(
        kind=line.kind,
        name=line.name,
        amount=to_money(line.amount, decimals),
        quantity=None if line.quantity is None else round(line.quantity, QUANTITY_DIGITS),
        unit=None if line.quantity is None else "kW" if line.kind in ("demand", "catch_up") else "kWh",
        price=None if line.price is None else round(line.price, PRICE_DIGITS),
        at=line.at and line.at.to_pydatetime(),
        ratcheted=line.ratcheted,
    )

"""A bill's lines: rounded for a report, and worded for someone who does not know the tariff."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from peakpool import Bill, BillLine
from peakpool.calendar.windows import hours_in_words
from peakpool.money import to_money
from peakpool.tariffs.billing import rounded_totals
from peakpool.tariffs.period_tariff import PeriodTariff
from schemas.results.tariff import LineReport, PeriodBill

_SPAN = r"\d\d?:\d\d ?- ?\d\d?:\d\d"
WINDOW = re.compile(rf"(?:week(?:days|ends) )?{_SPAN}(?:, ?{_SPAN})*")
PRICE_DIGITS, QUANTITY_DIGITS = 8, 3


@dataclass(frozen=True)
class WordedLine:
    """A bill's line as a page shows it."""

    line: LineReport
    name: str
    hours: str = ""  # where the name does not give them
    price: float | None = None  # as the tariff states it
    days: str = ""  # what that is multiplied by


class Wording:
    """The hours and stated prices that explain the lines of one billing period's bills."""

    def __init__(self, terms: PeriodTariff) -> None:
        names = [term.name for term in terms.energy]
        self._energy_hours = {
            term.name: hours_in_words(terms.clock, term.intervals)
            for term in terms.energy
            if names.count(term.name) == 1
        }
        self._charges = {
            term.name: (term, hours_in_words(terms.clock, averaging.sum(axis=0) > 0))
            for term, averaging in zip(terms.demand, terms.averaging, strict=True)
        }

    def explain(self, lines: Sequence[LineReport]) -> list[WordedLine]:
        """The lines in words, without those that say nothing."""
        return [
            self._worded(line) for line in lines if line.amount or (line.quantity and line.kind != "demand")
        ]

    def _worded(self, line: LineReport) -> WordedLine:
        if line.price is None:
            return WordedLine(line, line.name)
        term_name, price, days = re.sub(r", tier \d+$", "", line.name), line.price, ""
        hours = self._energy_hours.get(term_name, "")
        if line.kind == "demand":
            term, hours = self._charges.get(line.name) or self._charges[term_name]
            price = round(price / term.weight, 6)
            if term.charge.per_day:
                days = f"{term.weight:g} days"
            elif term.weight != 1:
                days = f"{round(term.weight * term.billing.days)}/{term.billing.days} days"
        if WINDOW.search(line.name):
            # A later rule may have taken some of these hours, and they must not seem to be billed twice.
            return WordedLine(line, WINDOW.sub(hours, line.name, 1) if hours else line.name, "", price, days)
        return WordedLine(line, line.name, hours, price, days)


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

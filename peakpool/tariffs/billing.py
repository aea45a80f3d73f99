"""The exact bill, line by line."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import get_args

import numpy as np
import pandas as pd
from scipy import sparse

from peakpool.arrays import Floats
from peakpool.calendar.periods import Period, calendar_days, interval_minutes
from peakpool.errors import InputError
from peakpool.money import to_money
from peakpool.tariffs.demand import (
    DemandTerm,
    demand_terms,
    earlier_months,
    highest,
    is_ratcheted,
    peak_intervals,
)
from peakpool.tariffs.energy import EnergyTerm
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import LineKind, Tariff
from peakpool.tariffs.usage import (
    Earlier,
    Usage,
    annualised_kwh,
    both_ways_of,
    bought_kw,
    demand_of,
    registers_kw,
    usage_of,
)

NOISE = 1e-6  # an amount that only rounding makes


@dataclass(frozen=True)
class BillLine:
    """One line of a bill. `quantity` is in kWh, or in kW for a demand charge, whose peak began `at`.

    Where `ratcheted`, the quantity is a floor above that peak: a ratchet's, the year's peak so far, or the
    agreed capacity. Interval prices show their mean. A tax has its rate as its `price`, and no quantity.
    """

    kind: LineKind
    name: str
    amount: float
    quantity: float | None = None
    price: float | None = None
    at: pd.Timestamp | None = None
    ratcheted: bool = False


@dataclass(frozen=True, kw_only=True)
class Bill:
    """The bill of one billing period, or of its days that have readings. Nothing here is rounded."""

    period: str
    first_day: date
    last_day: date
    lines: list[BillLine]

    @property
    def total(self) -> float:
        return sum(line.amount for line in self.lines)

    @property
    def net(self) -> float:
        """The total before taxes."""
        return sum(line.amount for line in self.lines if line.kind != "tax")


def bill(net_kw: pd.Series, tariff: Tariff, *, export_kw: pd.Series | None = None) -> list[Bill]:
    """A bill for each billing period of a meter's net import. Ratchets look back on the earlier ones.

    A period may be absent, begin late or end early, as when only the summers are given. A gap inside one is
    refused. With `export_kw`, the meter's export register, an interval's import and export are priced apart.
    """
    if not isinstance(net_kw, pd.Series) or net_kw.empty or not pd.api.types.is_numeric_dtype(net_kw):
        raise InputError("net_kw is no Series of numbers. Give one, with a row for each interval.")
    in_order = isinstance(net_kw.index, pd.DatetimeIndex) and net_kw.index.is_monotonic_increasing
    if not in_order or not np.isfinite(net_kw.to_numpy(dtype=float)).all():
        raise InputError("net_kw needs a number in every row, and an index of interval starts in order.")
    both_ways_kw = net_kw * 0.0 if export_kw is None else both_ways_of(net_kw, export_kw)
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    periods = Period(days[0].date(), days[-1].date()).split_at(tariff.billing_day)
    pieces = [net_kw[period.holds(days)] for period in periods]
    steps = {interval_minutes(pd.DatetimeIndex(piece.index)) for piece in pieces if len(piece) > 1}
    if len(steps) != 1:
        raise InputError("net_kw needs at least two rows in a billing period, and one step throughout.")
    history_kw = pd.Series(demand_of(net_kw.to_numpy(dtype=float), both_ways_kw.to_numpy()), net_kw.index)
    bills = []
    for piece in filter(len, pieces):
        terms = PeriodTariff(tariff, pd.DatetimeIndex(piece.index), min(steps))
        grid_kw, earlier = piece.to_numpy(dtype=float), Earlier.of(terms, history_kw)
        bills.append(utility_bill(terms, grid_kw, earlier, both_ways_kw.loc[piece.index].to_numpy()))
    return bills


def utility_bill(
    terms: PeriodTariff, grid_kw: Floats, earlier: Earlier, both_ways_kw: Floats | float = 0.0
) -> Bill:
    """The bill that the utility sends: the period's charges, the catch-up on the year's peak, and taxes."""
    own = itemise(terms, grid_kw, earlier, both_ways_kw)
    lines = [*own.lines, *catch_up_lines(terms, usage_of(terms, grid_kw, earlier, both_ways_kw), earlier)]
    net = sum(line.amount for line in lines)
    lines += [BillLine("tax", name, rate * net, price=rate) for name, rate in terms.tax_rates.items()]
    return replace(own, lines=lines)


def merged(bills: Sequence[Bill], label: str) -> Bill:
    """Several billing periods' bills as one. Lines of one name add up, but for peaks that differ."""
    if len(bills) == 1:
        return bills[0]
    alike: dict[tuple[object, ...], list[BillLine]] = defaultdict(list)
    for line in (line for each in bills for line in each.lines):
        alike[line.kind, line.name, line.quantity if line.kind == "demand" else None].append(line)
    net, lines = sum(each.net for each in bills), []
    for parts in sorted(alike.values(), key=lambda parts: get_args(LineKind).index(parts[0].kind)):
        first = next((line for line in parts if not line.ratcheted), parts[0])
        amount, quantity = sum(line.amount for line in parts), first.quantity
        if first.kind != "demand":
            is_counted = first.kind != "catch_up" and quantity is not None
            quantity = sum(line.quantity or 0 for line in parts) if is_counted else None
        base = net if first.kind == "tax" else quantity
        price = amount / base if base else first.price if first.kind != "catch_up" else None
        lines.append(replace(first, amount=amount, quantity=quantity, price=price))
    return Bill(period=label, first_day=bills[0].first_day, last_day=bills[-1].last_day, lines=lines)


def rounded_totals(exact: Bill, decimals: int) -> tuple[Decimal, dict[str, Decimal]]:
    """A bill's net amount in the currency's minor unit, and each tax on that amount."""
    net = to_money(exact.net, decimals)
    taxes = (line for line in exact.lines if line.kind == "tax")
    return net, {line.name: to_money(float(net) * (line.price or 0), decimals) for line in taxes}


def itemise(
    terms: PeriodTariff, grid_kw: Floats, earlier: Earlier, both_ways_kw: Floats | float = 0.0
) -> Bill:
    """The period's own charges for this import, line by line: the bill without catch-up and taxes.

    `both_ways_kw` is what the import and export registers both have, so that `grid_kw` lacks it.
    """
    usage, hours = usage_of(terms, grid_kw, earlier, both_ways_kw), terms.step_hours
    net_kw, import_kw = registers_kw(terms, grid_kw, both_ways_kw)
    lines = [line for term in terms.energy for line in _energy_lines(term, net_kw, import_kw, hours, usage)]
    demand_kw = demand_of(grid_kw, both_ways_kw)
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        lines += _demand_lines(term, averaging, demand_kw, billed_kw, usage.annual_kwh, terms.clock.times)
        if price := term.price_per_kwh(billed_kw, usage.annual_kwh):
            imported_kwh = import_kw[term.days.holds(terms.clock.day)] * hours
            lines.append(_line("energy", f"{term.name}, per kWh", imported_kwh, price))
    if terms.fixed:
        lines.append(BillLine("fixed", "fixed charge", terms.fixed))
    shortfall = terms.minimum - sum(line.amount for line in lines)
    if terms.minimum and shortfall > 0:
        lines.append(BillLine("minimum", "top-up to the minimum charge", shortfall))
    lines += [_line("levy", name, import_kw * hours, price) for name, price in terms.levies.items()]
    period = terms.billing.label(terms.tariff.billing_day)
    return Bill(period=period, first_day=terms.priced.first, last_day=terms.priced.last, lines=lines)


def catch_up_lines(terms: PeriodTariff, usage: Usage, earlier: Earlier) -> Iterator[BillLine]:
    """What the year's earlier months would have billed on the usage so far, less what they did."""
    charges = zip(terms.demand, earlier.floors_kw, usage.billed_kw, strict=True)
    yearly = {term.charge.name: (term, floor_kw, kw) for term, floor_kw, kw in charges if term.is_yearly}
    months = earlier_months(terms.billing).split_at(1) if yearly else []
    before = [term for month in months for term in demand_terms(terms.tariff, month) if term.is_yearly]
    was_kwh = (
        annualised_kwh(terms, earlier.year_kwh, earlier.year_days) if earlier.year_days else usage.annual_kwh
    )
    for name, (term, floor_kw, billed_kw) in yearly.items():
        was_kw = max(floor_kw, term.least_kw)
        now, then = (billed_kw, usage.annual_kwh), (was_kw, was_kwh)
        own = [each for each in before if each.charge.name == name]
        amount = sum(each.amount(*now) - each.amount(*then) for each in own)
        for each in own:  # at the prices of its own version of the tariff
            if change := each.price_per_kwh(*now) - each.price_per_kwh(*then):
                days = each.days.overlap(each.billing)
                read_kwh, read_days = earlier.read_on(days, terms.step_hours)
                # Days without readings were billed per kWh too. Their energy is at the year's rate so far.
                unread_days = max(0, round(days.days - read_days)) if was_kw else 0
                amount += change * (
                    read_kwh + usage.annual_kwh * unread_days / Period.year(days.first.year).days
                )
        if abs(amount) > NOISE:
            rise_kw = billed_kw - was_kw
            is_plain = rise_kw > 0 and term.blocks(*now)[0].tier == term.blocks(*then)[0].tier
            quantity, price = (rise_kw, amount / rise_kw) if is_plain else (None, None)
            yield BillLine("catch_up", f"{name}, catch-up for earlier months", amount, quantity, price)


def _energy_lines(
    term: EnergyTerm, net_kw: Floats, import_kw: Floats, step_hours: float, usage: Usage
) -> Iterator[BillLine]:
    bought_kwh = bought_kw(term, net_kw, import_kw) * step_hours
    if term.tiers and usage.energy_kwh > 0:
        # The tiers go by the period's whole energy, and each window has its part of every tier.
        part = float(bought_kwh.sum()) / usage.energy_kwh
        for block in usage.energy_blocks(term):
            name = f"{term.name}, tier {block.tier}"
            yield _line("energy", name, np.array(block.quantity * part), block.price)
    else:
        yield _line("energy", term.name, bought_kwh, term.price)
    sold_kwh = net_kw[term.intervals] * step_hours - bought_kwh
    if sold_kwh.any():
        yield _line("export", term.name, sold_kwh, term.export_price)


def _line(kind: LineKind, name: str, energy_kwh: Floats, price: float | Floats) -> BillLine:
    amount, quantity = float(np.sum(energy_kwh * price)), float(energy_kwh.sum())
    if isinstance(price, np.ndarray):
        price = amount / quantity if quantity else float(price.mean())
    return BillLine(kind, name, amount, quantity, price)


def _demand_lines(
    term: DemandTerm,
    averaging: sparse.csr_array,
    grid_kw: Floats,
    billed_kw: float,
    annual_kwh: float,
    times: pd.DatetimeIndex,
) -> Iterator[BillLine]:
    intervals = peak_intervals(averaging, grid_kw)
    at = times[intervals[0]] if intervals else None
    ratcheted = is_ratcheted(billed_kw, highest(averaging, grid_kw))
    for block in term.blocks(billed_kw, annual_kwh):
        name = f"{term.name}, tier {block.tier}" if term.charge.tiers else term.name
        amount = block.quantity * block.price
        yield BillLine("demand", name, amount, block.quantity, block.price, at, ratcheted)

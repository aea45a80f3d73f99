"""The exact bill, line by line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy import sparse

from peakpool.arrays import Floats
from peakpool.calendar.periods import Period, calendar_days, interval_minutes
from peakpool.errors import InputError
from peakpool.tariffs.demand import DemandTerm, highest, is_ratcheted, peak_intervals, ratchet_floors_kw
from peakpool.tariffs.energy import EnergyTerm
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Block, LineKind, Tariff, blocks


@dataclass(frozen=True)
class BillLine:
    """One line of a bill. `quantity` is in kWh, or in kW for a demand charge, whose peak began `at`.

    Where `ratcheted`, the quantity is the ratchet's floor, above that peak. Interval prices show their mean.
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


@dataclass(frozen=True)
class Usage:
    """What decides the tiers: a period's energy, its days, and the kW billed by each demand charge."""

    energy_kwh: float
    days: int
    billed_kw: list[float]
    demand_kw: float

    def energy_blocks(self, term: EnergyTerm) -> list[Block]:
        return blocks(float(term.price), term.tiers, self.energy_kwh, self.days, self.demand_kw)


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
    both_ways_kw = net_kw * 0.0 if export_kw is None else _both_ways_kw(net_kw, export_kw)
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    periods = Period(days[0].date(), days[-1].date()).split_at(tariff.billing_day)
    pieces = [net_kw[period.holds(days)] for period in periods]
    steps = {interval_minutes(pd.DatetimeIndex(piece.index)) for piece in pieces if len(piece) > 1}
    if len(steps) != 1:
        raise InputError("net_kw needs at least two rows in a billing period, and one step throughout.")
    history_kw = pd.DataFrame(_demand_kw(net_kw.to_numpy(dtype=float), both_ways_kw.to_numpy()), net_kw.index)
    bills = []
    for piece in filter(len, pieces):
        terms = PeriodTariff(tariff, pd.DatetimeIndex(piece.index), min(steps))
        floors_kw = ratchet_floors_kw([past_kw.T for past_kw in terms.ratchet_demands(history_kw)])
        grid_kw = piece.to_numpy(dtype=float)
        bills.append(itemise(terms, grid_kw, floors_kw, both_ways_kw.loc[piece.index].to_numpy()))
    return bills


def usage_of(
    terms: PeriodTariff, grid_kw: Floats, floors_kw: Sequence[float], both_ways_kw: Floats | float = 0.0
) -> Usage:
    """The energy and the billed demands of this import, with these ratchet floors."""
    registers = _registers_kw(terms, grid_kw, both_ways_kw)
    energy_kwh = sum(_bought_kw(term, *registers).sum() for term in terms.energy) * terms.step_hours
    demand_kw, floored = _demand_kw(grid_kw, both_ways_kw), zip(terms.averaging, floors_kw, strict=True)
    billed_kw = [highest(averaging, demand_kw, floor_kw) for averaging, floor_kw in floored]
    return Usage(energy_kwh, terms.priced.days, billed_kw, max(billed_kw, default=demand_kw.max(initial=0)))


def itemise(
    terms: PeriodTariff, grid_kw: Floats, floors_kw: Sequence[float], both_ways_kw: Floats | float = 0.0
) -> Bill:
    """The exact bill of this import, line by line, with these ratchet floors.

    `both_ways_kw` is what the import and export registers both have, so that `grid_kw` lacks it.
    """
    usage = usage_of(terms, grid_kw, floors_kw, both_ways_kw)
    registers, demand_kw = _registers_kw(terms, grid_kw, both_ways_kw), _demand_kw(grid_kw, both_ways_kw)
    lines = [
        line for term in terms.energy for line in _energy_lines(term, *registers, terms.step_hours, usage)
    ]
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        lines += _demand_lines(term, averaging, demand_kw, billed_kw, terms.clock.times)
    if terms.fixed:
        lines.append(BillLine("fixed", "fixed charge", terms.fixed))
    shortfall = terms.minimum - sum(line.amount for line in lines)
    if terms.minimum and shortfall > 0:
        lines.append(BillLine("minimum", "top-up to the minimum charge", shortfall))
    period = terms.billing.label(terms.tariff.billing_day)
    return Bill(period=period, first_day=terms.priced.first, last_day=terms.priced.last, lines=lines)


def _both_ways_kw(net_kw: pd.Series, export_kw: pd.Series) -> pd.Series:
    if not isinstance(export_kw, pd.Series) or not export_kw.index.equals(net_kw.index):
        raise InputError("export_kw is no Series on the intervals of net_kw. Give both the same index.")
    both_ways_kw = (export_kw + net_kw.clip(upper=0)).astype(float).round(9)
    if not both_ways_kw.between(0, np.inf, inclusive="left").all():
        raise InputError("export_kw needs a number in every row, not below zero and at least minus net_kw.")
    return both_ways_kw


def _demand_kw(grid_kw: Floats, both_ways_kw: Floats | float) -> Floats:
    """What demand charges go by: the import register, where it has more than the net import."""
    return np.where(both_ways_kw > 0, np.maximum(grid_kw, 0) + both_ways_kw, grid_kw)


def _registers_kw(
    terms: PeriodTariff, grid_kw: Floats, both_ways_kw: Floats | float
) -> tuple[Floats, Floats]:
    """The net import and the import, after any hourly netting."""
    net_kw = terms.netting @ grid_kw
    return net_kw, np.maximum(net_kw, 0) + both_ways_kw * ~terms.netted


def _bought_kw(term: EnergyTerm, net_kw: Floats, import_kw: Floats) -> Floats:
    """Import, and under net metering export too, as negative import."""
    return np.where(np.isnan(term.export_price), net_kw[term.intervals], import_kw[term.intervals])


def _energy_lines(
    term: EnergyTerm, net_kw: Floats, import_kw: Floats, step_hours: float, usage: Usage
) -> Iterator[BillLine]:
    bought_kwh = _bought_kw(term, net_kw, import_kw) * step_hours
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
    term: DemandTerm, averaging: sparse.csr_array, grid_kw: Floats, billed_kw: float, times: pd.DatetimeIndex
) -> Iterator[BillLine]:
    intervals = peak_intervals(averaging, grid_kw)
    at = times[intervals[0]] if intervals else None
    ratcheted = is_ratcheted(billed_kw, highest(averaging, grid_kw))
    for block in term.blocks(billed_kw):
        name = f"{term.name}, tier {block.tier}" if term.charge.tiers else term.name
        amount = block.quantity * block.price
        yield BillLine("demand", name, amount, block.quantity, block.price, at, ratcheted)

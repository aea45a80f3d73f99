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


def bill(net_kw: pd.Series, tariff: Tariff) -> list[Bill]:
    """A bill for each billing period of a meter's net import. Ratchets look back on the earlier ones.

    A period may be absent, begin late or end early, as when only the summers are given. A gap inside one is
    refused.
    """
    if not isinstance(net_kw, pd.Series) or net_kw.empty or not pd.api.types.is_numeric_dtype(net_kw):
        raise InputError("net_kw is no Series of numbers. Give one, with a row for each interval.")
    in_order = isinstance(net_kw.index, pd.DatetimeIndex) and net_kw.index.is_monotonic_increasing
    if not in_order or not np.isfinite(net_kw.to_numpy(dtype=float)).all():
        raise InputError("net_kw needs a number in every row, and an index of interval starts in order.")
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    periods = Period(days[0].date(), days[-1].date()).split_at(tariff.billing_day)
    pieces = [net_kw[period.holds(days)] for period in periods]
    steps = {interval_minutes(pd.DatetimeIndex(piece.index)) for piece in pieces if len(piece) > 1}
    if len(steps) != 1:
        raise InputError("net_kw needs at least two rows in a billing period, and one step throughout.")
    bills = []
    for piece in filter(len, pieces):
        terms = PeriodTariff(tariff, pd.DatetimeIndex(piece.index), min(steps))
        floors_kw = ratchet_floors_kw([past_kw.T for past_kw in terms.ratchet_demands(net_kw.to_frame())])
        bills.append(itemise(terms, piece.to_numpy(dtype=float), floors_kw))
    return bills


def usage_of(terms: PeriodTariff, grid_kw: Floats, floors_kw: Sequence[float]) -> Usage:
    """The energy and the billed demands of this import, with these ratchet floors."""
    registered_kw = terms.netting @ grid_kw
    energy_kwh = sum(_bought_kw(term, registered_kw).sum() for term in terms.energy) * terms.step_hours
    floored = zip(terms.averaging, floors_kw, strict=True)
    billed_kw = [highest(averaging, grid_kw, floor_kw) for averaging, floor_kw in floored]
    return Usage(energy_kwh, terms.priced.days, billed_kw, max(billed_kw, default=grid_kw.max(initial=0)))


def itemise(terms: PeriodTariff, grid_kw: Floats, floors_kw: Sequence[float]) -> Bill:
    """The exact bill of this import, line by line, with these ratchet floors."""
    usage, registered_kw = usage_of(terms, grid_kw, floors_kw), terms.netting @ grid_kw
    lines = [
        line for term in terms.energy for line in _energy_lines(term, registered_kw, terms.step_hours, usage)
    ]
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        lines += _demand_lines(term, averaging, grid_kw, billed_kw, terms.clock.times)
    if terms.fixed:
        lines.append(BillLine("fixed", "fixed charge", terms.fixed))
    shortfall = terms.minimum - sum(line.amount for line in lines)
    if terms.minimum and shortfall > 0:
        lines.append(BillLine("minimum", "top-up to the minimum charge", shortfall))
    period = terms.billing.label(terms.tariff.billing_day)
    return Bill(period=period, first_day=terms.priced.first, last_day=terms.priced.last, lines=lines)


def _bought_kw(term: EnergyTerm, registered_kw: Floats) -> Floats:
    """Import, and under net metering export too, as negative import."""
    power_kw = registered_kw[term.intervals]
    return np.where(np.isnan(term.export_price), power_kw, np.maximum(power_kw, 0))


def _energy_lines(
    term: EnergyTerm, registered_kw: Floats, step_hours: float, usage: Usage
) -> Iterator[BillLine]:
    bought_kwh = _bought_kw(term, registered_kw) * step_hours
    if term.tiers and usage.energy_kwh > 0:
        # The tiers go by the period's whole energy, and each window has its part of every tier.
        part = float(bought_kwh.sum()) / usage.energy_kwh
        for block in usage.energy_blocks(term):
            name = f"{term.name}, tier {block.tier}"
            yield _line("energy", name, np.array(block.quantity * part), block.price)
    else:
        yield _line("energy", term.name, bought_kwh, term.price)
    sold_kwh = registered_kw[term.intervals] * step_hours - bought_kwh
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

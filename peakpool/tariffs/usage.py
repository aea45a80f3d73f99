"""What a bill goes by: the meter's registers, the period's energy and demands, and earlier periods."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import InputError
from peakpool.tariffs.demand import (
    earlier_months,
    highest,
    ratchet_floors_kw,
)
from peakpool.tariffs.energy import EnergyTerm
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Block, blocks

Table = TypeVar("Table", pd.Series, pd.DataFrame)


@dataclass(frozen=True)
class Earlier:
    """What earlier billing periods bring to a bill."""

    floors_kw: Sequence[float]  # by demand charge: its ratchet's floor, or the year's peak so far
    year_kwh: float = 0.0  # imported in the year's other months
    year_days: float = 0.0  # for how long that was read
    year_kw: pd.Series | None = field(default=None, repr=False, compare=False)  # those readings

    @classmethod
    def of(cls, terms: PeriodTariff, history_kw: pd.Series) -> "Earlier":
        """From one meter's import. What it lacks counts as zero for peaks, and is left out of the energy."""
        floors_kw = ratchet_floors_kw([past_kw.T for past_kw in terms.ratchet_demands(history_kw.to_frame())])
        read_kw, hours = earlier_in_the_year(terms, history_kw.dropna()).clip(lower=0), terms.step_hours
        return cls(floors_kw, read_kw.sum() * hours, len(read_kw) * hours / 24, read_kw)

    def read_on(self, days: Period, step_hours: float) -> tuple[float, float]:
        """The import in kWh on these days of the earlier months, and for how many days that was read."""
        if self.year_kw is None or self.year_kw.empty:
            return 0.0, 0.0
        read_kw = self.year_kw[days.holds(calendar_days(pd.DatetimeIndex(self.year_kw.index)))]
        return read_kw.sum() * step_hours, len(read_kw) * step_hours / 24


@dataclass(frozen=True)
class Usage:
    """What decides the tiers: a period's energy, its days, and the kW billed by each demand charge."""

    energy_kwh: float
    days: int
    billed_kw: list[float]
    demand_kw: float
    annual_kwh: float = 0.0  # the year's import, if it goes on as so far

    def energy_blocks(self, term: EnergyTerm) -> list[Block]:
        return blocks(float(term.price), term.tiers, self.energy_kwh, self.days, self.demand_kw)


def usage_of(
    terms: PeriodTariff, grid_kw: Floats, earlier: Earlier, both_ways_kw: Floats | float = 0.0
) -> Usage:
    """The energy and the billed demands of this import."""
    net_kw, import_kw = registers_kw(terms, grid_kw, both_ways_kw)
    energy_kwh = sum(bought_kw(term, net_kw, import_kw).sum() for term in terms.energy) * terms.step_hours
    demand_kw = demand_of(grid_kw, both_ways_kw)
    billed_kw = [
        highest(averaging, demand_kw, max(floor_kw, term.least_kw))
        for term, averaging, floor_kw in zip(terms.demand, terms.averaging, earlier.floors_kw, strict=True)
    ]
    year_kwh = earlier.year_kwh + demand_kw.clip(0).sum() * terms.step_hours
    annual_kwh = annualised_kwh(terms, year_kwh, earlier.year_days + len(grid_kw) * terms.step_hours / 24)
    highest_kw = max(billed_kw, default=demand_kw.max(initial=0))
    return Usage(energy_kwh, terms.priced.days, billed_kw, highest_kw, annual_kwh)


def earlier_in_the_year(terms: PeriodTariff, history_kw: Table) -> Table:
    """The rows from the year's earlier months, if a charge is on the year's peak. Otherwise none."""
    if history_kw.empty or not any(term.is_yearly for term in terms.demand):
        return history_kw.iloc[:0]
    return history_kw.loc[
        earlier_months(terms.billing).holds(calendar_days(pd.DatetimeIndex(history_kw.index)))
    ]


def annualised_kwh(terms: PeriodTariff, energy_kwh: float, days: float) -> float:
    return round(float(energy_kwh) * ((365 + calendar.isleap(terms.billing.first.year)) / days), 6)


def both_ways_of(net_kw: pd.Series, export_kw: pd.Series) -> pd.Series:
    """What a meter's import and export registers both have, so that its net import lacks it."""
    if not isinstance(export_kw, pd.Series) or not export_kw.index.equals(net_kw.index):
        raise InputError("export_kw is no Series on the intervals of net_kw. Give both the same index.")
    both_ways_kw = (export_kw + net_kw.clip(upper=0)).astype(float).round(9)
    if not both_ways_kw.between(0, np.inf, inclusive="left").all():
        raise InputError("export_kw needs a number in every row, not below zero and at least minus net_kw.")
    return both_ways_kw


def demand_of(grid_kw: Floats, both_ways_kw: Floats | float) -> Floats:
    """What demand charges go by: the import register, where it has more than the net import."""
    return np.where(both_ways_kw > 0, np.maximum(grid_kw, 0) + both_ways_kw, grid_kw)


def registers_kw(terms: PeriodTariff, grid_kw: Floats, both_ways_kw: Floats | float) -> tuple[Floats, Floats]:
    """The net import and the import, after any hourly netting."""
    net_kw = terms.netting @ grid_kw
    return net_kw, np.maximum(net_kw, 0) + both_ways_kw * ~terms.netted


def bought_kw(term: EnergyTerm, net_kw: Floats, import_kw: Floats) -> Floats:
    """Import, and under net metering export too, as negative import."""
    return np.where(np.isnan(term.export_price), net_kw[term.intervals], import_kw[term.intervals])

"""Where the pool's demand stands against the year's peak so far, and against its agreed capacity."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from peakpool.arrays import Floats
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.tariffs.demand import highest, is_ratcheted, peak_intervals
from peakpool.tariffs.usage import demand_of


@dataclass(frozen=True)
class PeakStatus:
    """One peak of a game, under a charge that is on the year's peak or has an agreed capacity."""

    name: str
    period: str
    is_yearly: bool
    own_kw: float  # the highest demand of these days
    at: pd.Timestamp | None
    earlier_kw: float  # the year's peak before these days, or a ratchet's floor
    agreed_kw: float
    capacity_cost: float  # what these days cost more than with just the capacity that was needed

    @property
    def needed_kw(self) -> float:
        return max(self.own_kw, self.earlier_kw)

    @property
    def is_new(self) -> bool:
        return is_ratcheted(self.own_kw, self.earlier_kw)

    @property
    def is_exceeded(self) -> bool:
        return bool(self.agreed_kw) and is_ratcheted(self.needed_kw, self.agreed_kw)


def peak_statuses(period: BillingPeriodData, grid_kw: Floats) -> list[PeakStatus]:
    """The status of each such peak under this import."""
    span, before, both_ways_kw = period.span, period.exact.before, period.exact.both_ways_kw
    demand_kw, by_peak = demand_of(grid_kw, both_ways_kw), defaultdict(list)
    usages = span.usages(grid_kw, before, both_ways_kw)
    for terms, usage, numbers in zip(span.periods, usages, span.peak_numbers, strict=True):
        for term, number in zip(terms.demand, numbers, strict=True):
            if term.is_yearly or term.charge.minimum_kw:
                by_peak[number].append((term, usage.annual_kwh))
    statuses = []
    for number, months in by_peak.items():
        last, averaging = months[-1][0], span.averaging[number]
        own_kw, intervals = highest(averaging, demand_kw), peak_intervals(averaging, demand_kw)
        earlier_kw = max(before.floors_kw[number], last.peak_so_far_kw)
        needed_kw = max(own_kw, earlier_kw)
        cost = sum(
            term.amount(max(needed_kw, term.least_kw), kwh) - term.for_a_group().amount(needed_kw, kwh)
            for term, kwh in months
        )
        label = period.label if last.is_yearly else last.billing.label(period.terms.tariff.billing_day)
        at, agreed_kw = period.times[intervals[0]] if intervals else None, last.charge.minimum_kw
        statuses.append(PeakStatus(last.name, label, last.is_yearly, own_kw, at, earlier_kw, agreed_kw, cost))
    return statuses

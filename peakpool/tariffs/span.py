"""A tariff over the intervals of one game: a billing period, or the months of a year with a yearly charge."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from peakpool.arrays import Floats
from peakpool.calendar.periods import Period, calendar_days, interval_minutes
from peakpool.tariffs.billing import Bill, itemise
from peakpool.tariffs.demand import highest
from peakpool.tariffs.linear import LinearTariff, PeakRate, linear_tariff
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Tariff, has_a_yearly_charge
from peakpool.tariffs.usage import Earlier, Usage, demand_of, usage_of


class SpanTariff:
    """The terms of each billing period, and the span's *peaks*: the demands that they bill.

    A monthly charge has a peak in each period. Over several months, a yearly charge has one for them all.
    """

    def __init__(self, tariff: Tariff, times: pd.DatetimeIndex) -> None:
        self.priced, days = Period(times[0].date(), times[-1].date()), calendar_days(times)
        is_a_year = self.priced.first.year == self.priced.last.year and has_a_yearly_charge(tariff)
        pieces = self.priced.split_at(tariff.billing_day) if is_a_year else [self.priced]
        self.rows = [slice(*np.flatnonzero(piece.holds(days))[[0, -1]] + [0, 1]) for piece in pieces]
        minutes = interval_minutes(times)
        self.periods = [PeriodTariff(tariff, times[rows], minutes) for rows in self.rows]
        numbers: dict[object, int] = {}
        # By period and demand charge: the number of its peak.
        self.peak_numbers = [
            [
                numbers.setdefault(
                    term.charge.name if term.is_yearly and pieces[1:] else (n, k), len(numbers)
                )
                for k, term in enumerate(terms.demand)
            ]
            for n, terms in enumerate(self.periods)
        ]

    def for_a_group(self) -> "SpanTariff":
        span = copy(self)
        span.periods = [terms.for_a_group() for terms in self.periods]
        return span

    def for_days(self, shares: Sequence[float]) -> "SpanTariff":
        """The span with only these shares of each period's fixed and minimum charges."""
        span = copy(self)
        span.periods = [copy(terms) for terms in self.periods]
        for terms, share in zip(span.periods, shares, strict=True):
            terms.fixed, terms.minimum = share * terms.fixed, share * terms.minimum
        return span

    @cached_property
    def averaging(self) -> list[sparse.csr_array]:
        """For each peak, the matrix whose rows turn the span's import into the demands that could be it."""
        if len(self.periods) == 1:
            return self.periods[0].averaging
        size, pieces = self.rows[-1].stop, defaultdict[int, dict[int, sparse.csr_array]](dict)
        for terms, rows, numbers in zip(self.periods, self.rows, self.peak_numbers, strict=True):
            for own, number in zip(terms.averaging, numbers, strict=True):
                placed = own.data, own.indices + rows.start, own.indptr
                pieces[number][rows.start] = sparse.csr_array(placed, shape=(own.shape[0], size))
        return [sparse.csr_array(sparse.vstack(list(own.values()))) for own in pieces.values()]

    def past_demands_kw(self, history_kw: pd.DataFrame) -> list[Floats]:
        """For each peak, what is billed at least of each past demand (a column), by member (a row)."""
        found: dict[int, Floats] = {}
        for terms, numbers in zip(self.periods, self.peak_numbers, strict=True):
            if set(numbers) - set(found):
                for number, past_kw in zip(numbers, terms.ratchet_demands(history_kw), strict=True):
                    found.setdefault(number, np.ascontiguousarray(past_kw.T))
        return list(found.values())

    def earlier(self, grid_kw: Floats, before: Earlier, both_ways_kw: Floats) -> list[Earlier]:
        """For each period, what the rest of the span and the time `before` it, by peak, bring to its charges.

        So each month has its part of the span's highest demand, and none is left to catch up.
        """
        if len(self.periods) == 1:
            return [before]
        demand_kw, hours = demand_of(grid_kw, both_ways_kw), self.periods[0].step_hours
        floored = zip(self.averaging, before.floors_kw, strict=True)
        billed_kw = [highest(averaging, demand_kw, floor_kw) for averaging, floor_kw in floored]
        found = []
        for rows, numbers in zip(self.rows, self.peak_numbers, strict=True):
            others_kw = np.delete(demand_kw, rows)
            year_kwh = before.year_kwh + others_kw.clip(0).sum() * hours
            year_days = before.year_days + len(others_kw) * hours / 24
            found.append(Earlier([billed_kw[number] for number in numbers], year_kwh, year_days))
        return found

    def usages(self, grid_kw: Floats, before: Earlier, both_ways_kw: Floats) -> list[Usage]:
        parts = zip(self.periods, self.rows, self.earlier(grid_kw, before, both_ways_kw), strict=True)
        return [usage_of(terms, grid_kw[rows], own, both_ways_kw[rows]) for terms, rows, own in parts]

    def charges(self, grid_kw: Floats, before: Earlier, both_ways_kw: Floats) -> list[Bill]:
        """Each period's own charges for this import, without catch-up and taxes."""
        parts = zip(self.periods, self.rows, self.earlier(grid_kw, before, both_ways_kw), strict=True)
        return [itemise(terms, grid_kw[rows], own, both_ways_kw[rows]) for terms, rows, own in parts]

    def linear(self, usages: Sequence[Usage]) -> LinearTariff:
        """The linear form of the whole span, at the margins of these usages."""
        parts = [linear_tariff(*pair) for pair in zip(self.periods, usages, strict=True)]
        if len(parts) == 1:
            return parts[0]
        prices = np.zeros(len(self.averaging))
        for part, numbers in zip(parts, self.peak_numbers, strict=True):
            np.add.at(prices, np.array(numbers, dtype=int), [peak.price_per_kw for peak in part.peaks])
        return replace(
            parts[0],
            import_price=np.concatenate([part.import_price for part in parts]),
            export_price=np.concatenate([part.export_price for part in parts]),
            netting=sparse.csr_array(sparse.block_diag([part.netting for part in parts])),
            peaks=tuple(map(PeakRate, prices.tolist(), self.averaging)),
            fixed=sum(part.fixed for part in parts),
            inexact_terms=tuple(dict.fromkeys(term for part in parts for term in part.inexact_terms)),
        )

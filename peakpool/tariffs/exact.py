"""What any group of a pool's members would be charged under the exact tariff, for the span of one game."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.tariffs.billing import Bill, BillLine, catch_up_lines
from peakpool.tariffs.span import SpanTariff
from peakpool.tariffs.usage import Earlier


@dataclass(frozen=True, eq=False)
class ExactTariff:
    """The tariff with tiers, minimums and all, before catch-up and taxes.

    The whole pool has its real past and its agreed capacity. A group has only its own members' readings, and
    their part of what the main meter counts both ways.
    """

    span: SpanTariff
    before: Earlier  # of the whole pool, by peak
    both_ways_kw: Floats  # of the main meter
    both_ways_parts: Floats | None  # by interval and member, unless there is nothing to share
    year_kwh: Floats  # by member: its import in the year's months before the span
    year_days: float  # in how many days that was
    paying_days: Sequence[Flags]  # for each billing period, by day and member: the days of its fixed charge

    @cached_property
    def pool_floors_kw(self) -> list[float]:
        """By peak, the demand below which the whole pool saves nothing."""
        floors_kw = list(self.before.floors_kw)
        for terms, numbers in zip(self.span.periods, self.span.peak_numbers, strict=True):
            for term, number in zip(terms.demand, numbers, strict=True):
                floors_kw[number] = max(floors_kw[number], term.least_kw)
        return floors_kw

    @property
    def before_first_period(self) -> Earlier:
        """The pool's past, by that period's demand charges."""
        return replace(self.before, floors_kw=[self.before.floors_kw[n] for n in self.span.peak_numbers[0]])

    def catch_up(self, grid_kw: Floats, at_the_old_peak: bool = False) -> list[BillLine]:
        """What the pool's import adds for the year's months before the span, or would without a new peak."""
        usage = self.span.usages(grid_kw, self.before, self.both_ways_kw)[0]
        if at_the_old_peak:
            usage = replace(usage, billed_kw=[self.pool_floors_kw[n] for n in self.span.peak_numbers[0]])
        return list(catch_up_lines(self.span.periods[0], usage, self.before_first_period))

    @property
    def present(self) -> Flags:
        """By billing period and member."""
        return np.array([days.any(axis=0) for days in self.paying_days])

    @cached_property
    def _group_span(self) -> SpanTariff:
        return self.span.for_a_group()

    def charges(self, grid_kw: Floats, coalition: Flags, floors_kw: Sequence[float]) -> list[Bill]:
        """A coalition's charges for this import, by billing period. `floors_kw` are from its own past."""
        if coalition.all():
            return self.span.charges(grid_kw, self.before, self.both_ways_kw)
        before = Earlier(floors_kw, self.year_kwh[coalition].sum(), self.year_days)
        part = 0.0 if self.both_ways_parts is None else self.both_ways_parts[:, coalition].sum(axis=1)
        shares = [float(days[:, coalition].any(axis=1).mean()) for days in self.paying_days]
        return self._group_span.for_days(shares).charges(grid_kw, before, part * self.both_ways_kw)

    def cost(self, grid_kw: Floats, coalition: Flags, floors_kw: Sequence[float]) -> float:
        return sum(each.total for each in self.charges(grid_kw, coalition, floors_kw))

    @cached_property
    def digest(self) -> str:
        """A hash of all that the charges depend on."""
        parts: list[object] = [self.before, self.both_ways_kw, self.both_ways_parts]
        parts += [self.year_kwh, self.year_days, *self.paying_days]
        for terms in self.span.periods:
            parts += [terms.priced, terms.billing, terms.fixed, terms.minimum, terms.netted]
            parts += terms.levies.values()
            for energy in terms.energy:
                parts += [energy.intervals, energy.price, energy.export_price, energy.tiers]
            for term in terms.demand:  # its window is in the linear tariff
                parts.append(replace(term, charge=replace(term.charge, hours=None)))
        digest = hashlib.sha256()
        for part in parts:
            digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

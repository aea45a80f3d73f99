"""What any group of a pool's members would be charged under the exact tariff, for the span of one game."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.tariffs.billing import Bill, Earlier
from peakpool.tariffs.span import SpanTariff


@dataclass(frozen=True, eq=False)
class ExactTariff:
    """The tariff with tiers, minimums and all, before catch-up and taxes.

    The whole pool has its real past, its agreed capacity, and its main meter's registers. A group has only
    its own members' readings.
    """

    span: SpanTariff
    before: Earlier  # of the whole pool, by peak
    both_ways_kw: Floats  # of the main meter
    year_kwh: Floats  # by member: its import in the year's months before the span
    present: Flags  # by billing period and member

    @cached_property
    def pool_floors_kw(self) -> list[float]:
        """By peak, the demand below which the whole pool saves nothing."""
        floors_kw = list(self.before.floors_kw)
        for terms, numbers in zip(self.span.periods, self.span.peak_numbers, strict=True):
            for term, number in zip(terms.demand, numbers, strict=True):
                floors_kw[number] = max(floors_kw[number], term.least_kw)
        return floors_kw

    @cached_property
    def _group_span(self) -> SpanTariff:
        return self.span.for_a_group()

    def charges(self, grid_kw: Floats, coalition: Flags, floors_kw: Sequence[float]) -> list[Bill]:
        """A coalition's charges for this import, by billing period. `floors_kw` are from its own past."""
        if coalition.all():
            return self.span.charges(grid_kw, self.before, self.both_ways_kw)
        before = Earlier(floors_kw, self.year_kwh[coalition].sum(), self.before.year_days)
        bills = self._group_span.charges(grid_kw, before, np.zeros(len(grid_kw)))
        return [
            each if present[coalition].any() else _without_standing_charges(each)
            for each, present in zip(bills, self.present, strict=True)
        ]

    def cost(self, grid_kw: Floats, coalition: Flags, floors_kw: Sequence[float]) -> float:
        return sum(each.total for each in self.charges(grid_kw, coalition, floors_kw))

    @cached_property
    def digest(self) -> str:
        """A hash of all that the charges depend on."""
        parts: list[object] = [self.before, self.both_ways_kw, self.year_kwh, self.present]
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


def _without_standing_charges(charges: Bill) -> Bill:
    """A month in which none of a group was there yet, or any more. Its part of the year's peak stays."""
    return replace(charges, lines=[line for line in charges.lines if line.kind not in ("fixed", "minimum")])

"""The peaks that a bill charges for."""

from dataclasses import dataclass

import pandas as pd

from peakpool.arrays import Floats
from peakpool.billing import Usage
from peakpool.terms import Terms


@dataclass(frozen=True, eq=False)
class Peak:
    name: str
    times: pd.DatetimeIndex  # the intervals whose mean it is
    peak_kw: float
    billed_kw: float
    amount: float

    @property
    def at(self) -> pd.Timestamp:
        return self.times[0]

    @property
    def ratcheted(self) -> bool:
        return self.billed_kw > max(self.peak_kw, 0) + 1e-6

    def part_kw(self, power_kw: pd.Series) -> float:
        return float(power_kw.loc[self.times].mean())


def peaks_of(terms: Terms, grid_kw: Floats, usage: Usage) -> list[Peak]:
    """Charges that come to nothing are left out."""
    peaks = []
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        amount = sum(block.quantity * block.price for block in term.blocks(billed_kw))
        if amount and len(demands_kw := averaging @ grid_kw):
            times = terms.clock.times[sorted(averaging[[demands_kw.argmax()]].indices)]
            peaks.append(Peak(term.name, times, float(demands_kw.max()), billed_kw, amount))
    return peaks

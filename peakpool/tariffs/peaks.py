"""The peaks that a bill charges for."""

import math
from dataclasses import dataclass

import pandas as pd

from peakpool.arrays import Floats
from peakpool.tariffs.billing import Usage
from peakpool.tariffs.demand import highest, is_ratcheted, peak_intervals
from peakpool.tariffs.period_tariff import Terms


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
        return is_ratcheted(self.billed_kw, self.peak_kw)

    def part_kw(self, power_kw: pd.Series) -> float:
        return float(power_kw.loc[self.times].mean())


def peaks_of(terms: Terms, grid_kw: Floats, usage: Usage) -> list[Peak]:
    """Charges that come to nothing are left out."""
    peaks = []
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        amount = sum(block.quantity * block.price for block in term.blocks(billed_kw))
        if amount and (intervals := peak_intervals(averaging, grid_kw)):
            peak_kw = highest(averaging, grid_kw, -math.inf)
            peaks.append(Peak(term.name, terms.clock.times[intervals], peak_kw, billed_kw, amount))
    return peaks

"""A billing period's peaks: those that a bill charges for, and those so far against the plans' caps."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.tariffs.demand import highest, is_ratcheted, peak_intervals
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.usage import Usage

CAP_TOLERANCE = 0.01  # of the cap: a guard holds the import at the cap, not below it


@dataclass(frozen=True, eq=False)
class Peak:
    """The peak of one demand charge, and what it is billed at."""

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
        """The mean of this power during the peak, such as one member's part of it."""
        return float(power_kw.loc[self.times].mean())


def peaks_of(terms: PeriodTariff, grid_kw: Floats, usage: Usage) -> list[Peak]:
    """The peak of each demand charge that costs anything."""
    peaks = []
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        amount = term.amount(billed_kw, usage.annual_kwh)
        if amount and (intervals := peak_intervals(averaging, grid_kw)):
            peak_kw = highest(averaging, grid_kw, -math.inf)
            peaks.append(Peak(term.name, terms.clock.times[intervals], peak_kw, billed_kw, amount))
    return peaks


@dataclass(frozen=True, eq=False)
class CappedPeak:
    """One demand charge's peak so far, and the plan's cap at that time: NaN where no plan set one."""

    name: str
    at: pd.Timestamp
    peak_kw: float
    cap_kw: float
    days: pd.DataFrame  # each day's own peak_kw, and the cap_kw at that time

    @property
    def is_above_cap(self) -> bool:
        return self.peak_kw > max(self.cap_kw, 0) + CAP_TOLERANCE * abs(self.cap_kw)


def capped_peaks(terms: PeriodTariff, grid_kw: Floats, cap_kw: Floats) -> list[CappedPeak]:
    """The peak so far of each demand charge that has any metered demand."""
    peaks = []
    for term, averaging in zip(terms.demand, terms.averaging, strict=True):
        starts = terms.clock.times[np.array([min(row) for row in averaging.tolil().rows], dtype=int)]
        demands = pd.DataFrame({"at": starts, "peak_kw": averaging @ grid_kw, "cap_kw": averaging @ cap_kw})
        if len(demands := demands.dropna(subset="peak_kw")):
            days = demands.loc[demands.groupby(demands["at"].dt.date)["peak_kw"].idxmax()]
            at, peak_kw, then_kw = days.iloc[int(days["peak_kw"].argmax())]
            peaks.append(CappedPeak(term.name, at, peak_kw, then_kw, days.set_index("at")))
    return peaks

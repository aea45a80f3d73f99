"""A billing period's peaks so far, held against the caps that the plans set."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.membership import Membership
from peakpool.tariffs.period_tariff import Terms

CAP_TOLERANCE = 0.01  # of the cap: a guard holds the import at the cap, not below it


@dataclass(frozen=True, eq=False)
class CappedPeak:
    """Of one demand charge. A cap is NaN where no plan set one."""

    name: str
    at: pd.Timestamp
    peak_kw: float
    cap_kw: float
    days: pd.DataFrame  # each day's own peak_kw, and the cap_kw at that time

    @property
    def is_above_cap(self) -> bool:
        return self.peak_kw > max(self.cap_kw, 0) + CAP_TOLERANCE * abs(self.cap_kw)


def capped_peaks(terms: Terms, grid_kw: Floats, cap_kw: Floats) -> list[CappedPeak]:
    """A charge with no metered demand yet is left out."""
    peaks = []
    for term, averaging in zip(terms.demand, terms.averaging, strict=True):
        starts = terms.clock.times[np.array([min(row) for row in averaging.tolil().rows], dtype=int)]
        demands = pd.DataFrame({"at": starts, "peak_kw": averaging @ grid_kw, "cap_kw": averaging @ cap_kw})
        if len(demands := demands.dropna(subset="peak_kw")):
            days = demands.loc[demands.groupby(demands["at"].dt.date)["peak_kw"].idxmax()]
            at, peak_kw, then_kw = days.iloc[int(days["peak_kw"].argmax())]
            peaks.append(CappedPeak(term.name, at, peak_kw, then_kw, days.set_index("at")))
    return peaks


def import_at_least(net_kw: pd.DataFrame, membership: Membership) -> Floats:
    """The pool's import, NaN where no member has a reading.

    A missing reading counts as zero, but an exporter's as its lowest, so that it fakes no peak.
    """
    is_read = membership.counted(net_kw, np.nan).notna().any(axis=1)
    net_kw = membership.counted(net_kw)
    return net_kw.fillna(net_kw.min().clip(upper=0)).sum(axis=1).where(is_read).to_numpy(dtype=float)

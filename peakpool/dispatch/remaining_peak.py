"""The peak still to come: what the rest of the billing period means for shaving today."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY, Period
from peakpool.calendar.windows import Clock
from peakpool.forecasting.scenarios import Outlook
from peakpool.storage.fleet import Fleet
from peakpool.tariffs.demand import DemandTerm, highest
from peakpool.tariffs.period_tariff import Terms

CHANCE_BELOW = 0.01  # that the period's peak stays under a level that was taken to be coming anyway


@dataclass(frozen=True)
class ToCome:
    floor_kw: float = 0.0  # a peak that later days will set, however well they are shaved
    days: float = 1.0  # today, and the later days that will be as high: all must be shaved to save once


def to_come(terms: Terms, outlook: Outlook, fleet: Fleet) -> list[ToCome]:
    """For each demand charge. Without enough recent days, today is planned as if it were the last."""
    later = Period(terms.priced.last + DAY, terms.billing.last)
    if (recent_kw := outlook.recent_kw) is None or later.days < 1:
        return [ToCome() for _ in terms.demand]
    minutes, holidays = terms.clock.minutes, terms.tariff.holidays
    today, recent, ahead = (
        Clock(times, minutes, holidays)
        for times in (
            outlook.times,
            pd.DatetimeIndex(recent_kw.index),
            later.intervals(None, minutes),
        )
    )

    def of(term: DemandTerm) -> ToCome:
        days_left = ahead.day[term.averaging(ahead).indices].nunique()
        averaging = term.averaging(recent)
        if not (days_left and averaging.nnz):
            return ToCome()
        counted = averaging.T > 0
        demand_kw = np.where(counted.sum(axis=1), counted @ (averaging @ recent_kw.to_numpy()), np.nan)
        days_kw = demand_kw.reshape(recent.day.nunique(), -1)
        days_kw = days_kw[np.isfinite(days_kw).any(axis=1)]
        as_high = np.nanmax(days_kw, axis=1) >= highest(term.averaging(today), outlook.expected_kw) - 1e-6
        # At most the median, so that a load that has fallen is shaved again within a week.
        share = min(CHANCE_BELOW ** (1 / days_left), 0.5)
        floor_kw = np.quantile(fleet.shaved_kw(days_kw, terms.step_hours), share)
        return ToCome(max(float(floor_kw), 0), 1 + days_left * as_high.mean())

    return [of(term) for term in terms.demand]

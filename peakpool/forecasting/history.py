"""Recent load as whole days on the local clock, with its gaps filled."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY, Period, calendar_days, minute_of_day
from peakpool.calendar.windows import MINUTES_A_DAY, is_weekend
from peakpool.forecasting.snapshot import HISTORY_DAYS, Known

HALF_LIFE_DAYS = 20


@dataclass(frozen=True, eq=False)
class History:
    """Arrays are indexed by day, interval of the clock and member. Days with few readings are left out."""

    days: pd.DatetimeIndex
    off: Flags  # weekends, and holidays on which the load was more like a weekend's
    holiday: Flags  # on a weekday
    read_kw: Floats  # NaN where there is no reading
    typical_kw: Floats  # each member's mean on days of that day's type

    def alike(self, off: bool) -> Flags:
        """The days of this type, or all if there are none."""
        return self.off == off if (self.off == off).any() else np.ones_like(self.off)

    @cached_property
    def load_kw(self) -> Floats:
        return np.where(np.isnan(self.read_kw), self.typical_kw, self.read_kw)


def history_span(last_reading: date) -> Period:
    """It ends with the readings, not today, so that old readings serve when there are no newer ones."""
    return Period(last_reading - (HISTORY_DAYS - 1) * DAY, last_reading)


def history_before(day: date, known: Known, holidays: Container[date]) -> History:
    read = pd.DatetimeIndex(known.load_kw.dropna(how="all").index)
    span = history_span(read[-1].date() if len(read) else day)
    days = pd.date_range(span.first, min(span.last, day - DAY))
    read_kw = by_clock(known.load_kw, days, known.minutes)
    coverage = np.isfinite(read_kw).any(axis=2).mean(axis=1)
    kept = (coverage > 0) & (coverage >= coverage.max(initial=0) / 2)
    days, read_kw = days[kept], read_kw[kept]

    off = is_weekend(days)
    holiday = ~off & np.array([past.date() in holidays for past in days], dtype=bool)
    recency = 0.5 ** (age_days(days) / HALF_LIFE_DAYS)
    workday_kw, weekend_kw = (_typical(read_kw, recency * (kind & ~holiday)) for kind in (~off, off))
    distance = [np.abs(np.nansum(read_kw - kw, axis=2)).sum(axis=1) for kw in (weekend_kw, workday_kw)]
    off = off | holiday & (distance[0] <= distance[1])
    return History(days, off, holiday, read_kw, np.where(off[:, None, None], weekend_kw, workday_kw))


def by_clock(table: pd.DataFrame, days: pd.DatetimeIndex, minutes: int) -> Floats:
    """An hour that the clock skips is missing, and of one that it repeats the second counts."""
    times = pd.DatetimeIndex(table.index)
    day, slot = days.get_indexer(calendar_days(times)), minute_of_day(times).to_numpy() // minutes
    values = np.full((len(days), MINUTES_A_DAY // minutes, table.shape[1]), np.nan)
    values[day[day >= 0], slot[day >= 0]] = table.to_numpy(dtype=float)[day >= 0]
    return values


def age_days(days: pd.DatetimeIndex) -> Floats:
    """Counted from the last of them."""
    return np.asarray((days.max() - days).days if len(days) else [], dtype=float)


def _typical(read_kw: Floats, weights: Floats) -> Floats:
    """The weighted mean by interval and member. Failing that: over any days, over any intervals, or zero."""
    known, values_kw = np.isfinite(read_kw), np.nan_to_num(read_kw)
    typical_kw = np.zeros(read_kw.shape[1:])
    for total_kw, count in (
        (values_kw.sum(axis=(0, 1)), known.sum(axis=(0, 1))),
        (values_kw.sum(axis=0), known.sum(axis=0)),
        (np.tensordot(weights, values_kw, 1), np.tensordot(weights, known, 1)),
    ):
        np.divide(total_kw, count, out=typical_kw, where=count > 0)
    return typical_kw

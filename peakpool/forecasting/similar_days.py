"""The built-in forecast: a weighted mean of recent days of the same type."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY, Period
from peakpool.calendar.windows import by_day_and_time, is_weekend
from peakpool.forecasting.snapshot import HISTORY_DAYS, Snapshot

HALF_LIFE_DAYS = 20
ERROR_DAYS = 84
FEWEST_DAYS = 5
WEEKDAY_WEIGHTS = (1, 3, 10, 100)  # how much more a day counts if it is the same day of the week
EXPECTILE = 0.8  # high days set the peak, so their shape counts more


@dataclass(frozen=True, eq=False)
class PastDays:
    """Recent load by day, time of day and member. Days with few readings are left out."""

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
    """The days that a forecast draws on. They end with the readings, so old ones serve if none are newer."""
    return Period(last_reading - (HISTORY_DAYS - 1) * DAY, last_reading)


def days_before(day: date, snapshot: Snapshot, holidays: Container[date]) -> PastDays:
    """The snapshot's load before `day`, as whole days on the local clock."""
    read = pd.DatetimeIndex(snapshot.load_kw.dropna(how="all").index)
    span = history_span(read[-1].date() if len(read) else day)
    days = pd.date_range(span.first, min(span.last, day - DAY))
    read_kw = by_day_and_time(snapshot.load_kw, days, snapshot.minutes)
    coverage = np.isfinite(read_kw).any(axis=2).mean(axis=1)
    kept = (coverage > 0) & (coverage >= coverage.max(initial=0) / 2)
    days, read_kw = days[kept], read_kw[kept]

    off = is_weekend(days)
    holiday = ~off & np.array([each.date() in holidays for each in days], dtype=bool)
    recency = 0.5 ** (_age_days(days) / HALF_LIFE_DAYS)
    workday_kw, weekend_kw = (_typical(read_kw, recency * (kind & ~holiday)) for kind in (~off, off))
    distance = [np.abs(np.nansum(read_kw - kw, axis=2)).sum(axis=1) for kw in (weekend_kw, workday_kw)]
    off = off | holiday & (distance[0] <= distance[1])
    return PastDays(days, off, holiday, read_kw, np.where(off[:, None, None], weekend_kw, workday_kw))


@dataclass(frozen=True, eq=False)
class SimilarDayForecast:
    """A point forecast, and the errors that the same method made on past days."""

    point_kw: Floats
    errors_kw: Floats
    weights: Floats  # of the errors
    days: Flags  # the past days on which they were measured


def similar_day_forecast(
    past: PastDays, load_kw: Floats, off: bool, weekday: int, lean: bool
) -> SimilarDayForecast:
    """Forecast the coming day, and each past day of its type, from those before. `lean` favours high days."""
    alike = past.alike(off)
    load_kw, age = load_kw[alike], _age_days(past.days[alike])
    # A spike that came once is among the errors, but is not expected back at the same minute.
    usual_kw = np.minimum(load_kw, np.sort(load_kw, axis=0)[-2 if len(age) > 2 else -1])
    weekdays = np.append(past.days[alike].day_of_week, weekday)
    # Row n forecasts day n + 1. The last is the day to come.
    recency = np.tril(np.tile(0.5 ** (age / HALF_LIFE_DAYS), (len(age), 1)))
    same = weekdays[1:, None] == weekdays[:-1]
    candidates = [recency * np.where(same, more, 1) for more in WEEKDAY_WEIGHTS]
    candidates = [weights / weights.sum(axis=1, keepdims=True) for weights in candidates]
    weights = min(candidates, key=lambda weights: np.square(usual_kw[1:] - weights[:-1] @ usual_kw).sum())

    points_kw = weights @ usual_kw
    for _ in range(3 if lean else 0):
        leaning = weights[:, :, None] * np.where(usual_kw > points_kw[:, None], EXPECTILE, 1 - EXPECTILE)
        points_kw = (leaning * usual_kw).sum(axis=1) / leaning.sum(axis=1)
    # A forecast from a day or two says nothing of today's, so the first days are held against today's.
    early = np.arange(len(age))[:, None] < FEWEST_DAYS
    errors_kw = load_kw - np.where(early, points_kw[-1], np.roll(points_kw, 1, axis=0))
    measured = age < ERROR_DAYS
    days, memory = alike.copy(), 0.5 ** (age[measured] / (2 * HALF_LIFE_DAYS))
    days[alike] = measured
    return SimilarDayForecast(points_kw[-1], errors_kw[measured], memory / memory.sum(), days)


def _age_days(days: pd.DatetimeIndex) -> Floats:
    """The age of each day, counted back from the last."""
    return np.asarray((days.max() - days).days if len(days) else [], dtype=float)


def _typical(read_kw: Floats, weights: Floats) -> Floats:
    """The weighted mean by interval and member. Failing that: over any days, over any intervals, or zero."""
    is_read, values_kw = np.isfinite(read_kw), np.nan_to_num(read_kw)
    typical_kw = np.zeros(read_kw.shape[1:])
    for total_kw, count in (
        (values_kw.sum(axis=(0, 1)), is_read.sum(axis=(0, 1))),
        (values_kw.sum(axis=0), is_read.sum(axis=0)),
        (np.tensordot(weights, values_kw, 1), np.tensordot(weights, is_read, 1)),
    ):
        np.divide(total_kw, count, out=typical_kw, where=count > 0)
    return typical_kw

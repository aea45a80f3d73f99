"""Gaps in readings: where they are, and estimates to fill them."""

from collections.abc import Container
from datetime import date

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, runs_of
from peakpool.calendar.periods import calendar_days, minute_of_day
from peakpool.calendar.windows import by_day_and_time, is_weekend
from peakpool.notices import Notice, NoticeCode, Spans

SHORT_MINUTES = 120
SIMILAR_DAYS = 4


def spans_of(marked: pd.DataFrame, minutes: int) -> Spans:
    """Each run of True in a table of intervals, for the columns that have any."""
    times, spans = pd.DatetimeIndex(marked.index), {}
    for column in marked.columns[marked.any()]:
        first, after = runs_of(marked[column].to_numpy()).T
        ends = times[after - 1] + pd.Timedelta(minutes=minutes)
        spans[column] = pd.IntervalIndex.from_arrays(times[first], ends, closed="left")
    return spans


def gap_notices(code: NoticeCode, table: pd.DataFrame, minutes: int) -> list[Notice]:
    """A notice of the table's missing values, if it has any."""
    gaps = spans_of(table.isna(), minutes)
    return [Notice(code, gaps=gaps)] if gaps else []


def estimate_gaps(
    trusted_kw: pd.DataFrame, wanted: pd.DataFrame, minutes: int, holidays: Container[date]
) -> pd.DataFrame:
    """An estimate wherever one is `wanted`: a line across a short gap, or else the mean of similar days.

    It is NaN if no day has a reading at that time of day.
    """
    times = pd.DatetimeIndex(trusted_kw.index)
    days = calendar_days(times).unique()
    day, slot = days.get_indexer(calendar_days(times)), minute_of_day(times).to_numpy() // minutes
    off = is_weekend(days) | np.array([each.date() in holidays for each in days])
    found = pd.DataFrame(np.nan, times, trusted_kw.columns)
    for member in wanted.columns[wanted.any()]:
        missing = wanted[member].to_numpy()
        read_kw = by_day_and_time(trusted_kw[[member]], days, minutes)[:, :, 0]
        kw = _interpolated(trusted_kw[member].to_numpy(dtype=float), minutes)
        for today in np.unique(day[missing & np.isnan(kw)]):
            rows = np.isnan(kw) & (day == today)
            kw[rows] = _from_similar_days(read_kw, today, off)[slot[rows]]
        found[member] = np.where(missing, kw, np.nan)
    return found


def _interpolated(kw: Floats, minutes: int) -> Floats:
    kw = kw.copy()
    for first, after in runs_of(np.isnan(kw)):
        if first > 0 and after < len(kw) and (after - first) * minutes <= SHORT_MINUTES:
            kw[first - 1 : after + 1] = np.linspace(kw[first - 1], kw[after], after - first + 2)
    return kw


def _from_similar_days(read_kw: Floats, today: int, off: Flags) -> Floats:
    """The mean, by time of day, of the nearest days of today's type with a reading, else of any type."""
    nearest = np.argsort(np.abs(np.arange(len(off)) - today), kind="stable")
    mean_kw = np.full(read_kw.shape[1], np.nan)
    for days in (nearest, nearest[off[nearest] == off[today]]):
        is_read = np.isfinite(read_kw[days])
        counts = is_read & (np.cumsum(is_read, axis=0) <= SIMILAR_DAYS)
        total_kw = np.where(counts, read_kw[days], 0).sum(axis=0)
        np.divide(total_kw, counts.sum(axis=0), out=mean_kw, where=counts.any(axis=0))
    return mean_kw

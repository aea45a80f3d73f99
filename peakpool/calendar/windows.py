"""When a price or a charge applies: hours of the local clock, days of the week and months."""

import calendar
import re
from collections.abc import Collection, Container, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.arguments import require_numbers
from peakpool.arrays import Flags, Floats, runs_of
from peakpool.calendar.periods import calendar_days, minute_of_day
from peakpool.errors import InputError

MINUTES_A_DAY = 24 * 60
ALL_MONTHS = tuple(range(1, 13))


class Clock:
    """Intervals with their minute of the day, day, month and type of day. A holiday counts as a weekend."""

    def __init__(self, times: pd.DatetimeIndex, minutes: int, holidays: Container[date] = ()) -> None:
        self.times, self.minutes = times, minutes
        self.minute = minute_of_day(times).to_numpy()
        self.month = times.month.to_numpy()
        self.day = calendar_days(times)
        days_off = [day for day in self.day.unique() if day.date() in holidays]
        self.weekend: Flags = is_weekend(times) | self.day.isin(days_off)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Whole hours that differ by month and type of day, as flags indexed by [month - 1, weekend, hour]."""

    flags: Flags


@dataclass(frozen=True, kw_only=True)
class Window:
    """Hours, days and months; by default all. `hours` excludes its end, and may span midnight."""

    hours: str | Timetable | None = None
    days: Literal["weekdays", "weekends"] | None = None
    months: Sequence[int] | None = None

    def __post_init__(self) -> None:
        require_numbers(self)
        if not isinstance(self.hours, Timetable):
            _spans(self.hours)
        if self.days not in (None, "weekdays", "weekends"):
            raise InputError(f'days = {self.days!r} is unknown. Write "weekdays" or "weekends".')
        check_months("months", self.months)


def covered(window: Window, clock: Clock, months: Sequence[int] | None, minutes: int | None = None) -> Flags:
    """Which intervals lie in the window and in these months. No edge may cut a block of `minutes`."""
    minutes = minutes or clock.minutes
    inside = np.zeros(len(clock.times), dtype=bool)
    if isinstance(window.hours, Timetable):
        inside |= window.hours.flags[clock.month - 1, clock.weekend.astype(int), clock.minute // 60]
    else:
        for opens, closes in _spans(window.hours):
            if opens % minutes or closes % minutes:
                raise InputError(
                    f"hours = {window.hours!r} cuts through {minutes} minutes that are billed as one mean. "
                    f"Start and end it on a multiple of {minutes} minutes."
                )
            length = (closes - opens) % MINUTES_A_DAY or MINUTES_A_DAY
            inside |= (clock.minute - opens) % MINUTES_A_DAY < length
    if window.days is not None:
        inside &= clock.weekend == (window.days == "weekends")
    return inside if months is None else inside & np.isin(clock.month, months)


def is_weekend(times: pd.DatetimeIndex) -> Flags:
    return np.asarray(times.day_of_week >= 5)


def by_day_and_time(table: pd.DataFrame, days: pd.DatetimeIndex, minutes: int) -> Floats:
    """The table as an array by day, time of day and column.

    An hour that the clock skips is NaN. Of an hour that it repeats, the second counts.
    """
    times = pd.DatetimeIndex(table.index)
    day, slot = days.get_indexer(calendar_days(times)), minute_of_day(times).to_numpy() // minutes
    values = np.full((len(days), MINUTES_A_DAY // minutes, table.shape[1]), np.nan)
    values[day[day >= 0], slot[day >= 0]] = table.to_numpy(dtype=float)[day >= 0]
    return values


def check_months(key: str, months: Sequence[int] | None) -> None:
    if months is None:
        return
    if not (isinstance(months, Collection) and len(months) and set(months) <= set(ALL_MONTHS)):
        raise InputError(f"{key} = {months!r} is impossible. List months from 1 to 12.")


def in_words(window: Window) -> str:
    """The window as text, such as `weekdays 09:00-21:00 Jun-Sep`. Empty if it has no limits."""
    parts = window.days, window.hours, window.months and months_in_words(window.months)
    return " ".join(part for part in parts if isinstance(part, str))


def hours_in_words(clock: Clock, intervals: Flags) -> str:
    """The intervals' hours, such as `weekdays 16:00-21:00`. Empty for all hours, or if they vary by day."""
    by_type, in_force = {}, clock.day.isin(clock.day[intervals])
    for days, of_type in (("weekdays", ~clock.weekend), ("weekends", clock.weekend)):
        inside = np.unique(clock.minute[intervals & of_type])
        if np.isin(clock.minute[~intervals & of_type & in_force], inside).any():
            return ""
        if of_type.any():
            runs = runs_of(np.isin(np.arange(0, MINUTES_A_DAY, clock.minutes), inside)) * clock.minutes
            spans = ["-".join(f"{edge // 60:02}:{edge % 60:02}" for edge in run) for run in runs]
            by_type[days] = "all day" if spans == ["00:00-24:00"] else ", ".join(spans)
    if len(set(by_type.values())) == 1:
        return next(iter(by_type.values())).replace("all day", "")
    return "; ".join(f"{days} {hours}" for days, hours in by_type.items() if hours)


def months_in_words(months: Sequence[int]) -> str:
    """Runs of months, also across the new year: `Nov-Feb, Jul`."""
    runs = []
    for first in sorted(month for month in set(months) if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        runs.append("-".join(calendar.month_abbr[month] for month in dict.fromkeys((first, last))))
    return ", ".join(runs) or "all year"


def _spans(hours: str | None) -> list[tuple[int, int]]:
    """The minute of the day at which each span opens and closes."""
    spans = []
    for span in ("00:00-24:00" if hours is None else str(hours)).split(","):
        match = re.fullmatch(r"\s*(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)\s*", span)
        opens, closes = (int(match[at]) * 60 + int(match[at + 1]) for at in (1, 3)) if match else (0, 0)
        if opens == closes or opens >= MINUTES_A_DAY or closes > MINUTES_A_DAY:
            raise InputError(
                f'hours = {hours!r} is not a window. Write two different times, such as "09:00-21:00", '
                "or leave it out for the whole day."
            )
        spans.append((opens, closes))
    return spans

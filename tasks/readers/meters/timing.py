"""When each value was measured, as the file says it: before the clock's changes are resolved."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.errors import InputError
from peakpool.readings.metering import DAY_S
from tasks.readers.cells.clock import HOUR_S, offsets_s
from tasks.readers.cells.context import ParseContext

PER_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True, eq=False)
class Timing:
    wall_s: Ints
    offset_s: Floats  # NaN on the local clock
    minutes: Floats  # NaN where the file does not state them
    role: str = ""  # "start" or "end" of the interval, where the file says so
    by_day: bool = False  # the layout has a fixed place for each time of day
    numbered: bool = False
    likely_ends: bool = False  # by a name that does not settle it

    def take(self, which: Ints | Flags) -> "Timing":
        return replace(
            self, wall_s=self.wall_s[which], offset_s=self.offset_s[which], minutes=self.minutes[which]
        )


def timing_of(wall_s: Floats, offset_s: Floats | float, role: str, end_s: Floats | None = None) -> Timing:
    """Stamps are taken to the minute. One at 00:14:59, or at 00:59, is the last moment of its interval."""
    minute_s = np.round(wall_s / 60) * 60
    minutes = np.full(len(wall_s), np.nan)
    if end_s is not None:
        minutes = (np.round(end_s / 60) - minute_s / 60) % (24 * 60)
        minutes[(minutes == 0) | (end_s - wall_s > DAY_S)] = 24 * 60
        minutes += minutes % 5 == 4
    elif (minute_s % 300 == 240).all() and len(wall_s) > 1:
        minute_s, role = minute_s + 60, role or "end"
    elif (wall_s % 60 == 59).all():
        role = role or "end"
    if (minute_s % 300 == 60).all() and len(wall_s) > 1:  # from 00:01 to 00:30
        minute_s, minutes, role = minute_s - 60, 5 * np.round(minutes / 5), role or "start"
    elif (is_last := minute_s % DAY_S == DAY_S - 60).any() and (minute_s[~is_last] % 300 == 0).all():
        minute_s[is_last] += 60
    return Timing(minute_s.astype(np.int64), np.zeros(len(wall_s)) + offset_s, minutes, role)


def across_clock_changes(timing: Timing, end_offset_s: Floats, zone: str) -> Timing:
    """From 01:45 to 03:00 is a quarter of an hour, but only in the night when the clock goes forward."""
    minutes, usual = timing.minutes.copy(), pd.Series(timing.minutes).mode()[0]
    odd = np.flatnonzero(minutes != usual)
    before_s, after_s = (offsets_s(timing.wall_s[odd] + n * HOUR_S, zone)[0] for n in (-3, 3))
    stated_s = np.nan_to_num((end_offset_s - timing.offset_s)[odd])
    shift_s = np.where(stated_s != 0, stated_s, after_s - before_s)
    minutes[odd[(minutes[odd] - shift_s / 60) % (24 * 60) == usual]] = usual
    return replace(timing, minutes=minutes)


def timing_of_numbers(day_s: Floats, numbers: Floats, role: str, source: str) -> Timing:
    """Times of day that are plain numbers: hours, 0130 for half past one, or the intervals counted."""
    distinct = np.unique(numbers)
    if distinct[-1] <= 1 and len(distinct) > 2:  # a spreadsheet's share of a day
        return timing_of(day_s + numbers * DAY_S, np.nan, role)
    if 100 <= distinct[-1] <= 2400 and (distinct % 100 < 60).all() and np.diff(distinct).max(initial=0) > 1:
        return timing_of(day_s + numbers // 100 * HOUR_S + numbers % 100 * 60, np.nan, role)
    if distinct[0] == 0 and distinct[-1] <= 24:
        return timing_of(day_s + numbers * HOUR_S, np.nan, role)
    numbers = numbers + (distinct[0] == 0)
    per_day = next((count for count in PER_DAY if abs(numbers.max() - count) <= count / 24), None)
    if per_day is None or (distinct % 1).any() or distinct[0] < 0:
        raise InputError(
            f"{source}: its intervals are numbered up to {distinct[-1]:g}, which does not show how long they "
            "are. Export whole days, or times of day."
        )
    return counted_timing(day_s, numbers, DAY_S // per_day)


def counted_timing(day_s: Floats, numbers: Floats, step_s: int) -> Timing:
    """The day's first interval is number 1."""
    starts = timing_of(day_s + (numbers - 1) * step_s, np.nan, "start")
    return replace(starts, minutes=np.full(len(numbers), step_s / 60), by_day=True, numbered=True)


def counted_from_midnight(
    timing: Timing, day_s: Floats, values: Floats, reading: ParseContext
) -> tuple[Timing, Flags]:
    """Numbered intervals run on through a change of the clock, so such a day has fewer or more.

    Also returns which of them lie past their day's end.
    """
    days, at = np.unique(day_s.astype(np.int64), return_inverse=True)
    opening_s, closing_s = (offsets_s(days + shift, reading.clock)[0] for shift in (-60, DAY_S + 60))
    since_s, offset_s = timing.wall_s - day_s, timing.offset_s.copy()
    present, flowing = np.isfinite(values), np.nan_to_num(values) != 0
    length_s = np.full(len(days), float(DAY_S))
    for day in np.flatnonzero(np.nan_to_num(opening_s - closing_s)):
        true_s, today = DAY_S + opening_s[day] - closing_s[day], at == day
        disputed = today & (since_s >= min(true_s, DAY_S)) & (since_s < max(true_s, DAY_S))
        earlier = today & ~disputed & (since_s < DAY_S)
        is_used = flowing[disputed].any() or (present[disputed].any() and not flowing[earlier].all())
        if is_used == (true_s > DAY_S):
            offset_s[today], length_s[day] = opening_s[day], true_s
    return replace(timing, offset_s=offset_s), np.asarray(since_s >= length_s[at])

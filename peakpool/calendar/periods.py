"""Days, billing periods and the intervals inside them, on a local clock."""

import re
from calendar import monthrange
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Ints
from peakpool.errors import InputError

DAY = timedelta(days=1)
DAY_S = 86_400
YEARS = range(1970, 2200)

Zone = str | tzinfo | None  # none for times that are already on the local clock
# Lengths that divide an hour stay in step with the clock when it changes.
WHOLE_MINUTES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60)


def midnight(day: date, timezone: Zone) -> pd.Timestamp:
    """The day's first moment. Some zones skip or repeat midnight when their clocks change."""
    return pd.Timestamp(day).tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")


@dataclass(frozen=True)
class Period:
    """Whole local days, the first and the last both included."""

    first: date
    last: date

    @classmethod
    def billing(cls, day: date, billing_day: int) -> "Period":
        """The billing period that holds the day. A month that lacks `billing_day` uses its last day."""
        months = -1 if day < _billing_date(day, billing_day) else 0
        return cls(_billing_date(day, billing_day, months), _billing_date(day, billing_day, months + 1) - DAY)

    @classmethod
    def year(cls, year: int, billing_day: int = 1) -> "Period":
        """The twelve billing periods that start in that year."""
        return cls(date(year, 1, billing_day), date(year + 1, 1, billing_day) - DAY)

    @classmethod
    def parse(cls, text: str, billing_day: int) -> "Period":
        """Read `2019-07` (the billing period that starts then), `2019` or `2019-07-01..2019-07-15`."""
        try:
            if re.fullmatch(r"\d{4}", text):
                period = cls.year(int(text), billing_day)
            elif month := re.fullmatch(r"(\d{4})-(\d{2})", text):
                period = cls.billing(
                    _billing_date(date(int(month[1]), int(month[2]), 1), billing_day), billing_day
                )
            else:
                first, last = text.split("..")
                period = cls(date.fromisoformat(first), date.fromisoformat(last))
        except ValueError:
            raise InputError(
                f"{text!r} is not a period. Write a month such as 2019-07, a year such as 2019, "
                "or a range of days such as 2019-07-01..2019-07-15."
            ) from None
        if period.last < period.first:
            raise InputError(f"The period {text!r} ends before it starts. Put the earlier day first.")
        if period.first.year not in YEARS or period.last.year not in YEARS:
            raise InputError(f"The period {text!r} is not within {YEARS[0]} to {YEARS[-1]}. Check the year.")
        return period

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    def dates(self) -> list[date]:
        return [self.first + n * DAY for n in range(self.days)]

    def holds(self, days: pd.DatetimeIndex) -> Flags:
        """Which of these days, given as midnights without a zone, lie in the period."""
        return np.asarray((days >= pd.Timestamp(self.first)) & (days <= pd.Timestamp(self.last)))

    def overlap(self, other: "Period") -> "Period":
        """The days that the two periods share. If there are none, its `days` is zero or negative."""
        return Period(max(self.first, other.first), min(self.last, other.last))

    def shifted(self, months: int) -> "Period":
        """The billing period so many months after this billing period, or before it if negative."""
        # Of two months in a row one has 31 days, so this period or the next starts on the billing day.
        billing_day = max(self.first.day, (self.last + DAY).day)
        return Period.billing(_billing_date(self.first, billing_day, months), billing_day)

    def preceding(self, months: int) -> "Period":
        """The days of the `months` billing periods before this one."""
        return Period(self.shifted(-months).first, self.first - DAY)

    def label(self, billing_day: int) -> str:
        """The shortest text that `parse` reads as this period."""
        if self == Period.billing(self.first, billing_day):
            return f"{self.first:%Y-%m}"
        return f"{self.first}..{self.last}"

    def split_at(self, billing_day: int) -> list["Period"]:
        """This period, cut at the billing boundaries."""
        pieces, first = [], self.first
        while first <= self.last:
            last = min(self.last, Period.billing(first, billing_day).last)
            pieces.append(Period(first, last))
            first = last + DAY
        return pieces

    def bounds(self, timezone: Zone) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first moment, and the first moment after the end."""
        return midnight(self.first, timezone), midnight(self.last + DAY, timezone)

    def intervals(self, timezone: Zone, minutes: int) -> pd.DatetimeIndex:
        """The start of every interval. A day on which the clocks change has fewer or more."""
        start, end = self.bounds(timezone)
        return pd.date_range(start, end, freq=f"{minutes}min")[:-1]


def runs_of_days(days: Iterable[date]) -> list[Period]:
    """Sorted days as runs of consecutive ones."""
    runs: list[Period] = []
    for day in days:
        first = runs.pop().first if runs and runs[-1].last + DAY == day else day
        runs.append(Period(first, day))
    return runs


def minute_of_day(times: pd.DatetimeIndex) -> pd.Index:
    """Minutes since midnight, as the local clock shows them."""
    return times.hour * 60 + times.minute


def calendar_days(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Each moment's local day, as a midnight without a zone."""
    return times.tz_localize(None).normalize()


def ended_by(starts: pd.Index, minutes: int, as_of: pd.Timestamp) -> Flags:
    """Which intervals have ended by `as_of`. A reading is known from then, whenever it was ingested."""
    return np.asarray(starts <= as_of - pd.Timedelta(minutes=minutes))


def day_starts(times: pd.DatetimeIndex) -> pd.Series:
    """For each moment, the first moment of its day."""
    day, days = pd.factorize(calendar_days(times))
    midnights = pd.DatetimeIndex([midnight(each.date(), times.tz) for each in days], tz=times.tz)
    return pd.Series(midnights[day], times)


def local_time(utc_s: float, timezone: str) -> pd.Timestamp:
    return pd.Timestamp(utc_s, unit="s", tz="UTC").tz_convert(timezone)


def seconds_of(stamps: pd.Series | pd.DatetimeIndex) -> Ints:
    """Seconds since 1970: in UTC, or on their own clock if the stamps have no zone."""
    return np.asarray(pd.DatetimeIndex(stamps).as_unit("s").astype(np.int64))


def interval_minutes(times: pd.DatetimeIndex) -> int:
    """The step of evenly spaced interval starts. Any other spacing is an InputError."""
    steps = (times[1:] - times[:-1]).unique() / pd.Timedelta(minutes=1)
    if len(steps) != 1 or steps[0] not in WHOLE_MINUTES:
        raise InputError(
            "The times must be at least two interval starts, in order and without gaps, "
            "at a step that divides an hour."
        )
    minutes = int(steps[0])
    if (minute_of_day(times) % minutes).any() or times.second.any():
        raise InputError(f"The intervals must start on multiples of {minutes} minutes of the local clock.")
    return minutes


def _billing_date(day: date, billing_day: int, months: int = 0) -> date:
    """The date on which a billing period starts in the month of `day`, or so many months later."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(billing_day, monthrange(year, month + 1)[1]))

"""Who is in the pool on which days."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import InputError


@dataclass(frozen=True)
class Membership:
    """Members' first and last days, both included. A member without dates is always in the pool."""

    joined: Mapping[str, date] = field(default_factory=dict)
    left: Mapping[str, date] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for member, day in [*self.joined.items(), *self.left.items()]:
            if isinstance(day, datetime) or not isinstance(day, date):
                raise InputError(f"{member} joins or leaves on {day!r}. Give a day, as a datetime.date.")
        for member, last in self.left.items():
            if last < self.joined.get(member, last):
                raise InputError(
                    f"{member} left on {last}, before it joined. Give its first day as joined, and its last "
                    "as left."
                )

    def days_of(self, member: str, period: Period) -> Period:
        """The days of the period on which the member is in the pool."""
        return period.overlap(Period(self.joined.get(member, date.min), self.left.get(member, date.max)))

    def among(self, members: Iterable[str], period: Period) -> list[str]:
        """The members that are in the pool on any day of the period."""
        return [member for member in members if self.days_of(member, period).days > 0]

    def require_any(self, members: Iterable[str], period: Period) -> list[str]:
        """The same as `among`, but an empty pool is an InputError."""
        if present := self.among(members, period):
            return present
        when = f"on {period.first}" if period.days == 1 else f"from {period.first} to {period.last}"
        raise InputError(f"No member is in the pool {when}. Choose other days, or check joined and left.")

    def inside(self, table: pd.DataFrame) -> pd.DataFrame:
        """A mask for a table by time and member: True while that member is in the pool."""
        flags = np.ones(table.shape, dtype=bool)
        dated = [n for n, member in enumerate(table.columns) if member in self.joined or member in self.left]
        if dated and len(table):
            days = calendar_days(pd.DatetimeIndex(table.index))
            span = Period(days.min().date(), days.max().date())
            for n in dated:
                flags[:, n] = self.days_of(table.columns[n], span).holds(days)
        return pd.DataFrame(flags, table.index, table.columns)

    def masked(self, table: pd.DataFrame, outside: float = 0.0) -> pd.DataFrame:
        """The table, with `outside` in place of each member's values while it is not in the pool."""
        return table.where(self.inside(table), outside) if self.joined or self.left else table

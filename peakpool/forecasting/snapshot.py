"""A pool's readings and forecasts, and the snapshot of them at one moment that a plan may see."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import DAY, Period, ended_by, interval_minutes
from peakpool.readings.checks import screen, without_flagged
from peakpool.readings.load import load_of
from peakpool.storage.battery import Battery

HISTORY_DAYS = 112


@dataclass(frozen=True, eq=False)
class MeterHistory:
    """Readings and forecasts by interval and member, NaN where missing. Planning takes only a `Snapshot`."""

    minutes: int
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    forecast_kw: pd.DataFrame  # the operator's own
    issued_at: pd.DataFrame  # of each of those values; NaT counts as long ago
    meter_kw: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of the members that have several
    batteries: Mapping[str, Battery] = field(default_factory=dict)
    membership: Membership = field(default_factory=Membership)

    @classmethod
    def of_load(cls, load_kw: pd.DataFrame) -> "MeterHistory":
        """The history of a pool with this load, idle batteries and no forecasts."""
        none = load_kw.iloc[:, :0]
        return cls(interval_minutes(pd.DatetimeIndex(load_kw.index)), load_kw, none, none, none)

    @property
    def load_kw(self) -> pd.DataFrame:
        return load_of(self.net_kw, self.battery_kw)


class Snapshot:
    """A copy of the readings that had ended by `as_of`, and of the forecasts that had been issued by then.

    It keeps no link to the history, so code that is given only this cannot look ahead. Readings that
    look wrong are missing from the load, but not from the net import, as they are billed. The load is of
    those who are members on the `day` to be planned, and goes back to before they joined.
    """

    __slots__ = ("as_of", "flagged", "forecast_kw", "load_kw", "membership", "minutes", "net_kw")

    def __init__(self, history: MeterHistory, as_of: pd.Timestamp, day: date | None = None) -> None:
        ended, day = ended_by(history.net_kw.index, history.minutes, as_of), day or as_of.date()
        self.as_of, self.minutes, self.membership = as_of, history.minutes, history.membership
        self.net_kw = history.net_kw[ended].sort_index(axis=1).copy()
        net_kw = self.net_kw[self.membership.among(self.net_kw.columns, Period(day, day))]
        read = net_kw.dropna(how="all").index
        span, battery_kw = HISTORY_DAYS * DAY, history.battery_kw[ended].filter(list(net_kw.columns))
        since = (read[-1] if len(read) else as_of) - span
        meter_kw = {member: table[ended] for member, table in history.meter_kw.items()}
        self.flagged = screen(net_kw, battery_kw, meter_kw, history.batteries, self.minutes, since, span)
        self.load_kw = without_flagged(load_of(net_kw, battery_kw), self.flagged)
        later = (history.issued_at > as_of).reindex(
            index=history.forecast_kw.index, columns=history.forecast_kw.columns, fill_value=False
        )
        self.forecast_kw = history.forecast_kw.mask(later).copy()

"""A pool's readings and forecasts, and the snapshot of them at one moment that a plan may see."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import pandas as pd

from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import DAY, Period, ended_by, interval_minutes
from peakpool.forecasting.main_meter import split_main_load
from peakpool.notices import Notice
from peakpool.readings.checks import screen, without_flagged
from peakpool.readings.load import load_of
from peakpool.storage.battery import Battery

HISTORY_DAYS = 112


@dataclass(frozen=True, eq=False)
class MeterHistory:
    """Readings and forecasts by interval and site, NaN where missing. Planning takes only a `Snapshot`."""

    minutes: int
    net_kw: pd.DataFrame
    battery_kw: pd.DataFrame
    forecast_kw: pd.DataFrame  # the operator's own
    issued_at: pd.DataFrame  # of each of those values; NaT counts as long ago
    meter_kw: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of the members that have several
    batteries: Mapping[str, Battery] = field(default_factory=dict)
    membership: Membership = field(default_factory=Membership)
    main_meter: str | None = None  # the column behind which all the others lie

    @classmethod
    def of_load(cls, load_kw: pd.DataFrame) -> "MeterHistory":
        """The history of a pool with this load, idle batteries and no forecasts."""
        none = load_kw.iloc[:, :0]
        return cls(interval_minutes(pd.DatetimeIndex(load_kw.index)), load_kw, none, none, none)

    @property
    def load_kw(self) -> pd.DataFrame:
        return load_of(self.net_kw, self.output_by_meter(self.battery_kw))

    def output_by_meter(self, battery_kw: pd.DataFrame) -> pd.DataFrame:
        """The batteries' output behind each meter. All of it is behind a main meter."""
        if not self.main_meter:
            return battery_kw
        return battery_kw.assign(**{self.main_meter: self.membership.masked(battery_kw).sum(axis=1)})

    def billed(self, table_kw: pd.DataFrame) -> pd.DataFrame:
        """The columns that add up to the pool's: the main meter's, or else all."""
        return table_kw[[self.main_meter]] if self.main_meter else table_kw


class Snapshot:
    """A copy of the readings that had ended by `as_of`, and of the forecasts that had been issued by then.

    It keeps no link to the history, so code that is given only this cannot look ahead. Readings that
    look wrong are missing from the load, but not from the net import, as they are billed. The load is of
    those who are members on the `day` to be planned, and goes back to before they joined.

    Behind a main meter, the net import is its own, and the load's columns add up to its load.
    """

    __slots__ = (
        *("as_of", "flagged", "forecast_kw", "load_kw", "main_meter"),
        *("membership", "minutes", "net_kw", "notices"),
    )

    def __init__(self, history: MeterHistory, as_of: pd.Timestamp, day: date | None = None) -> None:
        ended, day = ended_by(history.net_kw.index, history.minutes, as_of), day or as_of.date()
        self.as_of, self.minutes, self.membership = as_of, history.minutes, history.membership
        self.main_meter = main = history.main_meter
        self.notices: list[Notice] = []  # of supplied forecasts that are not used
        later = (history.issued_at > as_of).reindex(
            index=history.forecast_kw.index, columns=history.forecast_kw.columns, fill_value=False
        )
        self.forecast_kw = history.forecast_kw.mask(later).copy()
        self.net_kw = history.billed(history.net_kw[ended]).sort_index(axis=1).copy()
        sites = self.membership.among(sorted(history.net_kw.columns), Period(day, day))
        if main:
            sites = [*self._forecast_sites(sites, main, day), main]
        net_kw = history.net_kw.loc[ended, sites]
        read = history.billed(net_kw).dropna(how="all").index
        battery_kw = history.output_by_meter(history.battery_kw[ended])
        span, battery_kw = HISTORY_DAYS * DAY, battery_kw if main else battery_kw.filter(sites)
        since = (read[-1] if len(read) else as_of) - span
        meter_kw = {member: table[ended] for member, table in history.meter_kw.items()}
        self.flagged = screen(net_kw, battery_kw, meter_kw, history.batteries, self.minutes, since, span)
        masks = [mask for mask in self.flagged if mask.member in sites]
        if main:  # a battery's misread output is in the main meter's load too
            masks += [replace(mask, member=main) for mask in self.flagged if mask.kind == "battery_limit"]
        self.load_kw = load_kw = without_flagged(load_of(net_kw, battery_kw), masks)
        if main and sites[:-1]:
            self.load_kw, unused = split_main_load(load_kw[main], load_kw[sites[:-1]], self.forecast_kw)
            self.notices += unused

    def _forecast_sites(self, sites: list[str], main: str, day: date) -> list[str]:
        """The sites behind the main meter whose forecasts count on that day: none, if it has one itself."""
        times = Period(day, day).intervals(self.as_of.tz, self.minutes)
        is_forecast = self.forecast_kw.reindex(index=times, columns=sites).notna().any()
        behind = [site for site in sites if site != main and is_forecast[site]]
        if behind and is_forecast[main]:
            self.notices.append(Notice("forecast_superseded", behind))
            return []
        return behind

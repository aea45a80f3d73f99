"""A tariff's energy prices, laid over intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import calendar_days, minute_of_day
from peakpool.calendar.windows import Clock, covered, in_words
from peakpool.errors import InputError, listing
from peakpool.tariffs.tariff import Tariff, Tier, Version

ROWS_THAT_SHOW_A_STEP = 12  # in a day


@dataclass(frozen=True, eq=False)
class EnergyTerm:
    """One price and the intervals that pay it. An export price of NaN is net: the import price.

    A price is one number, or one for each of those intervals.
    """

    name: str
    intervals: Flags
    price: float | Floats
    export_price: float | Floats
    tiers: Sequence[Tier] = ()


def energy_terms(version: Version, clock: Clock) -> list[EnergyTerm]:
    """The energy prices by interval. Together they cover each interval of this version's days once."""
    tariff, first_day = version.tariff, clock.times[0].date()
    unpriced = version.days.holds(clock.day)
    if not unpriced.any():
        return []
    if tariff.prices is not None:
        times = clock.times[unpriced]
        price = _interval_prices(tariff.prices["price"], times, clock.minutes)
        export_price: float | Floats = _export_price(tariff)
        if "export_price" in tariff.prices:
            export_price = _interval_prices(tariff.prices["export_price"], times, clock.minutes)
        return [EnergyTerm(version.label("interval prices", first_day), unpriced, price, export_price)]

    terms: list[EnergyTerm] = []
    for rule in reversed(tariff.energy):
        intervals = covered(rule, clock, rule.months) & unpriced
        unpriced = unpriced & ~intervals
        if intervals.any():
            name = rule.name or in_words(rule) or ("other hours" if len(tariff.energy) > 1 else "all hours")
            export_price = _export_price(tariff) if rule.export_price is None else rule.export_price
            label = version.label(name, first_day)
            terms.insert(0, EnergyTerm(label, intervals, rule.price, export_price, rule.tiers))
    if unpriced.any():
        raise InputError(
            f"No energy price covers {clock.times[unpriced][0]:%H:%M on a %A in %B}. "
            "Begin the list of energy prices with one that has no hours, days or months."
        )
    return terms


def _export_price(tariff: Tariff) -> float:
    return np.nan if tariff.export_price == "net" else float(tariff.export_price)


def _interval_prices(prices: pd.Series, times: pd.DatetimeIndex, minutes: int) -> Floats:
    """Each interval's mean price over its minutes, so prices may come at a coarser or finer step."""
    stamps = pd.DatetimeIndex(prices.index)
    if (stamps.tz is None) != (times.tz is None):
        raise InputError("Of the prices and the loads, only one has a time zone. Give both the same.")
    stamps = stamps.tz_convert(times.tz) if times.tz else stamps
    ends = stamps + pd.to_timedelta(_step_minutes(stamps), unit="min")

    moments = times.repeat(minutes) + pd.to_timedelta(np.tile(np.arange(minutes), len(times)), unit="min")
    row = stamps.get_indexer(moments, method="ffill")
    by_minute = np.where((row >= 0) & (moments < ends[row]), prices.to_numpy(dtype=float)[row], np.nan)
    mean: Floats = by_minute.reshape(-1, minutes).mean(axis=1).round(12)  # so a constant price stays itself
    if missing := [start.isoformat(timespec="minutes") for start in times[~np.isfinite(mean)]]:
        raise InputError(
            f"{prices.attrs.get('source', 'prices')} has no {prices.name} for the intervals that start at "
            f"{listing(missing, most=8)}. Add their rows: energy without a price is never taken as free."
        )
    return mean


def _step_minutes(stamps: pd.DatetimeIndex) -> Ints:
    """How long each price lasts. A day's own stamps show its step, so a missing row is never papered over."""
    day = pd.factorize(calendar_days(stamps))[0]
    by_day = np.full(day.max() + 1, 60)
    np.gcd.at(by_day, day, minute_of_day(stamps).to_numpy())
    minutes: Ints = by_day[day]
    # A market moves to a finer step at its own midnight, so a day's first rows may keep the step before.
    apart = np.diff(stamps.as_unit("s").asi8) // 60
    for before in np.flatnonzero((np.diff(by_day) < 0) & (np.bincount(day)[:-1] >= ROWS_THAT_SHOW_A_STEP)):
        row = int(np.searchsorted(day, before + 1))
        while row < len(apart) and apart[row - 1] == apart[row] == by_day[before]:
            minutes[row] = by_day[before]
            row += 1
    return minutes

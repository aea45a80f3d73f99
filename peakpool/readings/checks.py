"""Readings that look wrong. A site's habits are not suspect: what it does every day or week is its load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints, runs_of
from peakpool.calendar.periods import calendar_days
from peakpool.calendar.windows import is_weekend
from peakpool.storage.battery import Battery

FlagKind = Literal["dead", "stuck", "spike", "unit_jump", "battery_limit"]

LONG_HOURS = 6
ABOUT_ZERO = 0.02  # of the usual level
SPIKE_FACTOR, SPIKE_MINUTES, SMALLEST_SPIKE_KW = 3, 30, 10
GROSS_FACTOR = 10  # so far above the usual highs, a spike may last any time
PER_HOUR, ITS_TOLERANCE = 4, 1.35  # kWh taken for kW
MULTIPLIED = 6  # times the usual, or more: a lost digit, or a multiplier
FAR_BEYOND = 60  # times the usual level, as W taken for kW is
HOURS_OF_A_JUMP = 20  # in 24
OVERLOAD = 0.05  # of a battery's power or capacity, which metering error explains


@dataclass(frozen=True, eq=False)
class Calendar:
    """Of intervals that follow each other."""

    minutes: int
    hour: Ints  # of each interval, counted on the local clock from the first day's midnight
    weekend: Flags  # by day

    @classmethod
    def of(cls, times: pd.DatetimeIndex, minutes: int) -> "Calendar":
        days = calendar_days(times)
        hour = np.asarray(24 * (days - days[0]).days + times.hour, dtype=np.int64)
        return cls(minutes, hour, is_weekend(pd.date_range(days[0], days[-1])))

    @property
    def per_day(self) -> int:
        return 24 * 60 // self.minutes


def of_a_meter(net_kw: Floats, battery_kw: Floats, calendar: Calendar) -> dict[FlagKind, Flags]:
    """NaN is a missing reading. `battery_kw` is zero where no battery is known to work."""
    if not np.isfinite(net_kw).any():
        return {}
    dead = _dead(net_kw, battery_kw, calendar)
    stuck = _stuck(np.where(dead, np.nan, net_kw), battery_kw, calendar)
    load_kw = np.where(dead | stuck, np.nan, net_kw + battery_kw)
    jump = _unit_jump(load_kw, calendar)
    spike = _spike(np.where(jump, np.nan, np.abs(load_kw)), calendar)
    return {"dead": dead, "stuck": stuck, "unit_jump": jump, "spike": spike}


def beyond_power(battery: Battery, battery_kw: Floats) -> Flags:
    return np.abs(battery_kw) > (1 + OVERLOAD) * battery.power_kw


def beyond_soc_limits(battery: Battery, soc_kwh: Floats) -> Flags:
    margin_kwh = OVERLOAD * battery.capacity_kwh
    return (soc_kwh < battery.min_kwh - margin_kwh) | (soc_kwh > battery.max_kwh + margin_kwh)


def _dead(net_kw: Floats, battery_kw: Floats, calendar: Calendar) -> Flags:
    read_kw = np.abs(net_kw[np.isfinite(net_kw)])
    level_kw = max(np.median(read_kw), np.median(read_kw[: calendar.per_day]))
    runs = _long(runs_of(np.abs(net_kw) < ABOUT_ZERO * level_kw), battery_kw, calendar)
    return _covered(_unusual(runs, len(net_kw), len(read_kw), calendar), len(net_kw))


def _stuck(net_kw: Floats, battery_kw: Floats, calendar: Calendar) -> Flags:
    """A steady round number on a meter that never varies is more likely a stated load than a fault."""
    repeats = (np.diff(net_kw) == 0) & (net_kw[1:] != 0)
    runs = _long(runs_of(repeats) + np.array([0, 1]), battery_kw, calendar)
    if not len(runs):
        return np.zeros(len(net_kw), dtype=bool)
    otherwise = ~_covered(runs, len(net_kw))[1:] & (np.nan_to_num(net_kw[1:]) != 0)
    varies = otherwise.sum() >= calendar.per_day / 4 and repeats[otherwise].mean() < 0.3
    runs = _unusual(runs, len(net_kw), int(np.isfinite(net_kw).sum()), calendar)
    is_odd = (runs[:, 1] - runs[:, 0] >= calendar.per_day) & (np.round(net_kw[runs[:, 0]], 6) % 1 != 0)
    return _covered(runs[varies | is_odd], len(net_kw))


def _long(runs: Ints, battery_kw: Floats, calendar: Calendar) -> Ints:
    """A battery that is at work most of the time can hold a meter still."""
    runs = runs[(runs[:, 1] - runs[:, 0]) * calendar.minutes >= 60 * LONG_HOURS]
    if not len(runs):
        return runs
    worked = np.append(0, np.cumsum(battery_kw != 0))
    return np.compress(2 * (worked[runs[:, 1]] - worked[runs[:, 0]]) <= runs[:, 1] - runs[:, 0], runs, axis=0)


def _unusual(runs: Ints, size: int, readings: int, calendar: Calendar) -> Ints:
    """Without those that are common, or that come again a day or a week apart."""
    if not len(runs):
        return runs
    inside, week = _covered(runs, size), 7 * calendar.per_day
    if len(runs) >= 5 and inside.sum() > readings / 5:
        return runs[:0]

    def recurs(first: int, after: int) -> bool:
        others = np.pad(inside, week)
        others[week + first : week + after] = False
        lags = (-week, -calendar.per_day, calendar.per_day, week)
        return any(others[week + first + lag : week + after + lag].mean() > 0.5 for lag in lags)

    return np.compress([not recurs(*run) for run in runs], runs, axis=0)


def _unit_jump(load_kw: Floats, calendar: Calendar) -> Flags:
    """Hour after hour at a multiple of the usual. The level that most days have counts as right."""
    is_read, hours = np.isfinite(load_kw), 24 * len(calendar.weekend)
    jumped = np.zeros(hours, dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        read_kw = np.nan_to_num(load_kw)
        signed_kw, total_kw, count = (
            np.bincount(calendar.hour, each, hours).reshape(-1, 24)
            for each in (read_kw, abs(read_kw), is_read)
        )
        hourly_kw = total_kw / count
        by_type_kw = np.empty_like(hourly_kw)
        for alike in (calendar.weekend, ~calendar.weekend):
            by_type_kw[alike] = _usual(hourly_kw[alike])
        usual_kw = _usual(hourly_kw)
        ratio = np.log(hourly_kw / np.where(by_type_kw > 0, by_type_kw, np.nan))
        is_turned = (signed_kw < 0) & (_usual(signed_kw / count) > 0) & (np.abs(ratio) < np.log(2))
        candidates = [(hourly_kw > FAR_BEYOND * usual_kw) & (usual_kw > 0), is_turned]
        has_a_usual = is_read.sum() > 2 * calendar.per_day  # of two days, either could be the odd one
        for way in (ratio, -ratio) if has_a_usual else ():
            candidates += [np.abs(way - np.log(PER_HOUR)) < np.log(ITS_TOLERANCE), way > np.log(MULTIPLIED)]
    for near in (near.ravel() for near in candidates if near.sum() >= HOURS_OF_A_JUMP):
        firsts = np.flatnonzero(np.convolve(near, np.ones(24), "valid") >= HOURS_OF_A_JUMP)
        for first, after in runs_of(_covered(np.column_stack([firsts, firsts + 24]), hours)):
            shown = first + np.flatnonzero(near[first:after])
            jumped[shown[0] : shown[-1] + 1] = True
    return jumped[calendar.hour] & is_read


def _usual(hourly_kw: Floats) -> Floats:
    """For each hour of the day its lower median, which is a value that some day really had."""
    if not len(hourly_kw):
        return np.full(24, np.nan)
    middle = (np.isfinite(hourly_kw).sum(axis=0) - 1).clip(0) // 2
    return np.asarray(np.sort(hourly_kw, axis=0)[middle, np.arange(24)])


def _spike(size_kw: Floats, calendar: Calendar) -> Flags:
    read_kw = size_kw[np.isfinite(size_kw)]
    if len(read_kw) < calendar.per_day / 2 or not (high_kw := np.quantile(read_kw, 0.97, method="lower")):
        return np.zeros(len(size_kw), dtype=bool)
    runs = runs_of(size_kw > max(SPIKE_FACTOR * high_kw, high_kw + SMALLEST_SPIKE_KW))
    if len(runs) >= 3:  # a site that often leaps is measured against its leaps
        tops_kw = np.array([size_kw[first:after].max() for first, after in runs])
        is_habit = len(runs) > len(read_kw) / calendar.per_day / 10
        runs = runs[tops_kw > SPIKE_FACTOR * np.median(tops_kw)] if is_habit else runs
    is_short = runs[:, 1] - runs[:, 0] <= max(SPIKE_MINUTES // calendar.minutes, 1)
    is_gross = np.array([size_kw[first:after].max() > GROSS_FACTOR * high_kw for first, after in runs], bool)
    return _covered(runs[is_short | is_gross], len(size_kw))


def _covered(runs: Ints, size: int) -> Flags:
    if not len(runs):
        return np.zeros(size, dtype=bool)
    opened, closed = (np.bincount(edges, minlength=size + 1) for edges in runs.T)
    return np.asarray(np.cumsum(opened - closed)[:size] > 0)

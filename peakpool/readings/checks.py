"""Find readings that look wrong: dead or stuck meters, spikes, jumps of unit, batteries beyond their limits.

Each reading is compared with the weeks before it. What a site does every day or week is never suspect.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints, runs_of
from peakpool.calendar.periods import DAY, calendar_days, seconds_of
from peakpool.calendar.windows import MINUTES_A_DAY, is_weekend
from peakpool.storage.battery import Battery

FlagKind = Literal["dead", "stuck", "spike", "unit_jump", "battery_limit"]

LONG_HOURS = 6
ABOUT_ZERO = 0.02  # of the usual level
SPIKE_FACTOR, SPIKE_MINUTES, SMALLEST_SPIKE_KW = 3, 30, 10
GROSS_FACTOR = 10  # so far above the usual highs, a spike may last any time
QUARTER_HOURS, RATIO_TOLERANCE = 4, 1.35  # kWh taken for kW
MULTIPLIED = 6  # times the usual, or more: a lost digit, or a multiplier
FAR_BEYOND = 60  # times the usual level, as W taken for kW is
HOURS_OF_A_JUMP = 20  # in 24
OVERLOAD = 0.05  # of a battery's power or capacity, which metering error explains
CONTEXT = 56 * DAY  # the earlier readings that a reading is compared with
AT_ONCE = 28 * DAY  # seasons differ, so a long span is checked a stretch at a time


@dataclass(frozen=True, eq=False)
class FlagMask:
    """The rows of a table in which one member's readings look wrong, in one way."""

    member: str
    kind: FlagKind
    where: Flags
    meter: str = ""  # empty for the member as a whole


class _Calendar:
    """Consecutive intervals, grouped into hours and days."""

    def __init__(self, times: pd.DatetimeIndex, minutes: int) -> None:
        days = calendar_days(times)
        self.minutes, self.per_day = minutes, MINUTES_A_DAY // minutes
        # Of each interval, counted on the local clock from the first day's midnight.
        self.hour = np.asarray(24 * (days - days[0]).days + times.hour, dtype=np.int64)
        self.weekend = is_weekend(pd.date_range(days[0], days[-1]))  # by day


def screen(
    net_kw: pd.DataFrame,
    battery_kw: pd.DataFrame,
    meter_kw: Mapping[str, pd.DataFrame],
    batteries: Mapping[str, Battery],
    minutes: int,
    since: pd.Timestamp,
    at_once: timedelta = AT_ONCE,
) -> list[FlagMask]:
    """The suspect readings from `since` on. `meter_kw` has the meters of each member that has several.

    All tables have the same rows.
    """
    times, masks = pd.DatetimeIndex(net_kw.index), []
    for member, battery in batteries.items():
        if member in battery_kw:
            overloaded = np.abs(battery_kw[member].to_numpy()) > (1 + OVERLOAD) * battery.power_kw
            masks.append(FlagMask(member, "battery_limit", overloaded & (times >= since)))
    stretches = list(_stretches(times, minutes, since, at_once))
    worked_kw = battery_kw.reindex(columns=net_kw.columns).fillna(0.0)
    for member in net_kw.columns:
        output_kw = worked_kw[member].to_numpy(dtype=float)
        for meter, kw in meter_kw[member].items() if member in meter_kw else [("", net_kw[member])]:
            found: dict[FlagKind, Flags] = defaultdict(lambda: np.zeros(len(times), dtype=bool))
            check, own_kw = _check_one_of_several if meter else _check_meter, kw.to_numpy(dtype=float)
            for rows, first, calendar in stretches:
                for kind, where in check(own_kw[rows], output_kw[rows], calendar).items():
                    if (new := where[first - rows.start :]).any():
                        found[kind][first : rows.stop] |= new
            masks += [FlagMask(member, kind, where, str(meter)) for kind, where in found.items()]
    return [mask for mask in masks if mask.where.any()]


def screen_soc(
    soc_kwh: pd.DataFrame, batteries: Mapping[str, Battery], since: pd.Timestamp
) -> Iterator[FlagMask]:
    """The states of charge from `since` on that lie beyond their battery's limits."""
    for member, battery in batteries.items():
        read_kwh, margin_kwh = soc_kwh[member].to_numpy(), OVERLOAD * battery.capacity_kwh
        beyond = (read_kwh < battery.min_kwh - margin_kwh) | (read_kwh > battery.max_kwh + margin_kwh)
        yield FlagMask(member, "battery_limit", beyond & (soc_kwh.index >= since))


def without_flagged(table: pd.DataFrame, masks: list[FlagMask]) -> pd.DataFrame:
    """The table with NaN for suspect readings. A member with no others keeps them, for want of better."""
    table = table.copy()
    for mask in masks:
        if (rest := table[mask.member].mask(mask.where)).notna().any():
            table[mask.member] = rest
    return table


def _stretches(
    times: pd.DatetimeIndex, minutes: int, since: pd.Timestamp, at_once: timedelta
) -> Iterator[tuple[slice, int, _Calendar]]:
    """Unbroken rows to check together, with the first row after their context. Stretches overlap by a day."""
    breaks = np.flatnonzero(np.diff(seconds_of(times)) != 60 * minutes) + 1
    day, context, step = (span // pd.Timedelta(minutes=minutes) for span in (DAY, CONTEXT, at_once))
    for start, stop in zip([0, *breaks], [*breaks, len(times)], strict=True):
        first_checked = max(start, int(times.searchsorted(since)))
        for end in range(stop, first_checked, -step):
            first = max(end - step - day, first_checked)
            rows = slice(max(first - context, start), end)
            yield rows, first, _Calendar(times[rows], minutes)


def _check_meter(net_kw: Floats, battery_kw: Floats, calendar: _Calendar) -> dict[FlagKind, Flags]:
    """The suspect readings by kind. NaN is missing. `battery_kw` is zero where none is known to work."""
    if not np.isfinite(net_kw).any():
        return {}
    dead = _dead(net_kw, battery_kw, calendar)
    stuck = _stuck(np.where(dead, np.nan, net_kw), battery_kw, calendar)
    load_kw = np.where(dead | stuck, np.nan, net_kw + battery_kw)
    jump = _unit_jump(load_kw, calendar)
    spike = _spike(np.where(jump, np.nan, np.abs(load_kw)), calendar)
    return {"dead": dead, "stuck": stuck, "unit_jump": jump, "spike": spike}


def _check_one_of_several(net_kw: Floats, battery_kw: Floats, calendar: _Calendar) -> dict[FlagKind, Flags]:
    """Check a meter that the battery may or may not be behind: a reading must look wrong both ways."""
    behind = _check_meter(net_kw, battery_kw, calendar)
    if not battery_kw.any():
        return behind
    apart = _check_meter(net_kw, np.zeros_like(battery_kw), calendar)
    return {kind: where & apart[kind] for kind, where in behind.items()}


def _dead(net_kw: Floats, battery_kw: Floats, calendar: _Calendar) -> Flags:
    read_kw = np.abs(net_kw[np.isfinite(net_kw)])
    level_kw = max(np.median(read_kw), np.median(read_kw[: calendar.per_day]))
    runs = _long(runs_of(np.abs(net_kw) < ABOUT_ZERO * level_kw), battery_kw, calendar)
    return _in_runs(_unusual(runs, len(net_kw), len(read_kw), calendar), len(net_kw))


def _stuck(net_kw: Floats, battery_kw: Floats, calendar: _Calendar) -> Flags:
    """Long runs of one value. A round number on a meter that never varies is taken for a stated load."""
    repeats = (np.diff(net_kw) == 0) & (net_kw[1:] != 0)
    runs = _long(runs_of(repeats) + np.array([0, 1]), battery_kw, calendar)
    if not len(runs):
        return np.zeros(len(net_kw), dtype=bool)
    otherwise = ~_in_runs(runs, len(net_kw))[1:] & (np.nan_to_num(net_kw[1:]) != 0)
    varies = otherwise.sum() >= calendar.per_day / 4 and repeats[otherwise].mean() < 0.3
    runs = _unusual(runs, len(net_kw), int(np.isfinite(net_kw).sum()), calendar)
    is_odd = (runs[:, 1] - runs[:, 0] >= calendar.per_day) & (np.round(net_kw[runs[:, 0]], 6) % 1 != 0)
    return _in_runs(runs[varies | is_odd], len(net_kw))


def _long(runs: Ints, battery_kw: Floats, calendar: _Calendar) -> Ints:
    """The runs of LONG_HOURS or more, unless the battery was mostly at work: it can hold a meter still."""
    runs = runs[(runs[:, 1] - runs[:, 0]) * calendar.minutes >= 60 * LONG_HOURS]
    if not len(runs):
        return runs
    worked = np.append(0, np.cumsum(battery_kw != 0))
    return np.compress(2 * (worked[runs[:, 1]] - worked[runs[:, 0]]) <= runs[:, 1] - runs[:, 0], runs, axis=0)


def _unusual(runs: Ints, size: int, readings: int, calendar: _Calendar) -> Ints:
    """The runs that are neither common, nor repeated a day or a week apart."""
    if not len(runs):
        return runs
    inside, week = _in_runs(runs, size), 7 * calendar.per_day
    if len(runs) >= 5 and inside.sum() > readings / 5:
        return runs[:0]

    def recurs(first: int, after: int) -> bool:
        others = np.pad(inside, week)
        others[week + first : week + after] = False
        lags = (-week, -calendar.per_day, calendar.per_day, week)
        return any(others[week + first + lag : week + after + lag].mean() > 0.5 for lag in lags)

    return np.compress([not recurs(*run) for run in runs], runs, axis=0)


def _unit_jump(load_kw: Floats, calendar: _Calendar) -> Flags:
    """Readings at a multiple of the usual for most of a day. The level of most days counts as right."""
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
            candidates += [
                np.abs(way - np.log(QUARTER_HOURS)) < np.log(RATIO_TOLERANCE),
                way > np.log(MULTIPLIED),
            ]
    for near in (near.ravel() for near in candidates if near.sum() >= HOURS_OF_A_JUMP):
        firsts = np.flatnonzero(np.convolve(near, np.ones(24), "valid") >= HOURS_OF_A_JUMP)
        for first, after in runs_of(_in_runs(np.column_stack([firsts, firsts + 24]), hours)):
            shown = first + np.flatnonzero(near[first:after])
            jumped[shown[0] : shown[-1] + 1] = True
    return jumped[calendar.hour] & is_read


def _usual(hourly_kw: Floats) -> Floats:
    """For each hour of the day its lower median, which is a value that some day really had."""
    if not len(hourly_kw):
        return np.full(24, np.nan)
    middle = (np.isfinite(hourly_kw).sum(axis=0) - 1).clip(0) // 2
    return np.asarray(np.sort(hourly_kw, axis=0)[middle, np.arange(24)])


def _spike(size_kw: Floats, calendar: _Calendar) -> Flags:
    read_kw = size_kw[np.isfinite(size_kw)]
    if len(read_kw) < calendar.per_day / 2 or not (high_kw := np.quantile(read_kw, 0.97, method="lower")):
        return np.zeros(len(size_kw), dtype=bool)
    runs = runs_of(size_kw > max(SPIKE_FACTOR * high_kw, high_kw + SMALLEST_SPIKE_KW))
    if len(runs) >= 3:  # at a site with frequent spikes, only those far above its usual ones count
        tops_kw = np.array([size_kw[first:after].max() for first, after in runs])
        is_habit = len(runs) > len(read_kw) / calendar.per_day / 10
        runs = runs[tops_kw > SPIKE_FACTOR * np.median(tops_kw)] if is_habit else runs
    is_short = runs[:, 1] - runs[:, 0] <= max(SPIKE_MINUTES // calendar.minutes, 1)
    is_gross = np.array([size_kw[first:after].max() > GROSS_FACTOR * high_kw for first, after in runs], bool)
    return _in_runs(runs[is_short | is_gross], len(size_kw))


def _in_runs(runs: Ints, size: int) -> Flags:
    if not len(runs):
        return np.zeros(size, dtype=bool)
    opened, closed = (np.bincount(edges, minlength=size + 1) for edges in runs.T)
    return np.asarray(np.cumsum(opened - closed)[:size] > 0)

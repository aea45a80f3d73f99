"""Step 6: give every value its interval: the start in UTC, and the length."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY_S
from peakpool.readings.channels import is_energy
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.intervals import (
    ROWS_THAT_SHOW_A_STEP,
    UtcTimes,
    interval_minutes,
    may_be_longer,
    starts_to_utc,
    usual_minutes,
)
from tasks.readers.cells.zones import HOUR_S, offsets_s, standard_offset_s
from tasks.readers.meters.table.edge import find_edge
from tasks.readers.meters.table.step2_times import Timing
from tasks.readers.meters.table.step3_series import MeterSeries

CORRECTIONS = "Export whole days, or give single corrections in peakpool's own layout: timestamp,<id>_kw."


def find_intervals(series: list[MeterSeries], context: ParseContext) -> None:
    """Set `minutes` and `start_s` for the series of one table."""
    for each in series:
        each.timing = _with_closing_midnights(each.timing)
    step = min(filter(None, (usual_minutes(each.stamps_s) for each in series)), default=0)
    stated = min(np.nanmin(each.timing.minutes, initial=np.inf) for each in series)
    said_above = series[0].table.preamble.minutes
    usual = int(stated if np.isfinite(stated) else said_above or step)
    if not 0 < usual <= 60:
        raise _too_coarse(usual, context)
    is_scattered = max(len(each.values) for each in series) < ROWS_THAT_SHOW_A_STEP
    if is_scattered and 0 < context.pool_minutes < usual and np.isinf(stated) and not said_above:
        raise context.error(f"its few rows do not show how long an interval is. {CORRECTIONS}")
    edge = "" if all(each.is_cumulative for each in series) else find_edge(series, usual, context)
    for each in series:
        each.minutes = _minutes(each, edge, usual, context)
    backs_s = [60 * each.minutes * (edge == "end" and not each.is_cumulative) for each in series]
    for each, start_s in zip(series, _starts_in_utc(series, backs_s, context), strict=True):
        each.start_s = np.where(_of_unknown_length(each, edge, context), np.nan, start_s)
        _refuse_a_repeated_hour(each, context)


def require_intervals(timing: Timing, are_stated: bool, context: ParseContext) -> None:
    """Refuse a table whose rows are over an hour apart, such as one of daily sums."""
    step = usual_minutes(timing.wall_s)
    if np.isfinite(timing.minutes).any():
        has_intervals = (timing.minutes <= 60).sum() >= ROWS_THAT_SHOW_A_STEP  # among however many sums
        step = int(np.nanmin(timing.minutes) if has_intervals else np.nanmedian(timing.minutes))
    if step > 60 or (not step and not are_stated):
        raise _too_coarse(step, context)


def _of_unknown_length(each: MeterSeries, edge: str, context: ParseContext) -> Flags:
    """Which readings may be of longer intervals. An hour's kWh in a quarter-hour would set a false peak."""
    present, unsure = np.isfinite(each.values), np.zeros(len(each.values), dtype=bool)
    if is_energy(each.unit) and not each.is_cumulative and not each.timing.by_day:
        unsure[present] = may_be_longer(each.stamps_s[present], edge == "end", each.minutes[present])
        unsure &= np.isnan(each.timing.minutes) & (each.values != 0)
    if unsure.any():
        context.warn(
            f"{unsure.sum():,} of its readings, the first at {_wall_time(each.timing.wall_s[unsure].min())}, "
            "are evenly further apart than the rest, and may be of longer intervals. They were left out. "
            "To have them count, give each row its start and its end."
        )
    return unsure


def _too_coarse(minutes: int, context: ParseContext) -> NoReadingsError:
    cause = f"readings are {minutes / 60:g} hours apart, which hides every peak"
    return NoReadingsError(
        f"{context.source}: its {cause if minutes else 'one time shows no interval'}. "
        + ("Export readings at intervals of an hour or less." if minutes else CORRECTIONS)
    )


def _with_closing_midnights(timing: Timing) -> Timing:
    """Move 00:00 to the next day, in a file that ends each day with it under that day's own date."""
    steps = np.diff(timing.wall_s)
    wall_s = timing.wall_s[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    midnights = np.flatnonzero(wall_s % DAY_S == 0)
    since_s = wall_s[midnights - 1] - wall_s[midnights]
    if len(midnights) and midnights[0] and ((since_s >= 22 * HOUR_S) & (since_s < DAY_S)).all():
        return replace(timing, wall_s=timing.wall_s + DAY_S * (timing.wall_s % DAY_S == 0))
    return timing


def _minutes(each: MeterSeries, edge: str, usual: int, context: ParseContext) -> Ints:
    """Each value's interval length: as the file states it, or else as its timestamps show it."""
    present, found = np.isfinite(each.values), np.full(len(each.values), usual)
    found[present] = interval_minutes(each.stamps_s[present], edge == "end", usual)
    stated = each.timing.minutes
    declared = np.where(np.isfinite(stated), stated, each.table.preamble.minutes or 0).astype(np.int64)
    if (is_crowded := present & (found < declared) & (declared <= 60))[present].mean() > 0.5:
        row = int(is_crowded.argmax())
        day = each.timing.wall_s // DAY_S == each.timing.wall_s[row] // DAY_S
        raise context.error(
            f"it declares {declared[row]}-minute intervals, so {1440 // declared[row]} "
            f"values were expected on {pd.Timestamp(each.timing.wall_s[row], unit='s'):%F}, but "
            f"{(day & present).sum()} were found. Export it again."
        )
    return np.where(np.isfinite(stated), declared, found)


def _starts_in_utc(series: list[MeterSeries], backs_s: list[Ints], context: ParseContext) -> list[Floats]:
    """Each series' interval starts. Values in a skipped hour show a clock without summer time."""
    pairs = list(zip(series, backs_s, strict=True))
    times = [_to_utc(each.timing, back_s, context.clock) for each, back_s in pairs]
    skipped_s = [
        each.timing.wall_s[np.isnan(at.utc_s) & _is_real(each, np.isnan(at.utc_s))]
        for each, at in zip(series, times, strict=True)
    ]
    skipped, once = np.concatenate(skipped_s), np.concatenate([at.unpaired_s for at in times])
    fixed_s = None
    if len(skipped) and context.options.clock:
        context.warn(f"values at {_wall_time(skipped[0])} are left out, as {context.clock} has no such time.")
    elif len(skipped):
        fixed_s = _clock_without_changes(skipped[0], "it has values in the hour that is skipped", context)
    elif len(once) and not context.options.clock and _may_ignore_summer_time(series[0].timing, context):
        fixed_s = _clock_without_changes(once[0], "it has a day of 24 hours", context)
    elif len(once):
        context.warn(
            f"the hour from {_wall_time(once[0])} came twice, but is listed once. It was taken as the "
            "first, so the second is missing. If the file ignores summer time, name its clock with "
            "--clock."
        )
    if fixed_s is not None:
        context.explain("Times are on a clock without summer time, taken as UTC.")
        return [each.timing.wall_s - back_s - fixed_s for each, back_s in pairs]
    if all(np.isfinite(each.timing.offset_s).all() for each in series):
        context.explain("The file gives each time's offset from UTC.")
    else:
        context.explain(f"Times are on the clock of {context.clock}.")
    return [at.utc_s for at in times]


def _to_utc(timing: Timing, back_s: Ints, zone: str) -> UtcTimes:
    """The starts in UTC. Where rows state their length, their ends may be what follows the clock."""
    is_stated = timing.edge == "start" and not timing.by_day
    length_s = (60 * np.nan_to_num(timing.minutes) * is_stated).astype(np.int64)
    return starts_to_utc(timing.wall_s + length_s, timing.offset_s, back_s + length_s, zone)


def _refuse_a_repeated_hour(each: MeterSeries, context: ParseContext) -> None:
    """Refuse two values for one time in a night when clocks change. Unlike other conflicts, both are real."""
    rows = np.flatnonzero(np.isfinite(each.values) & np.isfinite(each.start_s))
    rows = rows[np.argsort(each.start_s[rows], kind="stable")]
    is_again = np.diff(each.start_s[rows]) == 0
    wall_s = each.timing.wall_s[rows[1:][is_again & (np.diff(each.values[rows]) != 0)]]
    if not len(wall_s):
        return
    night = pd.to_datetime(wall_s + 2 * HOUR_S, unit="s")
    may_change = (night.hour < 7) & (night.day_of_week == 6) & night.month.isin([3, 4, 9, 10, 11])  # anywhere
    before_s, after_s = (offsets_s(wall_s + n * HOUR_S, context.timezone)[0] for n in (-4, 4))
    if (may_change | (before_s != after_s)).all():
        raise context.error(
            f"{each.label!r} has two values for {_wall_time(wall_s[0])}, a time that the clock of "
            f"{context.clock} has only once. If clocks changed that night, both are real, so delete neither. "
            "Name the file's clock with --clock ZONE, or export it in UTC or with the right UTC offsets."
        )


def _is_real(each: MeterSeries, skipped: np.ndarray) -> np.ndarray:
    """Which values in the skipped hour are readings. Zeros are padding, unless the hours around are zero."""
    if not skipped.any():
        return skipped
    near = ~skipped & (np.abs(each.timing.wall_s - each.timing.wall_s[skipped][0]) <= 2 * HOUR_S)
    nonzero = np.nan_to_num(each.values) != 0
    is_quiet = not nonzero[near].any() and nonzero.any() and not each.timing.by_day
    return np.asarray(np.isfinite(each.values) if is_quiet else nonzero)


def _may_ignore_summer_time(timing: Timing, context: ParseContext) -> bool:
    """Whether each day has fixed places, and none is a day that showed the clocks going forward."""
    days = np.unique(timing.wall_s // DAY_S) * DAY_S
    before_s, after_s = (offsets_s(days + shift, context.clock)[0] for shift in (-60, DAY_S))
    return timing.by_day and not (before_s < after_s).any()


def _wall_time(wall_s: float) -> str:
    return f"{pd.Timestamp(wall_s, unit='s'):%F %R}"


def _clock_without_changes(wall_s: float, cause: str, context: ParseContext) -> float:
    """The UTC offset of a file that ignores summer time: the zone's standard one, or UTC. They may differ."""
    standard_s = standard_offset_s(wall_s, context.clock)
    cause = f"{cause} on {pd.Timestamp(wall_s, unit='s'):%F}, when the clocks of {context.clock} change"
    if standard_s:
        fixed = f"Etc/GMT{-standard_s / HOUR_S:+g}" if standard_s % HOUR_S == 0 else "ZONE"
        context.ambiguous(
            f"{cause}, so it may follow another clock.",
            f"Say which: --clock {fixed} for standard time all year, --clock UTC, or --clock {context.clock} "
            "if it is the local one after all.",
        )
    else:
        context.warn(
            f'{cause}, so all of it was read as UTC. Set clock = "UTC" for this member in pool.toml: '
            "a file of only summer days would not show it."
        )
    return standard_s

"""Give every value its interval: the start in UTC, and the length."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.errors import InputError
from peakpool.readings.channels import is_energy
from peakpool.readings.metering import DAY_S
from tasks.readers.cells.clock import HOUR_S, clock_without_changes, offsets_s, place_starts
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.intervals import ROWS_THAT_SHOW_A_STEP, may_be_longer, minutes_of, usual_minutes
from tasks.readers.meters.timing import Timing

CORRECTIONS = "Export whole days, or give single corrections in peakpool's own layout: timestamp,<id>_kw."


@dataclass(frozen=True, eq=False)
class Stamped:
    """One series in the file's order. Blank values are NaN."""

    timing: Timing
    values: Floats
    unit: str = ""
    is_instant: bool = False  # a register's state, which has no interval

    @property
    def stamps_s(self) -> Ints:
        """On one clock, so that steps can be measured."""
        offset_s = self.timing.offset_s
        return self.timing.wall_s - (offset_s.astype(np.int64) if np.isfinite(offset_s).all() else 0)


def intervals_of(
    series: list[Stamped], reading: ParseContext, stated_minutes: float | None = None
) -> list[tuple[Floats, Ints]]:
    """Each value's start, which is NaN if it is to be left out, and its minutes."""
    series = [replace(each, timing=_with_closing_midnights(each.timing)) for each in series]
    step = min(filter(None, (usual_minutes(each.stamps_s) for each in series)), default=0)
    stated = min(np.nanmin(each.timing.minutes, initial=np.inf) for each in series)
    usual = int(stated if np.isfinite(stated) else stated_minutes or step)
    if not 0 < usual <= 60:
        raise _too_coarse(usual, reading)
    is_scattered = max(len(each.values) for each in series) < ROWS_THAT_SHOW_A_STEP
    if is_scattered and 0 < reading.minutes < usual and np.isinf(stated) and not stated_minutes:
        raise InputError(f"{reading.source}: its few rows do not show how long an interval is. {CORRECTIONS}")
    role = "" if all(each.is_instant for each in series) else _role(series, usual, reading)
    minutes = [_minutes(each, role, usual, stated_minutes or 0, reading) for each in series]
    backs_s = [
        60 * length * (role == "end" and not each.is_instant)
        for each, length in zip(series, minutes, strict=True)
    ]
    return [
        (np.where(_of_unknown_length(each, role, length, reading), np.nan, start_s), length)
        for each, start_s, length in zip(
            series, _on_the_clock(series, backs_s, reading), minutes, strict=True
        )
    ]


def _of_unknown_length(each: Stamped, role: str, minutes: Ints, reading: ParseContext) -> Flags:
    """An hour's energy that is taken for a quarter-hour's would set a peak of four times its power."""
    present, unsure = np.isfinite(each.values), np.zeros(len(minutes), dtype=bool)
    if is_energy(each.unit) and not each.is_instant and not each.timing.by_day:
        unsure[present] = may_be_longer(each.stamps_s[present], role == "end", minutes[present])
        unsure &= np.isnan(each.timing.minutes) & (each.values != 0)
    if unsure.any():
        reading.warn(
            f"{unsure.sum():,} of its readings, the first at {_moment(each.timing.wall_s[unsure].min())}, "
            "are evenly further apart than the rest, and may be of longer intervals. They were left out. "
            "To have them count, give each row its start and its end."
        )
    return unsure


def require_intervals(timing: Timing, are_stated: bool, reading: ParseContext) -> None:
    step = usual_minutes(timing.wall_s)
    if np.isfinite(timing.minutes).any():
        step = int(np.nanmedian(timing.minutes))
    if step > 60 or (not step and not are_stated):
        raise _too_coarse(step, reading)


def _too_coarse(minutes: int, reading: ParseContext) -> NoReadingsError:
    cause = f"readings are {minutes / 60:g} hours apart, which hides every peak"
    return NoReadingsError(
        f"{reading.source}: its {cause if minutes else 'one time shows no interval'}. "
        + ("Export readings at intervals of an hour or less." if minutes else CORRECTIONS)
    )


def _with_closing_midnights(timing: Timing) -> Timing:
    """Some files end each day with 00:00 under that day's own date."""
    steps = np.diff(timing.wall_s)
    wall_s = timing.wall_s[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    midnights = np.flatnonzero(wall_s % DAY_S == 0)
    since_s = wall_s[midnights - 1] - wall_s[midnights]
    if len(midnights) and midnights[0] and ((since_s >= 22 * HOUR_S) & (since_s < DAY_S)).all():
        return replace(timing, wall_s=timing.wall_s + DAY_S * (timing.wall_s % DAY_S == 0))
    return timing


def shown_role(series: list[Stamped], minutes: int, zone: str) -> str:
    """What the stamps are if they make up whole days, on the file's clock or on the local one."""
    wall_s = np.concatenate([each.timing.wall_s for each in series])
    offset_s = np.concatenate([each.timing.offset_s for each in series])
    edges = [wall_s.argmin(), wall_s.argmax()]
    clocks = [wall_s[edges]]
    if np.isfinite(offset_s[edges]).all():
        local = pd.to_datetime(wall_s[edges] - offset_s[edges], unit="s", utc=True).tz_convert(zone)
        clocks.insert(0, local.tz_localize(None).as_unit("s").asi8)
    roles = {(0, DAY_S - 60 * minutes): "start", (60 * minutes, 0): "end"}
    shown = {roles.get((first % DAY_S, last % DAY_S), "") for first, last in clocks} - {""}
    return shown.pop() if len(shown) == 1 else ""


def _role(series: list[Stamped], minutes: int, reading: ParseContext) -> str:
    timing, asked = series[0].timing, reading.options.stamps
    if timing.role and (timing.numbered or np.isfinite(timing.minutes).all() or asked in (None, timing.role)):
        role, reason = timing.role, "as the file says"
    elif timing.role:
        raise InputError(
            f"{reading.source}: its header says that a time is an interval's {timing.role}, but the stamps "
            f"were given as {asked}. Leave the option out, or correct the header."
        )
    elif asked:
        role, reason = asked, "as you said"
    else:
        first = int(minutes_of(series[0].stamps_s, False, minutes)[series[0].stamps_s.argmin()])
        role = shown_role(series, minutes, reading.clock) or shown_role(series, first, reading.clock)
        reason = "as only then do the readings make up whole days"
        if role == "start" and timing.likely_ends:
            reading.doubt(
                "its times are named like the ends of intervals, but begin at midnight as starts do.",
                "Say which: --stamps end if rows were picked by their date, or else --stamps start.",
            )
    if not role:
        reading.doubt(
            "a time could be the start or the end of its interval, as no header says which and the readings "
            "do not make up whole days.",
            "Say which: --stamps start or --stamps end.",
        )
    reading.tell(f"A time is the {role} of its interval, {reason}.")
    return role


def _minutes(each: Stamped, role: str, usual: int, said_above: float, reading: ParseContext) -> Ints:
    present, found = np.isfinite(each.values), np.full(len(each.values), usual)
    found[present] = minutes_of(each.stamps_s[present], role == "end", usual)
    stated = each.timing.minutes
    declared = np.where(np.isfinite(stated), stated, said_above).astype(np.int64)
    if (found < declared)[present].mean() > 0.5:
        row = int(np.argmax(present & (found < declared)))
        day = each.timing.wall_s // DAY_S == each.timing.wall_s[row] // DAY_S
        raise InputError(
            f"{reading.source}: it declares {declared[row]}-minute intervals, so {1440 // declared[row]} "
            f"values were expected on {pd.Timestamp(each.timing.wall_s[row], unit='s'):%F}, but "
            f"{(day & present).sum()} were found. Export it again."
        )
    return np.where(np.isfinite(stated), declared, found)


def _on_the_clock(series: list[Stamped], backs_s: list[Ints], reading: ParseContext) -> list[Floats]:
    pairs = list(zip(series, backs_s, strict=True))
    placed = [
        place_starts(each.timing.wall_s, each.timing.offset_s, back_s, reading.clock)
        for each, back_s in pairs
    ]
    skipped_s = [
        each.timing.wall_s[np.isnan(at.utc_s) & _is_real(each, np.isnan(at.utc_s))]
        for each, at in zip(series, placed, strict=True)
    ]
    skipped, once = np.concatenate(skipped_s), np.concatenate([at.once_s for at in placed])
    fixed_s = None
    if len(skipped) and reading.options.clock:
        reading.warn(f"values at {_moment(skipped[0])} are left out, as {reading.clock} has no such time.")
    elif len(skipped):
        fixed_s = clock_without_changes(skipped[0], "it has values in the hour that is skipped", reading)
    elif (
        len(once) and series[0].timing.by_day and not reading.options.clock and not _springs(series, reading)
    ):
        fixed_s = clock_without_changes(once[0], "it has a day of 24 hours", reading)
    elif len(once):
        reading.warn(
            f"the hour from {_moment(once[0])} came twice, but is listed once. It was taken as the first, so "
            "the second is missing. If the file ignores summer time, name its clock with --clock."
        )
    if fixed_s is not None:
        reading.tell("Times are on a clock without summer time, taken as UTC.")
        return [each.timing.wall_s - back_s - fixed_s for each, back_s in pairs]
    has_offsets = all(np.isfinite(each.timing.offset_s).all() for each in series)
    reading.tell(
        "The file gives each time's offset from UTC."
        if has_offsets
        else f"Times are on the clock of {reading.clock}."
    )
    return [at.utc_s for at in placed]


def _is_real(each: Stamped, skipped: np.ndarray) -> np.ndarray:
    """Zeros in the skipped hour are padding, if the hours around it are not zero too."""
    if not skipped.any():
        return skipped
    near = ~skipped & (np.abs(each.timing.wall_s - each.timing.wall_s[skipped][0]) <= 2 * HOUR_S)
    flowing = np.nan_to_num(each.values) != 0
    is_quiet = not flowing[near].any() and flowing.any() and not each.timing.by_day
    return np.asarray(np.isfinite(each.values) if is_quiet else flowing)


def _springs(series: list[Stamped], reading: ParseContext) -> bool:
    """Whether the file has a day on which the clocks went forward. It did, too, or we would not ask."""
    days = np.unique(series[0].timing.wall_s // DAY_S) * DAY_S
    return bool((offsets_s(days - 60, reading.clock)[0] < offsets_s(days + DAY_S, reading.clock)[0]).any())


def _moment(wall_s: float) -> str:
    return f"{pd.Timestamp(wall_s, unit='s'):%F %R}"

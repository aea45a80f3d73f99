"""Place stamps on the clock, through both of its changes."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.readings.metering import DAY_S
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import ZONE_HOURS

HOUR_S = 3_600
FAR_S = 4 * HOUR_S  # more than across a continent


@dataclass(frozen=True, eq=False)
class Placed:
    utc_s: Floats  # NaN for a time that the clock skips
    once_s: Floats  # the times that the clock has twice and the file only once


def offsets_s(wall_s: Ints, zone: str) -> tuple[Floats, Floats]:
    """At the first and at the second pass of each time. NaN where the clock skips it."""
    naive = pd.DatetimeIndex(wall_s.astype("datetime64[s]"))
    passes = [
        naive.tz_localize(zone, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        for summer in (True, False)
    ]
    one, other = (np.where(each.isna(), np.nan, wall_s - each.as_unit("s").asi8) for each in passes)
    return np.maximum(one, other), np.minimum(one, other)


def place(wall_s: Ints, offset_s: Floats, zone: str) -> Placed:
    """The stamps of one series, in the file's order. Those with an offset of their own keep it."""
    if np.isfinite(offset_s).all():
        return Placed(wall_s - offset_s, np.empty(0))
    first_s, second_s = (np.where(np.isnan(offset_s), each, offset_s) for each in offsets_s(wall_s, zone))
    steps = np.diff(wall_s)
    twice = np.flatnonzero(first_s > second_s)[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    nights, once_s = (wall_s[twice] + DAY_S // 2) // DAY_S, []
    for night in np.unique(nights):
        rows = twice[nights == night]
        again = _second_pass(wall_s[rows])
        first_s[rows[again]] = second_s[rows[again]]
        if not again.any():
            once_s.append(wall_s[rows[0]])
    return Placed(np.subtract(wall_s, first_s, dtype=float), np.array(once_s, dtype=float))


def _second_pass(wall_s: Ints) -> Flags:
    """The hour comes once more as a whole, or each of its rows is followed by its twin."""
    steps = np.diff(wall_s, prepend=wall_s[0] - 1)
    if (steps < 0).sum() == 1 and steps.all():
        return np.asarray(np.cumsum(steps < 0) > 0)
    return np.asarray(pd.Series(wall_s).groupby(wall_s).cumcount() % 2 == 1)


def place_starts(wall_s: Ints, offset_s: Floats, back_s: Ints, zone: str) -> Placed:
    """`back_s` leads from each stamp to its interval's start.

    Around a change of the clock, some files stamp an end on the clock of its start, and some on its own.
    """
    placed = place(wall_s - back_s, offset_s, zone)
    if not back_s.any() or not _faults(placed):
        return placed
    ends = place(wall_s, offset_s, zone)
    return min(placed, Placed(ends.utc_s - back_s, ends.once_s), key=_faults)


def _faults(placed: Placed) -> int:
    return len(placed.utc_s) - len(np.unique(placed.utc_s[np.isfinite(placed.utc_s)]))


def standard_offset_s(wall_s: float, zone: str) -> float:
    """The lowest of the year around it."""
    return float(np.nanmin(offsets_s(int(wall_s) + np.arange(-180, 181, 90) * DAY_S, zone)))


def clock_without_changes(wall_s: float, cause: str, reading: ParseContext) -> float:
    """The offset of a file that ignores summer time: the zone's standard one, or UTC. They may differ."""
    moment = pd.Timestamp(wall_s, unit="s")
    standard_s = standard_offset_s(wall_s, reading.clock)
    cause = f"{cause} on {moment:%F}, when the clocks of {reading.clock} change"
    if standard_s:
        fixed = f"Etc/GMT{-standard_s / HOUR_S:+g}" if standard_s % HOUR_S == 0 else "ZONE"
        reading.doubt(
            f"{cause}, so it may follow another clock.",
            f"Say which: --clock {fixed} for standard time all year, --clock UTC, or --clock {reading.clock} "
            "if it is the local one after all.",
        )
    else:
        reading.warn(
            f'{cause}, so all of it was read as UTC. Set clock = "UTC" for this member in pool.toml: '
            "a file of only summer days would not show it."
        )
    return standard_s


@cache
def names_of(zone: str) -> dict[str, float]:
    """What that clock is called in winter and in summer, each with its offset."""
    moments = [datetime(2025, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    return {f"{each:%Z}".lower(): (each.utcoffset() or timedelta()).total_seconds() for each in moments}


def offset_of_name_s(name: str, reading: ParseContext) -> float:
    """NaN where it is another word for the file's clock."""
    usual_s = ZONE_HOURS[name] * HOUR_S
    if not usual_s or not reading.clock:
        return usual_s
    own = names_of(reading.clock)
    if name in own or min(abs(usual_s - offset_s) for offset_s in own.values()) <= FAR_S:
        return own.get(name, usual_s)
    if not reading.options.clock:
        reading.doubt(
            f"its times say {name.upper()}, which is far from {reading.clock}, or means another clock there.",
            "Say which one they follow: --clock ZONE.",
        )
    return np.nan

"""From timestamps to intervals: their starts in UTC, through both clock changes, and their lengths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY_S, WHOLE_MINUTES
from tasks.readers.cells.zones import offsets_s

ROWS_THAT_SHOW_A_STEP = 4  # fewer may be scattered corrections
STEPS_THAT_SHOW_A_CHANGE = 8  # fewer equal steps in a row may be gaps
HOLES_THAT_ARE_EVEN = 3  # intervals that such steps pass over. Fewer are often lost by chance.


@dataclass(frozen=True, eq=False)
class UtcTimes:
    """Timestamps in UTC."""

    utc_s: Floats  # NaN for a time that the clock skips
    unpaired_s: Floats  # the times that the clock has twice and the file only once


def to_utc(wall_s: Ints, offset_s: Floats, zone: str) -> UtcTimes:
    """Convert one series' timestamps, in the file's order. Those with an offset of their own keep it."""
    if np.isfinite(offset_s).all():
        return UtcTimes(wall_s - offset_s, np.empty(0))
    first_s, second_s = (np.where(np.isnan(offset_s), each, offset_s) for each in offsets_s(wall_s, zone))
    steps = np.diff(wall_s)
    twice = np.flatnonzero(first_s > second_s)[:: -1 if (steps < 0).sum() > (steps > 0).sum() else 1]
    nights, unpaired_s = (wall_s[twice] + DAY_S // 2) // DAY_S, []
    for night in np.unique(nights):
        rows = twice[nights == night]
        again = _second_pass(wall_s[rows])
        first_s[rows[again]] = second_s[rows[again]]
        if not again.any():
            unpaired_s.append(wall_s[rows[0]])
    return UtcTimes(np.subtract(wall_s, first_s, dtype=float), np.array(unpaired_s, dtype=float))


def starts_to_utc(wall_s: Ints, offset_s: Floats, back_s: Ints, zone: str) -> UtcTimes:
    """The intervals' starts in UTC. `back_s` leads from each timestamp to its interval's start.

    Around a change of the clock, some files stamp an end on the clock of its start, and some on its own. Some
    give the moment of the change on the old clock. The first of these that places the most rows counts.
    """
    times = to_utc(wall_s - back_s, offset_s, zone)
    if not _collisions(times):
        return times
    ends, early = to_utc(wall_s, offset_s, zone), to_utc(wall_s - back_s - 1, offset_s, zone)
    others = UtcTimes(ends.utc_s - back_s, ends.unpaired_s), UtcTimes(early.utc_s + 1, early.unpaired_s + 1)
    return min(times, *others, key=_collisions)


def usual_minutes(stamps_s: Ints) -> int:
    """The commonest step, or 0 if there is only one stamp."""
    steps_s = np.diff(np.sort(stamps_s))
    steps, counts = np.unique(steps_s[steps_s > 0] // 60, return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def steady_minutes(stamps_s: Ints) -> int:
    """The step that most stamps keep and none falls short of, or else 0."""
    steps = np.diff(np.unique(stamps_s)) // 60
    is_steady = len(steps) + 1 >= ROWS_THAT_SHOW_A_STEP and steps.min() == np.median(steps)
    return int(steps.min()) if is_steady else 0


def interval_minutes(stamps_s: Ints, at_ends: bool, otherwise: int) -> Ints:
    """Each timestamp's interval length. It can change within a file, but a gap is not a longer interval."""
    if at_ends:
        return interval_minutes(-stamps_s, False, otherwise)
    distinct, at = np.unique(stamps_s, return_inverse=True)
    steps = np.append(np.diff(distinct) // 60, 0)
    run = np.cumsum(np.diff(steps, prepend=-1) != 0)
    steady = (np.bincount(run)[run] >= STEPS_THAT_SHOW_A_CHANGE) & (steps <= 60)
    if not steady.any():
        return np.full(len(stamps_s), otherwise)
    if (steps[steady] == steps[steady][0]).all():
        return np.full(len(stamps_s), steps[steady][0])
    shown = pd.Series(np.where(steady, steps, np.nan))
    before, after = shown.ffill().bfill().to_numpy(), shown.bfill().ffill().to_numpy()
    minutes = np.where((steps == after) | ((steps > 0) & (steps < before)), after, before)
    return np.asarray(minutes[at], dtype=np.int64)


def may_be_longer(stamps_s: Ints, at_ends: bool, minutes: Ints) -> Flags:
    """Which timestamps lie in a run of equal, longer steps: too short to show a change, too even for gaps."""
    if at_ends:
        return may_be_longer(-stamps_s, False, minutes)
    distinct, first, at = np.unique(stamps_s, return_index=True, return_inverse=True)
    steps, own = np.append(np.diff(distinct) // 60, 0), minutes[first]
    run = np.cumsum(np.diff(steps, prepend=-1) != 0)
    size = np.bincount(run)[run]
    is_even = (size > 1) & (size * (steps - own) >= HOLES_THAT_ARE_EVEN * own) & np.isin(steps, WHOLE_MINUTES)
    is_even[1:] |= is_even[:-1] & (steps != own)[1:]  # the stretch's last, unless the next follows at once
    return np.asarray(is_even[at])


def _second_pass(wall_s: Ints) -> Flags:
    """Which rows are in the repeated hour's second pass. It comes again as a whole, or row by row."""
    steps = np.diff(wall_s, prepend=wall_s[0] - 1)
    if (steps < 0).sum() == 1 and steps.all():
        return np.asarray(np.cumsum(steps < 0) > 0)
    return np.asarray(pd.Series(wall_s).groupby(wall_s).cumcount() % 2 == 1)


def _collisions(times: UtcTimes) -> int:
    return len(times.utc_s) - len(np.unique(times.utc_s[np.isfinite(times.utc_s)]))

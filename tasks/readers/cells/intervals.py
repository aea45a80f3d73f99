"""How long the intervals are that a list of stamps stands for."""

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Ints
from peakpool.calendar.periods import WHOLE_MINUTES

ROWS_THAT_SHOW_A_STEP = 4  # fewer may be scattered corrections
STEPS_THAT_SHOW_A_CHANGE = 8  # fewer equal steps in a row may be gaps
HOLES_THAT_ARE_EVEN = 3  # intervals that such steps pass over. Fewer are often lost by chance.


def usual_minutes(stamps_s: Ints) -> int:
    """The commonest step, or 0 if there is only one stamp."""
    steps_s = np.diff(np.sort(stamps_s))
    steps, counts = np.unique(steps_s[steps_s > 0] // 60, return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def minutes_of(stamps_s: Ints, at_ends: bool, otherwise: int) -> Ints:
    """For each stamp. A meter's interval can change within a file, but a gap is not a longer interval."""
    if at_ends:
        return minutes_of(-stamps_s, False, otherwise)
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
    """Those in a stretch of equal, longer steps that is too short to show a change, yet too even for gaps."""
    if at_ends:
        return may_be_longer(-stamps_s, False, minutes)
    distinct, first, at = np.unique(stamps_s, return_index=True, return_inverse=True)
    steps, own = np.append(np.diff(distinct) // 60, 0), minutes[first]
    run = np.cumsum(np.diff(steps, prepend=-1) != 0)
    size = np.bincount(run)[run]
    is_even = (size > 1) & (size * (steps - own) >= HOLES_THAT_ARE_EVEN * own) & np.isin(steps, WHOLE_MINUTES)
    is_even[1:] |= is_even[:-1] & (steps != own)[1:]  # the stretch's last, unless the next follows at once
    return np.asarray(is_even[at])

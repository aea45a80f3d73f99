"""Cumulative registers: tell their running totals from interval readings, and take their differences."""

from dataclasses import replace

import numpy as np

from peakpool.arrays import Floats
from peakpool.calendar.periods import local_time
from peakpool.readings.channels import Channel
from tasks.readers.cells.context import ParseContext

RISES_THAT_SHOW_IT = 24
RISES_THAT_SUGGEST_IT = 12
FAR_ABOVE_A_STEP = 20  # a register has counted for long before the file begins
SMOOTHER_THAN_A_LOAD = 1000  # times its usual step
LONGEST_STEP_MINUTES = 24 * 60


def counts_up(values: Floats, is_named: bool = False) -> bool | None:
    """Whether values in order of time are a running total. None if they could be either."""
    rises, falls = _rises_and_falls(values)
    if not len(rises):
        return False
    level, step = np.median(values), np.median(np.concatenate([rises, falls]))
    is_far_up = values[0] > FAR_ABOVE_A_STEP * step
    if len(rises) < 2 or not rarely_falls(values):  # idle, running both ways, or begun anew each day
        is_high = level > SMOOTHER_THAN_A_LOAD * step or (is_named and is_far_up)
        return None if (is_high and _drifts(values)) or (is_named and len(rises) > 3 * len(falls)) else False
    recurs = len(falls) > 0 and (not is_far_up or len(np.unique(values)) < 0.75 * len(rises))
    if len(rises) >= RISES_THAT_SHOW_IT * (1 if is_far_up else 8) and not recurs:
        return True
    return None if is_far_up or len(rises) >= RISES_THAT_SUGGEST_IT else False


def rarely_falls(values: Floats) -> bool:
    rises, falls = _rises_and_falls(values)
    return len(falls) <= len(rises) / 20


def differences(register: Channel, context: ParseContext) -> Channel:
    """Interval readings from a register's states. Across a gap, its advance is one long reading."""
    is_dropout = (register.values == 0) & (np.maximum.accumulate(register.values) > 0)
    if not len(_rises_and_falls(register.values)[1]):
        register = register.take(~is_dropout)
    advance, minutes = np.round(np.diff(register.values), 9), np.diff(register.start_s) // 60
    falls = advance < 0
    usual = np.median(advance) if len(advance) else 0
    # After a false low the register seems to leap back up, and it leaps to a false high before it falls.
    false_leaps = (advance > FAR_ABOVE_A_STEP * usual) & (np.roll(falls, 1) | np.roll(falls, -1))
    unusable = falls | false_leaps | (minutes > LONGEST_STEP_MINUTES)
    if unusable.all():
        raise context.error(f"{register.label!r} needs two rising states, at most a day apart.")
    if unusable.any():
        first = local_time(register.start_s[unusable.argmax()], context.timezone)
        context.warn(
            f"{register.label!r} falls, or pauses for over a day, after {first:%F %R}. Such steps are left "
            f"as gaps: {unusable.sum():,} in all."
        )
    context.explain(f"{register.label!r} counts up, so each reading is the difference to its next state.")
    steps = replace(register.take(np.arange(len(advance))), values=advance, minutes=minutes)
    return steps.take(~unusable)


def _rises_and_falls(values: Floats) -> tuple[Floats, Floats]:
    """The steps up and down. Zeros are skipped: a logger writes one where it got no answer."""
    steps = np.diff(values[values != 0])
    return steps[steps > 0], -steps[steps < 0]


def _drifts(values: Floats) -> bool:
    """Whether the values move one way. A steady load jitters, and ends about where it began."""
    ways = np.sign(steps := np.diff(values))[steps != 0]
    return bool((np.diff(ways) != 0).sum() <= len(ways) / 4 and abs(steps.sum()) > np.ptp(values) / 3)

"""Registers that count up: tell them from interval readings, and take their differences."""

from dataclasses import replace

import numpy as np

from peakpool.arrays import Floats
from peakpool.calendar.periods import local_time
from peakpool.errors import InputError
from peakpool.readings.channels import Channel, is_energy
from tasks.readers.cells.context import ParseContext

RISES_THAT_SHOW_IT = 24
RISES_THAT_RAISE_A_DOUBT = 12
FAR_ABOVE_A_STEP = 20  # a register has counted for long before the file begins
SMOOTHER_THAN_A_LOAD = 1000  # times its usual step
LONGEST_STEP_MINUTES = 24 * 60


def counts_up(values: Floats, is_named: bool = False) -> bool | None:
    """For values in order of time. None if they could be either."""
    rises, falls = _rises_and_falls(values)
    if not len(rises):
        return False
    level, step = np.median(values), np.median(np.concatenate([rises, falls]))
    is_far_up = values[0] > FAR_ABOVE_A_STEP * step
    if len(rises) < 2 or not _rarely_falls(values):  # idle, running both ways, or begun anew each day
        is_high = level > SMOOTHER_THAN_A_LOAD * step or (is_named and is_far_up)
        return None if (is_high and _drifts(values)) or (is_named and len(rises) > 3 * len(falls)) else False
    recurs = len(falls) > 0 and (not is_far_up or len(np.unique(values)) < 0.75 * len(rises))
    if len(rises) >= RISES_THAT_SHOW_IT * (1 if is_far_up else 8) and not recurs:
        return True
    return None if is_far_up or len(rises) >= RISES_THAT_RAISE_A_DOUBT else False


def _rises_and_falls(values: Floats) -> tuple[Floats, Floats]:
    """A logger writes zero where it got no answer."""
    steps = np.diff(values[values != 0])
    return steps[steps > 0], -steps[steps < 0]


def _drifts(values: Floats) -> bool:
    """A steady load jitters, and ends about where it began."""
    ways = np.sign(steps := np.diff(values))[steps != 0]
    return bool((np.diff(ways) != 0).sum() <= len(ways) / 4 and abs(steps.sum()) > np.ptp(values) / 3)


def _rarely_falls(values: Floats) -> bool:
    rises, falls = _rises_and_falls(values)
    return len(falls) <= len(rises) / 20


def are_cumulative(
    series: list[Floats], units: list[str], named: list[bool], labels: list[str], reading: ParseContext
) -> list[bool]:
    """`named` are those whose names suggest it. A register that stands still counts beside one that runs."""
    asked = reading.options.cumulative
    if asked and not all(map(is_energy, units)) and not reading.doubts:
        raise InputError(f"{reading.source}: power cannot be cumulative. Check the unit, or leave that out.")
    if asked is not None:
        return [asked] * len(series)
    shown = [
        is_energy(unit) and counts_up(values, is_named)
        for values, unit, is_named in zip(series, units, named, strict=True)
    ]
    found = []
    for values, unit, is_named, label, verdict in zip(series, units, named, labels, shown, strict=True):
        never_falls = is_energy(unit) and bool((np.diff(values) >= 0).all())
        may_be = never_falls or (verdict is None and _rarely_falls(values))
        found.append(bool(verdict) or (may_be and (is_named or True in shown)))
        if verdict is None and not found[-1]:
            reading.doubt(
                f"{label!r} moves as a counter does, so it could be a register's running total.",
                "Say which: --cumulative or --no-cumulative.",
            )
    return found


def differences(register: Channel, reading: ParseContext) -> Channel:
    """`register` has its states at their moments. Across a gap its advance is one long reading."""
    is_dropout = (register.values == 0) & (np.maximum.accumulate(register.values) > 0)
    if not len(_rises_and_falls(register.values)[1]):
        register = register.take(~is_dropout)
    advance, minutes = np.round(np.diff(register.values), 9), np.diff(register.start_s) // 60
    falls = advance < 0
    usual = np.median(advance) if len(advance) else 0
    # After a false low the register seems to leap back up.
    unusable = (
        falls | (np.roll(falls, 1) & (advance > FAR_ABOVE_A_STEP * usual)) | (minutes > LONGEST_STEP_MINUTES)
    )
    unusable |= np.roll(falls, -1) & (advance > FAR_ABOVE_A_STEP * usual)
    if unusable.all():
        raise InputError(
            f"{reading.source}: {register.label!r} needs two rising states, at most a day apart."
        )
    if unusable.any():
        first = local_time(register.start_s[unusable.argmax()], reading.timezone)
        reading.warn(
            f"{register.label!r} falls, or pauses for over a day, after {first:%F %R}. Such steps are left "
            f"as gaps: {unusable.sum():,} in all."
        )
    reading.tell(f"{register.label!r} counts up, so each reading is the difference to its next state.")
    steps = replace(register.take(np.arange(len(advance))), values=advance, minutes=minutes)
    return steps.take(~unusable)

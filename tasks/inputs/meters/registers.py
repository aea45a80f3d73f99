"""Registers that count up: tell them from interval readings, and take their differences."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.channels import Channel, is_energy
from peakpool.errors import InputError
from tasks.inputs.cells.reading import Reading

RISES_THAT_SHOW_IT = 24
RISES_THAT_RAISE_A_DOUBT = 12
FAR_ABOVE_A_STEP = 20  # a register has counted for long before the file begins
LONGEST_STEP_MINUTES = 24 * 60


def counts_up(values: Floats) -> bool | None:
    """For values in order of time. None if they could be either."""
    steps = np.diff(values)
    rises = steps[steps > 0]
    if len(rises) < 2 or (steps < 0).sum() > len(rises) / 20:
        return False
    is_far_up = values[0] > FAR_ABOVE_A_STEP * np.median(rises)
    if len(rises) >= RISES_THAT_SHOW_IT * (1 if is_far_up else 8):
        return True
    return None if is_far_up or len(rises) >= RISES_THAT_RAISE_A_DOUBT else False


def are_cumulative(
    series: list[Floats], units: list[str], named: list[bool], labels: list[str], reading: Reading
) -> list[bool]:
    """`named` are those whose names suggest it. A register that stands still counts beside one that runs."""
    asked = reading.options.cumulative
    if asked and not all(map(is_energy, units)) and not reading.doubts:
        raise InputError(f"{reading.source}: power cannot be cumulative. Check the unit, or leave that out.")
    if asked is not None:
        return [asked] * len(series)
    shown = [
        counts_up(values) if is_energy(unit) else False for values, unit in zip(series, units, strict=True)
    ]
    found = []
    for values, unit, is_named, label, verdict in zip(series, units, named, labels, shown, strict=True):
        never_falls = is_energy(unit) and bool((np.diff(values) >= 0).all())
        found.append(bool(verdict) or ((never_falls or verdict is None) and (is_named or True in shown)))
        if verdict is None and not found[-1]:
            reading.doubt(
                f"{label!r} keeps rising, so it could be a register's running total.",
                "Say which: --cumulative or --no-cumulative.",
            )
    return found


def differences(register: Channel, reading: Reading) -> Channel:
    """`register` has its states at their moments. Across a gap its advance is one long reading."""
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
        first = pd.Timestamp(register.start_s[unusable.argmax()], unit="s", tz="UTC").tz_convert(
            reading.timezone
        )
        reading.warn(
            f"{register.label!r} falls, or pauses for over a day, after {first:%F %R}. Such steps are left "
            f"as gaps: {unusable.sum():,} in all."
        )
    reading.tell(f"{register.label!r} counts up, so each reading is the difference to its next state.")
    steps = replace(register.take(np.arange(len(advance))), values=advance, minutes=minutes)
    return steps.take(~unusable)

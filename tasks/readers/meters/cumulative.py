"""Cumulative registers: tell their running totals from interval readings, and take their differences."""

from dataclasses import replace

import numpy as np

from peakpool.arrays import Flags, Floats, runs_of
from peakpool.calendar.periods import local_time
from peakpool.errors import listing
from peakpool.readings.channels import KILO, Channel
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.words import meaning_of

RISES_THAT_SHOW_IT = 24
RISES_THAT_SUGGEST_IT = 12
RISES_OF_NO_LOAD = 192  # no load rises so often without a fall
FAR_ABOVE_A_STEP = 20  # a register has counted for long before the file begins
SMOOTHER_THAN_A_LOAD = 1000  # times its usual step
STEPS_ONE_WAY = 8  # on average. A load that is so smooth has smooth steps too.
LONGEST_STEP_MINUTES = 24 * 60
LONGEST_SPIKE = 4  # states
MOST_JUMPS = 3  # lone steps that come more often are the site's own

# A lone step may be so many times the site's highest power, and one more load on top.
PEAK_FACTOR = 10
HIGH_FACTOR = 3  # a large site's step is warned of from here
ORDINARY_LOAD_KW = 25  # a car's charger on an idle site
LARGE_LOAD_KW = 200  # a fast charger
LARGEST_LOAD_KW = 2000  # for a step that is not alone


def counts_up(values: Floats, is_named: bool = False) -> bool | None:
    """Whether values in order of time are a running total. None if they could be either."""
    rises, falls = _rises_and_falls(values)
    if not len(rises) + len(falls):
        return False
    step = np.median(np.concatenate([rises, falls]))
    is_far_up = abs(values[values != 0][0]) > FAR_ABOVE_A_STEP * step
    if len(rises) < 2 or not rarely_falls(values):  # idle, running both ways, or begun anew each day
        is_high, count = is_smoother_than_a_load(values), len(rises) + len(falls)
        if is_named and is_high and _keeps_its_way(values) and count >= RISES_THAT_SUGGEST_IT:
            return True
        is_idle = count < np.count_nonzero(values) / 4 and (is_high or step > np.median(values) > 0)
        drifts = _keeps_its_way(values) and (is_high or values[1:].all())  # a solar curve rests at zero
        return None if (is_named or is_high) and (is_idle or drifts or len(rises) > 3 * len(falls)) else False
    recurs = len(falls) > 0 and (not is_far_up or len(np.unique(values)) < 0.75 * len(rises))
    if len(rises) >= (RISES_THAT_SHOW_IT if is_far_up else RISES_OF_NO_LOAD) and not recurs:
        return True
    return None if is_far_up or len(rises) >= RISES_THAT_SUGGEST_IT else False


def rarely_falls(values: Floats) -> bool:
    rises, falls = _rises_and_falls(values)
    return len(falls) <= len(rises) / 20


def is_smoother_than_a_load(values: Floats) -> bool:
    """Whether the values' steps are tiny beside the values themselves."""
    steps = np.concatenate(_rises_and_falls(values))
    level = np.percentile(np.abs(values[values != 0]), 75) if len(steps) else 0
    return bool(level and level > SMOOTHER_THAN_A_LOAD * np.percentile(steps, 50, method="lower"))


def may_be_a_net_register(values: Floats) -> bool:
    """Whether signed values drift as a register that has not counted far: a load turns more often."""
    steps = np.diff(values)
    if len(steps) < RISES_THAT_SUGGEST_IT or steps.astype(bool).mean() < 0.9 or not _keeps_its_way(values):
        return False
    is_far_from_zero = np.abs(values).min() > FAR_ABOVE_A_STEP * np.abs(steps).max()
    has_long_runs = _turns(values) < len(steps) / STEPS_ONE_WAY and _turns(steps) > len(steps) / 3
    return bool(is_far_from_zero or has_long_runs)


def runs_both_ways(values: Floats, label: str) -> bool:
    """Whether a register also counts down: it is called net, or it falls several times in a row."""
    steps = np.diff(values[values != 0])
    longest = np.diff(runs_of(steps[steps != 0] < 0)).max(initial=0)
    return meaning_of(label).directions == {"net"} or bool(longest > 2)


def differences(register: Channel, context: ParseContext) -> Channel:
    """Interval readings from a register's states. Across a gap, its advance is one long reading.

    A net register's readings are signed. A step that is no use, such as that to a new meter, is left out.
    """
    is_net = register.quantity == "net" or runs_both_ways(register.values, register.label)
    if not is_net:
        for false_states in (_dropouts, _spikes):
            is_false = false_states(register.values)
            outcome = "Such states are skipped, and the advance across them counts"
            _warn(register, is_false, "is out of line at", outcome, context)
            register = register.take(~is_false)
    states, minutes = register.values, np.diff(register.start_s) // 60
    advance = np.round(_advance(states), 9)
    steps = replace(register.take(np.arange(len(advance))), values=advance, minutes=minutes)
    jumps, is_high = _jumps(steps, states, is_net)
    left_out = {
        "falls after": (advance < 0) & (not is_net),
        "jumps by more than the site can have used after": jumps,
        "pauses for over a day after": minutes > LONGEST_STEP_MINUTES,
    }
    unusable = np.logical_or.reduce(list(left_out.values())) | _zeros_beside(jumps, states)
    if unusable.all():
        raise context.error(f"{register.label!r} needs two rising states, at most a day apart.")
    for cause, which in left_out.items():
        _warn(steps, which, cause, "Such steps are left as gaps", context)
    outcome = "If the meter was exchanged then, split the file there. Such steps count as use"
    _warn(steps, is_high & ~unusable, "advances far more than at any other time after", outcome, context)
    way = "runs both ways" if is_net else "counts up"
    context.explain(f"{register.label!r} {way}, so each reading is the difference to its next state.")
    return steps.take(~unusable)


def _warn(channel: Channel, which: Flags, cause: str, outcome: str, context: ParseContext) -> None:
    if which.any():
        times = [f"{local_time(start_s, context.timezone):%F %R}" for start_s in channel.start_s[which][:5]]
        context.warn(f"{channel.label!r} {cause} {listing(times)}. {outcome}: {which.sum():,} in all.")


def _dropouts(states: Floats) -> Flags:
    """The zeros after which the register goes on where it was. A logger writes them if it gets no answer."""
    found = np.zeros(len(states), dtype=bool)
    for first, end in runs_of(states == 0):
        found[first:end] = first > 0 and (end == len(states) or states[end] >= states[first - 1] > 0)
    return found


def _spikes(states: Floats) -> Flags:
    """The few states on one side of a fall without which the register would not fall."""
    found = np.zeros(len(states), dtype=bool)
    for after in np.flatnonzero((np.diff(states) < 0) & (states[1:] > 0)) + 1:
        back, ahead = states[:after][::-1][: LONGEST_SPIKE + 1], states[after : after + LONGEST_SPIKE + 1]
        # Each count is 0 if the register does not come back in time.
        highs, lows = np.argmax((back <= ahead[0]) & (back > 0)), np.argmax(ahead >= back[0])
        if highs and not 0 < lows < highs:
            found[after - highs : after] = True
        if lows and not 0 < highs < lows:
            found[after : after + lows] = True
    return found


def _advance(states: Floats) -> Floats:
    """The steps between states. One from the top of the dial to its bottom is counted through."""
    steps = np.diff(states)
    dial = 10 ** np.ceil(np.log10(np.maximum(np.maximum(states[:-1], states[1:]), 1)))
    through, usual = steps - np.sign(steps) * dial, np.abs(steps[np.abs(steps) < dial / 1000]).max(initial=0)
    is_rollover = (np.abs(through) <= np.minimum(2 * usual, dial / 1000)) & (np.abs(steps) > dial / 2)
    return np.where(is_rollover & (dial >= 10_000), through, steps)


def _jumps(steps: Channel, states: Floats, is_net: bool) -> tuple[Flags, Flags]:
    """The steps that cannot be use, and those that only may be. Both stand far above the site's peak."""
    hours = steps.minutes / 60
    signed_kw = steps.values * KILO[steps.unit] / hours
    power_kw = np.abs(signed_kw) if is_net else signed_kw.clip(0)
    padded = np.pad(signed_kw, 1)
    beside_kw = np.sign(signed_kw) * [padded[:-2], padded[2:]]  # below zero if it goes the other way
    is_lone = (power_kw > PEAK_FACTOR * beside_kw.max(axis=0)) & (len(power_kw) > 1)
    # A step from zero, or one that is taken back at once, needs no load to explain it.
    is_suspect = is_lone & ((states[:-1] == 0) | (states[1:] == 0) | (beside_kw.min(axis=0) < -power_kw / 2))
    is_reset = is_lone & (np.abs(states[1:]) < np.abs(steps.values) / 4)
    recurring_kw = np.sort(power_kw[~is_suspect & ~is_reset])[:-MOST_JUMPS].max(initial=0)
    if recurring_kw:
        is_lone |= power_kw > PEAK_FACTOR * recurring_kw + LARGEST_LOAD_KW
    peak_kw = power_kw[~is_lone].max(initial=recurring_kw)
    excess_kw = (power_kw - PEAK_FACTOR * peak_kw) * is_lone
    # Across a gap, a large load is granted one hour.
    jumps = (excess_kw * np.maximum(hours, 1) > LARGE_LOAD_KW) | (
        is_suspect & (excess_kw > 0) & (peak_kw > 0)
    )
    second_kw = np.sort(power_kw[~jumps])[:-1].max(initial=0) or np.inf
    is_high = (excess_kw > ORDINARY_LOAD_KW) | (power_kw > HIGH_FACTOR * second_kw + LARGE_LOAD_KW)
    return jumps | (is_reset & (power_kw > peak_kw)), is_high


def _zeros_beside(jumps: Flags, states: Floats) -> Flags:
    """The steps from zero to zero before or after a jump. The register was not idle then, but unread."""
    found = np.zeros(len(jumps), dtype=bool)
    for first, end in runs_of(states == 0):
        found[first : end - 1] = jumps[max(first - 1, 0) : end].any()
    return found


def _rises_and_falls(values: Floats) -> tuple[Floats, Floats]:
    """The steps up and down. Zeros are skipped: a logger writes one where it got no answer."""
    steps = np.diff(values[values != 0])
    return steps[steps > 0], -steps[steps < 0]


def _keeps_its_way(values: Floats) -> bool:
    """Whether the values seldom turn from rising to falling, or back. A load jitters."""
    values = values[values != 0]
    return bool(_turns(values) <= np.count_nonzero(np.diff(values)) / 4)


def _turns(values: Floats) -> int:
    """How often the values turn from rising to falling, or back."""
    steps = np.diff(values).round(9)
    return int(np.count_nonzero(np.diff(np.sign(steps[steps != 0]))))

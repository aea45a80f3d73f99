"""A battery's power from its columns: counters become intervals, parts add up, and duplicates drop out."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY_S, local_time
from peakpool.errors import listing
from peakpool.readings.channels import Channel, is_energy
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import meaning_of, unit_symbol
from tasks.readers.meters.battery.columns import NAME_THEM, header_of
from tasks.readers.meters.battery.headers import battery_header
from tasks.readers.meters.combine import without_repeats
from tasks.readers.meters.table.step3_series import MeterSeries

RISES_THAT_SHOW_A_COUNTER, RISES_THAT_SUGGEST_ONE = 8, 3
FAR_ABOVE_A_STEP = 20
MOST_MODES = 20
MINUTES_IN_A_KEY = 2048  # more than a reading has
LONGEST_SAMPLE_MINUTES = 10
SAME_ENERGY = 0.05  # a whole and its parts differ by rounding, and by the inverter's losses


@dataclass(frozen=True, eq=False)
class Flow:
    """A column's mean power in kW, with the sign that the file gives it."""

    channel: Channel
    part: tuple[str, ...]  # empty for the whole. Else such as the charge from the grid, or one unit's.
    measure: int  # the best is the lowest: an interval's energy, a power, a counter
    notes: ParseContext  # which matter only if the column counts


def mark_counters(series: list[MeterSeries], context: ParseContext) -> None:
    """Set `is_cumulative`. The tests for a meter's register do not suit a battery, which rests for hours."""
    energies = [each for each in series if is_energy(each.unit)]
    if context.options.cumulative is not None:
        for each in energies:
            each.is_cumulative = context.options.cumulative
        return
    verdicts = list(map(_counts_up, energies))
    # Only counters are above zero in both directions all the time.
    has_both_ways = len({header_of(each).role for each in energies}) > 1
    never_rest = has_both_ways and all(each.values.all() for each in energies)
    are_counters = False not in verdicts and (True in verdicts or never_rest)
    for each, verdict in zip(energies, verdicts, strict=True):
        each.is_cumulative = are_counters if verdict is None else verdict
        rises = (np.diff(_in_order(each)[1]) > 0).sum()
        if set(verdicts) == {None} and not are_counters and rises >= RISES_THAT_SUGGEST_ONE:
            context.ambiguous(
                f"{each.label!r} only rises, so it could be a running total.",
                "Say which: --cumulative or --no-cumulative.",
            )


def flows_of(series: list[MeterSeries], context: ParseContext) -> list[Flow]:
    """Each column's pieces from all tables, joined."""
    groups = defaultdict(list)
    for each in series:
        unit_name = next(iter([*each.identifiers, *each.table.preamble.identifiers]), "")
        groups[each.label, each.column, unit_name].append(each)
    flows, are_several_units = [], len({unit_name for *_, unit_name in groups}) > 1
    for (*_, unit_name), (first, *others) in groups.items():
        pieces, notes = [channel_of(each) for each in (first, *others)], context.draft()
        if not is_energy(first.unit):
            pieces = list(map(held_until_the_next, pieces))
        channel = without_repeats(pieces, context.source, context.timezone)
        if first.is_cumulative:
            channel = _advances(channel, notes)
        header = header_of(first)
        part = sorted(header.tags & {"grid", "source", "part"}) + [unit_name] * are_several_units
        part += re.findall(r"\d+", first.label) * header.has("number")
        measure = 2 if first.is_cumulative else 0 if is_energy(first.unit) else 1
        flows.append(Flow(channel.in_unit("kw"), tuple(part), measure, notes))
    return flows


def channel_of(series: MeterSeries) -> Channel:
    """A series' readings as the file has them. A counter's states have no length."""
    start_s, minutes = (
        np.nan_to_num(series.start_s).astype(np.int64),
        series.minutes * (not series.is_cumulative),
    )
    whole = Channel(
        "battery_kw", series.unit, start_s, minutes, series.values, series.estimated, label=series.label
    )
    return whole.take(np.isfinite(series.start_s) & np.isfinite(series.values))


def held_until_the_next(samples: Channel) -> Channel:
    """A logger's samples, taken every few minutes but not evenly, as readings without gaps or overlaps."""
    start_s, at = np.unique(samples.start_s, return_inverse=True)
    steps = np.diff(start_s) // 60
    if (
        not len(steps)
        or (usual := samples.minutes.max()) > LONGEST_SAMPLE_MINUTES
        or not (steps % samples.minutes.min()).any()
    ):
        return samples
    minutes = np.append(np.where(steps < 2 * usual, steps, usual), usual)
    values = np.bincount(at, samples.values) / np.bincount(at)
    return replace(
        samples, start_s=start_s, minutes=minutes, values=values, estimated=np.zeros(len(values), bool)
    )


def signed_by_rows(series: MeterSeries) -> bool:
    """Turn the sign in the rows where another column says Charging, if it also says Discharging in others."""
    table = series.table
    for column in np.flatnonzero(table.counts[Cell.TEXT] * bool(np.nanmin(series.values) >= 0)):
        codes, at = np.unique(table.codes[series.rows, column], return_inverse=True)
        if len(codes) <= MOST_MODES:
            roles = np.array([battery_header(text).role for text in table.grid.texts[codes]])[at]
            if {"charge", "discharge"} <= set(roles):  # in other rows it stands by, and draws a little
                series.values = np.where(roles == "discharge", 1, -1) * series.values
                return True
    return False


def how_measured(series: MeterSeries) -> str:
    unit = unit_symbol(series.unit)
    if series.is_cumulative:
        return f"a running total of {unit}"
    return f"{unit} in each interval" if is_energy(series.unit) else f"mean {unit}"


def whole_flow(flows: list[Flow], are_named: bool, context: ParseContext) -> list[Channel]:
    """The columns that add up to one direction: those that were named, or the whole, or else its parts."""
    flowing = [each for each in flows if each.channel.values.any()] or flows
    wholes, parts = (_best([each for each in flowing if bool(each.part) == way]) for way in (False, True))
    if wholes and not are_named:
        whole_kwh = _moved_kwh(wholes[:1])
        are_alike = all(np.isclose(_moved_kwh([each]), whole_kwh, rtol=SAME_ENERGY) for each in wholes)
        if not are_alike or _moved_kwh(parts) > (1 + SAME_ENERGY) * whole_kwh:
            labels = listing([repr(each.channel.label) for each in wholes + parts], most=8)
            context.ambiguous(
                f"{labels} may add up, or one may be the whole.", f"{NAME_THEM} Several add up."
            )
    chosen = flows if are_named else wholes[:1] or parts
    for each in chosen:
        context.adopt(each.notes)
    return [each.channel for each in chosen]


def added(channels: list[Channel], context: ParseContext) -> Channel:
    """The sum of powers. A blank is a gap, unless its column never writes a zero, or the other way flows."""
    own_keys = [each.start_s * MINUTES_IN_A_KEY + each.minutes for each in channels]
    keys = np.unique(np.concatenate(own_keys))
    start_s, minutes = np.divmod(keys, MINUTES_IN_A_KEY)
    table_kw = np.full((len(channels), len(keys)), np.nan)
    for row_kw, each, own in zip(table_kw, channels, own_keys, strict=True):
        row_kw[np.searchsorted(keys, own)] = each.values
    total_kw = np.nansum(table_kw, axis=0).round(9) + 0.0
    lacking = np.zeros(len(keys), dtype=bool)
    for row_kw, each in zip(table_kw, channels, strict=True):
        means_zero = each.values.all() | (total_kw * each.values.sum() < 0)
        overlaps = np.searchsorted(each.start_s, start_s + 60 * minutes) > np.searchsorted(
            each.end_s, start_s, "right"
        )
        lacking |= np.isnan(row_kw) & (overlaps | ~means_zero)
    label = " and ".join(dict.fromkeys(each.label for each in channels))
    if lacking.all():
        raise context.error(f"no interval has a value in each of {label}. Export them at the same times.")
    if lacking.any():
        context.warn(
            f"{lacking.sum():,} intervals have a value in only some of {label}, the first at "
            f"{local_time(start_s[lacking][0], context.timezone):%F %R}. They were left as gaps."
        )
    total = Channel("battery_kw", "kw", start_s, minutes, total_kw, np.zeros_like(lacking), label=label)
    return total.take(~lacking)


def _best(flows: list[Flow]) -> list[Flow]:
    """The flows less those that another measures better."""
    return [
        each
        for each in flows
        if not any(one.part == each.part and one.measure < each.measure for one in flows)
    ]


def _moved_kwh(flows: list[Flow]) -> float:
    return float(sum(np.abs(each.channel.energy_kwh).sum() for each in flows))


def _in_order(series: MeterSeries) -> tuple[Ints, Floats]:
    """The times on the file's clock and the values' sizes, without blanks and a counter's dropouts."""
    # Sorting would shuffle the two passes of the hour that comes twice.
    forward = np.mean(np.diff(series.stamps_s, prepend=0) > 0)
    order = np.arange(len(series.values))[:: 1 if forward > 0.5 else -1]
    if 0.1 < forward < 0.9:
        order = np.argsort(series.stamps_s, kind="stable")
    order = order[np.isfinite(series.values[order])]
    order = order[~_dropouts(series.values[order])]
    return series.timing.wall_s[order], np.abs(series.values[order])


def _dropouts(states: Floats) -> Flags:
    """The few zeros among states that stand far above a step. A logger writes one where it got no answer."""
    others = np.abs(states[states != 0])
    is_far_up = len(others) > 0.9 * len(states) and others.min() > FAR_ABOVE_A_STEP * np.diff(others).max(
        initial=0
    )
    return np.asarray((states == 0) & is_far_up)


def _counts_up(series: MeterSeries) -> bool | None:
    """Whether a column is a counter, which may begin anew each day. None if it could be either."""
    wall_s, values = _in_order(series)
    steps = np.diff(values)
    near_midnight = np.minimum(wall_s[1:] % DAY_S, wall_s[:-1] % DAY_S) == 0
    rises, falls = (steps > 0).sum(), ((steps < 0) & ~near_midnight & (np.diff(wall_s) > 0)).sum()
    if falls > rises / 20 or np.nanmin(series.values) < 0 < np.nanmax(series.values):
        return False
    is_named = header_of(series).has("counter") or meaning_of(series.label).has("cumulative")
    days = np.ptp(wall_s) // DAY_S + 1
    # A battery that charges from evening until midnight rises once a day too.
    return True if is_named or rises >= max(RISES_THAT_SHOW_A_COUNTER, 2 * days) else None


def _advances(counter: Channel, context: ParseContext) -> Channel:
    """A counter's advance in each interval. Where it begins anew, that is known only just after midnight."""
    counter = counter.take(~_dropouts(counter.values))
    states, minutes = np.abs(counter.values), np.diff(counter.start_s) // 60
    advance = np.diff(states).round(9)
    for at in np.flatnonzero((advance < 0) & (states[1:] <= 2 * advance.max(initial=0))):
        moment = local_time(counter.start_s[at], context.timezone)
        if moment.hour == moment.minute == 0:
            advance[at] = states[at + 1]
    unusable = (advance < 0) | (minutes > DAY_S // 60)
    if unusable.all():
        raise context.error(f"{counter.label!r} needs two states, at most a day apart.")
    if unusable.any():
        first = local_time(counter.start_s[unusable.argmax()], context.timezone)
        context.warn(
            f"{counter.label!r} falls, or pauses for over a day, after {first:%F %R}. Such steps are left "
            f"as gaps: {unusable.sum():,} in all."
        )
    return replace(counter.take(np.arange(len(advance))), values=advance, minutes=minutes).take(~unusable)

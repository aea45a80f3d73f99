"""Reduce the series that a standard describes by codes to a meter's import and export, or its net.

Green Button and MSCONS may give one flow several times: as intervals and as a register, as a whole and by
phase or by tariff, or as a maximum. Their readers translate the codes, and this module chooses.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from peakpool.calendar.periods import local_time
from peakpool.errors import listing
from peakpool.readings.channels import Channel, is_energy, join_channels
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.words import Meaning
from tasks.readers.meters.combine import SAME_ENERGY, Candidate, added, combine_series, without_repeats
from tasks.readers.meters.cumulative import FAR_ABOVE_A_STEP, counts_up, differences

LONGEST_MINUTES = 60
PHASE = "phase"
OTHER_TARIFFS_SHARE = 0.1  # of the time, at least, where a meter has several

Part = tuple[tuple[str, str], ...]  # what a series is confined to, such as (("phase", "A"), ("tier", "2"))


@dataclass(frozen=True, eq=False)
class CodedSeries:
    """A series of active energy or power, and what its codes say of it."""

    channel: Channel
    part: Part = ()
    is_register: bool = False  # its values are states, each at its reading's start
    left_out_as: str = ""  # why it cannot count, such as "maxima"


def is_running_total(channel: Channel, is_said: bool, context: ParseContext) -> bool:
    """Whether the values are a register's states. Some senders give intervals the code of a register."""
    values = channel.values[channel.start_s.argsort(kind="stable")]
    if not is_energy(channel.unit) or not values.any():
        return False
    steps, verdict = np.diff(values), counts_up(values, is_said)
    if is_said and (verdict or (steps >= 0).all()):
        return True
    if is_said and channel.quantity == "net":
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        if turns <= len(steps) / 4 and np.abs(values).min() > FAR_ABOVE_A_STEP * np.abs(steps).max():
            return True
    elif verdict is False or not (is_said or verdict):
        return False
    if context.options.cumulative is None:
        context.ambiguous(
            f"its codes and its values leave open whether {channel.label} are a running total.",
            "Say which: --cumulative or --no-cumulative.",
        )
    return bool(context.options.cumulative)


def as_states(channel: Channel) -> Channel:
    """A register whose values come with intervals: each is its state at the interval's end."""
    return replace(channel, start_s=channel.end_s, minutes=np.zeros_like(channel.minutes))


def meter_channels(series: list[CodedSeries], standard: str, context: ParseContext) -> list[Channel]:
    """Each meter's channels. Warns of a flow that is left out, and that no other series gives."""
    series = [each for one in series if len(one.channel.values) for each in _sorted_out(one, context)]
    intervals = [each for each in series if not each.left_out_as and not each.is_register]
    used = intervals + [
        replace(each, channel=differences(each.channel, context))
        for each in series
        if each.is_register and not each.left_out_as and not _is_given_by(each, intervals)
    ]
    reasons = list(dict.fromkeys(each.left_out_as for each in series if each.left_out_as))
    if not used:
        raise NoReadingsError(
            f"{context.source} has no {standard} readings of electricity at intervals of an hour or less"
            f"{f', only {listing(reasons)}' if reasons else ''}. Export the energy of each interval."
        )
    for each in (each for each in series if each.left_out_as):
        channel = each.channel
        flows = np.ptp(channel.values) if each.is_register else channel.values.any()
        if flows and not _is_given_by(each, used):
            context.warn(
                f"{channel.label}{_of_meter(channel)} from {_when(channel.start_s.min(), context)} are left "
                f"out as {each.left_out_as}, and nothing else gives them. Export the energy of each interval."
            )
    if reasons:
        context.explain(f"Left out: {listing(reasons)}.")
    by_flow: dict[tuple[str, str], list[CodedSeries]] = defaultdict(list)
    for each in used:
        by_flow[each.channel.meter, each.channel.quantity].append(each)
    for alike in by_flow.values():
        _warn_of_a_lone_tariff(alike, context)
    context = replace(context, remedy="Export only the energy delivered and received.")
    return _combined([_total(alike, context) for alike in by_flow.values()], context)


def with_gaps(channel: Channel, is_gap: np.ndarray, cause: str, context: ParseContext) -> Channel:
    """The channel without these readings, with a warning that gives their cause."""
    if is_gap.any():
        context.warn(
            f"{is_gap.sum():,} values of {channel.label}{_of_meter(channel)}, the first at "
            f"{_when(channel.start_s[is_gap].min(), context)}, {cause}. They are left as gaps."
        )
    return channel.take(~is_gap)


def _warn_of_a_lone_tariff(series: list[CodedSeries], context: ParseContext) -> None:
    """A tariff's zeros, for the hours of the others, would replace what their files gave."""
    tariffs = {tuple(pair for pair in each.part if pair[0] != PHASE) for each in series}
    channel = series[0].channel
    if len(tariffs) == 1 and all(tariffs) and (channel.values == 0).mean() > OTHER_TARIFFS_SHARE:
        context.warn(
            f"{channel.label}{_of_meter(channel)} are of one tariff or tier only. Files do not add up, so "
            "if the meter has others, export them all in one file, or export its total."
        )


def _when(time_s: np.integer, context: ParseContext) -> str:
    return f"{local_time(int(time_s), context.timezone):%F %R}"


def _of_meter(channel: Channel) -> str:
    return f" of {channel.meter:.40}" if channel.meter else ""


def _sorted_out(series: CodedSeries, context: ParseContext) -> list[CodedSeries]:
    """A series in order of time, with whatever is too coarse to count set apart."""
    channel = series.channel
    if series.left_out_as:
        return [series]
    if series.is_register:
        states = without_repeats([channel], context.source, context.timezone)
        if not np.ptp(states.values):
            return [replace(series, left_out_as="a register that stands still")]
        if np.median(np.diff(states.start_s)) > 60 * LONGEST_MINUTES:
            return [replace(series, left_out_as="a register's states that are over an hour apart")]
        return [replace(series, channel=states)]
    is_short = (channel.minutes > 0) & (channel.minutes <= LONGEST_MINUTES)
    found = []
    if is_short.any():
        short = without_repeats([channel.take(is_short)], context.source, context.timezone)
        found.append(replace(series, channel=short))
    if (is_long := channel.minutes > LONGEST_MINUTES).any():
        found.append(replace(series, channel=channel.take(is_long), left_out_as="sums of over an hour"))
    return found


def _is_given_by(series: CodedSeries, others: list[CodedSeries]) -> bool:
    """Whether other series give the same flow of the same meter, for some of the same time."""
    one = series.channel
    return any(
        other.channel.meter == one.meter
        and other.channel.quantity in ("net", "export" if one.quantity == "export" else "import")
        and (not other.part or not series.part or other.part == series.part)
        and other.channel.start_s[0] < one.end_s.max()
        and one.start_s.min() < other.channel.end_s[-1]
        for other in others
    )


def _combined(channels: list[Channel], context: ParseContext) -> list[Channel]:
    """Drop duplicates. Series of one unit and interval must agree exactly, or they may be of two circuits."""
    alike: dict[object, list[Channel]] = defaultdict(list)
    for each in channels:
        alike[each.meter, each.quantity, each.unit, np.median(each.minutes), each.values.any()].append(each)
    channels = [without_repeats(pieces, context.source, context.timezone) for pieces in alike.values()]
    return combine_series(
        [Candidate(channel, Meaning(frozenset({channel.quantity}))) for channel in channels], context
    )


def _total(series: list[CodedSeries], context: ParseContext) -> Channel:
    """One flow. Phases add up to it, and so do tariffs, but a whole that is there comes first."""
    by_part: dict[Part, list[Channel]] = defaultdict(list)
    for each in series:
        by_part[each.part].append(each.channel)
    by_tariff: dict[Part, list[Channel]] = defaultdict(list)
    for part, alike in by_part.items():
        if PHASE in dict(part):
            by_tariff[tuple(pair for pair in part if pair[0] != PHASE)] += _combined(alike, context)
    wholes = {
        part: _combined(alike, context)[0] for part, alike in by_part.items() if PHASE not in dict(part)
    }
    for part, phases in by_tariff.items():
        total = added(phases, context)
        is_whole = np.all([np.isin(total.start_s, phase.start_s) for phase in phases], axis=0)
        if part in wholes:
            wholes[part] = _completed(wholes[part], total.take(is_whole), context)
        elif not is_whole.any():
            raise context.error(f"{total.label:.200} have no interval in common. Export the meter's total.")
        else:
            wholes[part] = with_gaps(total, ~is_whole, "lack a phase", context)
    by_kinds: dict[tuple[str, ...], list[Channel]] = defaultdict(list)
    for part, channel in wholes.items():
        by_kinds[tuple(dict(part))].append(channel)
    sums = {kinds: added(alike, context) if kinds else alike[0] for kinds, alike in by_kinds.items()}
    best, *others = sorted(sums, key=lambda kinds: (bool(kinds), -abs(sums[kinds].energy_kwh.sum())))
    total = sums[best]
    for kinds in others:
        total = _completed(total, sums[kinds], context)
    return total


def _completed(whole: Channel, parts: Channel, context: ParseContext) -> Channel:
    """A whole, with the sum of its parts where it has no reading, unless they are only some of them."""
    after = np.searchsorted(whole.end_s, parts.start_s, side="right").clip(max=len(whole.values) - 1)
    is_shared = (whole.start_s[after] < parts.end_s) & (whole.end_s[after] > parts.start_s)
    if not is_shared.any():
        return join_channels([whole, parts])
    shared = parts.take(is_shared)
    before = (np.searchsorted(shared.start_s, whole.end_s) - 1).clip(0)
    is_repeated = (shared.start_s[before] < whole.end_s) & (shared.end_s[before] > whole.start_s)
    whole_kwh, parts_kwh = abs(whole.energy_kwh[is_repeated].sum()), abs(shared.energy_kwh.sum())
    if parts_kwh > whole_kwh * (1 + SAME_ENERGY) and whole.quantity != "net":
        context.ambiguous(
            f"{parts.label:.200} are more than {whole.label:.200}, which they should be part of.", ""
        )
    context.explain(f"Left out where the whole is there too: {parts.label:.200}.")
    is_all = np.isclose(parts_kwh, whole_kwh, rtol=SAME_ENERGY)
    return join_channels([whole, parts.take(~is_shared)]) if is_all else whole

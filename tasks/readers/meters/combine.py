"""Reduce a meter's series to one channel for each direction: add registers up, and drop duplicates."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.calendar.periods import local_time
from peakpool.errors import InputError, listing
from peakpool.readings.channels import Channel, is_energy, join_channels
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.words import Meaning
from tasks.readers.meters.direction import NAME_ALL, checked_directions

SAME_ENERGY = 0.02  # two series of one flow differ by rounding, and by an hour at a change of the clock
PEAK_MARGIN = 0.25  # an interval's highest power is about so much above its mean, at most
NETTED_SHARE = 0.2  # of an import, at most, is offset by exports within the same intervals


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series that may be a meter's import, export or net, a part of it, or a duplicate of another."""

    channel: Channel
    meaning: Meaning
    was_cumulative: bool = False
    is_picked: bool = False  # by an option
    is_gross: bool = False  # what the site uses or makes, which may not be what crosses the meter


def without_repeats(channels: list[Channel], source: str, zone: str) -> Channel:
    """Join the pieces of one series. They may repeat each other, but not disagree or overlap."""

    def when(at: np.integer) -> str:
        return local_time(whole.start_s[at], zone).isoformat(timespec="minutes")

    whole = join_channels(channels)
    again = np.append(False, (np.diff(whole.start_s) == 0) & (np.diff(whole.minutes) == 0))
    differs = again & ~np.isclose(whole.values, np.roll(whole.values, 1), rtol=1e-9, atol=0)
    if differs.any():
        at = differs.argmax()
        raise InputError(
            f"{source}: conflicting values for {whole.label} at {when(at)} "
            f"({whole.values[at - 1]:g} and {whole.values[at]:g}). Keep the right one. If they are of two "
            "meters, give each a file of its own."
        )
    whole = whole.take(~again)
    if (overlaps := whole.start_s[1:] < whole.end_s[:-1]).any():
        at = overlaps.argmax()
        raise InputError(
            f"{source}: the {whole.minutes[at]}-minute reading of {whole.label} at "
            f"{when(at)} overlaps the next. Export it at one interval."
        )
    return whole


def with_positive_export(channel: Channel) -> Channel:
    """Turn the sign of an export that the file writes below zero."""
    is_turned = channel.quantity == "export" and channel.values.sum() < 0
    return replace(channel, values=0.0 - channel.values) if is_turned else channel


def combine_series(series: list[Candidate], context: ParseContext) -> list[Channel]:
    """For each meter its import and export channels, or its net channel."""
    by_meter: dict[str, dict[str, list[Candidate]]] = defaultdict(lambda: defaultdict(list))
    checked = checked_directions([(each.channel, each.meaning) for each in series], context)
    for each, channel in zip(series, checked, strict=True):
        by_meter[channel.meter][channel.quantity].append(replace(each, channel=channel))
    channels: list[Channel] = []
    for by_quantity in by_meter.values():
        found = {quantity: _combine_one_direction(alike, context) for quantity, alike in by_quantity.items()}
        if "net" in found and len(found) > 1:
            others = [each for quantity, alike in by_quantity.items() if quantity != "net" for each in alike]
            found = _net_or_both(found, all(each.is_gross for each in others), context)
        channels += found.values()
    return channels


def _combine_one_direction(series: list[Candidate], context: ParseContext) -> Channel:
    """One channel from the series of one meter and direction: the best of them, or their sum."""
    offered, labels = series, [each.channel.label for each in series]
    energies = [each for each in series if is_energy(each.channel.unit) and not each.was_cumulative]
    for is_better in (
        lambda each: each.channel.values.any(),
        lambda each: each.is_picked or not each.was_cumulative,
        lambda each: each.is_picked or not any(_is_the_peak_of(other, each) for other in energies),
        lambda each: (
            each.is_picked or not each.is_gross or _is_register(each) or each.channel.quantity != "export"
        ),
    ):
        better = list(filter(is_better, series))
        fillers = [each for each in series if each not in better and _fills_in(each, better)]
        series = better + fillers or series
    channels = [each.channel for each in series]
    wholes = [each.channel for each in series if not _is_register(each)]
    registers = [each.channel for each in series if _is_register(each)]
    distinct = len({channel.label for channel in channels}) == len(channels)
    if len(series) == 1:
        one = channels[0]
    elif _are_disjoint(channels) or (distinct and _are_additive(series)):
        one = added(channels, context)
    elif len(wholes) == 1 and _same_flow(wholes[0], total := added(registers, context)):
        one = _extended(wholes[0], total)
    else:
        one = min(channels, key=lambda channel: channel.minutes.mean())
        units = {channel.unit for channel in channels}
        are_twins = len({each.meaning.unknown for each in series}) > len(units)
        if are_twins or not all(_same_flow(one, other) for other in channels):
            _ask_for_columns(channels, context)
        for other in channels:
            one = _extended(one, other)
    if left_out := [repr(label) for label in dict.fromkeys(labels) if label not in one.label.split(" + ")]:
        context.explain(f"Left out, as it adds nothing: {listing(left_out)}.")
    _warn_of_what_differs([each for each in offered if each not in series], series, one, context)
    return one


def _warn_of_what_differs(
    passed_over: list[Candidate], used: list[Candidate], one: Channel, context: ParseContext
) -> None:
    """Warn of series that were passed over for their kind, but whose values or names show another flow."""
    flowing = [each for each in passed_over if each.channel.values.any()]
    registers = [each.channel for each in flowing if each.was_cumulative and _is_register(each)]
    are_its_parts = bool(registers) and _same_energy(one, registers)
    for each in flowing:
        is_named_alike = any(each.meaning.stem == other.meaning.stem for other in used)
        is_explained = (are_its_parts and _is_register(each)) if each.was_cumulative else is_named_alike
        if not is_explained and not _same_energy(one, [each.channel]):
            context.warn(
                f"{each.channel.label!r} was left out, though it differs from {one.label!r}. {NAME_ALL}"
            )


def _same_energy(one: Channel, terms: list[Channel]) -> bool:
    """Whether the terms add up to `one` for as long as all run, though a register may lag by an interval."""
    first_s, end_s = max(c.start_s[0] for c in (one, *terms)), min(c.end_s[-1] for c in (one, *terms))
    own_kwh, *terms_kwh = (c.energy_kwh[(c.start_s >= first_s) & (c.end_s <= end_s)] for c in (one, *terms))
    margin_kwh = SAME_ENERGY * abs(own_kwh.sum()) + np.abs(own_kwh).max(initial=0)
    return bool(abs(own_kwh.sum() - sum(each.sum() for each in terms_kwh)) <= margin_kwh)


def _is_the_peak_of(energy: Candidate, power: Candidate) -> bool:
    """Whether a power beside an energy is its peak. Energy with an unknown name may be of something else."""
    one, other = energy.channel, power.channel
    if is_energy(other.unit) or len(other.values) > 1.5 * len(one.values) or not one.values.any():
        return False
    is_close = np.isclose(one.energy_kwh.sum(), other.energy_kwh.sum(), rtol=PEAK_MARGIN)
    return not energy.meaning.unknown or bool(is_close)


def _extended(one: Channel, other: Channel) -> Channel:
    """`one`, with the readings of `other` that lie before its first or after its last."""
    beyond = (other.end_s <= one.start_s[0]) | (other.start_s >= one.end_s[-1])
    return join_channels([one, other.take(beyond)]) if beyond.any() else one


def _are_additive(series: list[Candidate]) -> bool:
    wholes = [each for each in series if not _is_register(each)]
    beside_circuits = len(wholes) == 1 and not wholes[0].meaning.has("total")
    beside_circuits &= all(each in wholes or each.meaning.has("apart") for each in series)
    return not wholes or beside_circuits or all(each.is_picked for each in series)


def _fills_in(each: Candidate, others: list[Candidate]) -> bool:
    """Whether a series has values, zeros say, only at times that the others do not cover."""
    return bool(others) and all(_are_disjoint([each.channel, other.channel]) for other in others)


def _is_register(each: Candidate) -> bool:
    return each.meaning.has("register", "phase") and not each.meaning.has("total")


def _are_disjoint(channels: list[Channel]) -> bool:
    whole = join_channels(channels)
    return bool((whole.start_s[1:] >= whole.end_s[:-1]).all())


def _same_flow(one: Channel, other: Channel) -> bool:
    """Whether two channels measure the same energy, for as long as both run."""
    first_s, end_s = max(one.start_s[0], other.start_s[0]), min(one.end_s[-1], other.end_s[-1])
    one, other = (each.take((each.start_s >= first_s) & (each.end_s <= end_s)) for each in (one, other))
    if not len(one.values) or not len(other.values):
        return False
    if one.minutes.mean() != other.minutes.mean():
        return bool(np.isclose(one.energy_kwh.sum(), other.energy_kwh.sum(), rtol=SAME_ENERGY))
    return _same_power(one, [other])


def _same_power(one: Channel, terms: list[Channel]) -> bool:
    """Whether `one` is the sum of the terms but for rounding, with an export counted as negative."""

    def signed(channel: Channel) -> pd.Series:
        return pd.Series(channel.power_kw * (-1 if channel.quantity == "export" else 1), channel.start_s)

    total_kw = pd.concat([signed(one), *(-signed(term) for term in terms)]).groupby(level=0).sum()
    return bool(total_kw.abs().sum() <= SAME_ENERGY * np.abs(one.power_kw).sum())


def added(channels: list[Channel], context: ParseContext) -> Channel:
    """The sum of channels, in every interval that any of them has."""
    whole = join_channels(channels)
    firsts = np.flatnonzero(np.append(True, (np.diff(whole.start_s) != 0) | (np.diff(whole.minutes) != 0)))
    total = replace(
        whole.take(firsts),
        values=np.add.reduceat(whole.values, firsts).round(9),
        estimated=np.logical_or.reduceat(whole.estimated, firsts),
        label=" + ".join(dict.fromkeys(channel.label for channel in channels)),
    )
    return without_repeats([total], context.source, context.timezone)


def _net_or_both(found: dict[str, Channel], are_gross: bool, context: ParseContext) -> dict[str, Channel]:
    """Keep either the net channel, or the import and export beside it."""
    net = found.pop("net")
    if _same_power(net, list(found.values())):
        context.explain(f"Left out, as it adds nothing: {net.label!r}.")
        return found
    [(way, other), *more] = found.items()
    own_kwh = (net.energy_kwh * (1 if way == "import" else -1)).clip(0).sum()
    is_its_part = (
        not more and net.values.min() < 0 and np.isclose(own_kwh, other.energy_kwh.sum(), rtol=NETTED_SHARE)
    )
    if are_gross or is_its_part:
        context.explain(f"Left out, as it adds nothing: {listing([repr(c.label) for c in found.values()])}.")
        return {"net": net}
    _ask_for_columns([*found.values(), net], context)
    return found


def _ask_for_columns(channels: list[Channel], context: ParseContext) -> None:
    context.ambiguous(
        f"any of {listing([repr(channel.label) for channel in channels], most=8)} could be the meter's own "
        "reading, and they differ.",
        "Name the import with --column, and any export with --export-column. Several add up.",
    )

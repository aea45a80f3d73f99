"""Bring a meter's series down to one for each direction: add what adds up, and drop what repeats."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.calendar.periods import local_time
from peakpool.errors import InputError, listing
from peakpool.readings.channels import Channel, is_energy, joined
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.words import Sense

SAME_ENERGY = 0.02  # two series of one flow differ by rounding, and by an hour at a change of the clock
PEAKY = 0.25  # an interval's highest power is about so much above its mean, at most
NETTED = 0.2  # of an import, at most, is offset by exports within the same intervals


@dataclass(frozen=True, eq=False)
class Part:
    channel: Channel
    sense: Sense = Sense()  # noqa: RUF009
    was_cumulative: bool = False
    is_picked: bool = False
    is_gross: bool = False  # what the site uses or makes, which may not be what crosses the meter


def without_repeats(channels: list[Channel], source: str, zone: str) -> Channel:
    """One series from its pieces. They may repeat each other, but not disagree or overlap."""
    whole = joined(channels)
    again = np.append(False, (np.diff(whole.start_s) == 0) & (np.diff(whole.minutes) == 0))
    differs = again & ~np.isclose(whole.values, np.roll(whole.values, 1), rtol=1e-9, atol=0)
    if differs.any():
        at = differs.argmax()
        raise InputError(
            f"{source}: conflicting values for {whole.label} at {_local(whole.start_s[at], zone)} "
            f"({whole.values[at - 1]:g} and {whole.values[at]:g}). Keep the right one. If they are of two "
            "meters, give each a file of its own."
        )
    whole = whole.take(~again)
    if (overlaps := whole.start_s[1:] < whole.end_s[:-1]).any():
        at = overlaps.argmax()
        raise InputError(
            f"{source}: the {whole.minutes[at]}-minute reading of {whole.label} at "
            f"{_local(whole.start_s[at], zone)} overlaps the next. Export it at one interval."
        )
    return whole


def upright(channel: Channel) -> Channel:
    """Some write an export below zero."""
    is_turned = channel.quantity == "export" and channel.values.sum() < 0
    return replace(channel, values=0.0 - channel.values) if is_turned else channel


def _local(utc_s: int, zone: str) -> str:
    return local_time(utc_s, zone).isoformat(timespec="minutes")


def combined(parts: list[Part], reading: ParseContext) -> list[Channel]:
    by_meter: dict[str, dict[str, list[Part]]] = defaultdict(lambda: defaultdict(list))
    for part in parts:
        by_meter[part.channel.meter][part.channel.quantity].append(part)
    channels: list[Channel] = []
    for by_quantity in by_meter.values():
        found = {quantity: _one_of(alike, reading) for quantity, alike in by_quantity.items()}
        if "net" in found and len(found) > 1:
            others = [part for quantity, alike in by_quantity.items() if quantity != "net" for part in alike]
            found = _net_or_both(found, all(part.is_gross for part in others), reading)
        channels += found.values()
    return channels


def _one_of(parts: list[Part], reading: ParseContext) -> Channel:
    labels = [part.channel.label for part in parts]
    energies = [part for part in parts if is_energy(part.channel.unit) and not part.was_cumulative]
    for is_better in (
        lambda part: part.channel.values.any(),
        lambda part: part.is_picked or not part.was_cumulative,
        lambda part: part.is_picked or not any(_is_the_peak_of(other, part) for other in energies),
        lambda part: (
            part.is_picked or not part.is_gross or _is_register(part) or part.channel.quantity != "export"
        ),
    ):
        better = list(filter(is_better, parts))
        parts = better + [part for part in parts if part not in better and _fills_in(part, better)] or parts
    channels = [part.channel for part in parts]
    wholes = [part.channel for part in parts if not _is_register(part)]
    registers = [part.channel for part in parts if _is_register(part)]
    distinct = len({channel.label for channel in channels}) == len(channels)
    if len(parts) == 1:
        one = channels[0]
    elif _apart(channels) or (distinct and _add_up(parts)):
        one = _added(channels, reading)
    elif len(wholes) == 1 and _same_flow(wholes[0], added := _added(registers, reading)):
        one = _completed(wholes[0], added)
    else:
        one = min(channels, key=lambda channel: channel.minutes.mean())
        are_twins = len({part.sense.rest for part in parts}) > len({channel.unit for channel in channels})
        if are_twins or not all(_same_flow(one, other) for other in channels):
            _doubt(channels, reading)
        for other in channels:
            one = _completed(one, other)
    if left_out := [repr(label) for label in dict.fromkeys(labels) if label not in one.label.split(" + ")]:
        reading.tell(f"Left out, as it adds nothing: {listing(left_out)}.")
    return one


def _is_the_peak_of(energy: Part, power: Part) -> bool:
    """Power beside energy may be. But energy with an unknown name may as well be of something else."""
    one, other = energy.channel, power.channel
    if is_energy(other.unit) or len(other.values) > 1.5 * len(one.values) or not one.values.any():
        return False
    return not energy.sense.rest or bool(np.isclose(one.energy_kwh.sum(), other.energy_kwh.sum(), rtol=PEAKY))


def _completed(one: Channel, other: Channel) -> Channel:
    """With the readings of the same flow that lie before its first or after its last."""
    beyond = (other.end_s <= one.start_s[0]) | (other.start_s >= one.end_s[-1])
    return joined([one, other.take(beyond)]) if beyond.any() else one


def _add_up(parts: list[Part]) -> bool:
    wholes = [part for part in parts if not _is_register(part)]
    beside_circuits = len(wholes) == 1 and not wholes[0].sense.has("total")
    beside_circuits &= all(part in wholes or part.sense.has("apart") for part in parts)
    return not wholes or beside_circuits or all(part.is_picked for part in parts)


def _fills_in(part: Part, others: list[Part]) -> bool:
    """Zeros, say, at times that the others do not cover."""
    return bool(others) and all(_apart([part.channel, other.channel]) for other in others)


def _is_register(part: Part) -> bool:
    return part.sense.has("register", "phase") and not part.sense.has("total")


def _apart(channels: list[Channel]) -> bool:
    whole = joined(channels)
    return bool((whole.start_s[1:] >= whole.end_s[:-1]).all())


def _same_flow(one: Channel, other: Channel) -> bool:
    """For as long as both run."""
    first_s, end_s = max(one.start_s[0], other.start_s[0]), min(one.end_s[-1], other.end_s[-1])
    one, other = (each.take((each.start_s >= first_s) & (each.end_s <= end_s)) for each in (one, other))
    if not len(one.values) or not len(other.values):
        return False
    if one.minutes.mean() != other.minutes.mean():
        return bool(np.isclose(one.energy_kwh.sum(), other.energy_kwh.sum(), rtol=SAME_ENERGY))
    return _same_power(one, [other])


def _same_power(one: Channel, terms: list[Channel]) -> bool:
    """But for rounding, with an export counted as negative."""

    def signed(channel: Channel) -> pd.Series:
        return pd.Series(channel.power_kw * (-1 if channel.quantity == "export" else 1), channel.start_s)

    total_kw = pd.concat([signed(one), *(-signed(term) for term in terms)]).groupby(level=0).sum()
    return bool(total_kw.abs().sum() <= SAME_ENERGY * np.abs(one.power_kw).sum())


def _added(channels: list[Channel], reading: ParseContext) -> Channel:
    whole = joined(channels)
    firsts = np.flatnonzero(np.append(True, (np.diff(whole.start_s) != 0) | (np.diff(whole.minutes) != 0)))
    total = replace(
        whole.take(firsts),
        values=np.add.reduceat(whole.values, firsts).round(9),
        estimated=np.logical_or.reduceat(whole.estimated, firsts),
        label=" + ".join(dict.fromkeys(channel.label for channel in channels)),
    )
    return without_repeats([total], reading.source, reading.timezone)


def _net_or_both(found: dict[str, Channel], are_gross: bool, reading: ParseContext) -> dict[str, Channel]:
    net = found.pop("net")
    if _same_power(net, list(found.values())):
        reading.tell(f"Left out, as it adds nothing: {net.label!r}.")
        return found
    [(way, other), *more] = found.items()
    own_kwh = (net.energy_kwh * (1 if way == "import" else -1)).clip(0).sum()
    is_its_part = (
        not more and net.values.min() < 0 and np.isclose(own_kwh, other.energy_kwh.sum(), rtol=NETTED)
    )
    if are_gross or is_its_part:
        reading.tell(f"Left out, as it adds nothing: {listing([repr(c.label) for c in found.values()])}.")
        return {"net": net}
    _doubt([*found.values(), net], reading)
    return found


def _doubt(channels: list[Channel], reading: ParseContext) -> None:
    reading.doubt(
        f"any of {listing([repr(channel.label) for channel in channels], most=8)} could be the meter's own "
        "reading, and they differ.",
        "Name the import with --column, and any export with --export-column. Several add up.",
    )

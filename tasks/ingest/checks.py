"""What a file's readings change in a member's series."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Ints
from peakpool.calendar.periods import local_time
from peakpool.errors import InputError
from peakpool.readings.channels import OF_A_METER, Channel
from peakpool.readings.metering import WHOLE, Received, Track, intervals_between, metering
from schemas.config.pool import MemberConfig, PoolConfig
from tasks.readers.routing import Routed
from tasks.workspace.folder import FORECASTS

VALUES_THAT_SHOW_A_TWIN = 12  # distinct ones. Two real meters can share a constant.


@dataclass
class Change:
    """Counted in intervals of the pool, for each meter and each of a battery's series."""

    new: int = 0
    revised_by_rank: Counter[int] = field(default_factory=Counter)
    confirmed: int = 0
    outranked: int = 0  # by finer readings
    revisions: list[pd.DataFrame] = field(default_factory=list)


def compare(
    known: Sequence[Received],
    kept: Sequence[Received],
    incoming: Sequence[Received],
    config: PoolConfig,
    change: Change,
) -> None:
    """Add to `change`. `kept` are those of the member's `known` channels that the file does not retire."""
    for meter, quantity in dict.fromkeys(map(_series, incoming)):
        own = [each for each in incoming if _series(each) == (meter, quantity)]
        start_s = _intervals(own, config)
        given = _track(own, start_s, config)
        if not any(each.channel and _may_revise(own, each) for each in _rivals(known, meter, quantity)):
            change.new += int(np.isfinite(given.kw).sum())
            continue
        before = _track(_rivals(known, meter, quantity), start_s, config)
        after = _track([*_rivals(kept, meter, quantity), *own], start_s, config)
        was_read, is_given = np.isfinite(before.kw), np.isfinite(given.kw)
        revised = was_read & np.isfinite(after.kw) & ~_same(before, after)
        change.new += int((~was_read & np.isfinite(after.kw)).sum())
        change.confirmed += int((is_given & _same(before, after)).sum())
        change.outranked += int((given.spread & ~after.spread & was_read).sum())
        change.revised_by_rank.update(before.rank[revised].tolist())
        if (corrected := revised & ~before.spread).any():
            values = {"start_s": start_s, "old_kw": before.kw, "new_kw": after.kw}
            change.revisions.append(pd.DataFrame(values)[corrected].assign(meter=meter, quantity=quantity))


def refuse_twins(
    kept: Sequence[Received],
    incoming: Sequence[Received],
    member: MemberConfig,
    config: PoolConfig,
    source: str,
) -> None:
    """Two exports can call one meter by different names, and it would then count twice."""
    named = [{each.meter for each in group if each.channel} - {WHOLE} for group in (incoming, kept)]
    for meter in sorted(named[0] if not member.meter else ()):
        own = [each for each in incoming if each.meter == meter]
        for other in sorted(named[1] - named[0]):
            start_s = _intervals(own, config)
            one = _track(own, start_s, config)
            another = _track([each for each in kept if each.meter == other], start_s, config)
            both, same = np.isfinite(one.kw + another.kw), _same(one, another)
            if len(np.unique(one.kw[same])) >= VALUES_THAT_SHOW_A_TWIN and same[both].mean() > 0.9:
                raise InputError(
                    f"{source}: its meter {meter} has the readings that {member.id} already has under the "
                    f'name {other}, and would count twice. If it is one meter, set meter = "{other}" in '
                    f"pool.toml and move the file to inbox/{member.id}/{other}/. If they are two, list "
                    "both there."
                )


def _series(each: Received) -> tuple[str, str]:
    return each.meter, "net" if each.quantity in OF_A_METER else each.quantity


def _may_revise(incoming: Sequence[Received], known: Received) -> bool:
    """An export in a file of its own completes the import."""
    return any({each.quantity, known.quantity} != {"import", "export"} for each in incoming)


def _rivals(received: Sequence[Received], meter: str, quantity: str) -> list[Received]:
    """Those that say something about the same flow."""
    alike = [each for each in received if _series(each)[1] == quantity]
    if meter == WHOLE or {each.meter for each in alike} <= {meter, WHOLE}:
        return alike
    return [each for each in alike if each.meter == meter]


def _intervals(received: Sequence[Received], config: PoolConfig) -> Ints:
    return intervals_between(received[0].first_s, received[0].end_s, config.timezone, config.interval_minutes)


def _track(received: Sequence[Received], start_s: Ints, config: PoolConfig) -> Track:
    return metering(received, {}, start_s, config.interval_minutes).total


def _same(one: Track, other: Track) -> Flags:
    return np.isclose(one.kw, other.kw, rtol=1e-9, atol=1e-9)


def refuse_a_forecast(name: str, routed: Routed, config: PoolConfig, now_s: float) -> None:
    """A forecast has the layout of readings, and once stored as such it would be invoiced."""
    remedy = f"Move a forecast to {FORECASTS}/"
    if all(channel.start_s[0] > now_s for channel in routed.channels):
        raise InputError(f"{name}: all of its rows lie in the future, so they are no readings. {remedy}.")
    if any("forecast" in part.lower() and part not in config.member_ids for part in name.split("/")):
        raise InputError(f"{name}: by its name this is a forecast. {remedy}, or rename a file of readings.")


def without_padding(name: str, routed: Routed, zone: str, arrived_s: float) -> Routed:
    """Zeros that run on past the file's arrival are no readings, from the first of them on."""
    if all(channel.start_s[-1] <= arrived_s for channel in routed.channels):
        return routed
    idle_from_s = _end_of_flow_s(routed.channels) or arrived_s
    by_member: dict[str, list[Channel]] = {}
    cuts_s = []
    for member, channels in routed.by_member.items():
        for channel in channels:
            # An export is zero all night, so a meter's channels end together.
            cut_s = _end_of_flow_s([each for each in channels if each.meter == channel.meter]) or idle_from_s
            is_padding = (channel.start_s >= cut_s) & (channel.start_s[-1] > arrived_s)
            cuts_s += channel.start_s[is_padding][:1].tolist()
            if not is_padding.all():
                by_member.setdefault(member, []).append(channel.take(~is_padding))
    if not cuts_s:
        return routed
    if not by_member:
        raise InputError(f"{name}: it has only zeros, which run into the future. Export it again later.")
    warning = (
        f"{name}: its zeros from {local_time(min(cuts_s), zone):%F %R} on ran into the future, so they were "
        "left out as padding. Export those days again once they are over."
    )
    return replace(routed, by_member=by_member, warnings=[*routed.warnings, warning])


def still_to_come(name: str, routed: Routed, zone: str, now_s: float) -> list[str]:
    """A warning of other values than zeros."""
    if (last_s := max(channel.start_s[-1] for channel in routed.channels)) <= now_s:
        return []
    return [
        f"{name} has readings up to {local_time(last_s, zone):%F %R}, which is still to come. Check its "
        "clock. If they are a forecast, take them out and name the file to: peakpool ingest --withdraw FILE"
    ]


def _end_of_flow_s(channels: list[Channel]) -> int:
    """0 if there are only zeros."""
    return max(int(each.end_s[each.values != 0].max(initial=0)) for each in channels)

"""Check a file's readings before they are stored: against those already there, and against the clock."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Ints
from peakpool.calendar.periods import local_time
from peakpool.errors import InputError
from peakpool.readings.channels import METER_QUANTITIES, Channel
from peakpool.readings.metering import WHOLE, FileChannel, Track, combine_readings, intervals_between
from schemas.config.pool import PoolConfig
from schemas.config.sites import MemberConfig
from tasks.readers.meters.routing import RoutedFile
from tasks.store.files import StoredFile
from tasks.workspace.folder import FORECASTS

MIN_SHARED_VALUES = 12  # distinct ones, to take two meters for one. Two real meters can share a constant.
MAX_PLAIN_CORRECTIONS = 24  # a day has at least so many values. More that differ may be another meter's.
TWO_METERS = " If they are of two meters, list both under meter in pool.toml, and give each its folder."

FileChannels = Sequence[FileChannel]


@dataclass
class FileChanges:
    """What a file changes, counted in the pool's intervals for each meter and each battery series."""

    new: int = 0
    revised_by_rank: Counter[int] = field(default_factory=Counter)  # by the file that had the old value
    confirmed: int = 0
    outranked: int = 0  # by finer readings


def count_changes(
    stored: FileChannels, kept: FileChannels, incoming: FileChannels, config: PoolConfig, changes: FileChanges
) -> list[pd.DataFrame]:
    """Add one member's counts to `changes`, and return the corrected readings with old and new values.

    `kept` are those of the member's `stored` channels that the file does not retire.
    """
    corrections = []
    for meter, quantity in dict.fromkeys(map(_series, incoming)):
        own = [each for each in incoming if _series(each) == (meter, quantity)]
        start_s, competing = _intervals(own, config), _competing(stored, meter, quantity)
        given = _track(own, start_s, config)
        if not any(each.channel and _may_revise(own, each) for each in competing):
            changes.new += int(np.isfinite(given.kw).sum())
            continue
        before = _track(competing, start_s, config)
        after = _track([*_competing(kept, meter, quantity), *own], start_s, config)
        was_read, is_given = np.isfinite(before.kw), np.isfinite(given.kw)
        revised = was_read & np.isfinite(after.kw) & ~_same(before, after)
        changes.new += int((~was_read & np.isfinite(after.kw)).sum())
        changes.confirmed += int((is_given & _same(before, after)).sum())
        changes.outranked += int((given.spread & ~after.spread & was_read).sum())
        changes.revised_by_rank.update(before.rank[revised].tolist())
        if (corrected := revised & ~before.spread).any():
            values = {"start_s": start_s, "old_kw": before.kw, "new_kw": after.kw}
            corrections.append(pd.DataFrame(values)[corrected].assign(meter=meter, quantity=quantity))
    return corrections


def conflict_warnings(
    file: StoredFile, changes: FileChanges, by_rank: dict[int, StoredFile], file_ids_of_run: set[int]
) -> list[str]:
    """Warnings that a file overrides another in what may be no correction, or loses to finer readings."""
    warnings, revised = [], changes.revised_by_rank.total()
    is_other_data = file.kind == "readings" and revised > max(MAX_PLAIN_CORRECTIONS, changes.confirmed)
    for rank, count in sorted(changes.revised_by_rank.items()):
        other = by_rank[rank]
        in_this_run = other.file_id in file_ids_of_run
        if other.path != file.path and rank < file.rank and (in_this_run or is_other_data):
            order = " by modification time, then by name" if in_this_run else ""
            warnings.append(
                f"{file.path} and {other.path} disagree on {count:,} of their values. Those of "
                f"{file.path} count, as it is the later{order}.{TWO_METERS if is_other_data else ''}"
            )
    if changes.outranked:
        warnings.append(
            f"{file.path} has longer readings for {changes.outranked:,} intervals that have their own. "
            "The finer ones still count: correct those at the pool's interval."
        )
    return warnings


def refuse_duplicate_meter(
    kept: FileChannels, incoming: FileChannels, member: MemberConfig, config: PoolConfig, source: str
) -> None:
    """Refuse a meter whose readings the member has under another name, as it would count twice."""
    if member.meter:  # listed meters are known to differ
        return
    new_meters, old_meters = ({e.meter for e in group if e.channel} - {WHOLE} for group in (incoming, kept))
    for meter, other in product(sorted(new_meters), sorted(old_meters - new_meters)):
        own = [each for each in incoming if each.meter == meter]
        start_s = _intervals(own, config)
        new = _track(own, start_s, config)
        old = _track([each for each in kept if each.meter == other], start_s, config)
        both, same = np.isfinite(new.kw + old.kw), _same(new, old)
        if len(np.unique(new.kw[same])) >= MIN_SHARED_VALUES and same[both].mean() > 0.9:
            raise InputError(
                f"{source}: its meter {meter} has the readings that {member.id} already has under the "
                f'name {other}, and would count twice. If it is one meter, set meter = "{other}" in '
                f"pool.toml and move the file to inbox/{member.id}/{other}/. If they are two, list "
                "both there."
            )


def refuse_forecast(name: str, routed: RoutedFile, config: PoolConfig, now_s: float) -> None:
    """Refuse a forecast outside its folder. It has the layout of readings, and would be invoiced."""
    remedy = f"Move a forecast to {FORECASTS}/"
    if all(channel.start_s[0] > now_s for channel in routed.channels):
        raise InputError(f"{name}: all of its rows lie in the future, so they are no readings. {remedy}.")
    if any("forecast" in part.lower() and part not in config.site_ids for part in name.split("/")):
        raise InputError(f"{name}: by its name this is a forecast. {remedy}, or rename a file of readings.")


def without_padding(name: str, routed: RoutedFile, zone: str, arrived_s: float) -> RoutedFile:
    """The file without its closing run of zeros, if that runs on past the file's arrival."""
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


def future_warnings(name: str, routed: RoutedFile, zone: str, now_s: float) -> list[str]:
    """A warning if readings lie in the future, other than the zeros dropped as padding."""
    if (last_s := max(channel.start_s[-1] for channel in routed.channels)) <= now_s:
        return []
    return [
        f"{name} has readings up to {local_time(last_s, zone):%F %R}, which is still to come. Check its "
        "clock. If they are a forecast, take them out and name the file to: peakpool ingest --withdraw FILE"
    ]


def _series(each: FileChannel) -> tuple[str, str]:
    """The meter and the quantity, with import, export and net as one."""
    return each.meter, "net" if each.quantity in METER_QUANTITIES else each.quantity


def _may_revise(incoming: FileChannels, stored: FileChannel) -> bool:
    """Whether these can change a stored channel. An export only completes an import, and the reverse."""
    return any({each.quantity, stored.quantity} != {"import", "export"} for each in incoming)


def _competing(received: FileChannels, meter: str, quantity: str) -> list[FileChannel]:
    """The channels that measure the same flow of power."""
    alike = [each for each in received if _series(each)[1] == quantity]
    if meter == WHOLE or {each.meter for each in alike} <= {meter, WHOLE}:
        return alike
    return [each for each in alike if each.meter == meter]


def _intervals(received: FileChannels, config: PoolConfig) -> Ints:
    return intervals_between(received[0].first_s, received[0].end_s, config.timezone, config.interval_minutes)


def _track(received: FileChannels, start_s: Ints, config: PoolConfig) -> Track:
    return combine_readings(received, {}, start_s, config.interval_minutes).total


def _same(one: Track, other: Track) -> Flags:
    return np.isclose(one.kw, other.kw, rtol=1e-9, atol=1e-9)


def _end_of_flow_s(channels: list[Channel]) -> int:
    """The end of the last reading that is not zero, or 0 if there is none."""
    return max(int(each.end_s[each.values != 0].max(initial=0)) for each in channels)

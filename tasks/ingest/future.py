"""Rows that cannot have been measured yet: a misplaced forecast, or the padding of an unfinished month."""

from dataclasses import replace

from peakpool.calendar.periods import local_time
from peakpool.errors import InputError
from peakpool.readings.channels import Channel
from schemas.config.pool import PoolConfig
from tasks.readers.routing import Routed
from tasks.workspace.folder import FORECASTS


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

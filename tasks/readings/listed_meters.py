"""Apply what pool.toml says of a member's meters: which of them count, when, and times what."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY, DAY_S, midnight, seconds_of
from peakpool.errors import listing
from peakpool.readings.channels import METER_QUANTITIES
from peakpool.readings.metering import WHOLE, FileChannel, MemberSeries, TimeSpan, combine_readings, span_of
from schemas.config.meter import MeterConfig
from schemas.config.pool import PoolConfig
from schemas.config.sites import MemberConfig
from tasks.store.channels import channels_at
from tasks.store.connection import Store


def member_series(
    member: MemberConfig, received: list[FileChannel], start_s: Ints, config: PoolConfig
) -> MemberSeries:
    """A member's series, from the meters that count and with their multipliers."""
    due = {meter.key: _due(meter, received, config) for meter in member.meter}

    def multiplied_by(choose: np.ufunc) -> MemberSeries:
        listed = listed_channels(member, received, config, choose)
        return combine_readings(listed, due, start_s, config.interval_minutes)

    found = multiplied_by(np.fmin)
    if any(each.meter == WHOLE and each.channel for each in received) and len(member.meter) > 1:
        # Where it matters which meter's multiplier is meant, the reading is as good as missing.
        ambiguous = found.total.kw != multiplied_by(np.fmax).total.kw
        found.total.kw[ambiguous] = np.nan
        found.total.spread[ambiguous] = found.total.estimated[ambiguous] = False
    if member.id != config.sharing.main_meter:
        found.total.kw[has_no_meter(member, start_s, config) & np.isnan(found.total.kw)] = 0
    return found


def has_no_meter(member: MemberConfig, start_s: Ints, config: PoolConfig) -> Flags:
    """Where it lists meters, and none of them is in service."""
    serving = [_serves(meter, start_s, config) for meter in member.meter]
    return ~np.any(serving, axis=0) if serving else np.zeros(len(start_s), dtype=bool)


def listed_channels(
    member: MemberConfig, received: list[FileChannel], config: PoolConfig, choose: np.ufunc = np.fmin
) -> list[FileChannel]:
    """The readings that pool.toml has a place for, times their multipliers."""
    return [_as_listed(each, member, config, choose) for each in received if _counts(each.meter, member)]


def _counts(meter: str, member: MemberConfig) -> bool:
    """Whether this meter's readings count: all do, unless pool.toml lists others."""
    return not (meter and member.meter) or bool(member.listed(meter))


def why_left_out(key: str, member: MemberConfig, start_s: Ints, config: PoolConfig) -> str | None:
    """The words for readings under this meter's key that pool.toml has no place for, or None."""
    if not _counts(key, member):
        return f"the meter {key.upper()} of {member.id}"
    if not (meters := member.listed(key)):
        return None
    multipliers = _multipliers(key, member, start_s, config)
    lowest, highest = np.fmin.reduce(multipliers), np.fmax.reduce(multipliers)
    if (lowest < highest).any():
        return f"{member.id} as a whole while its meters differ in multiplier (give each meter's readings)"
    if not np.isnan(lowest).any():
        return None
    if len(meters) > 1:
        return f"{member.id} as a whole outside its meters' dates"
    return f"the meter {meters[0].id} of {member.id} outside its dates"


def _in_service(meter: MeterConfig, config: PoolConfig) -> TimeSpan:
    return span_of_days(meter.since, meter.until, config.timezone)


def span_of_days(first: date | None, last: date | None, timezone: str) -> TimeSpan:
    """The span in seconds. Both days are included, and an end that is not given is open."""
    first_s = midnight(first, timezone).timestamp() if first else -np.inf
    return first_s, midnight(last + DAY, timezone).timestamp() if last else np.inf


def _due(meter: MeterConfig, received: list[FileChannel], config: PoolConfig) -> TimeSpan:
    """When a meter must have readings. It is put in or taken out during a day, and its files show when."""
    first_s, end_s = _in_service(meter, config)
    put_in_s, taken_out_s = span_of([each for each in received if each.meter == meter.key])
    return (
        put_in_s if first_s < put_in_s < first_s + DAY_S else first_s,
        taken_out_s if end_s - DAY_S < taken_out_s < end_s else end_s,
    )


def _as_listed(
    received: FileChannel, member: MemberConfig, config: PoolConfig, choose: np.ufunc
) -> FileChannel:
    """The readings times their multiplier, which `choose` picks where several meters are in service."""
    if not (channel := received.channel):
        return received
    multiplier = choose.reduce(_multipliers(received.meter, member, channel.start_s, config))
    channel = replace(channel, values=channel.values * multiplier)
    return replace(received, channel=channel.take(~np.isnan(multiplier)))


def _multipliers(key: str, member: MemberConfig, start_s: Ints, config: PoolConfig) -> Floats:
    """A row for each meter that readings under this key may be of. It is NaN outside that meter's dates."""
    rows = [
        np.where(_serves(meter, start_s, config), member.multiplier_of(meter.key), np.nan)
        for meter in member.listed(key)
    ]
    return np.array(rows or [np.full(len(start_s), member.multiplier)])


def _serves(meter: MeterConfig, start_s: Ints, config: PoolConfig) -> Flags:
    first_s, end_s = _in_service(meter, config)
    return (start_s >= first_s) & (start_s < end_s)


def left_out_warnings(store: Store, config: PoolConfig, times: pd.DatetimeIndex) -> list[str]:
    """A warning about readings at these times whose member, meter or battery is not in pool.toml."""
    start_s, found = seconds_of(times), set()
    for member, meter, quantity, first, end in channels_at(store, times):
        if member not in config.by_id:
            found.add(member)
        elif quantity == "battery_kw" and member not in config.batteries:
            found.add(f"the battery of {member}")
        elif quantity in METER_QUANTITIES:
            read = (start_s + 60 * config.interval_minutes > first.timestamp()) & (start_s < end.timestamp())
            if why := why_left_out(meter, config.by_id[member], start_s[read], config):
                found.add(why)
    left_out = "Readings that pool.toml has no member, meter or battery for are left out"
    return [f"{left_out}: {listing(sorted(found))}."] if found else []

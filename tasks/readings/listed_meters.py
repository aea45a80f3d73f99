"""Apply what pool.toml says of a member's meters: which of them count, when, and times what."""

from dataclasses import replace
from datetime import date

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY, midnight
from peakpool.readings.metering import DAY_S, WHOLE, Metering, Received, Span, metering, span_of
from schemas.config.meter import MeterConfig
from schemas.config.pool import MemberConfig, PoolConfig


def metering_of(
    member: MemberConfig, received: list[Received], start_s: Ints, config: PoolConfig
) -> Metering:
    received = [each for each in received if counts(each.meter, member)]
    due = {meter.key: _due(meter, received, config) for meter in member.meter}

    def multiplied_by(choose: np.ufunc) -> Metering:
        listed = [_as_listed(each, member, config, choose) for each in received]
        return metering(listed, due, start_s, config.interval_minutes)

    found = multiplied_by(np.fmin)
    if any(each.meter == WHOLE and each.channel for each in received) and len(member.meter) > 1:
        # Where it matters which meter's multiplier is meant, the reading is as good as missing.
        in_doubt = found.total.kw != multiplied_by(np.fmax).total.kw
        found.total.kw[in_doubt] = np.nan
        found.total.spread[in_doubt] = found.total.estimated[in_doubt] = False
    if member.meter:
        has_a_meter = np.any([_serves(meter, start_s, config) for meter in member.meter], axis=0)
        found.total.kw[~has_a_meter & np.isnan(found.total.kw)] = 0
    return found


def counts(meter: str, member: MemberConfig) -> bool:
    return not (meter and member.meter) or bool(member.listed(meter))


def why_left_out(key: str, member: MemberConfig, start_s: Ints, config: PoolConfig) -> str | None:
    """What pool.toml has no place for, of readings under this key that start at these times."""
    if not counts(key, member):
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


def in_service(meter: MeterConfig, config: PoolConfig) -> Span:
    return span_of_days(meter.since, meter.until, config.timezone)


def span_of_days(first: date | None, last: date | None, timezone: str) -> Span:
    """Both days are included, and an end that is not given is open."""
    first_s = midnight(first, timezone).timestamp() if first else -np.inf
    return first_s, midnight(last + DAY, timezone).timestamp() if last else np.inf


def _due(meter: MeterConfig, received: list[Received], config: PoolConfig) -> Span:
    """A meter is put in or taken out during a day, and its files show when."""
    first_s, end_s = in_service(meter, config)
    put_in_s, taken_out_s = span_of([each for each in received if each.meter == meter.key])
    return (
        put_in_s if first_s < put_in_s < first_s + DAY_S else first_s,
        taken_out_s if end_s - DAY_S < taken_out_s < end_s else end_s,
    )


def _as_listed(received: Received, member: MemberConfig, config: PoolConfig, choose: np.ufunc) -> Received:
    """`choose` picks a multiplier where several meters are in service."""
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
    first_s, end_s = in_service(meter, config)
    return (start_s >= first_s) & (start_s < end_s)

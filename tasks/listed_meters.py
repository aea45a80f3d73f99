"""Apply what pool.toml says of a member's meters: which of them count, when, and times what."""

from dataclasses import replace
from datetime import date

import numpy as np

from peakpool.arrays import Ints
from peakpool.metering import DAY_S, Metering, Received, Span, metering, span_of
from peakpool.periods import DAY, midnight
from schemas.config import MemberConfig, PoolConfig
from schemas.meter_config import MeterConfig


def metering_of(
    member: MemberConfig, received: list[Received], start_s: Ints, config: PoolConfig
) -> Metering:
    received = [_as_listed(each, member, config) for each in received if counts(each.meter, member)]
    due = {meter.key: _due(meter, received, config) for meter in member.meter}
    found = metering(received, due, start_s, config.interval_minutes)
    if member.meter:
        spans = [in_service(meter, config) for meter in member.meter]
        has_a_meter = np.any([(start_s >= first_s) & (start_s < end_s) for first_s, end_s in spans], axis=0)
        found.total.kw[~has_a_meter & np.isnan(found.total.kw)] = 0
    return found


def counts(meter: str, member: MemberConfig) -> bool:
    return not (meter and member.meter) or member.listed(meter) is not None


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


def _as_listed(received: Received, member: MemberConfig, config: PoolConfig) -> Received:
    if not (channel := received.channel):
        return received
    if (meter := member.listed(received.meter)) and (meter.since or meter.until):
        first_s, end_s = in_service(meter, config)
        channel = channel.take((channel.start_s >= first_s) & (channel.start_s < end_s))
    values = channel.values * member.multiplier_of(received.meter)
    return replace(received, channel=replace(channel, values=values))

"""The series that are used: stored readings on the pool's intervals, with a column for each member."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import seconds_of
from peakpool.readings.channels import OF_A_METER, Quantity
from peakpool.readings.metering import Metering, Received, Track, metering
from schemas.config.pool import PoolConfig
from tasks.readings.listed_meters import metering_of, span_of_days, why_left_out
from tasks.store.channels import current_channels, with_readings
from tasks.store.connection import Store

MEMBERS_AT_ONCE = 25


@dataclass(frozen=True, eq=False)
class NetImport:
    """By interval and member, with the multipliers applied."""

    kw: pd.DataFrame  # NaN where a reading is missing
    spread: pd.DataFrame
    estimated: pd.DataFrame  # by the utility
    meter_kw: dict[str, pd.DataFrame]  # by meter, for each member that has several
    meter_lacking: dict[str, pd.DataFrame]


def net_import(
    store: Store,
    config: PoolConfig,
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None = None,
    members: list[str] | None = None,
) -> NetImport:
    members = members or config.member_ids
    found = _meterings(store, config, members, OF_A_METER, times, ended_by)
    several = {member: each for member, each in found.items() if each.meters}

    def table(part: Callable[[Track], Floats | Flags], kind: type) -> pd.DataFrame:
        return pd.DataFrame(
            {member: part(each.total) for member, each in found.items()}, times, members, kind
        )

    def by_meter(member: str, columns: Mapping[str, Floats | Flags]) -> pd.DataFrame:
        names = {meter.key: meter.id for meter in config.by_id[member].meter}
        return pd.DataFrame({names.get(key, key.upper()): own for key, own in columns.items()}, times)

    return NetImport(
        table(lambda track: track.kw, float),
        table(lambda track: track.spread, bool),
        table(lambda track: track.estimated, bool),
        {name: by_meter(name, {k: m.kw for k, m in each.meters.items()}) for name, each in several.items()},
        {name: by_meter(name, each.lacking) for name, each in several.items()},
    )


def of_batteries(
    store: Store,
    config: PoolConfig,
    quantity: Quantity,
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None = None,
    members: list[str] | None = None,
) -> pd.DataFrame:
    members = list(config.batteries) if members is None else members
    found = _meterings(store, config, members, (quantity,), times, ended_by)
    return pd.DataFrame({member: each.total.kw for member, each in found.items()}, times, members, float)


def _meterings(
    store: Store,
    config: PoolConfig,
    members: list[str],
    quantities: tuple[Quantity, ...],
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None,
) -> dict[str, Metering]:
    if times.empty or not members:
        return {}
    start_s, minutes = seconds_of(times), config.interval_minutes
    channels, found = current_channels(store), {}
    for first in range(0, len(members), MEMBERS_AT_ONCE):
        some = members[first : first + MEMBERS_AT_ONCE]
        stored = [
            each for member in some for each in channels[member] if each.received.quantity in quantities
        ]
        stored = with_readings(store, stored, int(start_s[0]), int(start_s[-1]) + 60 * minutes)
        for member in some:
            received = [_cut_off(each.received, ended_by) for each in stored if each.member == member]
            if quantities == OF_A_METER:
                found[member] = metering_of(config.by_id[member], received, start_s, config)
            else:
                found[member] = metering(received, {}, start_s, minutes)
    return found


def _cut_off(received: Received, moment: pd.Timestamp | None) -> Received:
    """An hourly reading is not known before its hour is over."""
    if moment is None or not received.channel:
        return received
    return replace(received, channel=received.channel.take(received.channel.end_s <= moment.timestamp()))


def last_read_day(store: Store, config: PoolConfig, as_of: pd.Timestamp) -> date | None:
    span = metered_span(store, config, as_of)
    return (span[1] - pd.Timedelta(minutes=1)).date() if span else None


def metered_span(
    store: Store, config: PoolConfig, as_of: pd.Timestamp, billed: bool = False
) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """From the start of the members' first reading to the end of the last one that has ended by `as_of`.

    Readings from after a member left never count. Those from before it joined are not `billed`.
    """
    stays = [
        (member.id, *span_of_days(member.joined if billed else None, member.left, config.timezone))
        for member in config.members
    ]
    store.register("stays", pd.DataFrame(stays, columns=["member", "first_s", "end_s"]))
    first, last = store.execute(
        """
        SELECT min(start), max(epoch_ms(start) + 60000 * minutes::BIGINT)
        FROM raw_readings JOIN stays USING (member)
        WHERE list_contains(?, quantity) AND epoch(start) >= first_s AND epoch(start) < end_s
          AND epoch_ms(start) + 60000 * minutes::BIGINT <= ?
        """,
        [list(OF_A_METER), 1000 * as_of.timestamp()],
    ).fetchall()[0]
    if first is None:
        return None
    end = pd.Timestamp(last, unit="ms", tz="UTC")
    return pd.Timestamp(first).tz_convert(config.timezone), end.tz_convert(config.timezone)


def strangers(store: Store, config: PoolConfig, times: pd.DatetimeIndex) -> list[str]:
    """Members, meters and batteries that have readings at these times, but are no longer in pool.toml."""
    rows = store.execute(
        """
        SELECT member, meter, quantity, first_start, last_end FROM current_channels
        WHERE last_end > ? AND first_start <= ?
        """,
        [times[0], times[-1]],
    ).fetchall()
    start_s, found = seconds_of(times), set()
    for member, meter, quantity, first, end in rows:
        if member not in config.by_id:
            found.add(member)
        elif quantity == "battery_kw" and member not in config.batteries:
            found.add(f"the battery of {member}")
        elif quantity in OF_A_METER:
            read = (start_s + 60 * config.interval_minutes > first.timestamp()) & (start_s < end.timestamp())
            if why := why_left_out(meter, config.by_id[member], start_s[read], config):
                found.add(why)
    return sorted(found)

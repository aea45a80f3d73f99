"""Readings as they were received. They are never updated or deleted, but a channel can be retired."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY_S, Period
from peakpool.readings.channels import METER_QUANTITIES, Channel
from peakpool.readings.metering import FileChannel
from tasks.store.connection import Store

ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class StoredChannel:
    """One quantity of one meter from one file: a row of `channels`, perhaps with its readings."""

    channel_id: int
    file_id: int
    member: str
    unit: str
    received: FileChannel

    def overlaps(self, first_s: int, end_s: int) -> bool:
        return self.received.first_s < end_s and first_s < self.received.end_s


def current_channels(store: Store) -> dict[str, list[StoredChannel]]:
    """The channels that are not retired, by member and without their readings."""
    query = """
        SELECT channel_id, file_id, member, unit, meter, quantity, register, rank,
               epoch(first_start)::BIGINT, epoch(last_end)::BIGINT, flows, complete
        FROM current_channels ORDER BY channel_id
    """
    found = defaultdict(list)
    for channel_id, file_id, member, unit, *rest in store.execute(query).fetchall():
        found[member].append(StoredChannel(channel_id, file_id, member, unit, FileChannel(*rest)))
    return found


def days_of_last_files(store: Store, files: int, timezone: str) -> dict[Period, list[str]]:
    """The members with readings in the last so many files, grouped by the days that those span."""
    query = """
        SELECT member, min(first_start), max(last_end - INTERVAL 1 MINUTE) FROM current_channels
        WHERE file_id IN (
            SELECT file_id FROM files WHERE kind IN ('readings', 'forecasts') ORDER BY file_id DESC LIMIT ?
        )
        GROUP BY member ORDER BY member
    """
    found = defaultdict(list)
    for member, *edges in store.execute(query, [files]).fetchall():
        found[Period(*(pd.Timestamp(edge).tz_convert(timezone).date() for edge in edges))].append(member)
    return found


def channels_at(store: Store, times: pd.DatetimeIndex) -> list[tuple[str, str, str, datetime, datetime]]:
    """The member, meter, quantity, start and end of each current channel that overlaps these times."""
    query = """
        SELECT member, meter, quantity, first_start, last_end FROM current_channels
        WHERE last_end > ? AND first_start <= ?
    """
    return store.execute(query, [times[0], times[-1]]).fetchall()


def span_of_readings(
    store: Store, stays: Sequence[tuple[str, float, float]], as_of: pd.Timestamp, timezone: str
) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The span of the meter readings that had ended by `as_of`. A stay is a member, a start and an end."""
    store.register("stays", pd.DataFrame(stays, columns=["member", "first_s", "end_s"]))
    query = """
        SELECT min(start), max(epoch_ms(start) + 60000 * minutes::BIGINT)
        FROM raw_readings JOIN stays USING (member)
        WHERE list_contains(?, quantity) AND epoch(start) >= first_s AND epoch(start) < end_s
          AND epoch_ms(start) + 60000 * minutes::BIGINT <= ?
    """
    first, last = store.execute(query, [list(METER_QUANTITIES), 1000 * as_of.timestamp()]).fetchall()[0]
    if first is None:
        return None
    end = pd.Timestamp(last, unit="ms", tz="UTC")
    return pd.Timestamp(first).tz_convert(timezone), end.tz_convert(timezone)


def with_readings(
    store: Store, stored: Sequence[StoredChannel], first_s: int, end_s: int
) -> list[StoredChannel]:
    """The same channels, each with its readings of this span if it has any."""
    wanted = [each.channel_id for each in stored if each.overlaps(first_s, end_s)]
    if not wanted:
        return list(stored)
    query = """
        SELECT channel_id, epoch_ms(start) // 1000 AS start_s, minutes, value, estimated FROM channel_values
        WHERE channel_id BETWEEN ? AND ? AND channel_id IN (SELECT unnest(?))
          AND start >= to_timestamp(?) AND start < to_timestamp(?)
    """
    rows = store.execute(query, [min(wanted), max(wanted), wanted, first_s - DAY_S, end_s]).fetchnumpy()
    order = np.lexsort((rows["start_s"], rows["channel_id"]))
    ids, start_s, minutes, values, estimated = (np.asarray(column)[order] for column in rows.values())

    def with_own_readings(each: StoredChannel) -> StoredChannel:
        at = slice(*np.searchsorted(ids, [each.channel_id, each.channel_id + 1]))
        if at.start == at.stop:
            return each
        readings = start_s[at], minutes[at].astype(np.int64), values[at], estimated[at]
        channel = Channel(each.received.quantity, each.unit, *readings)
        return replace(each, received=replace(each.received, channel=channel))

    return [with_own_readings(each) for each in stored]


def add_channels(store: Store, stored: Sequence[StoredChannel]) -> None:
    """Insert channels, which must have their readings, in statements of about `ROWS_AT_ONCE` readings."""
    channels = {each.channel_id: each.received.channel for each in stored if each.received.channel}
    if not channels:
        return
    rows = [vars(each.received) | vars(each) | {"label": channels[each.channel_id].label} for each in stored]
    store.register("new_channels", pd.DataFrame(rows).drop(columns=["received", "channel"]))
    query = """
        INSERT INTO channels SELECT channel_id, file_id, member, meter, quantity, register, label, unit,
                                    to_timestamp(first_s), to_timestamp(end_s), flows, complete
        FROM new_channels
    """
    store.execute(query)
    batches = np.cumsum([len(channel.values) for channel in channels.values()]) // ROWS_AT_ONCE
    for batch in np.unique(batches):
        _add_values(store, dict(compress(channels.items(), batches == batch)))


def _add_values(store: Store, channels: dict[int, Channel]) -> None:
    columns = {
        name: np.concatenate([getattr(channel, name) for channel in channels.values()])
        for name in ("start_s", "minutes", "values", "estimated")
    }
    columns["channel_id"] = np.repeat(list(channels), [len(channel.values) for channel in channels.values()])
    store.register("incoming", pd.DataFrame(columns, copy=False))
    query = """
        INSERT INTO channel_values
        SELECT channel_id, make_timestamptz(start_s * 1000000), minutes, "values", estimated FROM incoming
    """
    store.execute(query)
    store.unregister("incoming")

"""Stored readings and forecasts, as tables with a column for each member and NaN for what is missing."""

from datetime import date

import pandas as pd

from peakpool.errors import InputError
from schemas.config import PoolConfig
from tasks.store.connection import Store


def readings(store: Store, config: PoolConfig, quantity: str, times: pd.DatetimeIndex) -> pd.DataFrame:
    members = config.member_ids if quantity == "net_kw" else list(config.batteries)
    if times.empty:
        return pd.DataFrame(index=times, columns=members, dtype=float)
    rows = store.execute(
        "SELECT member, start, minutes, value FROM readings WHERE quantity = ? AND start BETWEEN ? AND ?",
        [quantity, times[0], times[-1]],
    ).df()
    return _by_member(rows, members, times, config)


def forecasts(store: Store, config: PoolConfig, cutoffs: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For each interval the last value issued by its cutoff, and when. Members without any have no column.

    Between that value and one with no issue time, the later file counts.
    """
    store.register("cutoffs", cutoff_rows(cutoffs))
    rows = store.execute(
        """
        WITH candidates AS (
            SELECT * FROM forecasts JOIN cutoffs USING (start) WHERE issued_at IS NULL OR issued_at <= cutoff
            QUALIFY 1 = row_number()
                OVER (PARTITION BY member, start, issued_at IS NULL ORDER BY issued_at DESC)
        )
        SELECT member, start, minutes, value, issued_at FROM candidates
        QUALIFY row_number() OVER (PARTITION BY member, start ORDER BY file_id DESC, issued_at NULLS LAST) = 1
        """
    ).df()
    members, times = sorted(set(rows["member"]) & set(config.member_ids)), pd.DatetimeIndex(cutoffs.index)
    return _by_member(rows, members, times, config), _wide(rows, "issued_at", members, times)


def cutoff_rows(cutoffs: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "start": pd.DatetimeIndex(cutoffs.index).tz_convert("UTC"),
            "cutoff": pd.DatetimeIndex(cutoffs).tz_convert("UTC"),
        }
    )


def last_read_day(store: Store, config: PoolConfig, as_of: pd.Timestamp) -> date | None:
    span = metered_span(store, config, as_of)
    return (span[1] - pd.Timedelta(minutes=1)).date() if span else None


def metered_span(
    store: Store, config: PoolConfig, as_of: pd.Timestamp
) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """From the start of the members' first reading to the end of the last one that has ended by `as_of`."""
    first, last = store.execute(
        """
        SELECT min(start), max(start + to_minutes(minutes)) AS last FROM raw_readings
        WHERE quantity = 'net_kw' AND list_contains(?, member)
          AND start + to_minutes(minutes) <= ?
        """,
        [config.member_ids, as_of],
    ).fetchall()[0]
    if first is None:
        return None
    return pd.Timestamp(first).tz_convert(config.timezone), pd.Timestamp(last).tz_convert(config.timezone)


def strangers(store: Store, config: PoolConfig, times: pd.DatetimeIndex) -> list[str]:
    """Members and batteries that have readings at these times, but are no longer in pool.toml."""
    rows = store.execute(
        "SELECT DISTINCT member, quantity FROM raw_readings WHERE start BETWEEN ? AND ?",
        [times[0], times[-1]],
    ).fetchall()
    members = {member for member, _ in rows} - set(config.member_ids)
    owners = (
        {member for member, quantity in rows if quantity == "battery_kw"} - set(config.batteries) - members
    )
    return sorted(members) + [f"the battery of {member}" for member in sorted(owners)]


def _by_member(
    rows: pd.DataFrame, members: list[str], times: pd.DatetimeIndex, config: PoolConfig
) -> pd.DataFrame:
    rows = rows[rows["member"].isin(members)]
    if other := set(rows["minutes"]) - {config.interval_minutes}:
        raise InputError(
            f"pool.toml, interval_minutes: it is {config.interval_minutes}, but values for these days were "
            f"ingested as {min(other)}-minute means. Set it back, or start a new pool folder."
        )
    return _wide(rows, "value", members, times).astype(float)


def _wide(rows: pd.DataFrame, values: str, members: list[str], times: pd.DatetimeIndex) -> pd.DataFrame:
    table = rows.pivot(index="start", columns="member", values=values)
    return table.reindex(index=times.tz_convert("UTC"), columns=members).set_axis(times)

"""Readings that came, changed or were withdrawn after their period was settled."""

import pandas as pd

from tasks.store.connection import Store, scalar


def unexamined(store: Store) -> dict[str, int]:
    """The settled periods that have not been held against the newest files, each with the last it knows."""
    query = "SELECT period, file_id FROM late_readings WHERE file_id < (SELECT max(file_id) FROM files)"
    return dict(store.execute(query).fetchall())


def set_late_readings(store: Store, period: str, file_id: int, readings: int) -> None:
    store.execute("INSERT OR REPLACE INTO late_readings VALUES (?, ?, ?)", [period, file_id, readings])


def changed_readings(store: Store, since_file_id: int, start: pd.Timestamp, end: pd.Timestamp) -> int:
    """How many differ from what they were after that file. A value that was only sent again does not."""
    count: int = scalar(
        store,
        """
        WITH ever AS (
            SELECT channel_id, member, meter, quantity, register, unit, rank,
                   file_id <= $1 AND coalesce(by_file_id > $1, true) AS counted, by_file_id IS NULL AS counts
            FROM channels JOIN files USING (file_id) LEFT JOIN retired_channels USING (channel_id)
            WHERE last_end > $2 AND first_start < $3 AND quantity <> 'soc_kwh'
        )
        SELECT count(*) FROM (
            SELECT 1 FROM ever JOIN channel_values USING (channel_id)
            WHERE member IN (SELECT member FROM ever WHERE counted <> counts)
              AND start >= $2 - INTERVAL 1 DAY AND start < $3 AND start + to_minutes(minutes) > $2
            GROUP BY member, meter, quantity, register, start
            HAVING arg_max((value, unit, minutes, estimated), rank) FILTER (counted)
                IS DISTINCT FROM arg_max((value, unit, minutes, estimated), rank) FILTER (counts)
        )
        """,
        since_file_id,
        start,
        end,
    )
    return count

"""Corrected readings, and those that came, changed or were withdrawn after their period was settled."""

import pandas as pd

from tasks.store.connection import Store, scalar


def periods_to_recheck(store: Store) -> dict[str, int]:
    """The settled periods not yet checked against the newest files, each with the last file_id checked."""
    query = "SELECT period, file_id FROM late_readings WHERE file_id < (SELECT max(file_id) FROM files)"
    return dict(store.execute(query).fetchall())


def periods_read_anew(store: Store) -> list[str]:
    """The periods whose readings have changed since their latest revision."""
    return [row[0] for row in store.execute("SELECT period FROM late_readings WHERE readings > 0").fetchall()]


def set_late_readings(store: Store, period: str, file_id: int, readings: int) -> None:
    store.execute("INSERT OR REPLACE INTO late_readings VALUES (?, ?, ?)", [period, file_id, readings])


def changed_readings(store: Store, since_file_id: int, start: pd.Timestamp, end: pd.Timestamp) -> int:
    """How many readings from `start` to `end` have changed since that file. One only sent again has not."""
    query = """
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
    """
    return int(scalar(store, query, since_file_id, start, end))


def add_corrections(store: Store, corrections: list[pd.DataFrame]) -> None:
    """Insert corrected readings into `revisions`, with their old and new values."""
    if corrections:
        store.register("corrected", pd.concat(corrections))
        columns = "file_id, member, meter, quantity, to_timestamp(start_s), old_kw, new_kw"
        store.execute(f"INSERT INTO revisions SELECT {columns} FROM corrected")


def undone_corrections(
    store: Store, times: pd.DatetimeIndex | None = None, since_file_id: int = 0
) -> list[str]:
    """Warnings of readings at these times that are back at a value that had been corrected."""
    query = """
        WITH histories AS (
            SELECT max(file_id) AS file_id, list(round(old_value, 6)) AS earlier,
                   arg_max(round(new_value, 6), file_id) AS latest
            FROM revisions WHERE start BETWEEN coalesce(?, start) AND coalesce(?, start)
            GROUP BY member, quantity, start
            HAVING count(DISTINCT file_id) > 1
        )
        SELECT path, count(*) FROM histories JOIN files USING (file_id)
        WHERE list_contains(earlier, latest) AND file_id >= ? GROUP BY path ORDER BY path
    """
    first, last = (None, None) if times is None else times[[0, -1]]
    return [
        f"{path} took back the correction of {count:,} of the readings, as the later file counts. If the "
        "correction was right, make it in that file too."
        for path, count in store.execute(query, [first, last, since_file_id]).fetchall()
    ]

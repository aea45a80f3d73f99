"""Readings that a later file changed."""

import pandas as pd

from tasks.store.connection import Store


def add_revisions(store: Store, file_id: int, member: str, revised: pd.DataFrame) -> None:
    """`revised` has meter, quantity, start_s, old_kw and new_kw."""
    store.register("revised", revised)
    store.execute(
        "INSERT INTO revisions SELECT ?, ?, meter, quantity, to_timestamp(start_s), old_kw, new_kw FROM "
        "revised",
        [file_id, member],
    )


def undone_corrections(
    store: Store, times: pd.DatetimeIndex | None = None, since_file_id: int = 0
) -> list[str]:
    """Warnings of readings at these times that are back at a value that had been corrected."""
    rows = store.execute(
        """
        WITH courses AS (
            SELECT max(file_id) AS file_id, list(round(old_value, 6)) AS earlier,
                   arg_max(round(new_value, 6), file_id) AS latest
            FROM revisions WHERE start BETWEEN coalesce(?, start) AND coalesce(?, start)
            GROUP BY member, quantity, start
            HAVING count(DISTINCT file_id) > 1
        )
        SELECT path, count(*) FROM courses JOIN files USING (file_id)
        WHERE list_contains(earlier, latest) AND file_id >= ? GROUP BY path ORDER BY path
        """,
        [*([None, None] if times is None else times[[0, -1]]), since_file_id],
    ).fetchall()
    return [
        f"{path} took back the correction of {count:,} of the readings, as the later file counts. If the "
        "correction was right, make it in that file too."
        for path, count in rows
    ]

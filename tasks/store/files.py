"""Which files have been stored, and how the inbox looked when it was last gone through."""

from dataclasses import asdict, dataclass, fields
from typing import Literal

import pandas as pd

from tasks.store.connection import Store, scalar

# A move or a copy has no readings of its own. It is another name for the file of its rank.
Kind = Literal["readings", "forecasts", "withdrawal", "move", "copy"]


@dataclass(frozen=True)
class StoredFile:
    file_id: int
    path: str
    kind: Kind
    sha256: str
    rank: int  # the first file_id of this content: a file that is read again keeps its place
    digest: str = ""  # of what was read from it
    how_read: str = ""


def last_file_id(store: Store) -> int:
    return int(scalar(store, "SELECT coalesce(max(file_id), 0) FROM files"))


def file_entries(store: Store) -> list[StoredFile]:
    """The oldest first."""
    names = ", ".join(field.name for field in fields(StoredFile))
    return [
        StoredFile(*row) for row in store.execute(f"SELECT {names} FROM files ORDER BY file_id").fetchall()
    ]


def first_ingested_s(store: Store, sha256: str) -> float:
    """Infinite for a content that has not been written yet."""
    query = "SELECT coalesce(epoch(min(ingested_at)), 'inf'::DOUBLE) FROM files WHERE sha256 = ?"
    return float(scalar(store, query, sha256))


def add_files(store: Store, files: list[StoredFile]) -> None:
    if files:
        store.register("news", pd.DataFrame(map(asdict, files)))
        store.execute("INSERT INTO files BY NAME SELECT *, now() AS ingested_at FROM news")


def add_file_warnings(store: Store, warnings: list[tuple[int, str]]) -> None:
    if warnings:
        store.append("file_warnings", pd.DataFrame(warnings))


def drop_cured_warnings(store: Store, file: StoredFile, still_said: list[str]) -> None:
    """After it was read again, perhaps under another name.

    Those on how it compares with other files begin with its path and a space.
    """
    store.execute(
        """
        DELETE FROM file_warnings USING files
        WHERE files.file_id = ? AND file_warnings.file_id = files.file_id
          AND NOT starts_with(warning, path || ' ')
          AND NOT list_contains(?::VARCHAR[], replace(warning, path, ?))
        """,
        [file.file_id, still_said, file.path],
    )


def drop_warnings_about(store: Store, path: str) -> None:
    """Those of other files, which disagreed with this one."""
    store.execute("DELETE FROM file_warnings WHERE contains(warning, ?)", [f" and {path} "])


def file_warnings(store: Store, times: pd.DatetimeIndex) -> list[str]:
    """What was said of the files that have readings at these times. It holds for as long as they count."""
    rows = store.execute(
        """
        SELECT DISTINCT file_id, warning FROM file_warnings
        WHERE file_id IN (SELECT file_id FROM current_channels WHERE last_end > ? AND first_start <= ?)
        ORDER BY ALL
        """,
        [times[0], times[-1]],
    ).fetchall()
    return [warning for _, warning in rows]


def seen_states(store: Store) -> dict[str, str]:
    """By path: what a file's size, its times and the pool's settings were when it was last dealt with."""
    return dict(store.execute("SELECT path, state FROM inbox_seen").fetchall())


def set_seen_states(store: Store, states: dict[str, str]) -> None:
    store.execute("DELETE FROM inbox_seen")
    if states:
        store.append("inbox_seen", pd.DataFrame(states.items()))

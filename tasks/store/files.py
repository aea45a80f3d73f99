"""The ingested files and their warnings, and the state of the inbox at the last ingest."""

from dataclasses import asdict, dataclass, fields
from typing import Literal

import pandas as pd

from tasks.store.connection import Store, append_rows, last_id, scalar

# A move or a copy has no readings of its own. It is another name for the file of its rank.
FileKind = Literal["readings", "forecasts", "withdrawal", "move", "copy"]


@dataclass(frozen=True)
class StoredFile:
    """A row of `files`. Of two values for one reading, that from the file of the higher rank counts."""

    file_id: int
    path: str
    kind: FileKind
    sha256: str
    rank: int  # the first file_id of this content: a file that is read again keeps its place
    digest: str = ""  # of what was read from it
    how_read: str = ""


def last_file_id(store: Store) -> int:
    return last_id(store, "files", "file_id")


def stored_files(store: Store) -> list[StoredFile]:
    """All rows of `files`, oldest first."""
    names = ", ".join(field.name for field in fields(StoredFile))
    rows = store.execute(f"SELECT {names} FROM files ORDER BY file_id").fetchall()
    return [StoredFile(*row) for row in rows]


def first_ingested_s(store: Store, sha256: str) -> float:
    """When these bytes were first stored, in seconds since 1970. Infinite if they are not yet."""
    query = "SELECT coalesce(epoch(min(ingested_at)), 'inf'::DOUBLE) FROM files WHERE sha256 = ?"
    return float(scalar(store, query, sha256))


def add_files(store: Store, files: list[StoredFile]) -> None:
    if files:
        store.register("new_files", pd.DataFrame(map(asdict, files)))
        store.execute("INSERT INTO files BY NAME SELECT *, now() AS ingested_at FROM new_files")


def drop_cured_warnings(store: Store, file: StoredFile, remaining: list[str]) -> None:
    """Delete the warnings that a file no longer gives when it is read again, perhaps under another name.

    Those on how it compares with other files stay. They begin with its path and a space.
    """
    query = """
        DELETE FROM file_warnings USING files
        WHERE files.file_id = ? AND file_warnings.file_id = files.file_id
          AND NOT starts_with(warning, path || ' ')
          AND NOT list_contains(?::VARCHAR[], replace(warning, path, ?))
    """
    store.execute(query, [file.file_id, remaining, file.path])


def add_missing_warnings(store: Store, file: StoredFile, warnings: list[str]) -> list[str]:
    """Store the warnings that a file gives only under new settings, and return them."""
    query = "SELECT replace(warning, path, ?) FROM file_warnings JOIN files USING (file_id) WHERE file_id = ?"
    stored = store.execute(query, [file.path, file.file_id]).fetchall() if warnings else []
    missing = [warning for warning in dict.fromkeys(warnings) if (warning,) not in stored]
    append_rows(store, "file_warnings", [(file.file_id, warning) for warning in missing])
    return missing


def drop_warnings_about(store: Store, paths: list[str]) -> None:
    """Delete other files' warnings that they disagree with these."""
    for path in paths:
        store.execute("DELETE FROM file_warnings WHERE contains(warning, ?)", [f" and {path} "])


def file_warnings(store: Store, times: pd.DatetimeIndex) -> list[str]:
    """The stored warnings of the files whose readings count at these times."""
    query = """
        SELECT DISTINCT file_id, warning FROM file_warnings
        WHERE file_id IN (SELECT file_id FROM current_channels WHERE last_end > ? AND first_start <= ?)
        ORDER BY ALL
    """
    return [warning for _, warning in store.execute(query, [times[0], times[-1]]).fetchall()]


def seen_states(store: Store) -> dict[str, str]:
    """By path: a file's size and times, and the settings' digest, when it was last loaded."""
    return dict(store.execute("SELECT path, state FROM inbox_seen").fetchall())


def set_seen_states(store: Store, states: dict[str, str]) -> None:
    store.execute("DELETE FROM inbox_seen")
    append_rows(store, "inbox_seen", states.items())

"""Open the store: wait for it, and bring it to the current format."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from peakpool.errors import InputError
from schemas.settings import read_settings
from tasks.store.attaching import attach_as, attached, explaining, log_of
from tasks.store.migrations import MIGRATIONS
from tasks.workspace.writing import drafting

Store = duckdb.DuckDBPyConnection


@contextmanager
def open_store(path: Path, wait_seconds: float | None = None) -> Iterator[Store]:
    """Keep this short: while it is open, every other process has to wait."""
    wait_seconds = read_settings().store_wait_seconds if wait_seconds is None else wait_seconds
    if path.exists() and log_of(path).exists():
        # Opening it to write would work the log in, and a store that is refused must stay as it is.
        with attached(path, wait_seconds, read_only=True) as store:
            _format_of(store, path)
    with attached(path, wait_seconds) as store:
        version = _format_of(store, path)
        if 0 < version < len(MIGRATIONS):
            copy_store(store, path.with_name(f"{path.name}.format-{version}.backup"))
        for next_version, statements in enumerate(MIGRATIONS[version:], start=version + 1):
            with transaction(store):
                store.execute(statements)
                store.execute("UPDATE store_format SET version = ?", [next_version])
        yield store


@contextmanager
def transaction(store: Store) -> Iterator[None]:
    store.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):  # after a disk fault it has been rolled back already
            store.rollback()
        raise
    store.commit()


def copy_store(store: Store, target: Path) -> None:
    """By way of DuckDB. If this process read the file itself, closing it would give up the lock."""
    with drafting(target) as draft, explaining(target):
        try:
            attach_as(store, draft, "the_copy")
            store.execute("COPY FROM DATABASE store TO the_copy; CHECKPOINT the_copy")
        finally:
            with suppress(duckdb.Error):
                store.execute("DETACH the_copy")
            log_of(draft).unlink(missing_ok=True)


def scalar(store: Store, query: str, *parameters: object) -> Any:
    """The first cell of the result, or None if it has no rows."""
    rows = store.execute(query, parameters).fetchall()  # an unfinished result would block the next query
    return rows[0][0] if rows else None


def _format_of(store: Store, path: Path) -> int:
    try:
        version: int = scalar(store, "SELECT version FROM store_format")
    except duckdb.CatalogException:
        if scalar(store, "SELECT count(*) FROM duckdb_tables() WHERE database_name = 'store'"):
            raise InputError(f"{path} was not made by peakpool. Move it away, and ingest again.") from None
        return 0
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, and this peakpool knows formats up to {len(MIGRATIONS)}. "
            "Upgrade peakpool. The store was left as it is."
        )
    return version

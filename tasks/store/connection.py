"""Open the store: wait for it, and bring it to the current format."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from peakpool.errors import InputError, PeakpoolError
from schemas.settings import read_settings
from tasks.store.migrations import MIGRATIONS
from tasks.writing import drafting

Store = duckdb.DuckDBPyConnection

OPTIONS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "storage_compatibility_version": "v1.2.0",  # an upgrade of DuckDB must not change the file's format
}
IN_USE = ("Could not set lock", "used by another process", "with a different configuration")


class StoreBusyError(PeakpoolError):
    """Another process has the store."""


@contextmanager
def open_store(path: Path, wait_seconds: float | None = None) -> Iterator[Store]:
    """Keep this short: while it is open, every other process has to wait."""
    wait_seconds = read_settings().store_wait_seconds if wait_seconds is None else wait_seconds
    if _is_left_unfinished(path):
        # Opening it to write would complete it, and a store that is refused must stay as it is.
        with _connect(path, wait_seconds, read_only=True) as store:
            _format_of(store, path)
    with _explaining(path), _connect(path, wait_seconds) as store:
        version = _format_of(store, path)
        if 0 < version < len(MIGRATIONS):
            copy_store(store, path.with_name(f"{path.name}.format-{version}.backup"))
        for next_version, statements in enumerate(MIGRATIONS[version:], start=version + 1):
            with transaction(store):
                store.execute(statements)
                store.execute("UPDATE store_format SET version = ?", [next_version])
        store.execute("SET TimeZone = 'UTC'")
        store.execute("SET enable_progress_bar = false")  # it would print to standard output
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
    name = scalar(store, "SELECT current_database()")
    with drafting(target) as draft, _explaining(target):
        try:
            literal = str(draft.absolute()).replace("'", "''")  # ATTACH takes no parameter
            store.execute(f"ATTACH '{literal}' AS the_copy (TYPE duckdb)")
            store.execute(f'COPY FROM DATABASE "{name}" TO the_copy')
            store.execute("CHECKPOINT the_copy")
            store.execute("DETACH the_copy")
        finally:
            _log_of(draft).unlink(missing_ok=True)


def scalar(store: Store, query: str, *parameters: object) -> Any:
    """The first cell of the result, or None if it has no rows."""
    rows = store.execute(query, parameters).fetchall()  # an unfinished result would block the next query
    return rows[0][0] if rows else None


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


def _is_left_unfinished(path: Path) -> bool:
    return path.exists() and _log_of(path).exists()


def _connect(path: Path, wait_seconds: float, read_only: bool = False) -> Store:
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            return duckdb.connect(path, read_only, OPTIONS)
        except (duckdb.OperationalError, duckdb.PermissionException) as error:
            if not any(sign in str(error) for sign in IN_USE):
                raise PeakpoolError(
                    f"The store cannot be opened: {_sentence(error)} Check the free space and its "
                    "permissions, or restore a backup."
                ) from None
            if time.monotonic() >= deadline:
                raise StoreBusyError(
                    f"{path} is held by another program. Close that, or raise PEAKPOOL_STORE_WAIT_SECONDS."
                ) from None
        time.sleep(0.1)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise PeakpoolError(
            f"{path} cannot be written or read: {_sentence(error)} Check the free space and the permissions "
            "there, and run this again. The store keeps what it had."
        ) from None


def _sentence(error: Exception) -> str:
    return f"{str(error).partition(chr(10))[0].rstrip('.')}."


def _format_of(store: Store, path: Path) -> int:
    tables = {name for (name,) in store.execute("SELECT table_name FROM duckdb_tables()").fetchall()}
    if not tables:
        return 0
    if "store_format" not in tables:
        raise InputError(f"{path} was not made by peakpool. Move it away, and ingest again.")
    version: int = scalar(store, "SELECT version FROM store_format")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, and this peakpool knows formats up to {len(MIGRATIONS)}. "
            "Upgrade peakpool. The store was left as it is."
        )
    return version

"""Open the store: wait for it, attach it, and migrate it to the current format."""

import tempfile
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd

from peakpool.errors import InputError, PeakpoolError
from schemas.settings import read_settings
from tasks.store.damage import StoreDamagedError, cause_of, damaged, require_whole, wal_of
from tasks.store.migrations import MIGRATIONS
from tasks.workspace.files import drafting

Store = duckdb.DuckDBPyConnection

IN_USE = ("Could not set lock", "used by another process")

_thread_lock = threading.Lock()  # the file's lock keeps out only other processes
# By path: the file's state when this process last had it, and the damage that it had found by then.
_last_seen: dict[Path, tuple[str, str | None]] = {}


class StoreBusyError(PeakpoolError):
    """Another process has the store open."""


@contextmanager
def open_store(path: Path, wait_seconds: float | None = None) -> Iterator[Store]:
    """Open the store, creating or migrating it if need be. Keep this short: other processes have to wait."""
    wait_seconds = read_settings().store_wait_seconds if wait_seconds is None else wait_seconds
    _check(path, wait_seconds)
    with _attached(path, wait_seconds) as store:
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
    """Copy the store through DuckDB. If this process read the file itself, closing it would drop the lock."""
    with drafting(target) as draft, _explaining_io_errors(target):
        try:
            _attach(store, draft, "the_copy")
            store.execute("COPY FROM DATABASE store TO the_copy; CHECKPOINT the_copy")
        finally:
            with suppress(duckdb.Error):
                store.execute("DETACH the_copy")
            wal_of(draft).unlink(missing_ok=True)


def scalar(store: Store, query: str, *parameters: object) -> Any:
    """The first cell of the result, or None if it has no rows."""
    rows = store.execute(query, parameters).fetchall()  # an unfinished result would block the next query
    return rows[0][0] if rows else None


def last_id(store: Store, table: str, column: str) -> int:
    """The highest id in a table, or 0 if it is empty."""
    return int(scalar(store, f"SELECT coalesce(max({column}), 0) FROM {table}"))


def append_rows(store: Store, table: str, rows: Iterable[tuple[object, ...]]) -> None:
    """Append rows whose values are in the order of the table's columns."""
    if rows := list(rows):
        store.append(table, pd.DataFrame(rows))


def file_state(path: Path) -> str:
    """A text that changes whenever the store's file or its log is written, replaced or removed."""
    states = []
    for file in (path, wal_of(path)):
        with suppress(OSError):
            stat = file.stat()
            states.append(f"{stat.st_ino} {stat.st_size} {stat.st_mtime_ns}")
    return " ".join(states)


def _check(path: Path, wait_seconds: float) -> None:
    """Refuse a damaged store before anything is written. It is read whole only if others have changed it."""
    state, damage = _last_seen.get(path.absolute(), (None, None))
    if state == file_state(path):
        if damage:
            raise StoreDamagedError(damage)
    elif wal_of(path).exists() and not path.exists():  # a new store would delete the log
        raise damaged(path, "it is missing, and only its log is left")
    elif path.exists():
        # Opening it to write would replay the log, and a store that is refused must stay as it is.
        with _attached(path, wait_seconds, read_only=True) as store:
            _format_of(store, path)
            require_whole(store, path)


def _format_of(store: Store, path: Path) -> int:
    try:
        version = scalar(store, "SELECT version FROM store_format")
    except (duckdb.CatalogException, duckdb.BinderException):
        if not scalar(store, "SELECT count(*) FROM duckdb_tables() WHERE database_name = 'store'"):
            return 0
        version = None
    if not isinstance(version, int):
        raise damaged(path, "it is a database that was not made by peakpool")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, and this peakpool knows formats up to {len(MIGRATIONS)}. "
            "Upgrade peakpool. The store was left as it is."
        )
    return version


@cache
def _engine() -> Store:
    """This process's one DuckDB. Starting one each time takes ten times as long as attaching a file."""
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "storage_compatibility_version": "v1.2.0",  # an upgrade of DuckDB must not change the format
            "temp_directory": str(Path(tempfile.gettempdir(), f"peakpool-{uuid.uuid4().hex}")),
        }
    )


@contextmanager
def _attached(path: Path, wait_seconds: float, read_only: bool = False) -> Iterator[Store]:
    with _thread_lock, _explaining_io_errors(path):
        try:
            with _explaining_damage(path), _engine().cursor() as store:
                _attach_when_free(store, path, wait_seconds, read_only)
                store.execute("USE store; SET TimeZone = 'UTC'")
                store.execute("SET enable_progress_bar = false")  # it would print to standard output
                yield store
        except StoreDamagedError as error:
            with suppress(duckdb.Error):  # or closing it would write the log into the damaged file
                _engine().execute("PRAGMA disable_checkpoint_on_shutdown")
            _close_engine()
            _last_seen[path.absolute()] = file_state(path), str(error)
            raise
        finally:
            _detach()
        if not read_only:
            _last_seen[path.absolute()] = file_state(path), None


def _attach_when_free(store: Store, path: Path, wait_seconds: float, read_only: bool) -> None:
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            return _attach(store, path, "store", read_only)
        except duckdb.Error as error:
            if cause_of(error):
                raise
            if not any(sign in str(error) for sign in IN_USE):
                raise PeakpoolError(
                    f"The store {path} cannot be opened: {_sentence(error)} Check the free space and its "
                    "permissions, or restore a backup."
                ) from None
            if time.monotonic() >= deadline:
                raise StoreBusyError(
                    f"{path} is held by another program. Close that, or raise PEAKPOOL_STORE_WAIT_SECONDS."
                ) from None
        time.sleep(0.05)


def _attach(store: Store, path: Path, name: str, read_only: bool = False) -> None:
    literal = str(path.absolute()).replace("'", "''")  # ATTACH takes no parameter
    store.execute(f"ATTACH '{literal}' AS {name} (TYPE duckdb{', READ_ONLY' * read_only})")


def _detach() -> None:
    try:
        _engine().execute("DETACH DATABASE IF EXISTS store")
    except duckdb.Error:
        # After a disk fault DuckDB refuses all work. What was committed is in the log.
        _close_engine()


def _close_engine() -> None:
    with suppress(duckdb.Error):
        _engine().close()
    _engine.cache_clear()


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        if cause := cause_of(error):
            raise damaged(path, cause) from None
        raise


@contextmanager
def _explaining_io_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        if cause_of(error):  # of the store, while it is copied to this path
            raise
        raise PeakpoolError(
            f"{path} cannot be written or read: {_sentence(error)} Check the free space and the permissions "
            "there, and run this again. The store keeps what it had."
        ) from None


def _sentence(error: Exception) -> str:
    return f"{str(error).splitlines()[0].rstrip('.')}."

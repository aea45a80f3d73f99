"""Attach a store's file to this process's one DuckDB. Starting DuckDB each time takes ten times as long."""

import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from peakpool.errors import PeakpoolError

IN_USE = ("Could not set lock", "used by another process")

_one_thread = threading.Lock()  # the file's lock keeps out only other processes


class StoreBusyError(PeakpoolError):
    """Another process has the store."""


@contextmanager
def attached(path: Path, wait_seconds: float, read_only: bool = False) -> Iterator[DuckDBPyConnection]:
    with _one_thread, explaining(path):
        try:
            with _engine().cursor() as store:
                _attach(store, path, wait_seconds, read_only)
                store.execute("USE store; SET TimeZone = 'UTC'")
                store.execute("SET enable_progress_bar = false")  # it would print to standard output
                yield store
        finally:
            _detach()


def attach_as(store: DuckDBPyConnection, path: Path, name: str, read_only: bool = False) -> None:
    literal = str(path.absolute()).replace("'", "''")  # ATTACH takes no parameter
    store.execute(f"ATTACH '{literal}' AS {name} (TYPE duckdb{', READ_ONLY' * read_only})")


def log_of(path: Path) -> Path:
    """Where DuckDB keeps what is committed, until it is in the file itself."""
    return path.with_name(f"{path.name}.wal")


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise PeakpoolError(
            f"{path} cannot be written or read: {_sentence(error)} Check the free space and the permissions "
            "there, and run this again. The store keeps what it had."
        ) from None


@cache
def _engine() -> DuckDBPyConnection:
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "storage_compatibility_version": "v1.2.0",  # an upgrade of DuckDB must not change the format
            "temp_directory": str(Path(tempfile.gettempdir(), f"peakpool-{uuid.uuid4().hex}")),
        }
    )


def _attach(store: DuckDBPyConnection, path: Path, wait_seconds: float, read_only: bool) -> None:
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            return attach_as(store, path, "store", read_only)
        except duckdb.Error as error:
            if not any(sign in str(error) for sign in IN_USE):
                raise PeakpoolError(
                    f"The store cannot be opened: {_sentence(error)} Check the free space and its "
                    "permissions, or restore a backup."
                ) from None
            if time.monotonic() >= deadline:
                raise StoreBusyError(
                    f"{path} is held by another program. Close that, or raise PEAKPOOL_STORE_WAIT_SECONDS."
                ) from None
        time.sleep(0.05)


def _detach() -> None:
    try:
        _engine().execute("DETACH DATABASE IF EXISTS store")
    except duckdb.Error:
        # After a disk fault DuckDB refuses all work. What was committed is in the log.
        with suppress(duckdb.Error):
            _engine().close()
        _engine.cache_clear()


def _sentence(error: Exception) -> str:
    return f"{str(error).splitlines()[0].rstrip('.')}."

"""Locks between a pool's processes. The system frees one when its holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from peakpool.errors import PeakpoolError
from tasks.workspace.files import explaining_write_errors

SERVICE_FOLDER = ".service"


@contextmanager
def locked(root: Path, name: str) -> Iterator[None]:
    """Hold the named lock, waiting as long as it takes."""
    with try_lock(root, name, wait_seconds=-1):
        yield


@contextmanager
def try_lock(root: Path, name: str, wait_seconds: float = 0) -> Iterator[bool]:
    """Try to take the named lock, and yield whether that worked."""
    path = root / SERVICE_FOLDER / f"{name}.lock"
    lock = FileLock(path)
    with explaining_write_errors(path):
        path.parent.mkdir(exist_ok=True)
        with suppress(Timeout):
            lock.acquire(wait_seconds)
    try:
        yield lock.is_locked
    finally:
        lock.release()


def is_locked(root: Path, name: str) -> bool:
    """Whether the named lock is taken. One that cannot be tried counts as taken."""
    with suppress(PeakpoolError), try_lock(root, name) as is_free:
        return not is_free
    return True

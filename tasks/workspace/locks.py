"""Locks between a pool's processes. The system frees one when its holder dies."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from peakpool.errors import PeakpoolError
from tasks.workspace.writing import writing

FOLDER = ".service"


@contextmanager
def locked(root: Path, name: str) -> Iterator[None]:
    """Hold the named lock, waiting as long as it takes."""
    with if_free(root, name, wait_seconds=-1):
        yield


@contextmanager
def if_free(root: Path, name: str, wait_seconds: float = 0) -> Iterator[bool]:
    """Try to take the named lock, and yield whether that worked."""
    path = root / FOLDER / f"{name}.lock"
    lock = FileLock(path)
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        with suppress(Timeout):
            lock.acquire(wait_seconds)
    try:
        yield lock.is_locked
    finally:
        lock.release()


def is_held(root: Path, name: str) -> bool:
    """Whether the named lock is taken. One that cannot be tried counts as taken."""
    with suppress(PeakpoolError), if_free(root, name) as is_free:
        return not is_free
    return True

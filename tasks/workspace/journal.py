"""The pool's .service folder: locks between its processes, and the journal, which works without the store."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from peakpool.errors import PeakpoolError
from schemas.journal import Journal
from tasks.workspace.files import explaining_write_errors, write_atomically

SERVICE_FOLDER = ".service"
JOURNAL = f"{SERVICE_FOLDER}/journal.json"
JOURNAL_RETENTION = timedelta(days=400)


@contextmanager
def locked(root: Path, name: str) -> Iterator[None]:
    """Hold a lock, waiting however long that takes. The system frees it if its holder dies."""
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


def read_journal(root: Path) -> Journal:
    """The journal, or an empty one if its file is missing or damaged."""
    try:
        return Journal.model_validate_json((root / JOURNAL).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        return Journal()


@contextmanager
def edit_journal(root: Path) -> Iterator[Journal]:
    """Yield the journal under its lock, and save it if it was changed."""
    with locked(root, "journal"):
        journal = read_journal(root)
        before = journal.model_dump_json(indent=1)
        yield journal
        if (after := journal.model_dump_json(indent=1)) != before:
            write_atomically(root / JOURNAL, after)

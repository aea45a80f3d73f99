"""Write files so that none is ever seen half-written, not even after a kill."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from peakpool.errors import PeakpoolError

DRAFT_PATTERN = f".{'[0-9a-f]' * 32}.tmp"


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that it is never seen half-written, not even after a kill."""
    data = content.encode() if isinstance(content, str) else content
    with drafting(path) as draft:
        try:
            _write_unnamed(draft, data)
        except (AttributeError, OSError):  # only Linux has that, and not on every file system
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yield a hidden name beside the path. What is written there then replaces the path."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
            _sync_folder(path.parent)
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` into a message that names the path and a remedy."""
    try:
        yield
    except OSError as error:
        cause = "a file is in the way of its folder" if isinstance(error, FileExistsError) else error.strerror
        raise PeakpoolError(
            f"{path} cannot be written: {cause}. Check the free space and the permissions there, and run "
            "this again. Nothing that was stored is lost."
        ) from None


def remove_drafts(folder: Path) -> None:
    """Delete the drafts that a killed run left. Call this only while no other run can be writing there."""
    for draft in folder.rglob(DRAFT_PATTERN):
        with suppress(OSError):
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Flush a rename to disk, or a power cut could undo it after the store noted the file as published."""
    with suppress(OSError):  # not every system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _write_unnamed(path: Path, data: bytes) -> None:
    """Write a file that has no name until it is whole, so that a kill leaves no part of it behind."""
    with os.fdopen(os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        # With a descriptor given, Python calls linkat, which can follow the link to the open file.
        os.link(f"/proc/self/fd/{file.fileno()}", path, src_dir_fd=file.fileno())

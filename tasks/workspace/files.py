"""Files as bytes and text: read any encoding, write CSV, and never leave a file half-written."""

import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path, PurePath

import pandas as pd

from peakpool.errors import InputError, PeakpoolError

CsvCell = str | float | Decimal | None

LARGEST_FILE_BYTES = 400_000_000
# Hidden files, an office program's lock files, and downloads that are still running.
IGNORED_PREFIXES = (".", "~$", "__MACOSX")
IGNORED_ENDINGS = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "thumbs.db", "desktop.ini")
DRAFT_PATTERN = f".{'[0-9a-f]' * 32}.tmp"


def is_ignored(path: PurePath) -> bool:
    is_hidden = any(part.startswith(IGNORED_PREFIXES) and part != ".." for part in path.parts)
    return is_hidden or path.name.lower().endswith(IGNORED_ENDINGS)


def too_large_error(source: str) -> InputError:
    return InputError(
        f"{source} is larger than {LARGEST_FILE_BYTES // 10**6} MB. Split it into smaller files."
    )


def read_bytes(path: Path, source: str) -> bytes:
    """A file's content, unless it is too large. Messages call the file `source`."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            data = b"" if size > LARGEST_FILE_BYTES else file.read(-1 if size else LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{source} cannot be read: {error.strerror}. Check its path and permissions."
        ) from None
    if max(size, len(data)) > LARGEST_FILE_BYTES:
        raise too_large_error(source)
    return data


def read_text(path: Path, source: str) -> str:
    return decode(read_bytes(path, source), source)


def as_unicode(data: bytes) -> str | None:
    """The text if it is UTF-8, -16 or -32, with or without a byte-order mark."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        return None


def decode(data: bytes, source: str) -> str:
    """The text with Unix line ends, from Unicode or else Windows-1252: a wrong guess changes no digit."""
    text = as_unicode(data) or data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[CsvCell]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_escape_formula(cell) for cell in row] for row in rows)
    return text.getvalue()


def time_series_csv(table: pd.DataFrame) -> str:
    """A table of numbers as CSV, with its index as a first column of local timestamps."""
    stamped = table.set_axis([start.isoformat() for start in table.index])
    return stamped.to_csv(index_label="timestamp", lineterminator="\n")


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
    with explaining_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
            _sync_folder(path.parent)
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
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


def _escape_formula(cell: CsvCell) -> CsvCell:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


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

"""Files as bytes and text: read any encoding, write CSV, and never leave a file half-written."""

import csv
import io
import json
import os
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path, PurePath

import pandas as pd

from peakpool.errors import InputError

Cell = str | float | Decimal | None

LARGEST_FILE_BYTES = 400_000_000
# Hidden files, an office program's lock files, and downloads that are still running.
IGNORED_PREFIXES = (".", "~$", "__MACOSX")
IGNORED_ENDINGS = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "thumbs.db", "desktop.ini")


def is_passed_over(path: PurePath) -> bool:
    is_hidden = any(part.startswith(IGNORED_PREFIXES) and part != ".." for part in path.parts)
    return is_hidden or path.name.lower().endswith(IGNORED_ENDINGS)


def too_large(source: str) -> InputError:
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
        raise too_large(source)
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


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_escape_formula(cell) for cell in row] for row in rows)
    return text.getvalue()


def timed_csv(table: pd.DataFrame) -> str:
    """A table of numbers as CSV, with its index as a first column of local timestamps."""
    stamped = table.set_axis([start.isoformat() for start in table.index])
    return stamped.to_csv(index_label="timestamp", lineterminator="\n")


def _escape_formula(cell: Cell) -> Cell:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

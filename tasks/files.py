"""Read text however it was saved, and write files so that none is ever seen half-written."""

import csv
import io
import json
import os
import uuid
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

import pandas as pd

from peakpool.errors import InputError

Cell = str | float | Decimal | None


def read_bytes(path: Path, source: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{source} cannot be read: {error.strerror}. Check its path and permissions."
        ) from None


def read_text(path: Path, source: str) -> str:
    return decode(read_bytes(path, source), source)


def as_unicode(data: bytes) -> str | None:
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        return None


def decode(data: bytes, source: str) -> str:
    """Unicode with or without a byte-order mark, or else Windows-1252: a wrong guess changes no digit."""
    text = as_unicode(data) or data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as plain text (a table as CSV), in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue()


def timed_csv(table: pd.DataFrame) -> str:
    """A table of numbers, with its index as a first column of local stamps."""
    stamped = table.set_axis([start.isoformat() for start in table.index])
    return stamped.to_csv(index_label="timestamp", lineterminator="\n")


def _inert(cell: Cell) -> Cell:
    """A spreadsheet would run text that begins like a formula. An apostrophe keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

"""What a file is, by its content: a zip of others, a workbook, XML or delimited text."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath

from peakpool.errors import InputError
from tasks.readers.cells.csv_grid import csv_grid
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.workbook import OLD_EXCEL, workbook_grids
from tasks.workspace.files import LARGEST_FILE_BYTES, decode, is_passed_over, too_large

ZIP = b"PK"
MOST_ENTRIES = 10_000
MOST_PACKING = 200  # times. Readings pack about tenfold, and a zip bomb about a thousandfold.
HARMLESS_BYTES = 20_000_000
DEEPEST = 2
BESIDE_THE_DATA = (".pdf", ".xsl", ".xslt", ".xsd", ".htm", ".html", ".md", ".png", ".jpg")


def unpack(data: bytes, source: str) -> Iterator[tuple[str, Grid | str]]:
    """Each table as a grid and each XML document as text, with its path."""
    yield from _unpack(data, source, 0, [LARGEST_FILE_BYTES])


def _unpack(data: bytes, source: str, depth: int, allowance: list[int]) -> Iterator[tuple[str, Grid | str]]:
    if data.startswith((ZIP + b"\3\4", ZIP + b"\5\6")):
        archive = _open(data, source, allowance)
        if "[Content_Types].xml" not in archive.namelist():
            for name, content in _entries(archive, source, depth):
                yield from _unpack(content, f"{source}/{name}", depth + 1, allowance)
            return
    if data.startswith((ZIP + b"\3\4", OLD_EXCEL)):
        yield from ((source, grid) for grid in workbook_grids(data, source))
    elif (text := decode(data, source))[:1000].lstrip().startswith("<"):
        yield source, text
    else:
        grid = csv_grid(text, source)
        del text
        yield source, grid


def _open(data: bytes, source: str, allowance: list[int]) -> zipfile.ZipFile:
    """Sizes are checked as declared. zipfile reads no more than that."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except Exception as error:  # a damaged archive can make zipfile raise anything
        raise _damaged(source, error) from None
    size = sum(entry.file_size for entry in archive.infolist())
    allowance[0] -= size
    if allowance[0] < 0:
        raise too_large(f"{source}, unpacked,")
    if size > max(HARMLESS_BYTES, MOST_PACKING * len(data)) or len(archive.infolist()) > MOST_ENTRIES:
        raise InputError(
            f"{source} unpacks to over {MOST_PACKING} times its size, or to over {MOST_ENTRIES:,} files, as "
            "a zip bomb does. If you trust it, unpack it yourself."
        )
    if any(
        entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in archive.infolist()
    ):
        raise InputError(f"{source} is packed by an unusual method. Unpack it yourself.")
    return archive


def _entries(archive: zipfile.ZipFile, source: str, depth: int) -> Iterator[tuple[str, bytes]]:
    if depth >= DEEPEST:
        raise InputError(f"{source} is a zip within a zip within a zip. Unpack it yourself.")
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        path = PurePosixPath(entry.filename.replace("\\", "/"))
        if entry.filename.endswith("/") or is_passed_over(path) or path.suffix.lower() in BESIDE_THE_DATA:
            continue
        try:
            with archive.open(entry) as file:
                content = file.read(entry.file_size + 1)
        except Exception as error:
            raise _damaged(source, error) from None
        yield str(path), content


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(
        f"{source} is not a whole zip file or workbook, or it has a password ({error!s:.80}). "
        "Copy it again, or unpack it yourself."
    )

"""From a file's bytes to grids. Its content shows whether it is a zip, a workbook, a table or other text."""

import csv
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial
from itertools import chain, islice, repeat
from operator import attrgetter, itemgetter
from pathlib import PurePosixPath

import numpy as np

from peakpool.errors import InputError
from tasks.readers.cells.grid import CUT_SHORT, Grid, grid_of
from tasks.readers.cells.other_formats import is_no_table, refuse_binary, refuse_zipped
from tasks.readers.cells.shapes import Cell
from tasks.workspace.files import LARGEST_FILE_BYTES, decode, is_ignored, too_large_error

ZIP, GZIP = b"PK", b"\x1f\x8b"
MOST_ENTRIES = 10_000
MOST_PACKING = 200  # times. Readings pack about tenfold, and a zip bomb about a thousandfold.
HARMLESS_BYTES = 20_000_000
DEEPEST_ZIP = 2
BESIDE_THE_DATA = (".pdf", ".xsl", ".xslt", ".xsd", ".htm", ".html", ".md", ".png", ".jpg")
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MOST_ROWS = 1_048_576  # Excel's own limit
DAY_ZERO = datetime(1899, 12, 31)  # noqa: DTZ001
Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]
SEPARATORS = ";\t|,"  # the comma comes last, as it is also a decimal mark
SAMPLE_LINES = 100
CHUNK = 1 << 20


def unpack(data: bytes, source: str) -> Iterator[tuple[str, Grid | str]]:
    """Yield each table as a grid and each other document, such as XML, as text, with its path."""
    yield from _unpack(data, source, 0, [LARGEST_FILE_BYTES])


def _unpack(data: bytes, source: str, depth: int, allowance: list[int]) -> Iterator[tuple[str, Grid | str]]:
    """`allowance` holds one number, shared by nested zips: the bytes that may still be unpacked."""
    if data.startswith(GZIP):
        data = _gunzipped(data, source, allowance)
    refuse_binary(data, source)
    if data.startswith((ZIP + b"\3\4", ZIP + b"\5\6")):
        archive = _open(data, source, allowance)
        refuse_zipped(archive.namelist(), source)
        if "[Content_Types].xml" not in archive.namelist():
            for name, content in _entries(archive, source, depth):
                yield from _unpack(content, f"{source}/{name}", depth + 1, allowance)
            return
    if data.startswith((ZIP + b"\3\4", OLD_EXCEL)):
        yield from ((source, grid) for grid in _workbook_grids(data, source))
    elif is_no_table(text := decode(data, source)):
        yield source, text
    else:
        grid = _csv_grid(text, source)
        del text
        yield source, grid


def _open(data: bytes, source: str, allowance: list[int]) -> zipfile.ZipFile:
    """Open a zip, and refuse a zip bomb. Sizes are checked as declared: zipfile reads no more than that."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except Exception as error:  # a damaged archive can make zipfile raise anything
        raise _damaged(source, error) from None
    entries = archive.infolist()
    size = sum(entry.file_size for entry in entries)
    allowance[0] -= size
    if allowance[0] < 0:
        raise too_large_error(f"{source}, unpacked,")
    if size > max(HARMLESS_BYTES, MOST_PACKING * len(data)) or len(entries) > MOST_ENTRIES:
        raise InputError(
            f"{source} unpacks to over {MOST_PACKING} times its size, or to over {MOST_ENTRIES:,} files, as "
            "a zip bomb does. If you trust it, unpack it yourself."
        )
    if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
        raise InputError(f"{source} is packed by an unusual method. Unpack it yourself.")
    return archive


def _gunzipped(data: bytes, source: str, allowance: list[int]) -> bytes:
    """A gzip file's content, within the limits of a zip's."""
    most = min(allowance[0], max(HARMLESS_BYTES, MOST_PACKING * len(data)))
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(source, error) from None
    if len(content) > allowance[0]:
        raise too_large_error(f"{source}, unpacked,")
    if len(content) > most:
        raise InputError(
            f"{source} unpacks to over {MOST_PACKING} times its size, as a zip bomb does. If you trust it, "
            "unpack it yourself."
        )
    allowance[0] -= len(content)
    return content


def _entries(archive: zipfile.ZipFile, source: str, depth: int) -> Iterator[tuple[str, bytes]]:
    if depth >= DEEPEST_ZIP:
        raise InputError(f"{source} is a zip within a zip within a zip. Unpack it yourself.")
    for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
        path = PurePosixPath(entry.filename.replace("\\", "/"))
        if entry.filename.endswith("/") or is_ignored(path) or path.suffix.lower() in BESIDE_THE_DATA:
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


def _workbook_grids(data: bytes, source: str) -> list[Grid]:
    """A grid for each sheet that has cells. An xlsx file must have passed `_open`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            sheets = _xls(data) if data.startswith(OLD_EXCEL) else _xlsx(data)
            grids = [replace(grid_of(source, _rows_as_text(rows)), title=title) for title, rows in sheets]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can make these libraries raise anything
        raise InputError(
            f"{source} cannot be opened as a workbook ({str(error) or type(error).__name__:.100}). "
            "Copy it again, or save it as CSV."
        ) from None
    grids = [grid for grid in grids if len(grid.codes)]
    return [replace(grid, source=f"{source}, sheet {grid.title}") for grid in grids] if grids[1:] else grids


def _xlsx(data: bytes) -> Sheets:
    from openpyxl import load_workbook

    for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False).worksheets:
        sheet.reset_dimensions()  # exporters often state them wrongly
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(data: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def content(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(float(cell.value), book.datemode)
        return "#ERROR" if cell.ctype in (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_BOOLEAN) else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(content, row) for row in sheet.get_rows())


def _rows_as_text(rows: Iterable[Iterable[object]]) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(rows, start=1):
        if line > MOST_ROWS:
            raise ValueError("it has more rows than a sheet can hold")
        yield line, [_cell_text(cell) for cell in row]


def _cell_text(cell: object) -> str:
    match cell:
        case None:
            return ""
        case float():
            text = f"{cell:.15g}"
            return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be 1,234
        case datetime() if cell.year > 1904:
            return f"{cell + timedelta(seconds=0.5):%F %T}"
        case datetime():  # a time of day, or 24:00
            return _cell_text(cell - DAY_ZERO if cell.year < 1904 else cell.time())
        case time():
            return _cell_text(datetime.combine(DAY_ZERO, cell))
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).replace("\0", "")


def _csv_grid(text: str, source: str) -> Grid:
    sample = list(islice(_lines(text), SAMPLE_LINES))
    possible = [mark for mark in SEPARATORS if any(mark in line for line in sample)] or [","]
    separator = max(possible, key=partial(_separator_score, sample)) if len(possible) > 1 else possible[0]
    last_line = text[text.rfind("\n") + 1 :].strip()
    grid = _parse_csv(_lines(text), source, separator)
    grid = replace(grid, separator=separator, open_ended=bool(last_line))
    quotes = last_line.count('"')
    if (quotes == 1 and last_line.startswith('"')) or last_line.count(f'{separator}"') > quotes // 2:
        raise InputError(f"{source}: its last row ends inside quotes. {CUT_SHORT}")
    if '"' in text:
        _refuse_swallowed_rows(grid)
    return grid


def _lines(text: str) -> Iterator[str]:
    """The text's lines, read in chunks because StringIO takes four bytes a character."""

    def chunks() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + CHUNK) + 1 or len(text)
            yield io.StringIO(text[start:end])
            start = end

    return chain.from_iterable(chunks())


def _parse_csv(lines: Iterable[str], source: str, separator: str) -> Grid:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows_and_lines = zip(reader, map(attrgetter("line_num"), repeat(reader)), strict=False)
    try:
        return grid_of(source, map(itemgetter(1, 0), rows_and_lines))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _separator_score(sample: list[str], separator: str) -> tuple[int, int]:
    """How many rows have a time beside a number, and then how many have a number beside anything."""
    with suppress(InputError):
        types = _parse_csv(sample, "", separator).types
        numeric = (types == Cell.NUMBER).any(axis=1) & ((types != Cell.EMPTY).sum(axis=1) > 1)
        return int((numeric & np.isin(types, [Cell.DATE, Cell.TIME]).any(axis=1)).sum()), int(numeric.sum())
    return 0, 0


def _refuse_swallowed_rows(grid: Grid) -> None:
    shape_by_code, shapes = grid.shapes
    looks_like_a_row = re.compile(rf"\n[^\n]*(?:9[-./:]9|999)[^\n]*[{grid.separator}][^\n]*9")
    for position, shape in enumerate(shapes):
        if "\n" in shape and looks_like_a_row.search(shape[:2000]):
            row = np.argwhere(shape_by_code[grid.codes] == position)[0, 0]
            first = grid.lines[row - 1] + 1 if row else 1
            raise InputError(f"{grid.source}, row {first}: a quote takes in the rows below it. Close it.")

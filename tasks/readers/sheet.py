"""One of peakpool's own tables, however a spreadsheet saved it. Its header says exactly what it holds."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Ints
from peakpool.errors import InputError
from tasks.readers.cells.context import Reading
from tasks.readers.cells.csv_grid import require_whole_last_row
from tasks.readers.cells.grid import Codes, Grid
from tasks.readers.cells.numbers import NOT_A_NUMBER, read_numbers
from tasks.readers.cells.unpack import unpack

HEADER_WITHIN_ROWS = 20
CURRENCY = re.compile(" *[$€£¥] *")
REMARKS = re.compile("(?i)(?:comment|note|remark)s?")  # columns for people


@dataclass(frozen=True, eq=False)
class Sheet:
    grid: Grid
    header_row: int
    columns: dict[str, int]
    rows: Ints

    @property
    def source(self) -> str:
        return self.grid.source

    @property
    def header(self) -> str:
        """Its place, for a message."""
        return f"{self.source}, row {self.grid.lines[self.header_row]}"

    @property
    def lines(self) -> Ints:
        return self.grid.lines[self.rows]

    def codes(self, column: str) -> Codes:
        return np.asarray(self.grid.codes[self.rows, self.columns[column]])

    def cell(self, line: int, column: str) -> str:
        return str(self.grid.row(int(np.searchsorted(self.grid.lines, line)))[self.columns[column]])

    def renamed(self, rename: Callable[[str], str]) -> "Sheet":
        return replace(self, columns={rename(name): at for name, at in self.columns.items()})

    def without_currency(self, columns: list[str]) -> "Sheet":
        """A spreadsheet writes money as it shows it."""
        grid = self.grid
        for column in columns:
            cells = grid.texts[self.codes(column)]
            if CURRENCY.search("".join(cells)):
                grid = grid.rewritten(self.rows, self.columns[column], [CURRENCY.sub("", c) for c in cells])
        return replace(self, grid=grid)

    def refuse(self, faulty: Flags, column: str, cause: str) -> None:
        if faulty.any():
            row = self.rows[faulty.argmax()]
            raise self.grid.fault(row, column, self.grid.codes[row, self.columns[column]], cause)


def header_row_of(grid: Grid, key_column: str) -> int | None:
    """The first row that names `key_column` and more."""
    for row in range(min(len(grid.codes), HEADER_WITHIN_ROWS)):
        names = [name.casefold() for name in grid.row(row) if name]
        if len(names) > 1 and key_column in names:
            return row
    return None


def open_sheet(data: bytes, source: str, key_column: str) -> Sheet:
    """The one table of a file, or of a workbook, that has this column."""
    grids = (content for _, content in unpack(data, source) if isinstance(content, Grid))
    found = [(grid, row) for grid in grids if (row := header_row_of(grid, key_column)) is not None]
    if len(found) > 1:
        raise InputError(f"{source} has several tables with {key_column!r}. Give each a file of its own.")
    if not found:
        raise InputError(
            f"{source}: none of its first rows is a header with {key_column!r} and further columns. "
            "Save it as CSV in the layout that docs/files.md describes."
        )
    return sheet_of(*found[0])


def sheet_of(grid: Grid, header_row: int) -> Sheet:
    names, place = grid.row(header_row), f"{grid.source}, row {grid.lines[header_row]}"
    width = int(np.flatnonzero(grid.codes[header_row])[-1]) + 1
    if twice := [name for name, count in Counter(map(str.casefold, names)).items() if name and count > 1]:
        raise InputError(f"{place}: the column {twice[0]!r} occurs twice. Keep one.")
    below = grid.codes[header_row + 1 :]
    rows = header_row + 1 + np.flatnonzero((below != grid.codes[header_row]).any(axis=1))
    if not len(rows):
        raise InputError(f"{grid.source} has a header but no rows. Export it again, with the data.")
    is_note = (grid.codes[rows] != 0).sum(axis=1) == 1
    is_note &= ["9" not in grid.shapes[1][shape] for shape in grid.shapes[0][grid.codes[rows].max(axis=1)]]
    is_note &= rows > rows[~is_note].max(initial=0)  # a closing line of words
    rows = rows[~is_note] if not is_note.all() else rows
    ragged = ((grid.widths[rows] < width) & bool(grid.separator)) | grid.codes[rows, width:].any(axis=1)
    if ragged.any():
        row = rows[ragged.argmax()]
        raise InputError(
            f"{grid.source}, row {grid.lines[row]}: it has {grid.widths[row]} cells, but the header has "
            f"{width}. Mend the row, or copy the file again if it was cut short."
        )
    if grid.codes[np.ix_(rows, np.flatnonzero(grid.codes[header_row] == 0))].any():
        raise InputError(f"{place}: a column has values but no name. Name it, or remove it.")
    columns = {name: at for at, name in enumerate(names) if name and not REMARKS.fullmatch(name)}
    return Sheet(grid, header_row, columns, rows)


def numbers_of(sheet: Sheet, columns: list[str], reading: Reading) -> pd.DataFrame:
    """Indexed by line, and NaN for an empty cell."""
    reading.warnings += require_whole_last_row(sheet.grid, sheet.rows)
    cells = {column: sheet.codes(column) for column in columns}
    numbers = read_numbers(sheet.grid, list(cells.values()), reading)
    for has_unit in numbers.units.values():
        numbers.values[has_unit] = np.nan
    values = np.empty((len(sheet.rows), len(columns)), order="F")
    for at, (column, codes) in enumerate(cells.items()):
        values[:, at] = numbers.values[codes]
        sheet.refuse(np.isnan(values[:, at]) & (codes != 0), column, NOT_A_NUMBER)
    return pd.DataFrame(values, sheet.lines, columns, copy=False)

"""One of peakpool's own tables, however a spreadsheet saved it. Its header says exactly what it holds."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import seconds_of
from peakpool.errors import InputError
from schemas.tables import series_values, validate
from tasks.readers.cells.clock import place
from tasks.readers.cells.context import ParseContext, beyond_doubt
from tasks.readers.cells.csv_grid import require_whole_last_row
from tasks.readers.cells.grid import Codes, Grid
from tasks.readers.cells.intervals import ROWS_THAT_SHOW_A_STEP
from tasks.readers.cells.numbers import NOT_A_NUMBER, read_numbers
from tasks.readers.cells.shapes import Kind
from tasks.readers.cells.stamps import NOT_A_TIME, read_stamps
from tasks.readers.cells.unpack import unpack
from tasks.readers.cells.words import sense_of

HEADER_WITHIN_ROWS = 20
CURRENCY = re.compile(" *[$€£¥] *")
REMARKS = re.compile("(?i)(?:comment|note|remark)s?")  # columns for people
STAMP_COLUMNS = ("timestamp", "issued_at")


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


def numbers_of(sheet: Sheet, columns: list[str], reading: ParseContext) -> pd.DataFrame:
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


def timed_table(sheet: Sheet, columns: list[str], reading: ParseContext) -> pd.DataFrame:
    """The stamps and these columns, indexed by line, with one row for each interval and issue."""
    sheet = _without_totals(sheet)
    with beyond_doubt(reading):
        values = numbers_of(sheet, columns, reading)
        stamps = _stamps(sheet, reading)
    validate(series_values(columns), values, sheet.source, sheet.cell)
    return _merge_repeats(pd.concat([stamps, values], axis=1), sheet, columns)


def steady_minutes(stamps_s: Ints) -> int:
    """The step that most stamps keep and none falls short of, or else 0."""
    steps = np.diff(np.unique(stamps_s)) // 60
    is_steady = len(steps) + 1 >= ROWS_THAT_SHOW_A_STEP and steps.min() == np.median(steps)
    return int(steps.min()) if is_steady else 0


def refuse_coarse_columns(table: pd.DataFrame, columns: list[str], minutes: int, source: str) -> None:
    """Hourly means would otherwise pass for every fourth quarter-hour, and overwrite the true ones."""
    stamps_s = seconds_of(table["timestamp"])
    of_all = steady_minutes(stamps_s)
    for column in columns:
        present = table[column].notna().to_numpy()
        if (step := of_all if present.all() else steady_minutes(stamps_s[present])) > minutes:
            raise InputError(
                f"{source}, column {column}: the values are {step} minutes apart, but the interval is "
                f"{minutes}. Give a value for each interval. If they are single corrections, add the true "
                "value of a neighbouring one."
            )


def _without_totals(sheet: Sheet) -> Sheet:
    codes, grid = sheet.codes("timestamp"), sheet.grid
    words = np.unique(codes[grid.kind_by_code[codes] == Kind.TEXT])[:100]
    is_total = np.isin(codes, [code for code in words if sense_of(grid.texts[code]).has("total")])
    return sheet if is_total.all() else replace(sheet, rows=sheet.rows[~is_total])


def _stamps(sheet: Sheet, reading: ParseContext) -> pd.DataFrame:
    names = [name for name in reversed(STAMP_COLUMNS) if name in sheet.columns]
    found = read_stamps(sheet.grid, [sheet.codes(name) for name in names], reading)
    utc_s = {name: np.full(len(sheet.rows), np.nan) for name in STAMP_COLUMNS}
    for name, (stamps, *more) in zip(names, found, strict=True):
        wall_s = stamps.day_s + np.where(np.isnan(stamps.time_s), 0, stamps.time_s)
        given = (sheet.codes(name) != 0) | (name == "timestamp")
        sheet.refuse(given & (~np.isfinite(wall_s) | bool(more)), name, NOT_A_TIME)
        if name == "timestamp" and np.isnan(stamps.time_s).all():
            sheet.refuse(given, name, NOT_A_TIME)
        issues = np.nan_to_num(utc_s["issued_at"])[given]
        utc_s[name][given] = _placed(wall_s[given], stamps.offset_s[given], issues, name, reading)
        sheet.refuse(
            given & np.isnan(utc_s[name]), name, f"is skipped in {reading.clock}. Add its UTC offset."
        )
    return pd.DataFrame(
        {name: pd.to_datetime(s, unit="s", utc=True) for name, s in utc_s.items()}, sheet.lines
    )


def _placed(wall_s: Floats, offset_s: Floats, issues: Floats, column: str, reading: ParseContext) -> Floats:
    """Each issue of a forecast passes through the repeated hour on its own."""
    if np.isfinite(offset_s).all():
        return wall_s - offset_s
    if not reading.clock:
        raise InputError(
            f"{reading.source}: its times have no UTC offset. Add one, or timezone in pool.toml."
        )
    reading.tell(f"Times without an offset from UTC are on the clock of {reading.clock}.")
    whole = place(wall_s.astype(np.int64), offset_s, reading.clock)
    if column == "issued_at":  # the later of the two, so that no plan knows it too early
        return np.asarray(pd.Series(whole.utc_s).groupby(wall_s).transform("max"))
    utc_s = whole.utc_s
    for rows in pd.Series(issues).groupby(issues).indices.values():
        placed = place(wall_s[rows].astype(np.int64), offset_s[rows], reading.clock)
        utc_s[rows] = placed.utc_s
        if len(placed.once_s):
            moment = pd.Timestamp(placed.once_s[0], unit="s")
            raise InputError(
                f"{reading.source}: {moment:%F %R} comes twice in {reading.clock}, "
                "but is listed once. Give that hour's times their UTC offset."
            )
    return utc_s


def _merge_repeats(table: pd.DataFrame, sheet: Sheet, columns: list[str]) -> pd.DataFrame:
    """Rows for one interval may repeat or complete each other, but not disagree."""
    keys = list(STAMP_COLUMNS)
    repeated = table.duplicated(keys, keep=False)
    if not repeated.any():
        return table
    groups = table[repeated].groupby(keys, dropna=False)
    first = groups[columns].transform("first")
    differs = (table.loc[repeated, columns] != first) & table.loc[repeated, columns].notna()
    if differs.any(axis=None):
        row, column = (axis[at] for axis, at in zip(differs.axes, np.argwhere(differs)[0], strict=True))
        group = groups.ngroup()
        earlier = table[column][repeated][group == group[row]].dropna().index[0]
        raise InputError(
            f"{sheet.source}, rows {earlier} and {row}: conflicting values for {column} at "
            f"{sheet.cell(row, 'timestamp')} ({sheet.cell(earlier, column)} and {sheet.cell(row, column)}). "
            "Keep the right row."
        )
    return table.fillna(first).drop_duplicates(keys)

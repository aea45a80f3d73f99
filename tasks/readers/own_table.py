"""Tables in peakpool's own layouts, however a spreadsheet saved them. The header says what each column is."""

import re
from collections import Counter
from collections.abc import Callable, Container
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandera.pandas import DataFrameSchema

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import seconds_of
from peakpool.errors import InputError
from schemas.tables import series_values, validate
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import Codes, Grid, grid_of, require_whole_last_row
from tasks.readers.cells.intervals import steady_minutes, to_utc
from tasks.readers.cells.numbers import NOT_A_NUMBER, read_numbers
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.stamps import NOT_A_TIME, read_stamps
from tasks.readers.cells.unpack import unpack
from tasks.readers.cells.words import BLANKS, meaning_of, unit_symbol
from tasks.readers.cells.zones import names_a_clock
from tasks.readers.meters.table.number_dates import with_dates_spelled_out

HEADER_WITHIN_ROWS = 20
CURRENCY = re.compile(" *[$€£¥] *")
REMARKS = re.compile("(?i)(?:comment|note|remark)s?")  # columns for people
STAMP_COLUMNS = ("timestamp", "issued_at")


@dataclass(frozen=True, eq=False)
class OwnTable:
    """The rows below a header of known column names."""

    grid: Grid
    header_row: int
    columns: dict[str, int]
    rows: Ints

    @property
    def source(self) -> str:
        return self.grid.source

    @property
    def header_place(self) -> str:
        return self.grid.place(self.header_row)

    def header_error(self, cause: str) -> InputError:
        return InputError(f"{self.header_place}: {cause}")

    @property
    def lines(self) -> Ints:
        """Each row's number in the file."""
        return self.grid.lines[self.rows]

    def codes(self, column: str) -> Codes:
        return np.asarray(self.grid.codes[self.rows, self.columns[column]])

    def cell(self, line: int, column: str) -> str:
        """A cell's text, by its row's number in the file."""
        return str(self.grid.row(int(np.searchsorted(self.grid.lines, line)))[self.columns[column]])

    def renamed(self, rename: Callable[[str], str]) -> "OwnTable":
        return replace(self, columns={rename(name): at for name, at in self.columns.items()})

    def without_currency(self, columns: list[str]) -> "OwnTable":
        """A copy without currency signs in these columns. A spreadsheet writes money as it shows it."""
        grid = self.grid
        for column in columns:
            cells = grid.texts[self.codes(column)]
            if CURRENCY.search("".join(cells)):
                grid = grid.rewritten(self.rows, self.columns[column], [CURRENCY.sub("", c) for c in cells])
        return replace(self, grid=grid)

    def without(self, blanks: Container[str], columns: list[str]) -> "OwnTable":
        """A copy in which these columns are empty where they say one of `blanks`, such as n/a."""
        grid = self.grid
        words = np.flatnonzero(grid.type_by_code == Cell.TEXT).tolist()
        if not (found := [code for code in words if grid.texts[code].lower() in blanks]):
            return self
        codes, cells = (
            grid.codes.copy(),
            np.ix_(self.rows, np.array([self.columns[name] for name in columns])),
        )
        codes[cells] = np.where(np.isin(codes[cells], found), 0, codes[cells])
        return replace(self, grid=replace(grid, codes=codes))

    def refuse(self, faulty: Flags, column: str, cause: str) -> None:
        """Raise an error that quotes the first faulty cell, if there is one."""
        if faulty.any():
            at = faulty.argmax()
            raise self.grid.cell_error(self.rows[at], column, self.codes(column)[at], cause)

    def validate(self, schema: DataFrameSchema, frame: pd.DataFrame) -> None:
        """Check values that were read from this table. An error quotes the cells as they are written."""

        def subject(line: int, column: str) -> str:
            return f"{self.source}, row {line}, column {column}: {self.cell(line, column)!r:.60}"

        validate(schema, frame, self.source, subject)

    def refuse_coarse_columns(self, frame: pd.DataFrame, columns: list[str], minutes: int) -> None:
        """Refuse values that are steadily further apart than the interval.

        Hourly means would otherwise pass for every fourth quarter-hour, and overwrite the true ones.
        """
        stamps_s = seconds_of(frame["timestamp"])
        of_all = steady_minutes(stamps_s)
        for column in columns:
            present = frame[column].notna().to_numpy()
            if (step := of_all if present.all() else steady_minutes(stamps_s[present])) > minutes:
                raise InputError(
                    f"{self.source}, column {column}: the values are {step} minutes apart, but the interval "
                    f"is {minutes}. Give a value for each interval. If they are single corrections, add the "
                    "true value of a neighbouring one."
                )


def header_row_of(grid: Grid, key_column: str) -> int | None:
    """The first row that names `key_column` and more."""
    for row in range(min(len(grid.codes), HEADER_WITHIN_ROWS)):
        names = [name.casefold() for name in grid.row(row) if name]
        if len(names) > 1 and key_column in names:
            return row
    return None


def open_table(data: bytes, source: str, key_column: str) -> OwnTable:
    """The one table of a file, or of a workbook, that has this column."""
    grids = (content for _, content in unpack(data, source) if isinstance(content, Grid))
    found = [(grid, row) for grid in grids if (row := header_row_of(grid, key_column)) is not None]
    if len(found) > 1:
        raise InputError(f"{source} has several tables with {key_column!r}. Give each a file of its own.")
    if not found:
        raise InputError(
            f"{source}: none of its first rows is a header with {key_column!r} and further columns. "
            "Save it as CSV in the layout that docs/reference/files.md describes."
        )
    return table_at(*found[0])


def table_at(grid: Grid, header_row: int) -> OwnTable:
    """The table below this header, less repeated headers, closing notes and columns of remarks."""
    names, place = grid.row(header_row), grid.place(header_row)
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
            f"{grid.place(row)}: it has {grid.widths[row]} cells, but the header has "
            f"{width}. Mend the row, or copy the file again if it was cut short."
        )
    if grid.codes[np.ix_(rows, np.flatnonzero(grid.codes[header_row] == 0))].any():
        raise InputError(f"{place}: a column has values but no name. Name it, or remove it.")
    columns = {name: at for at, name in enumerate(names) if name and not REMARKS.fullmatch(name)}
    return OwnTable(grid, header_row, columns, rows)


def read_values(table: OwnTable, columns: list[str], context: ParseContext) -> pd.DataFrame:
    """These columns' numbers, indexed by line. NaN for an empty cell."""
    context.warnings += require_whole_last_row(table.grid, table.rows)
    cells = {column: table.codes(column) for column in columns}
    numbers = read_numbers(table.grid, list(cells.values()), context)
    for has_unit in numbers.units.values():
        numbers.values[has_unit] = np.nan
    values = np.empty((len(table.rows), len(columns)), order="F")
    for at, (column, codes) in enumerate(cells.items()):
        values[:, at] = numbers.values[codes]
        table.refuse(np.isnan(values[:, at]) & (codes != 0), column, NOT_A_NUMBER)
    return pd.DataFrame(values, table.lines, columns, copy=False)


def read_time_series(table: OwnTable, columns: list[str], context: ParseContext) -> pd.DataFrame:
    """The timestamps in UTC and these columns, indexed by line, with one row for each interval and issue."""
    codes = table.codes("timestamp")
    if not (is_total := np.isin(codes, table.grid.total_codes(codes))).all():
        table = replace(table, rows=table.rows[~is_total])
    table, clock_note = _below_units(table, columns)
    with context.refusing_ambiguities():
        values = read_values(table.without(BLANKS, columns), columns, context)
        if table.codes("timestamp")[-1] == 0 and _ends_with_its_sum(values):
            table, values = replace(table, rows=table.rows[:-1]), values.iloc[:-1]
        stamps = _read_stamp_columns(_with_plain_dates(table), clock_note, context)
    table.validate(series_values(columns), values)
    return _merge_repeats(pd.concat([stamps, values], axis=1), table, columns)


def _ends_with_its_sum(values: pd.DataFrame) -> bool:
    """Whether the last row is the sum or the mean of those above it, wherever it has a value."""
    last = values.iloc[-1].dropna()
    above = values.iloc[:-1][last.index]
    fits = [np.allclose(last, total, rtol=1e-3) for total in (above.sum(), above.mean())]
    return len(above) > 2 and not last.empty and above.nunique().max() > 1 and any(fits)


def _below_units(table: OwnTable, columns: list[str]) -> tuple[OwnTable, str]:
    """The table less a first row of units, which must fit the names, and what that row says of the times."""
    cells = {name: table.grid.texts[table.codes(name)[0]] for name in ("timestamp", *columns)}
    units = {name: meaning_of(cells[name]).units for name in columns if cells[name]}
    has_digits = any(letter.isdigit() for name in units for letter in cells[name])
    if len(table.rows) == 1 or not units or not all(units.values()) or has_digits:
        return table, ""
    if table.grid.type_by_code[table.codes("timestamp")[0]] not in (Cell.EMPTY, Cell.TEXT):
        return table, ""
    for name, unit in units.items():
        if unit != {own := name.casefold().rpartition("_")[2]}:
            cause = (
                f"is not {unit_symbol(own)}, as the column's name says. Convert its values, or correct it."
            )
            raise table.grid.cell_error(table.rows[0], name, table.codes(name)[0], cause)
    return replace(table, rows=table.rows[1:]), cells["timestamp"]


def _with_plain_dates(table: OwnTable) -> OwnTable:
    """Rewrite times that are numbers, such as a spreadsheet's count of days."""
    grid = table.grid
    for name in filter(table.columns.__contains__, STAMP_COLUMNS):
        codes = table.codes(name)
        if (is_number := table.grid.type_by_code[codes] == Cell.NUMBER).any():
            cells = ["timestamp", *grid.texts[codes[is_number]]]
            if column := with_dates_spelled_out(grid_of(grid.source, enumerate([cell] for cell in cells))):
                stamps = list(column.texts[column.codes[1:, 0]])
                grid = grid.rewritten(table.rows[is_number], table.columns[name], stamps)
    return replace(table, grid=grid)


def _read_stamp_columns(table: OwnTable, clock_note: str, context: ParseContext) -> pd.DataFrame:
    names = [name for name in reversed(STAMP_COLUMNS) if name in table.columns]
    found = read_stamps(table.grid, [table.codes(name) for name in names], context)
    utc_s = {name: np.full(len(table.rows), np.nan) for name in STAMP_COLUMNS}
    for name, (stamps, *more) in zip(names, found, strict=True):
        given = (table.codes(name) != 0) | (name == "timestamp")
        table.refuse(given & (~np.isfinite(stamps.wall_s) | bool(more)), name, NOT_A_TIME)
        if name == "timestamp" and np.isnan(stamps.time_s).all():
            table.refuse(given, name, NOT_A_TIME)
        if names_a_clock(clock_note) and np.isnan(stamps.offset_s[given]).any():
            raise context.error(
                f"its row of units names the clock {clock_note!r}. Give each time its UTC offset."
            )
        issues = np.nan_to_num(utc_s["issued_at"])[given]
        utc_s[name][given] = _utc_s(stamps.wall_s[given], stamps.offset_s[given], issues, name, context)
        is_skipped = given & np.isnan(utc_s[name])
        table.refuse(is_skipped, name, f"is skipped in {context.clock}. Add its UTC offset.")
    times = {name: pd.to_datetime(seconds, unit="s", utc=True) for name, seconds in utc_s.items()}
    return pd.DataFrame(times, table.lines)


def _utc_s(wall_s: Floats, offset_s: Floats, issues: Floats, column: str, context: ParseContext) -> Floats:
    """A column's times in UTC. Each issue of a forecast passes through the repeated hour on its own."""
    if np.isfinite(offset_s).all():
        return wall_s - offset_s
    if not context.clock:
        raise context.error("its times have no UTC offset. Add one, or timezone in pool.toml.")
    context.explain(f"Times without an offset from UTC are on the clock of {context.clock}.")
    whole = to_utc(wall_s.astype(np.int64), offset_s, context.clock)
    if column == "issued_at":  # the later of the two, so that no plan knows it too early
        return np.asarray(pd.Series(whole.utc_s).groupby(wall_s).transform("max"))
    utc_s = whole.utc_s
    for rows in pd.Series(issues).groupby(issues).indices.values():
        times = to_utc(wall_s[rows].astype(np.int64), offset_s[rows], context.clock)
        utc_s[rows] = times.utc_s
        if len(times.unpaired_s):
            moment = pd.Timestamp(times.unpaired_s[0], unit="s")
            raise context.error(
                f"{moment:%F %R} comes twice in {context.clock}, but is listed once. "
                "Give that hour's times their UTC offset."
            )
    return utc_s


def _merge_repeats(frame: pd.DataFrame, table: OwnTable, columns: list[str]) -> pd.DataFrame:
    """Merge the rows of one interval. They may repeat or complete each other, but not disagree."""
    keys = list(STAMP_COLUMNS)
    repeated = frame.duplicated(keys, keep=False)
    if not repeated.any():
        return frame
    groups = frame[repeated].groupby(keys, dropna=False)
    first = groups[columns].transform("first")
    differs = (frame.loc[repeated, columns] != first) & frame.loc[repeated, columns].notna()
    if differs.any(axis=None):
        row, column = (axis[at] for axis, at in zip(differs.axes, np.argwhere(differs)[0], strict=True))
        group = groups.ngroup()
        earlier = frame[column][repeated][group == group[row]].dropna().index[0]
        raise InputError(
            f"{table.source}, rows {earlier} and {row}: conflicting values for {column} at "
            f"{table.cell(row, 'timestamp')} ({table.cell(earlier, column)} and {table.cell(row, column)}). "
            "Keep the right row."
        )
    return frame.fillna(first).drop_duplicates(keys)

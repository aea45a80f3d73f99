"""Step 1: find the tables in a grid: the rows that have a time, the header over them, and the preamble."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from peakpool.arrays import Flags, Ints, runs_of
from peakpool.errors import InputError
from tasks.readers.cells.context import NoReadingsError
from tasks.readers.cells.grid import CUT_SHORT, Codes, Grid, grid_of
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.stamps import NOT_A_TIME
from tasks.readers.cells.words import IDENTIFIERS, Meaning, meaning_of
from tasks.readers.meters.table.number_dates import with_dates_spelled_out, with_times_spelled_out
from tasks.readers.meters.table.preamble import Preamble, read_edge_notes, read_preamble
from tasks.readers.meters.table.sum_rows import sum_rows

MOST_NOTES = 100  # rows above a table that are searched for its header and its preamble
MOST_TABLES = 5_000
SLOTS_OF_A_DAY = 23  # at least
PER_DAY = (24, 48, 96, 144, 288)  # intervals, of each usual length


@dataclass(frozen=True, eq=False)
class MeterTable:
    """The rows of readings that share a header and a preamble."""

    grid: Grid
    rows: Ints
    header: tuple[str, ...]  # empty names if it has none
    preamble: Preamble
    _filled: dict[int, Codes] = field(default_factory=dict)

    @cached_property
    def codes(self) -> Codes:
        return np.asfortranarray(self.grid.codes[self.rows])

    @cached_property
    def counts(self) -> dict[Cell, Ints]:
        """How many cells of each type each column has."""
        types = self.grid.type_by_code[self.codes]
        return {kind: (types == kind).sum(axis=0) for kind in Cell}

    @cached_property
    def meanings(self) -> list[Meaning]:
        """What each column's name means."""
        return [meaning_of(name) for name in self.header]

    def columns_with(self, *tags: str) -> list[int]:
        return [column for column, meaning in enumerate(self.meanings) if meaning.has(*tags)]

    def filled_down(self, column: int) -> Codes:
        """A column with empty cells filled from above: a date or an identifier may stand only once."""
        if column not in self._filled:
            self._filled[column] = filled_down(self.codes[:, column])
        return self._filled[column]

    def name(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def place(self, position: int | np.integer) -> str:
        return self.grid.place(self.rows[position])

    def refuse(self, faulty: Flags, column: int, cause: str) -> None:
        """Raise an error that quotes the first faulty cell, if there is one."""
        if faulty.any():
            at, name = faulty.argmax(), self.header[column] or str(column + 1)
            raise self.grid.cell_error(self.rows[at], name, self.codes[at, column], cause)


def filled_down(codes: Codes) -> Codes:
    return codes if codes.all() else codes[np.maximum.accumulate(np.where(codes, np.arange(len(codes)), 0))]


def find_tables(grid: Grid) -> list[MeterTable]:
    """The grid's tables, above and beside each other. Rarer layouts are first brought to the usual one."""
    has_number = (grid.types == Cell.NUMBER).any(axis=1)
    has_date = (grid.types == Cell.DATE).any(axis=1)
    if (has_number & has_date).sum() > has_number.sum() / 2:
        grid = with_times_spelled_out(grid)
    elif spelled := with_dates_spelled_out(grid):
        grid = with_times_spelled_out(spelled)
    else:
        grid = with_times_spelled_out(grid)
        grid = _days_as_rows(grid) or grid
    return [part for table in _stacked_tables(grid) for part in _side_by_side(table)]


def _main_time_column(grid: Grid) -> tuple[int, Flags]:
    """The column that has a time in most rows with numbers, and the rows in which it has."""
    weights = np.minimum((grid.types == Cell.NUMBER).sum(axis=1), SLOTS_OF_A_DAY) + 0.01
    dates, times = (
        np.array([weights[column == kind].sum() for column in grid.types.T])
        for kind in (Cell.DATE, Cell.TIME)
    )
    kind, scores = (Cell.TIME, times) if times.max() > 1.5 * dates.max() else (Cell.DATE, dates)
    column = int(np.argmax(scores >= 0.9 * scores.max()))
    return column, grid.types[:, column] == kind


def _stacked_tables(grid: Grid) -> list[MeterTable]:
    """Find the runs of rows that have a time. Runs with the same header and preamble are one table."""
    anchor, is_data = _main_time_column(grid)
    has_number = (grid.types == Cell.NUMBER).any(axis=1)
    is_sum = sum_rows(grid, is_data)
    is_data &= ~_total_rows(grid, is_data) & ~is_sum
    runs = [(first, end) for first, end in runs_of(is_data) if end - first > 4 or has_number[first:end].any()]
    if not runs or not has_number[is_data].any():
        raise NoReadingsError(
            f"{grid.source}: no row has both a time and a number. Export the meter's interval readings, "
            "as CSV, Excel, Green Button XML or NEM12."
        )
    numeric = (grid.types[is_data] == Cell.NUMBER).any(axis=0)
    tables: dict[tuple[tuple[str, ...], Preamble], list[Ints]] = {}
    header, preamble, done = ("",) * len(numeric), read_preamble([[grid.title]]), 0
    for first, end in runs:
        notes = [row for row in range(done or max(first - MOST_NOTES, 0), first) if not is_sum[row]]
        header_row = next((row for row in reversed(notes) if _is_header(grid, row, anchor, numeric)), None)
        for row in notes:
            below = (header_row is None and done > 0) or (header_row is not None and row > header_row)
            if below or done or first - row == 1:
                _refuse_a_lost_row(grid, row, anchor, numeric, header, in_the_table=below)
        if header_row is not None:
            header, notes = _read_header(grid, header_row, anchor, notes)
        said = read_preamble([grid.row(row) for row in notes[-MOST_NOTES:]])
        _require_direction(said, preamble, header, grid.place(first))
        preamble = said.under(preamble)
        tables.setdefault((header, preamble), []).append(np.arange(first, end))
        done = end
    for row in (row for row in range(done, len(is_data)) if not is_sum[row]):
        _refuse_a_lost_row(grid, row, anchor, numeric, header, in_the_table=False)
    if len(tables) > MOST_TABLES:
        raise InputError(f"{grid.source} holds more than {MOST_TABLES:,} tables. Split it into files.")
    footnotes = read_edge_notes([grid.row(row) for row in range(done, len(is_data))[:MOST_NOTES]])
    return [  # a note between two blocks may be the first one's footnote
        MeterTable(grid, np.concatenate(rows), names, above.with_notes(preamble.edge_notes, footnotes))
        for (names, above), rows in tables.items()
    ]


def _require_direction(said: Preamble, above: Preamble, header: tuple[str, ...], place: str) -> None:
    """Below an export's block, or one of gas, refuse a meter that does not say what it measures."""
    is_unusual = above.per_meter and above.tags & {"export", "generation", "supply", "other"}
    is_said = said.tags or any(meaning_of(name).has("import", "export", "electric") for name in header)
    if is_unusual and not is_said and said.is_of_another_meter(above):
        raise InputError(
            f"{place}: nothing says what {said.identifiers[0]} measures, and the meter above it is no import "
            "of electricity. Add a row such as Type,Import below its name, or give it a file of its own."
        )


def _total_rows(grid: Grid, is_data: Flags) -> Flags:
    """The rows with a date that say "Total" where the others have a time."""
    totals = np.zeros_like(is_data)
    for types, codes in zip(grid.types.T, grid.codes.T, strict=True):
        if (types[is_data] == Cell.TIME).sum() > is_data.sum() / 2:
            totals |= np.isin(codes, grid.total_codes(codes[is_data]))
    return totals


def _is_header(grid: Grid, row: int, anchor: int, numeric: Flags) -> bool:
    types = grid.types[row]
    over_values = types[numeric]
    if types[anchor] not in (Cell.TEXT, Cell.EMPTY) or _looks_like_a_time(grid.row(row)[anchor]):
        return False
    meaning = meaning_of(grid.row(row)[anchor])
    if (over_values == Cell.NUMBER).any():  # the numbers of intervals, or of meters
        is_labelled = meaning.has("date", "time", "start", "end") and not meaning.has("total")
        numbers = grid.texts[grid.codes[row][types == Cell.NUMBER]].tolist()
        count_up = len(numbers) >= SLOTS_OF_A_DAY and numbers[:3] in (["1", "2", "3"], ["0", "1", "2"])
        return is_labelled or count_up
    is_fact = (types != Cell.EMPTY).sum() == 2 and meaning.has(*IDENTIFIERS, "unit", "kind", "remark")
    has_names = bool(np.isin(over_values, [Cell.TEXT, Cell.TIME]).any())
    return has_names and (meaning.has("date", "time") or not is_fact)


def _read_header(grid: Grid, row: int, anchor: int, notes: list[int]) -> tuple[tuple[str, ...], list[int]]:
    """The column names, which may take several rows (a name above a unit), and the notes that are left."""
    names, notes = grid.row(row), [note for note in notes if note != row]
    for upper in range(row - 1, row - 4, -1):
        if upper not in notes or grid.lines[upper] != grid.lines[upper + 1] - 1:
            break
        cells, types = grid.row(upper), grid.types[upper]
        only_units = all(each.units or each.has("other") for each in map(meaning_of, names[anchor + 1 :]))
        is_alike = (types != Cell.EMPTY).sum() > 2 and bool(cells[len(list(filter(None, names))) - 1])
        continues = not names[anchor] or not cells[0] or meaning_of(cells[anchor]).has("date", "time")
        if (types == Cell.DATE).any() or not (continues or (is_alike and only_units)) or not any(cells[1:]):
            break
        if len(set(named := list(filter(None, names)))) < len(named):  # merged cells stand over them
            for column in range(anchor + 2, len(cells)):
                cells[column] = cells[column] or cells[column - 1] * bool(names[column])
        names = [
            name or cell if column <= anchor else f"{cell} {name}".strip()
            for column, (cell, name) in enumerate(zip(cells, names, strict=True))
        ]
        notes.remove(upper)
    return tuple(" ".join(name.split()) for name in names), notes


def _looks_like_a_time(text: str) -> bool:
    return sum(map(str.isdigit, text)) > max(3, sum(map(str.isalpha, text)))


def _refuse_a_lost_row(
    grid: Grid, row: int, anchor: int, numeric: Flags, header: tuple[str, ...], in_the_table: bool
) -> None:
    """Refuse a skipped row that looks like a reading with a damaged time."""
    cells, types = grid.row(row), grid.types[row]
    is_damaged = types[anchor] != Cell.DATE and _looks_like_a_time(cells[anchor])
    if is_damaged and grid.open_ended and row == len(grid.codes) - 1:
        raise InputError(f"{grid.place(row)}: the file ends inside a row. {CUT_SHORT}")
    if not (types[numeric] == Cell.NUMBER).any():
        return
    words = meaning_of(" ".join(cell for cell, kind in zip(cells, types, strict=True) if kind == Cell.TEXT))
    is_fact = not is_damaged and types[0] == Cell.TEXT and meaning_of(cells[0]).has(*IDENTIFIERS)
    if not words.has("total") and (is_damaged or in_the_table) and not is_fact:
        raise grid.cell_error(row, header[anchor] or str(anchor + 1), grid.codes[row, anchor], NOT_A_TIME)


def _side_by_side(table: MeterTable) -> list[MeterTable]:
    """Split tables that stand side by side. Each begins where the first date column's name comes again."""
    dated = [column for column, count in enumerate(table.counts[Cell.DATE]) if count and table.header[column]]
    starts = [column for column in dated if table.header[column] == table.header[dated[0]]]
    if not 1 < len(starts) <= MOST_NOTES or not table.counts[Cell.NUMBER][starts[0] : starts[1]].any():
        return [table]
    tables, grid = [], table.grid
    for first, end in zip(starts, [*starts[1:], None], strict=True):
        codes = grid.codes[:, first - starts[0] : end and end - starts[0]]
        rows = codes.any(axis=1)
        part = replace(
            grid, codes=codes[rows], lines=grid.lines[rows], widths=grid.widths[rows], open_ended=False
        )
        tables += _stacked_tables(part)
    return tables


def _days_as_rows(grid: Grid) -> Grid | None:
    """Transpose a sheet with times of day down the side and dates along the top."""
    anchor, is_data = _main_time_column(grid)
    rows = np.flatnonzero(is_data)
    if len(rows) < SLOTS_OF_A_DAY or rows[0] == 0 or grid.types[rows[0], anchor] != Cell.TIME:
        return None
    top = rows[0] - 1
    days = np.flatnonzero(grid.types[top] == Cell.DATE)
    if not len(days) or anchor in days or len(rows) != rows[-1] - top:
        return None
    turned = grid.texts[grid.codes[top : rows[-1] + 1][:, [anchor, *days]].T].tolist()
    corner, turned[0][0] = turned[0][0], "Date"
    edge = "".join(f" {edge}" for edge in ("start", "end") if meaning_of(corner).has(edge))
    turned[0][1:] = [f"{label}{edge}" for label in turned[0][1:]]
    notes = [(int(grid.lines[row]), grid.row(row)) for row in range(top)] + [(0, [corner])]
    whole = grid_of(grid.source, [*notes, *((int(grid.lines[top]), row) for row in turned)])
    return replace(whole, separator=grid.separator, title=grid.title)

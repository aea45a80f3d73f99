"""Find the tables in a sheet: the rows that have a time, the header over them, and what is said above."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from peakpool.arrays import Flags, Ints, runs_of
from peakpool.errors import InputError
from tasks.readers.cells.context import NoReadingsError
from tasks.readers.cells.csv_grid import CUT_SHORT
from tasks.readers.cells.grid import Codes, Grid
from tasks.readers.cells.shapes import Kind
from tasks.readers.cells.stamps import NOT_A_TIME
from tasks.readers.cells.words import IDENTIFIERS, sense_of
from tasks.readers.meters.table.preamble import Preamble, read_preamble

MOST_NOTES = 100  # rows above a table that are searched for its header and its facts
MOST_TABLES = 5_000
SLOTS_OF_A_DAY = 23  # at least


@dataclass(frozen=True, eq=False)
class Table:
    grid: Grid
    rows: Ints
    header: tuple[str, ...]  # empty names if it has none
    preamble: Preamble
    _filled: dict[int, Codes] = field(default_factory=dict)

    @cached_property
    def codes(self) -> Codes:
        return np.asfortranarray(self.grid.codes[self.rows])

    @cached_property
    def counts(self) -> dict[Kind, Ints]:
        """How many cells of each kind each column has."""
        kinds = self.grid.kind_by_code[self.codes]
        return {kind: (kinds == kind).sum(axis=0) for kind in Kind}

    def filled_down(self, column: int) -> Codes:
        """A date or an identifier may stand only in the first of its rows."""
        if column not in self._filled:
            self._filled[column] = filled_down(self.codes[:, column])
        return self._filled[column]

    def name(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def fault(self, position: int, column: int, cause: str) -> InputError:
        name = self.header[column] or str(column + 1)
        return self.grid.fault(self.rows[position], name, self.codes[position, column], cause)


def filled_down(codes: Codes) -> Codes:
    return codes if codes.all() else codes[np.maximum.accumulate(np.where(codes, np.arange(len(codes)), 0))]


def time_column(grid: Grid) -> tuple[int, Flags]:
    """The column that has a time in most rows with numbers, and the rows in which it has."""
    weights = np.minimum((grid.kinds == Kind.NUMBER).sum(axis=1), SLOTS_OF_A_DAY) + 0.01
    dates, times = (
        np.array([weights[column == kind].sum() for column in grid.kinds.T])
        for kind in (Kind.DATE, Kind.TIME)
    )
    kind, scores = (Kind.TIME, times) if times.max() > 1.5 * dates.max() else (Kind.DATE, dates)
    column = int(np.argmax(scores >= 0.9 * scores.max()))
    return column, grid.kinds[:, column] == kind


def find_tables(grid: Grid) -> list[Table]:
    """Blocks with the same header and the same facts are one table."""
    anchor, is_data = time_column(grid)
    has_number = (grid.kinds == Kind.NUMBER).any(axis=1)
    is_data &= ~_totals(grid, is_data)
    runs = [(first, end) for first, end in runs_of(is_data) if end - first > 4 or has_number[first:end].any()]
    if not runs or not has_number[is_data].any():
        raise NoReadingsError(
            f"{grid.source}: no row has both a time and a number. Export the meter's interval readings, "
            "as CSV, Excel, Green Button XML or NEM12."
        )
    numeric = (grid.kinds[is_data] == Kind.NUMBER).any(axis=0)
    tables: dict[tuple[tuple[str, ...], Preamble], list[Ints]] = {}
    header, facts, done = ("",) * len(numeric), read_preamble([[grid.title]]), 0
    for first, end in runs:
        notes = list(range(done or max(first - MOST_NOTES, 0), first))
        header_row = next((row for row in reversed(notes) if _is_header(grid, row, anchor, numeric)), None)
        for row in notes:
            below = (header_row is None and done > 0) or (header_row is not None and row > header_row)
            if below or done or first - row == 1:
                _refuse_a_lost_row(grid, row, anchor, numeric, header, in_the_table=below)
        if header_row is not None:
            header, notes = _header(grid, header_row, anchor, notes)
        said = read_preamble([grid.row(row) for row in notes[-MOST_NOTES:]])
        _require_a_kind(said, facts, header, f"{grid.source}, row {grid.lines[first]}")
        facts = said.under(facts)
        tables.setdefault((header, facts), []).append(np.arange(first, end))
        done = end
    for row in range(done, len(is_data)):
        _refuse_a_lost_row(grid, row, anchor, numeric, header, in_the_table=False)
    if len(tables) > MOST_TABLES:
        raise InputError(f"{grid.source} holds more than {MOST_TABLES:,} tables. Split it into files.")
    return [Table(grid, np.concatenate(rows), *key) for key, rows in tables.items()]


def _require_a_kind(said: Preamble, above: Preamble, header: tuple[str, ...], place: str) -> None:
    """Below an export's block, or one of gas, a meter that is silent could be the same or an import."""
    is_unusual = above.is_its_own and above.kinds & {"export", "generation", "supply", "other"}
    is_said = said.kinds or any(sense_of(name).has("import", "export", "electric") for name in header)
    if is_unusual and not is_said and said.is_of_another_meter(above):
        raise InputError(
            f"{place}: nothing says what {said.identifiers[0]} measures, and the meter above it is no import "
            "of electricity. Add a row such as Type,Import below its name, or give it a file of its own."
        )


def _totals(grid: Grid, is_data: Flags) -> Flags:
    """Rows with a date that say "Total" where the others have a time."""
    totals = np.zeros_like(is_data)
    for kinds, codes in zip(grid.kinds.T, grid.codes.T, strict=True):
        if (kinds[is_data] == Kind.TIME).sum() > is_data.sum() / 2:
            words = np.unique(codes[is_data & (kinds == Kind.TEXT)])[:100]
            totals |= np.isin(codes, [code for code in words if sense_of(grid.texts[code]).has("total")])
    return totals


def _is_header(grid: Grid, row: int, anchor: int, numeric: Flags) -> bool:
    kinds = grid.kinds[row]
    over_values = kinds[numeric]
    if kinds[anchor] not in (Kind.TEXT, Kind.EMPTY) or _looks_like_a_time(grid.row(row)[anchor]):
        return False
    sense = sense_of(grid.row(row)[anchor])
    if (over_values == Kind.NUMBER).any():  # the numbers of intervals, or of meters
        is_labelled = sense.has("date", "time", "start", "end") and not sense.has("total")
        return is_labelled or _count_up(grid.texts[grid.codes[row][kinds == Kind.NUMBER]].tolist())
    is_fact = (kinds != Kind.EMPTY).sum() == 2 and sense.has(*IDENTIFIERS, "unit", "kind", "remark")
    has_names = bool(np.isin(over_values, [Kind.TEXT, Kind.TIME]).any())
    return has_names and (sense.has("date", "time") or not is_fact)


def _count_up(numbers: list[str]) -> bool:
    return len(numbers) >= SLOTS_OF_A_DAY and numbers[:3] in (["1", "2", "3"], ["0", "1", "2"])


def _header(grid: Grid, row: int, anchor: int, notes: list[int]) -> tuple[tuple[str, ...], list[int]]:
    """The names, which may take several rows (a name above a unit), and the rows that are left."""
    names, notes = grid.row(row), [note for note in notes if note != row]
    for upper in range(row - 1, row - 4, -1):
        if upper not in notes or grid.lines[upper] != grid.lines[upper + 1] - 1:
            break
        cells, kinds = grid.row(upper), grid.kinds[upper]
        only_units = all(sense_of(name).units or sense_of(name).has("other") for name in names[anchor + 1 :])
        is_alike = (kinds != Kind.EMPTY).sum() > 2 and bool(cells[len(list(filter(None, names))) - 1])
        continues = not names[anchor] or not cells[0] or sense_of(cells[anchor]).has("date", "time")
        if (kinds == Kind.DATE).any() or not (continues or (is_alike and only_units)) or not any(cells[1:]):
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
    """A row that is passed over must not be a reading with a damaged time."""
    cells, kinds = grid.row(row), grid.kinds[row]
    is_damaged = kinds[anchor] != Kind.DATE and _looks_like_a_time(cells[anchor])
    if is_damaged and grid.open_ended and row == len(grid.codes) - 1:
        raise InputError(f"{grid.source}, row {grid.lines[row]}: the file ends inside a row. {CUT_SHORT}")
    if not (kinds[numeric] == Kind.NUMBER).any():
        return
    words = sense_of(" ".join(cell for cell, kind in zip(cells, kinds, strict=True) if kind == Kind.TEXT))
    is_fact = not is_damaged and kinds[0] == Kind.TEXT and sense_of(cells[0]).has(*IDENTIFIERS)
    if not words.has("total") and (is_damaged or in_the_table) and not is_fact:
        raise grid.fault(row, header[anchor] or str(anchor + 1), grid.codes[row, anchor], NOT_A_TIME)

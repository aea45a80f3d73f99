"""Step 3: find what each other column is for, and cut the table into a series for each meter and quantity."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.errors import InputError
from tasks.readers.cells.grid import Codes
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import BLANKS, DIRECTIONS, IDENTIFIERS, WORDS, Meaning, meaning_of, minutes_in
from tasks.readers.meters.table.day_rows import ValueColumns
from tasks.readers.meters.table.direction_cells import MOST_DIRECTIONS, direction_codes, gives_direction
from tasks.readers.meters.table.step1_layout import MeterTable
from tasks.readers.meters.table.step2_times import Timing

MOST_KINDS = 50  # of cells in a column that describes its rows
SUPPLY_POINT_DIGITS = 13  # at least. No reading has so many.
MOST_SERIES = 20_000
FLAGS = WORDS["flags"]
QUANTITY_TAGS = ("value", "energy", "power", "cumulative", *DIRECTIONS)


@dataclass(eq=False)
class MeterSeries:
    """The cells that hold one quantity of one meter. The arrays have an entry for each, in file order."""

    table: MeterTable
    name: str
    column: int
    described: tuple[str, ...]  # what other cells of its rows say it is
    identifiers: tuple[str, ...]
    rows: Ints  # of the table
    codes: Codes
    timing: Timing
    day_s: Floats
    estimated: Flags
    missing: Flags  # by their status, if they are zero
    void: Flags  # by their status, whatever their value
    spare: tuple[int, ...] = ()  # the table's columns with few kinds of cells, and no known use
    # Set by step 4.
    meaning: Meaning = field(init=False)  # of its label
    direction: str = ""  # one of DIRECTIONS, or none
    meter: str = ""  # where its name is a meter's
    is_picked: bool = False  # by an option
    # Set by step 5.
    values: Floats = field(init=False)  # NaN where blank
    unit: str = ""
    is_cumulative: bool = False  # the values are a register's states, which have no interval
    # Set by step 6.
    minutes: Ints = field(init=False)
    start_s: Floats = field(init=False)  # in UTC. NaN for a value that is left out.

    @property
    def label(self) -> str:
        return " / ".join([self.name, *self.described])

    def where(self, which: Flags, text: str) -> "MeterSeries":
        """Before step 4: the part of the series in these rows, which the text describes."""
        arrays = ("rows", "codes", "day_s", "estimated", "missing", "void")
        parts = {name: getattr(self, name)[which] for name in arrays}
        part = copy(self)
        vars(part).update(parts, described=(*self.described, text), timing=self.timing.take(which))
        return part

    @property
    def stamps_s(self) -> Ints:
        """The timestamps on one clock, so that steps can be measured."""
        offset_s = self.timing.offset_s
        return self.timing.wall_s - (offset_s.astype(np.int64) if np.isfinite(offset_s).all() else 0)


@dataclass
class ColumnRoles:
    """What a table's columns are for, apart from those of the time."""

    numeric: list[int] = field(default_factory=list)
    identifying: list[int] = field(default_factory=list)  # the best first
    describing: list[int] = field(default_factory=list)
    durations: list[int] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    spare: list[int] = field(default_factory=list)  # one of these may still tell rows apart


def column_roles(table: MeterTable, taken: set[int]) -> ColumnRoles:
    roles, counts, ranks = ColumnRoles(), table.counts, {}
    for column in range(len(table.header)):
        if column in taken or counts[Cell.EMPTY][column] == len(table.rows):
            continue
        meaning, distinct = table.meanings[column], pd.unique(table.codes[:, column])
        texts = [text for text in table.grid.texts[distinct[: MOST_KINDS + 1]] if text.lower() not in BLANKS]
        texts, numbers = list(filter(None, texts)), counts[Cell.NUMBER][column]
        is_few = len(distinct) <= max(MOST_KINDS, len(table.rows) / 20)
        is_measure = bool(meaning.units) or meaning.has(*QUANTITY_TAGS, "other")
        is_whole = not numbers or not any("." in text or "," in text for text in texts)
        digits = min((len(text) * text.isdigit() for text in texts), default=0)
        may_identify = is_whole and (is_few or not numbers or digits > 7) and not is_measure
        if meaning.has("duration") and not meaning.units and texts and all(minutes_in(t) > 0 for t in texts):
            roles.durations.append(column)
        elif not is_measure and meaning.has("estimated", "missing", "valid") and _are_flags(texts):
            roles.statuses.append(column)
        elif meaning.has("way") and is_whole and not is_measure and len(texts) <= MOST_DIRECTIONS:
            roles.describing.append(column)
        elif may_identify and meaning.has(*IDENTIFIERS) and not meaning.has("kind", "status"):
            rank = next(rank for rank, kind in enumerate(IDENTIFIERS) if meaning.has(kind))
            ranks[column] = 0 if digits >= SUPPLY_POINT_DIGITS and not meaning.has("account") else rank
        elif digits >= SUPPLY_POINT_DIGITS and is_few:
            roles.spare.append(column)
        elif numbers and (is_measure or numbers >= counts[Cell.TEXT][column] or len(texts) > MOST_KINDS):
            roles.numeric.append(column)
            roles.spare += [column] * (is_few and is_whole and not is_measure)
        elif len(texts) <= MOST_KINDS and gives_direction(table, column):
            roles.describing.append(column)
        elif meaning.has("status", "estimated") and not meaning.directions:
            roles.statuses.append(column)
        elif len(texts) <= MOST_KINDS and any(_describes(meaning, text) for text in texts):
            roles.describing.append(column)
        elif is_few and not meaning.has("remark") and any(map(_is_a_status, texts)):
            roles.statuses.append(column)
        elif is_few:
            roles.spare.append(column)
    roles.identifying = sorted(ranks, key=ranks.__getitem__)
    return roles


def _are_flags(texts: list[str]) -> bool:
    return {text.lower() for text in texts} <= {*FLAGS["yes"], *FLAGS["no"]}


def _is_a_status(text: str) -> bool:
    return meaning_of(text).has("estimated", "missing") and not meaning_of(text).stem


def _describes(header: Meaning, text: str) -> bool:
    """Whether the cell says what its row holds. "Solar Road" in an address does not."""
    cell = meaning_of(text)
    names_a_quantity = cell.units or cell.has("other", "register", *DIRECTIONS)
    if header.has("remark", "other", "account") or not names_a_quantity:
        return False
    is_code = all(word.isdigit() and len(word) == 1 for word in cell.unknown) and not text[0].isdigit()
    return header.has("kind", "unit") or not cell.unknown or is_code


def cut_into_series(
    table: MeterTable, quantities: list[ValueColumns], roles: ColumnRoles
) -> Iterator[MeterSeries]:
    """Yield a series for each value column, meter, and description in the rows, such as a direction."""
    when = quantities[0].timing.wall_s[:: len(quantities[0].columns)]
    meters = _meter_columns(table, roles, when)
    keys = [*meters[:1], *roles.describing]
    splitter = _splitter(table, keys, when, [*meters[1:], *roles.spare])
    if splitter in meters:
        meters = [splitter, *(column for column in meters if column != splitter)]
    made, groups_by = 0, cache(partial(_groups, table))
    spelled_out = cache(partial(direction_codes, table))
    for values in quantities:
        if values.columns == [splitter]:
            continue
        own = _beside(values, roles.describing, table, quantities)
        own += [splitter] if splitter is not None and splitter not in meters else []
        spelled = {column: spelled_out(column) for column in own}
        spare = tuple(column for column in roles.spare if column != splitter)
        width, timing = len(values.columns), values.timing
        for column in _beside(values, roles.durations, table, quantities)[:1]:
            timing = _with_durations(table, values, column)
        estimated, missing, void = _statuses(table, _beside(values, roles.statuses, table, quantities))
        for rows in groups_by(*meters[:1], *own):
            if (made := made + 1) > MOST_SERIES:
                raise InputError(
                    f"{table.grid.source} holds over {MOST_SERIES:,} series. Split it into files."
                )
            cells = (rows[:, None] * width + np.arange(width)).ravel()
            at = cells // width
            names = [pd.unique(table.filled_down(column)[rows])[:3] for column in meters]
            said = table.grid.texts[table.codes[rows[0], own]]
            yield MeterSeries(
                table,
                values.name,
                values.columns[0],
                tuple(spelled[n].get(text, text) for n, text in zip(own, said, strict=True) if text),
                tuple(text for codes in names for text in table.grid.texts[codes] if text),
                at,
                table.codes[rows[:, None], values.columns].ravel(),
                timing.take(cells),
                values.day_s[at],
                estimated[at],
                missing[at],
                void[at],
                spare,
            )


def _groups(table: MeterTable, *columns: int) -> list[Ints]:
    group = _group_numbers(table, list(columns))
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _group_numbers(table: MeterTable, columns: list[int]) -> Ints:
    group = np.zeros(len(table.rows), dtype=np.int64)
    for column in columns:
        is_meter = table.meanings[column].has(*IDENTIFIERS)
        codes = table.filled_down(column) if is_meter else table.codes[:, column]
        group = pd.factorize(group * len(table.grid.texts) + codes)[0]
    return group


def _repeats(table: MeterTable, columns: list[int], when: Ints) -> int:
    keys = np.sort(_group_numbers(table, columns) * (1 << 33) + when)
    return int((np.diff(keys) == 0).sum())


def _meter_columns(table: MeterTable, roles: ColumnRoles, when: Ints) -> list[int]:
    """The columns that name meters. One that is only called a code must never change, or tell rows apart."""
    return [
        column
        for column in roles.identifying
        if table.meanings[column].tags.intersection(IDENTIFIERS) != {"code"}
        or not np.ptp(table.codes[:, column])
        or _repeats(table, [*roles.describing, column], when) < _repeats(table, roles.describing, when) / 4
    ]


def _splitter(table: MeterTable, keys: list[int], when: Ints, spare: list[int]) -> int | None:
    """The column that tells apart the rows of one time, if the known ones do not."""
    if not spare or (repeats := _repeats(table, keys, when)) <= len(when) / 10:
        return None
    return next((column for column in spare if _repeats(table, [*keys, column], when) < repeats / 4), None)


def _beside(
    values: ValueColumns, columns: list[int], table: MeterTable, quantities: list[ValueColumns]
) -> list[int]:
    """The columns that belong to these values. Of several with one name, the nearest to the right does."""
    starts = [each.columns[0] for each in quantities]
    return [
        column
        for column in columns
        if table.header.count(table.header[column]) == 1
        or not table.header[column]
        or values.columns[0] == max((start for start in starts if start < column), default=starts[0])
    ]


def _with_durations(table: MeterTable, values: ValueColumns, column: int) -> Timing:
    """The values' timing, with the interval lengths that this column states."""
    at, codes = pd.factorize(table.codes[:, column])
    minutes = np.array([minutes_in(text) for text in table.grid.texts[codes]], dtype=float)[at]
    stated = np.repeat(minutes, len(values.columns))
    return replace(values.timing, minutes=np.where(np.isnan(stated), values.timing.minutes, stated))


def _statuses(table: MeterTable, columns: list[int]) -> tuple[Flags, Flags, Flags]:
    """The rows that the utility calls estimated; missing or unknown; and missing with no estimate."""
    estimated, missing, void = np.zeros((3, len(table.rows)), dtype=bool)
    for column in columns:
        header = table.meanings[column]
        for code in pd.unique(table.codes[:, column])[:MOST_KINDS]:
            text, rows = table.grid.texts[code], table.codes[:, column] == code
            meaning = meaning_of(text)
            is_yes = meaning.has("yes") or text.lower() in FLAGS["yes"]
            if meaning.has("estimated") or text in ("E", "S") or (is_yes and header.has("estimated")):
                estimated |= rows
            is_denied = header.has("valid") and not header.has("missing") and text.lower() in FLAGS["no"]
            is_void = (
                meaning.has("missing")
                or is_denied
                or (header.has("missing") and text.lower() in FLAGS["yes"])
            )
            missing |= rows & (is_void or meaning.has("unknown"))
            void |= rows & is_void
    return estimated, missing, void & ~estimated

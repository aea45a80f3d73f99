"""Say what each of a table's other columns is for, and cut the table into series."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.errors import InputError
from tasks.readers.cells.grid import Codes
from tasks.readers.cells.shapes import Kind
from tasks.readers.cells.words import BLANKS, DIRECTIONS, IDENTIFIERS, Sense, minutes_in, sense_of
from tasks.readers.meters.table.day_rows import Values
from tasks.readers.meters.table.step1_layout import Table
from tasks.readers.meters.timing import Timing

MOST_KINDS = 50  # of cells in a column that describes its rows
OF_A_SUPPLY_POINT = 13  # digits, at least. No reading has so many.
MOST_SERIES = 20_000
OF_A_QUANTITY = ("value", "energy", "power", "cumulative", *DIRECTIONS)


@dataclass(frozen=True, eq=False)
class Series:
    """The cells that hold one quantity of one meter. The arrays have an entry for each."""

    table: Table
    name: str
    column: int
    described: tuple[str, ...]  # by other cells of its rows
    identifiers: tuple[str, ...]
    rows: Ints  # of the table
    codes: Codes
    timing: Timing
    day_s: Floats
    estimated: Flags
    missing: Flags  # by their status, if they are zero
    void: Flags  # by their status, whatever their value

    @property
    def label(self) -> str:
        return " / ".join([self.name, *self.described])


@dataclass
class Roles:
    numeric: list[int] = field(default_factory=list)
    identifying: list[int] = field(default_factory=list)  # the best first
    describing: list[int] = field(default_factory=list)
    durations: list[int] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    spare: list[int] = field(default_factory=list)  # one of these may still tell rows apart


def roles_of(table: Table, taken: set[int]) -> Roles:
    roles, counts, ranks = Roles(), table.counts, {}
    for column, name in enumerate(table.header):
        if column in taken or counts[Kind.EMPTY][column] == len(table.rows):
            continue
        sense, distinct = sense_of(name), pd.unique(table.codes[:, column])
        texts = [text for text in table.grid.texts[distinct[: MOST_KINDS + 1]] if text.lower() not in BLANKS]
        texts, numbers = list(filter(None, texts)), counts[Kind.NUMBER][column]
        is_few = len(distinct) <= max(MOST_KINDS, len(table.rows) / 20)
        is_measure = bool(sense.units) or sense.has(*OF_A_QUANTITY, "other")
        is_whole = not numbers or not any("." in text or "," in text for text in texts)
        digits = min((len(text) * text.isdigit() for text in texts), default=0)
        may_identify = is_whole and (is_few or not numbers or digits > 7) and not is_measure
        if sense.has("duration") and not sense.units and texts and all(minutes_in(t) > 0 for t in texts):
            roles.durations.append(column)
        elif may_identify and sense.has(*IDENTIFIERS) and not sense.has("kind", "status"):
            rank = next(rank for rank, kind in enumerate(IDENTIFIERS) if sense.has(kind))
            ranks[column] = 0 if digits >= OF_A_SUPPLY_POINT and not sense.has("account") else rank
        elif digits >= OF_A_SUPPLY_POINT and is_few:
            roles.spare.append(column)
        elif numbers and (is_measure or numbers >= counts[Kind.TEXT][column] or len(texts) > MOST_KINDS):
            roles.numeric.append(column)
            roles.spare += [column] * (is_few and is_whole and not is_measure)
        elif sense.has("status", "estimated") and not sense.directions:
            roles.statuses.append(column)
        elif len(texts) <= MOST_KINDS and any(_describes(sense, _worded(name, text)) for text in texts):
            roles.describing.append(column)
        elif is_few:
            roles.spare.append(column)
    roles.identifying = sorted(ranks, key=ranks.__getitem__)
    return roles


def _worded(name: str, text: str) -> str:
    """A letter under a name such as Import/Export."""
    if {"import", "export"} <= sense_of(name).directions:
        return {"I": "import", "E": "export", "X": "export"}.get(text.upper(), text)
    return text


def _describes(header: Sense, text: str) -> bool:
    """Whether the cell says what its row holds. "Solar Road" in an address does not."""
    cell = sense_of(text)
    if header.has("remark", "other", "account") or not (
        cell.units or cell.has("other", "register", *DIRECTIONS)
    ):
        return False
    is_code = all(word.isdigit() and len(word) == 1 for word in cell.rest) and not text[0].isdigit()
    return header.has("kind", "unit") or not cell.rest or is_code


def cut_into_series(table: Table, quantities: list[Values], roles: Roles) -> Iterator[Series]:
    when = quantities[0].timing.wall_s[:: len(quantities[0].columns)]
    meters = _meter_columns(table, roles, when)
    keys = [*meters[:1], *roles.describing]
    splitter = _splitter(table, keys, when, [*meters[1:], *roles.spare])
    if splitter in meters:
        meters = [splitter, *(column for column in meters if column != splitter)]
    made, groups_by = 0, cache(partial(_groups, table))
    for values in quantities:
        if values.columns == [splitter]:
            continue
        own = _beside(values, roles.describing, table, quantities)
        own += [splitter] if splitter is not None and splitter not in meters else []
        width, timing = len(values.columns), _with_durations(table, values, roles, quantities)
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
            yield Series(
                table,
                values.name,
                values.columns[0],
                tuple(_worded(table.header[n], text) for n, text in zip(own, said, strict=True) if text),
                tuple(text for codes in names for text in table.grid.texts[codes] if text),
                at,
                table.codes[rows[:, None], values.columns].ravel(),
                timing.take(cells),
                values.day_s[at],
                estimated[at],
                missing[at],
                void[at],
            )


def _groups(table: Table, *columns: int) -> list[Ints]:
    group = _group_numbers(table, list(columns))
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _group_numbers(table: Table, columns: list[int]) -> Ints:
    group = np.zeros(len(table.rows), dtype=np.int64)
    for column in columns:
        is_meter = sense_of(table.header[column]).has(*IDENTIFIERS)
        codes = table.filled_down(column) if is_meter else table.codes[:, column]
        group = pd.factorize(group * len(table.grid.texts) + codes)[0]
    return group


def _repeats(table: Table, columns: list[int], when: Ints) -> int:
    keys = np.sort(_group_numbers(table, columns) * (1 << 33) + when)
    return int((np.diff(keys) == 0).sum())


def _meter_columns(table: Table, roles: Roles, when: Ints) -> list[int]:
    """A column that is only called a code counts if it never changes, or if it tells rows apart."""
    return [
        column
        for column in roles.identifying
        if sense_of(table.header[column]).meanings.intersection(IDENTIFIERS) != {"code"}
        or not np.ptp(table.codes[:, column])
        or _repeats(table, [*roles.describing, column], when) < _repeats(table, roles.describing, when) / 4
    ]


def _splitter(table: Table, keys: list[int], when: Ints, spare: list[int]) -> int | None:
    """The column that tells apart the rows of one time, if the known ones do not."""
    if not spare or (repeats := _repeats(table, keys, when)) <= len(when) / 10:
        return None
    return next((column for column in spare if _repeats(table, [*keys, column], when) < repeats / 4), None)


def _beside(values: Values, columns: list[int], table: Table, quantities: list[Values]) -> list[int]:
    """Of columns with one name, such as a unit after each value, only the nearest to the right counts."""
    starts = [each.columns[0] for each in quantities]
    return [
        column
        for column in columns
        if table.header.count(table.header[column]) == 1
        or not table.header[column]
        or values.columns[0] == max((start for start in starts if start < column), default=starts[0])
    ]


def _with_durations(table: Table, values: Values, roles: Roles, quantities: list[Values]) -> Timing:
    timing = values.timing
    for column in _beside(values, roles.durations, table, quantities)[:1]:
        at, codes = pd.factorize(table.codes[:, column])
        minutes = np.array([minutes_in(text) for text in table.grid.texts[codes]], dtype=float)[at]
        stated = np.repeat(minutes, len(values.columns))
        timing = replace(timing, minutes=np.where(np.isnan(stated), timing.minutes, stated))
    return timing


def _statuses(table: Table, columns: list[int]) -> tuple[Flags, Flags, Flags]:
    """The rows that the utility calls estimated; missing or unknown; and missing with no estimate."""
    estimated, missing, void = np.zeros((3, len(table.rows)), dtype=bool)
    for column in columns:
        is_flag = sense_of(table.header[column]).has("estimated")
        for code in pd.unique(table.codes[:, column])[:MOST_KINDS]:
            text, rows = table.grid.texts[code], table.codes[:, column] == code
            sense = sense_of(text)
            estimated |= rows & (
                sense.has("estimated") or text in ("E", "S") or (is_flag and sense.has("yes"))
            )
            missing |= rows & sense.has("missing", "unknown")
            void |= rows & sense.has("missing")
    return estimated, missing, void & ~estimated

"""For step 2: tables with a row for each day, and a column for each of its intervals."""

import re
from dataclasses import dataclass, replace

import numpy as np

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY_S
from peakpool.errors import InputError
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import grid_of
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.stamps import read_stamps
from tasks.readers.cells.zones import HOUR_S
from tasks.readers.meters.table.step1_layout import PER_DAY, SLOTS_OF_A_DAY, MeterTable
from tasks.readers.meters.table.step2_times import TimeColumn, Timing, edge_of, timing_of, timing_of_numbers

_CLOCK = r"\d\d?[:h.]\d\d(?::\d\d)?(?: ?[ap]m\b)?|\d\d? ?[ap]m\b"
CLOCKS = re.compile(rf"(?i)({_CLOCK})(?: ?(?:-|\u2013|to) ?({_CLOCK}))?")
LAST_NUMBER = re.compile(r"(\d{1,4})(?!.*\d)")


@dataclass(frozen=True, eq=False)
class ValueColumns:
    """The columns that hold one quantity. The timing has an entry for each of their cells, row by row."""

    name: str
    columns: list[int]
    timing: Timing
    day_s: Floats  # of each row


def day_columns(table: MeterTable, stamps: list[TimeColumn], context: ParseContext) -> list[ValueColumns]:
    """The value columns of a table with a row for each day. Empty for any other table."""
    day = stamps[0]
    spread_over_the_day = (np.ptp(np.nan_to_num(each.time_s) // (2 * HOUR_S)) for each in stamps)
    if len(table.header) <= SLOTS_OF_A_DAY or any(spread_over_the_day):
        return []
    found = []
    for stem, labels in _labels(table).items():
        if len(labels) < SLOTS_OF_A_DAY:
            continue
        edge, marks = edge_of(stem), list(labels.values())
        day_s = np.repeat(day.day_s, len(marks))
        if len({mark[0].isdigit() for mark in marks}) > 1:
            raise context.error("its header mixes times of day with numbers. Correct it.")
        if marks[0][0].isdigit():
            numbers = np.array([float(mark[0]) for mark in marks])
            numbers[-1] = numbers[-1] or 2400
            timing = timing_of_numbers(day_s, np.tile(numbers, len(table.rows)), edge, context)
        else:
            times_s = [np.tile(each, len(table.rows)) + day_s for each in _times_of_day(marks, context)]
            timing = timing_of(times_s[0], np.nan, "start" if times_s[1:] else edge, *times_s[1:])
        timing = replace(timing, offset_s=np.repeat(day.offset_s, len(marks)), by_day=True)
        found.append(ValueColumns(stem or "the intervals", list(labels), timing, day.day_s))
        context.explain(f"Each row is a day, with the date in {table.name(day.columns[0])!r}.")
    if found:
        _refuse_long_days(table, found[-1])
    return found


def _labels(table: MeterTable) -> dict[str, dict[int, list[str]]]:
    """Each column's time of day, span or number, grouped by the rest of its name."""
    counts, groups = table.counts, dict[str, dict[int, list[str]]]()
    if not any(table.header):
        numeric = np.flatnonzero(counts[Cell.NUMBER] > 0)
        last = np.split(numeric, np.flatnonzero(np.diff(numeric) > 1) + 1)[-1]
        return {"": {int(n): [str(n - last[0] + 1)] for n in last}} if len(last) in PER_DAY else {}
    for column, name in enumerate(table.header):
        match = CLOCKS.search(name) or LAST_NUMBER.search(name)
        # A column of text is a flag beside the value, unless it is the only one with its name.
        is_text = counts[Cell.TEXT][column] > counts[Cell.NUMBER][column]
        if match and (not is_text or table.header.count(name) == 1):
            rest = f"{name[: match.start()]} {name[match.end() :]}".strip()
            stem = re.sub(r"^[\W_]+|[\s_\[(-]+$", "", rest)
            groups.setdefault(stem, {})[column] = list(filter(None, match.groups()))
    return groups


def _times_of_day(marks: list[list[str]], context: ParseContext) -> list[Floats]:
    width = min(map(len, marks))
    grid = grid_of(context.source, enumerate([cell.replace(".", ":") for cell in mark] for mark in marks))
    times_s = [spans[0].time_s for spans in read_stamps(grid, list(grid.codes.T[:width]), context)]
    if not np.isfinite(times_s).all():
        label = marks[np.isfinite(times_s).all(axis=0).argmin()][0]
        raise context.error(f"the column {label!r} is no time of day. Correct the header.")
    if width == 1 and times_s[0][0]:
        times_s[0][times_s[0] == 0] = DAY_S
    if list(times_s[-1][-2:]) == [23 * HOUR_S, 12 * HOUR_S]:  # midnight, miscalled 12 pm
        times_s[-1][-1] = DAY_S
    return times_s


def _refuse_long_days(table: MeterTable, values: ValueColumns) -> None:
    unnamed = [n for n, name in enumerate(table.header) if n > values.columns[-1] and not name]
    extra = (table.grid.type_by_code[table.codes[:, unnamed]] == Cell.NUMBER).sum(axis=1)
    if extra.any():
        row, slots = int(extra.argmax()), len(values.columns)
        raise InputError(
            f"{table.place(row)}: {slots} values were expected for "
            f"the day, but {slots + extra[row]} were found. Export it again, with a header that fits."
        )

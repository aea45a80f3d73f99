"""Step 2: find each row's time: a timestamp, a date beside a time or a number, or a pair from and to."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY_S
from peakpool.errors import InputError
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Codes
from tasks.readers.cells.intervals import usual_minutes
from tasks.readers.cells.numbers import read_numbers
from tasks.readers.cells.shapes import ZONE_HOURS, Cell
from tasks.readers.cells.stamps import NOT_A_TIME, Stamps, read_stamps
from tasks.readers.cells.words import meaning_of, minutes_in
from tasks.readers.cells.zones import (
    HOUR_S,
    check_named_clock,
    names_a_clock,
    offset_of_name_s,
    offsets_s,
    stated_offset_s,
)
from tasks.readers.meters.table.step1_layout import PER_DAY, MeterTable, filled_down

MOST_ZONES = 50
HALF_HOURS = re.compile(r"(?i)half|\bhh\b|settlement")
USUAL_MINUTES = 15  # where there is no pool to go by


@dataclass(frozen=True, eq=False)
class TimeColumn(Stamps):
    """The timestamps of one column, or of a column of dates together with one of times."""

    columns: tuple[int, ...]
    edge: str  # "start" or "end" of the interval, where the header says so


@dataclass(frozen=True, eq=False)
class Timing:
    """When each value was measured, as the file says it: before clock changes are resolved."""

    wall_s: Ints
    offset_s: Floats  # NaN on the local clock
    minutes: Floats  # NaN where the file does not state them
    edge: str = ""  # "start" or "end" of the interval, where the file says so
    by_day: bool = False  # the layout has a fixed place for each time of day
    numbered: bool = False  # the intervals are counted from midnight
    likely_ends: bool = False  # the column's name suggests ends, but does not settle it

    def take(self, which: Ints | Flags) -> "Timing":
        return replace(
            self, wall_s=self.wall_s[which], offset_s=self.offset_s[which], minutes=self.minutes[which]
        )


def edge_of(name: str) -> str:
    """The edge of the interval that a column's name says it holds: start, end, or neither."""
    edges = [edge for edge in ("start", "end") if meaning_of(name).has(edge)]
    return edges[0] if len(edges) == 1 else ""


def read_time_columns(table: MeterTable, context: ParseContext) -> list[TimeColumn]:
    """Parse each column of dates or times, from the left. A time of day gets the date that belongs to it."""
    dates, times = _timed_columns(table)
    cells = [table.filled_down(column) for column in dates] + [table.codes[:, n] for n in times]
    if not dates:
        cells.insert(0, _dates_above(table))
    columns, found = [*(dates or times[:1]), *times], list[TimeColumn]()
    for column, spans in zip(columns, read_stamps(table.grid, cells, context), strict=True):
        is_date = len(found) == 0 or (column in dates and found[-1].columns[0] in dates)
        edges = ["start", "end"] if len(spans) == 2 else [edge_of(table.header[column])]
        for edge, stamps in zip(edges, spans, strict=True):
            days = [each for each in found if len(each.columns) == 1]
            partner = max(days, key=lambda day: (day.edge == edge, day.columns[0] <= column), default=None)
            if len(days) > 1 and not edge:
                partner = max(days, key=lambda day: (day.columns[0] <= column, -abs(day.columns[0] - column)))
            if edge == "end" and found and found[-1].columns == (column,) and np.isnan(stamps.day_s).all():
                stamps = replace(stamps, day_s=found[-1].day_s)  # a span's end without a date of its own
            found.append(_time_column(table, column, edge, stamps, None if is_date else partner))
    if not all(np.isnan(each.offset_s).all() for each in found):
        return found
    offset_s = _offsets_of_a_column(table, found[0].day_s, context)
    if np.isnan(offset_s).all():
        headers = [table.header[column] for each in found for column in each.columns]
        for name in filter(None, (table.preamble.zone, *filter(names_a_clock, headers))):
            check_named_clock(name, found[0].day_s, context)
    return [replace(each, offset_s=offset_s) for each in found]


def read_timing(table: MeterTable, times: list[TimeColumn], context: ParseContext) -> tuple[Timing, set[int]]:
    """The timing of a table with a row for each interval, and the columns that it was read from."""
    used = {column for each in times for column in each.columns}
    timed = [each for each in times if len(each.columns) > 1 or np.ptp(np.nan_to_num(each.time_s))]
    if not timed and (numbered := _date_and_number(table, times[0], context)):
        return numbered[0], used | numbered[1]
    timed = timed or times
    if with_offsets := [each for each in timed if np.isfinite(each.offset_s).all()]:
        bare_ends = [each for each in timed if each.edge == "end" and np.isnan(each.offset_s).all()]
        timed = with_offsets + bare_ends if len(timed) == 2 else with_offsets
    first, end = _start_and_end(timed, table)
    names = dict.fromkeys(repr(table.name(n)) for each in (first, end or first) for n in each.columns)
    context.explain(f"The time is in {' and '.join(names)}.")
    if end is None:
        likely_ends = table.meanings[first.columns[-1]].has("likely_end")
        return replace(timing_of(first.wall_s, first.offset_s, first.edge), likely_ends=likely_ends), used
    timing = timing_of(first.wall_s, first.offset_s, "start", end.wall_s)
    timing = _across_clock_changes(timing, end.offset_s, context.clock)
    table.refuse(
        (end.wall_s < first.wall_s) & (timing.minutes >= 22 * 60) & (timing.minutes < 24 * 60),
        end.columns[-1],
        "lies before the row's start. If the clocks went back then, the file is not on the clock of "
        f"{context.clock}: name its own with --clock ZONE. Else correct the time.",
    )
    return timing, used


def timing_of(wall_s: Floats, offset_s: Floats | float, edge: str, end_s: Floats | None = None) -> Timing:
    """Round timestamps to the minute. One at 00:14:59, or at 00:59, is the last moment of its interval."""
    minute_s = np.round(wall_s / 60) * 60
    minutes = np.full(len(wall_s), np.nan)
    if end_s is not None:
        minutes = (np.round(end_s / 60) - minute_s / 60) % (24 * 60)
        minutes[minutes == 0] = 24 * 60
        minutes = np.where(end_s - wall_s > DAY_S, np.round(end_s / 60) - minute_s / 60, minutes)
        minutes += minutes % 5 == 4
    elif (minute_s % 300 == 240).all() and len(wall_s) > 1:
        minute_s, edge = minute_s + 60, edge or "end"
    elif (wall_s % 60 == 59).all():
        edge = edge or "end"
    if (minute_s % 300 == 60).all() and len(wall_s) > 1:  # from 00:01 to 00:30
        minute_s, minutes, edge = minute_s - 60, 5 * np.round(minutes / 5), edge or "start"
    elif (is_last := minute_s % DAY_S == DAY_S - 60).any() and (minute_s[~is_last] % 300 == 0).all():
        minute_s[is_last] += 60
    return Timing(minute_s.astype(np.int64), np.zeros(len(wall_s)) + offset_s, minutes, edge)


def timing_of_numbers(day_s: Floats, numbers: Floats, edge: str, context: ParseContext) -> Timing:
    """The timing of times of day that are plain numbers: hours, 0130 for 01:30, or intervals counted."""
    distinct = np.unique(numbers)
    if distinct[-1] <= 1 and len(distinct) > 2:  # a spreadsheet's share of a day
        return timing_of(day_s + numbers * DAY_S, np.nan, edge)
    if 100 <= distinct[-1] <= 2400 and (distinct % 100 < 60).all() and np.diff(distinct).max(initial=0) > 1:
        return timing_of(day_s + numbers // 100 * HOUR_S + numbers % 100 * 60, np.nan, edge)
    if distinct[0] == 0 and distinct[-1] <= 24:
        return timing_of(day_s + numbers * HOUR_S, np.nan, edge)
    numbers = numbers + (distinct[0] == 0)
    per_day = next((count for count in PER_DAY if abs(numbers.max() - count) <= count / 24), None)
    if per_day is None or (distinct % 1).any() or distinct[0] < 0:
        raise context.error(
            f"its intervals are numbered up to {distinct[-1]:g}, which does not show how long they "
            "are. Export whole days, or times of day."
        )
    return _counted_timing(day_s, numbers, DAY_S // per_day)


def _time_column(
    table: MeterTable, column: int, edge: str, stamps: Stamps, partner: TimeColumn | None
) -> TimeColumn:
    day_s = stamps.day_s
    columns: tuple[int, ...] = (column,)
    if partner:
        day_s, columns, edge = partner.day_s, (partner.columns[0], column), edge or partner.edge
    faulty = ~np.isfinite(day_s) | np.isinf(stamps.time_s) | (np.isnan(stamps.time_s) & bool(partner))
    table.refuse(faulty, column, NOT_A_TIME)
    stated = [stated_offset_s(table.header[each]) for each in columns]
    otherwise = next((each for each in (*stated, table.preamble.offset_s) if each is not None), np.nan)
    offset_s = np.where(np.isnan(stamps.offset_s), otherwise, stamps.offset_s)
    return TimeColumn(day_s, stamps.time_s, offset_s, columns, edge)


def _timed_columns(table: MeterTable) -> tuple[list[int], list[int]]:
    """The columns of dates, and those of times of day."""
    counts, size = table.counts, len(table.rows)
    relevant = [not meaning.has("aside") for meaning in table.meanings]
    dates = [n for n, count in enumerate(counts[Cell.DATE]) if count > size / 2 and relevant[n]]
    dates = dates or [n for n, count in enumerate(counts[Cell.DATE]) if count][:1]
    distinct = {n: len(pd.unique(table.codes[:, n])) for n in dates}
    if max(distinct.values(), default=0) > 2:  # beside it, one that never changes is of the whole export
        dates = [n for n in dates if distinct[n] > 1]
    times = [n for n, count in enumerate(counts[Cell.TIME]) if count > size / 2 and relevant[n]]
    times = [n for n in times if size == 1 or np.ptp(table.codes[:, n])]
    if not dates and not times:
        raise NoReadingsError(f"{table.grid.source}: its times never change. Export interval readings.")
    return dates, times


def _dates_above(table: MeterTable) -> Codes:
    """Each row's date, where a date on a row of its own holds for the times below it."""
    grid = table.grid
    is_date = grid.types == Cell.DATE
    alone = (is_date.sum(axis=1) == 1) & ((grid.types != Cell.EMPTY).sum(axis=1) <= 2)
    alone[[row for row in np.flatnonzero(alone) if edge_of(" ".join(grid.row(row)))]] = False
    codes = filled_down(np.where(alone, (grid.codes * is_date).max(axis=1), 0))[table.rows]
    if not codes[0]:
        raise NoReadingsError(f"{grid.source}: it has times of day, but no dates. Export it with both.")
    return codes


def _start_and_end(stamps: list[TimeColumn], table: MeterTable) -> tuple[TimeColumn, TimeColumn | None]:
    """The column that counts, and the interval's end if that one is its start."""
    by_edge = {each.edge: each for each in reversed(stamps)}
    if "start" in by_edge and "end" in by_edge:
        return by_edge["start"], by_edge["end"]
    first = by_edge.get("start") or by_edge.get("end") or stamps[0]
    step_s = 60 * usual_minutes(first.wall_s.astype(np.int64))
    for other in stamps:
        apart_s = np.median((other.wall_s - first.wall_s + DAY_S / 2) % DAY_S - DAY_S / 2)
        if step_s and apart_s > 0 and abs(apart_s - step_s) <= 60 and first.edge != "end":
            return first, other
        if step_s and apart_s < 0 and abs(apart_s + step_s) <= 60 and first.edge != "start":
            return other, first
        if apart_s and not first.edge:
            one, another = (table.name(each.columns[-1]) for each in (first, other))
            raise InputError(
                f"{table.grid.source}: both {one!r} and {another!r} could be the time of a reading. "
                "Put start or end in the name of the right one."
            )
    return first, None


def _date_and_number(
    table: MeterTable, day: TimeColumn, context: ParseContext
) -> tuple[Timing, set[int]] | None:
    """The timing and its columns, where a date stands beside the hour or the interval's number."""
    is_numeric, meanings = table.counts[Cell.NUMBER] == len(table.rows), table.meanings
    plain = [n for n, meaning in enumerate(meanings) if is_numeric[n] and not meaning.units]
    hours = [n for n in plain if meanings[n].has("hour", "time", "period") and np.ptp(table.codes[:, n])]
    hours = [n for n in hours if not meanings[n].directions and not meanings[n].has("value", "other")]
    minutes = [n for n in plain if meanings[n].has("minute") and not meanings[n].has("duration")][:1]
    if not hours:
        return None
    numbers = read_numbers(table.grid, [table.codes[:, n] for n in (hours[0], *minutes)], context).values
    count, edge = numbers[table.codes[:, hours[0]]], edge_of(table.header[hours[0]])
    table.refuse(~np.isfinite(count), hours[0], "is no time of day. Correct it.")
    context.explain(f"The time is in {table.name(day.columns[0])!r} and {table.name(hours[0])!r}.")
    if minutes and minutes[0] != hours[0]:
        since_s = count * HOUR_S + 60 * np.nan_to_num(numbers[table.codes[:, minutes[0]]])
        timing = timing_of(day.day_s + since_s.clip(0, DAY_S), np.nan, edge)
    else:
        timing = _numbered_timing(table, hours[0], day.day_s, count, edge, context)
    return replace(timing, offset_s=day.offset_s), {*hours, *minutes}


def _offsets_of_a_column(table: MeterTable, day_s: Floats, context: ParseContext) -> Floats:
    """Each row's UTC offset, where the zone has a column of its own with the likes of EST and +01:00."""
    offset_s = np.full(len(table.rows), np.nan)
    for column in table.columns_with("zone")[:1]:
        for code in filter(None, pd.unique(table.codes[:, column])[:MOST_ZONES]):
            text, rows = table.grid.texts[code], table.codes[:, column] == code
            if (name := text.lower().strip("()")) in ZONE_HOURS:
                offset_s[rows] = offset_of_name_s(name, context)
            elif (stated_s := stated_offset_s(text)) is not None:
                offset_s[rows] = stated_s
            else:
                check_named_clock(text, day_s[rows], context)
    return offset_s


def _numbered_timing(
    table: MeterTable, column: int, day_s: Floats, numbers: Floats, edge: str, context: ParseContext
) -> Timing:
    """The timing of numbered intervals. The highest number shows their length only if the day is whole."""
    name, distinct = table.meanings[column], np.unique(numbers)
    is_of_hours = name.has("hour", "time") and not name.has("period") and "quarter" not in name.unknown
    are_counted = not is_of_hours and np.diff(distinct).min(initial=np.inf) == 1 and not (distinct % 1).any()
    minutes = _stated_minutes(table, column)
    if are_counted and minutes and distinct[0] >= 0 and distinct[-1] * minutes <= 25 * 60:
        return _counted_timing(day_s, numbers + (distinct[0] == 0), 60 * minutes)
    timing = timing_of_numbers(day_s, numbers, edge, context)
    minutes = usual_minutes(timing.wall_s)
    are_half_hours = minutes == 30 and HALF_HOURS.search(table.header[column])
    is_usual = minutes <= (context.pool_minutes or USUAL_MINUTES) or are_half_hours
    if are_counted and np.ptp(day_s) < DAY_S and not is_usual:
        raise context.error(
            f"its one day is numbered up to {distinct[-1]:g}, which could be a whole day "
            f"of {minutes}-minute intervals or a part of one. Export more days, or put a row such as "
            f"'Interval length: {minutes} min' above the table."
        )
    return timing


def _stated_minutes(table: MeterTable, numbered: int) -> int:
    """The interval's length as stated in a column or above the table, or else 0."""
    for column in table.columns_with("duration"):
        first, *others = table.grid.texts[pd.unique(table.codes[:, column])]
        if column != numbered and not others and minutes_in(first) > 0:
            return int(minutes_in(first))
    return int(table.preamble.minutes or 0)


def _across_clock_changes(timing: Timing, end_offset_s: Floats, zone: str) -> Timing:
    """Correct the rows that begin on one side of a clock change and end on the other.

    In Chicago, 01:45 to 03:00 is a quarter-hour in spring. So is 02:00 to 01:15 in autumn, which begins at
    the moment of the change, but on the old clock.
    """
    wall_s, minutes, usual = timing.wall_s.copy(), timing.minutes.copy(), pd.Series(timing.minutes).mode()[0]
    odd = np.flatnonzero((minutes != usual) & (minutes <= 24 * 60))
    before_s, after_s = (offsets_s(wall_s[odd] + n * HOUR_S, zone)[0] for n in (-3, 3))
    stated_s = np.nan_to_num((end_offset_s - timing.offset_s)[odd])
    shift_s = np.where(stated_s != 0, stated_s, after_s - before_s)
    true_minutes = (minutes[odd] - shift_s / 60) % (24 * 60)
    is_near = (stated_s != 0) | (offsets_s(wall_s[odd] - 60, zone)[0] == before_s)
    is_other_length = np.isin(true_minutes, minutes[minutes <= 60]) & (minutes[odd] > 60)
    crosses = ((true_minutes == usual) | is_other_length) & is_near & (shift_s != 0)
    minutes[odd[crosses]] = true_minutes[crosses]
    # An end alone may be on the wrong clock. The next row then begins where this one should end.
    is_off = (minutes[odd] + shift_s / 60) % (24 * 60) == usual
    is_off |= (true_minutes == usual) & ~is_near
    minutes[odd[is_off & (shift_s != 0) & np.isin(wall_s[odd] + 60 * usual, wall_s)]] = usual
    on_old_clock = crosses & np.isnan(timing.offset_s[odd]) & (offsets_s(wall_s[odd], zone)[0] != before_s)
    wall_s[odd[on_old_clock]] += shift_s[on_old_clock].astype(np.int64)
    return replace(timing, wall_s=wall_s, minutes=minutes)


def _counted_timing(day_s: Floats, numbers: Floats, step_s: int) -> Timing:
    """The timing of intervals that are counted from 1 each day."""
    starts = timing_of(day_s + (numbers - 1) * step_s, np.nan, "start")
    return replace(starts, minutes=np.full(len(numbers), step_s / 60), by_day=True, numbered=True)

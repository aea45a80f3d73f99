"""Find the time in a table's columns: a stamp, a date beside a time, or a pair from and to."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.errors import InputError
from peakpool.readings.metering import DAY_S
from tasks.readers.cells.clock import HOUR_S, offset_of_name_s
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Codes
from tasks.readers.cells.intervals import usual_minutes
from tasks.readers.cells.numbers import read_numbers
from tasks.readers.cells.shapes import ZONE_HOURS, Kind
from tasks.readers.cells.stamps import NOT_A_TIME, Stamps, read_stamps
from tasks.readers.cells.words import minutes_in, sense_of
from tasks.readers.cells.zones import doubt_another_clock, names_a_clock, stated_offset_s
from tasks.readers.meters.table.step1_layout import Table, filled_down
from tasks.readers.meters.timing import (
    Timing,
    across_clock_changes,
    counted_timing,
    timing_of,
    timing_of_numbers,
)

MOST_ZONES = 50
HALF_HOURS = re.compile(r"(?i)half|\bhh\b|settlement")
USUAL_MINUTES = 15  # where there is no pool to go by


@dataclass(frozen=True, eq=False)
class Moment:
    columns: tuple[int, ...]
    role: str
    day_s: Floats
    time_s: Floats  # NaN for a date alone
    offset_s: Floats

    @property
    def wall_s(self) -> Floats:
        return self.day_s + np.nan_to_num(self.time_s)


def role_of(name: str) -> str:
    roles = [role for role in ("start", "end") if sense_of(name).has(role)]
    return roles[0] if len(roles) == 1 else ""


def read_moments(table: Table, reading: ParseContext) -> list[Moment]:
    """Of each column of dates or times, from the left. A time of day has the date that belongs to it."""
    dates, times = _timed_columns(table)
    cells = [table.filled_down(column) for column in dates] + [table.codes[:, n] for n in times]
    if not dates:
        cells.insert(0, _dates_above(table))
    columns, found = [*(dates or times[:1]), *times], list[Moment]()
    for column, spans in zip(columns, read_stamps(table.grid, cells, reading), strict=True):
        is_date = len(found) == 0 or (column in dates and found[-1].columns[0] in dates)
        roles = ["start", "end"] if len(spans) == 2 else [role_of(table.header[column])]
        for role, stamps in zip(roles, spans, strict=True):
            days = [each for each in found if len(each.columns) == 1]
            partner = max(days, key=lambda day: (day.role == role, day.columns[0] <= column), default=None)
            if len(days) > 1 and not role:
                partner = max(days, key=lambda day: (day.columns[0] <= column, -abs(day.columns[0] - column)))
            found.append(_moment(table, column, role, stamps, None if is_date else partner, found))
    if not all(np.isnan(each.offset_s).all() for each in found):
        return found
    offset_s = _offsets_of_a_column(table, found[0].day_s, reading)
    if np.isnan(offset_s).all():
        _doubt_named_clocks(table, found, reading)
    return [replace(each, offset_s=offset_s) for each in found]


def _doubt_named_clocks(table: Table, moments: list[Moment], reading: ParseContext) -> None:
    headers = [table.header[column] for each in moments for column in each.columns]
    for name in filter(None, (table.preamble.zone, *filter(names_a_clock, headers))):
        doubt_another_clock(name, moments[0].day_s, reading)


def _moment(
    table: Table, column: int, role: str, stamps: Stamps, partner: Moment | None, found: list[Moment]
) -> Moment:
    day_s, columns = stamps.day_s, (column,)
    if partner:
        day_s, columns, role = partner.day_s, (partner.columns[0], column), role or partner.role  # type: ignore[assignment]
    elif role == "end" and found and found[-1].columns == columns and np.isnan(day_s).all():
        day_s = found[-1].day_s
    faulty = ~np.isfinite(day_s) | np.isinf(stamps.time_s) | (np.isnan(stamps.time_s) & bool(partner))
    if faulty.any():
        raise table.fault(int(faulty.argmax()), column, NOT_A_TIME)
    stated = [stated_offset_s(table.header[each]) for each in columns]
    otherwise = next((each for each in (*stated, table.preamble.offset_s) if each is not None), np.nan)
    offset_s = np.where(np.isnan(stamps.offset_s), otherwise, stamps.offset_s)
    return Moment(columns, role, day_s, stamps.time_s, offset_s)


def _timed_columns(table: Table) -> tuple[list[int], list[int]]:
    counts, size = table.counts, len(table.rows)
    relevant = [not sense_of(name).has("aside") for name in table.header]
    dates = [n for n, count in enumerate(counts[Kind.DATE]) if count > size / 2 and relevant[n]]
    dates = dates or [n for n, count in enumerate(counts[Kind.DATE]) if count][:1]
    distinct = {n: len(pd.unique(table.codes[:, n])) for n in dates}
    if max(distinct.values(), default=0) > 2:  # beside it, one that never changes is of the whole export
        dates = [n for n in dates if distinct[n] > 1]
    times = [
        n
        for n, count in enumerate(counts[Kind.TIME])
        if count > size / 2 and relevant[n] and (size == 1 or np.ptp(table.codes[:, n]))
    ]
    if not dates and not times:
        raise NoReadingsError(f"{table.grid.source}: its times never change. Export interval readings.")
    return dates, times


def _dates_above(table: Table) -> Codes:
    """A date on a row of its own holds for the times below it."""
    grid = table.grid
    is_date = grid.kinds == Kind.DATE
    alone = (is_date.sum(axis=1) == 1) & ((grid.kinds != Kind.EMPTY).sum(axis=1) <= 2)
    alone[[row for row in np.flatnonzero(alone) if role_of(" ".join(grid.row(row)))]] = False
    codes = filled_down(np.where(alone, (grid.codes * is_date).max(axis=1), 0))[table.rows]
    if not codes[0]:
        raise NoReadingsError(f"{grid.source}: it has times of day, but no dates. Export it with both.")
    return codes


def read_timing(table: Table, moments: list[Moment], reading: ParseContext) -> tuple[Timing, set[int]]:
    """For a table with a row for each interval. Also returns the columns that were used."""
    used = {column for moment in moments for column in moment.columns}
    timed = [each for each in moments if len(each.columns) > 1 or np.ptp(np.nan_to_num(each.time_s))]
    if not timed and (numbered := _numbered(table, moments[0], reading)):
        return numbered[0], used | numbered[1]
    timed = timed or moments
    if any(np.isfinite(each.offset_s).all() for each in timed):
        timed = [each for each in timed if np.isfinite(each.offset_s).all()] + [
            each for each in timed if each.role == "end" and np.isnan(each.offset_s).all() and len(timed) == 2
        ]
    first, end = _pair(timed, table)
    names = " and ".join(
        dict.fromkeys(repr(table.name(n)) for each in (first, end or first) for n in each.columns)
    )
    reading.tell(f"The time is in {names}.")
    if end is None:
        likely_ends = sense_of(table.header[first.columns[-1]]).has("likely_end")
        return replace(timing_of(first.wall_s, first.offset_s, first.role), likely_ends=likely_ends), used
    timing = timing_of(first.wall_s, first.offset_s, "start", end.wall_s)
    return across_clock_changes(timing, end.offset_s, reading.clock), used


def _pair(moments: list[Moment], table: Table) -> tuple[Moment, Moment | None]:
    """The moment that counts, and the interval's end if that one is its start."""
    by_role = {moment.role: moment for moment in reversed(moments)}
    if "start" in by_role and "end" in by_role:
        return by_role["start"], by_role["end"]
    first = by_role.get("start") or by_role.get("end") or moments[0]
    step_s = 60 * usual_minutes(first.wall_s.astype(np.int64))
    for other in moments:
        apart_s = np.median((other.wall_s - first.wall_s + DAY_S / 2) % DAY_S - DAY_S / 2)
        if step_s and apart_s > 0 and abs(apart_s - step_s) <= 60 and first.role != "end":
            return first, other
        if step_s and apart_s < 0 and abs(apart_s + step_s) <= 60 and first.role != "start":
            return other, first
        if apart_s and not first.role:
            one, another = (table.name(each.columns[-1]) for each in (first, other))
            raise InputError(
                f"{table.grid.source}: both {one!r} and {another!r} could be the time of a reading. "
                "Put start or end in the name of the right one."
            )
    return first, None


def _numbered(table: Table, day: Moment, reading: ParseContext) -> tuple[Timing, set[int]] | None:
    """A date beside the hour, or beside the interval's number."""
    senses = {
        column: sense
        for column, name in enumerate(table.header)
        if table.counts[Kind.NUMBER][column] == len(table.rows) and not (sense := sense_of(name)).units
    }
    hours = [n for n in senses if senses[n].has("hour", "time", "period") and np.ptp(table.codes[:, n])]
    hours = [n for n in hours if not senses[n].directions and not senses[n].has("value", "other")]
    minutes = [n for n in senses if senses[n].has("minute") and not senses[n].has("duration")][:1]
    if not hours:
        return None
    numbers = read_numbers(table.grid, [table.codes[:, n] for n in (hours[0], *minutes)], reading).values
    count, role = numbers[table.codes[:, hours[0]]], role_of(table.header[hours[0]])
    if not np.isfinite(count).all():
        raise table.fault(int(np.isfinite(count).argmin()), hours[0], "is no time of day. Correct it.")
    reading.tell(f"The time is in {table.name(day.columns[0])!r} and {table.name(hours[0])!r}.")
    if minutes and minutes[0] != hours[0]:
        since_s = count * HOUR_S + 60 * np.nan_to_num(numbers[table.codes[:, minutes[0]]])
        timing = timing_of(day.day_s + since_s.clip(0, DAY_S), np.nan, role)
    else:
        timing = numbered_timing(table, hours[0], day.day_s, count, role, reading)
    return replace(timing, offset_s=day.offset_s), {*hours, *minutes}


def _offsets_of_a_column(table: Table, day_s: Floats, reading: ParseContext) -> Floats:
    """Where the zone has a column of its own, with the likes of EST and +01:00."""
    offset_s = np.full(len(table.rows), np.nan)
    for column in [n for n, name in enumerate(table.header) if sense_of(name).has("zone")][:1]:
        for code in filter(None, pd.unique(table.codes[:, column])[:MOST_ZONES]):
            text, rows = table.grid.texts[code], table.codes[:, column] == code
            if (name := text.lower().strip("()")) in ZONE_HOURS:
                offset_s[rows] = offset_of_name_s(name, reading)
            elif (stated_s := stated_offset_s(text)) is not None:
                offset_s[rows] = stated_s
            else:
                doubt_another_clock(text, day_s[rows], reading)
    return offset_s


def numbered_timing(
    table: Table, column: int, day_s: Floats, numbers: Floats, role: str, reading: ParseContext
) -> Timing:
    """The highest number shows the length only if the day is whole, and a lone day may not be."""
    name, distinct = table.header[column], np.unique(numbers)
    sense = sense_of(name)
    is_of_hours = sense.has("hour", "time") and not sense.has("period") and "quarter" not in sense.rest
    are_counted = not is_of_hours and np.diff(distinct).min(initial=np.inf) == 1 and not (distinct % 1).any()
    minutes = _stated_minutes(table, column)
    if are_counted and minutes and distinct[0] >= 0 and distinct[-1] * minutes <= 25 * 60:
        return counted_timing(day_s, numbers + (distinct[0] == 0), 60 * minutes)
    timing = timing_of_numbers(day_s, numbers, role, reading.source)
    minutes = usual_minutes(timing.wall_s)
    is_usual = minutes <= (reading.minutes or USUAL_MINUTES) or (minutes == 30 and HALF_HOURS.search(name))
    if are_counted and np.ptp(day_s) < DAY_S and not is_usual:
        raise InputError(
            f"{reading.source}: its one day is numbered up to {distinct[-1]:g}, which could be a whole day "
            f"of {minutes}-minute intervals or a part of one. Export more days, or put a row such as "
            f"'Interval length: {minutes} min' above the table."
        )
    return timing


def _stated_minutes(table: Table, numbered: int) -> int:
    """Above the table, or in a column. 0 if they are not."""
    for column, name in enumerate(table.header):
        if column != numbered and sense_of(name).has("duration"):
            first, *others = table.grid.texts[pd.unique(table.codes[:, column])]
            if not others and minutes_in(first) > 0:
                return int(minutes_in(first))
    return int(table.preamble.minutes or 0)

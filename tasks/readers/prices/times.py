"""The intervals of a download's rows, on the clock that the file names."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import DAY_S, WHOLE_MINUTES, minute_of_day
from peakpool.errors import InputError
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.intervals import interval_minutes, starts_to_utc, to_utc, usual_minutes
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.zones import HOUR_S, abbreviations, offsets_s, standard_offset_s
from tasks.readers.meters.table.day_rows import day_columns
from tasks.readers.meters.table.step1_layout import MeterTable
from tasks.readers.meters.table.step2_times import Timing, read_time_columns, read_timing
from tasks.readers.prices.words import Market, says, zones_named

MOST_MINUTES = 30 * 366 * 24 * 60
IN_THE_HEADER = "in the header, as in 'Start (UTC)'"
NAME_THE_EDGE = "Put 'start' or 'end' in the name of their column."


def read_price_timing(
    table: MeterTable, notes: list[str], market: Market, context: ParseContext
) -> tuple[Timing, set[int]]:
    """Each row's time, and the columns that it was read from. This sets the context's clock."""
    timed = (table.counts[Cell.DATE] + table.counts[Cell.TIME]) > 0
    headers = [name for name, is_timed in zip(table.header, timed, strict=True) if is_timed]
    in_rows = [cell for cell in table.grid.row(table.rows[0]) if cell.isupper()]
    of_the_table = [note for note in notes if not says(note, "updated")]
    zones = zones_named(headers) or zones_named(in_rows) or zones_named(of_the_table)
    if len(zones) > 1:
        raise context.error("its times are on several clocks. Keep the columns of one.")
    clock = zones[0] if zones else market.clock
    if clock and context.timezone and abbreviations(clock) == abbreviations(context.timezone):
        clock = context.timezone
    context.options = context.options.model_copy(update={"clock": clock, "day_first": market.day_first})
    context.pool_minutes = 60  # prices come in whole days, so a day numbered up to 24 is of hours
    if not context.clock:  # then only times with an offset of their own will pass, in `by_interval`
        context = replace(context, timezone="UTC")
    columns = read_time_columns(table, context)
    if day_columns(table, columns, context):
        raise context.error("it has a row or a column for each day. Export it with a row for each interval.")
    table, hours = _without_hours_beside_periods(table)
    try:
        timing, used = read_timing(table, columns, context)
    except InputError as error:  # a price file has no options
        raise InputError(str(error).replace("with --clock ZONE", IN_THE_HEADER)) from None
    if timing.numbered:
        timing = replace(timing, offset_s=_counted_offsets_s(timing, columns[0].day_s, context.clock))
    return replace(timing, edge=timing.edge or market.edge or _noted_edge(table, context)), used | hours


def by_interval(prices: pd.Series, timing: Timing, table: MeterTable, context: ParseContext) -> pd.Series:
    """One series' prices at one step, indexed by UTC time. `prices` is indexed by position in the table."""
    start_s, minutes = _intervals(timing, context)
    is_skipped = np.isnan(start_s)
    if (priced := is_skipped & (prices.fillna(0).to_numpy() != 0)).any():
        raise InputError(
            f"{table.place(prices.index[priced][0])}: it has a price for a time that {context.clock} skips, "
            f"so the file follows another clock. Name that {IN_THE_HEADER}."
        )
    if not (~is_skipped & prices.notna()).any():
        raise context.error("the chosen column has no prices. Export it again, once they are published.")
    rows = pd.DataFrame({"price": prices, "start_s": start_s, "minutes": minutes})
    rows = rows[~is_skipped].sort_values("start_s", kind="stable")
    rows["minutes"] = _through_clock_changes(rows["start_s"].to_numpy(), rows["minutes"].to_numpy(), context)
    rows = rows.dropna(subset="price").drop_duplicates()
    first_s, minutes = (rows[name].to_numpy(dtype=np.int64) for name in ("start_s", "minutes"))
    if (overlaps := first_s[1:] < (first_s + 60 * minutes)[:-1]).any():
        one, other = sorted(table.grid.lines[table.rows[rows.index[overlaps.argmax() :][:2]]])
        raise InputError(
            f"{context.source}, rows {one} and {other}: they give two prices for one time. Keep one."
        )
    if minutes.sum() > MOST_MINUTES:
        raise context.error("its rows cover more than 30 years. Check their ends, or export fewer.")
    return _at_one_step(rows["price"], first_s, minutes, context.timezone or "UTC")


def _noted_edge(table: MeterTable, context: ParseContext) -> str:
    """The edge of its interval that a time marks, where a note above or below the table says so."""
    notes = table.preamble.edge_notes
    if ends := [note for note in notes if note.edge == "end"]:
        if len(ends) == len(notes) and any(note.is_plain for note in ends):
            context.explain(f"The times are ends, as it says {ends[0].text!r:.80}.")
            return "end"
        context.warn(f"it says {ends[0].text!r:.80}, but its times are taken as starts. {NAME_THE_EDGE}")
    return "start" if any(note.is_plain for note in notes) else ""


def _without_hours_beside_periods(table: MeterTable) -> tuple[MeterTable, set[int]]:
    """Hide a column of hours beside one that counts the day's quarter-hours. Also returns that column."""
    numeric = [n for n, count in enumerate(table.counts[Cell.NUMBER]) if count == len(table.rows)]
    counted = {n: len(np.unique(table.codes[:, n])) for n in numeric if says(table.header[n], "counter")}
    hours = {n for n, count in counted.items() if 23 <= count <= 25 and max(counted.values()) >= 4 * count}
    return replace(
        table, header=tuple("" if n in hours else name for n, name in enumerate(table.header))
    ), hours


def _keeps_summer_time(timing: Timing, clock: str) -> bool:
    """Whether times that are said to have one fixed UTC offset skip or repeat an hour with this clock."""
    if np.ptp(timing.offset_s) != 0 or len(np.unique(np.diff(timing.wall_s))) < 2:
        return False
    local_s = to_utc(timing.wall_s, np.full(len(timing.wall_s), np.nan), clock).utc_s
    is_standard = timing.offset_s[0] == standard_offset_s(timing.wall_s[0], clock)
    return bool(is_standard and np.ptp(np.diff(local_s)) == 0)


def _intervals(timing: Timing, context: ParseContext) -> tuple[Floats, Ints]:
    """Each row's start in UTC, or NaN if the clock skips it, and its length in minutes."""
    if context.clock and _keeps_summer_time(timing, context.clock):
        timing = replace(timing, offset_s=timing.offset_s * np.nan)
    if np.isnan(timing.offset_s).any():
        if not context.clock:
            raise context.error("its times have no UTC offset. Add timezone in pool.toml.")
        context.explain(f"Its times are on the clock of {context.clock}.")
    at_ends, clock = timing.edge == "end", context.clock or "UTC"
    if np.isfinite(timing.minutes).all():
        minutes = timing.minutes.astype(np.int64)
    else:
        minutes = _minutes_between(timing, context)
    return starts_to_utc(timing.wall_s, timing.offset_s, 60 * minutes * at_ends, clock).utc_s, minutes


def _minutes_between(timing: Timing, context: ParseContext) -> Ints:
    """The intervals' lengths, where each row has only one time."""
    has_offsets = np.isfinite(timing.offset_s).all()
    stamps_s = (timing.wall_s - timing.offset_s).astype(np.int64) if has_offsets else timing.wall_s
    if (usual := usual_minutes(stamps_s)) not in WHOLE_MINUTES:
        raise context.error("its rows show no interval that divides an hour. Give a row for each interval.")
    first_s, last_s = timing.wall_s.min() % DAY_S, timing.wall_s.max() % DAY_S
    if not timing.edge and (first_s, last_s) == (60 * usual, 0):
        cause = "its times run from just after midnight to midnight, so they could be starts or ends."
        if not has_offsets:
            raise context.error(f"{cause} {NAME_THE_EDGE}")
        # East of a market, its day does begin at 01:00.
        context.warn(f"{cause} They are taken as starts. {NAME_THE_EDGE}")
    return interval_minutes(stamps_s, timing.edge == "end", usual)


def _counted_offsets_s(timing: Timing, day_s: Floats, clock: str) -> Floats:
    """Numbered intervals run on through a clock change, if the day has as many as it is long."""
    days, at = np.unique(day_s.astype(np.int64), return_inverse=True)
    opening_s, closing_s = (offsets_s(days + shift, clock)[0] for shift in (-60, DAY_S + 60))
    offset_s, ends_s = timing.offset_s.copy(), timing.wall_s + 60 * timing.minutes - day_s
    for day in np.flatnonzero(np.nan_to_num(opening_s - closing_s)):
        if ends_s[at == day].max() == DAY_S + opening_s[day] - closing_s[day]:
            offset_s[(at == day) & np.isnan(offset_s)] = opening_s[day]
    return offset_s


def _through_clock_changes(start_s: Floats, minutes: Ints, context: ParseContext) -> Ints:
    """Correct the lengths of rows such as 02:45 to 02:00, which end on another clock than they start on."""
    minutes = minutes.copy()
    for row in 1 + np.flatnonzero((np.diff(minutes) != 0) & (np.diff(minutes) % 60 == 0)):
        around = pd.to_datetime(start_s[row] + np.array([-2, 2]) * HOUR_S, unit="s", utc=True)
        if len({moment.utcoffset() for moment in around.tz_convert(context.clock or "UTC")}) > 1:
            minutes[row] = minutes[row - 1]
    return minutes


def _at_one_step(prices: pd.Series, start_s: Ints, minutes: Ints, timezone: str) -> pd.Series:
    """Repeat longer rows at the finest step. An empty row marks where each stretch of prices ends."""
    local = pd.to_datetime(start_s, unit="s", utc=True).tz_convert(timezone)
    step = int(np.gcd.reduce([60, *np.unique(minutes), *np.unique(minute_of_day(local))]))
    row = np.repeat(np.arange(len(prices)), minutes // step)
    starts_s = start_s[row] + 60 * step * (np.arange(len(row)) - np.searchsorted(row, row))
    stepped = prices.iloc[row].set_axis(starts_s).reindex(np.union1d(starts_s, starts_s + 60 * step))
    return stepped.set_axis(pd.to_datetime(stepped.index, unit="s", utc=True).rename("timestamp"))

"""EIEP13A, the format in which New Zealand's retailers give a consumer its half-hourly readings."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import DAY_S, local_time
from peakpool.errors import InputError, listing
from peakpool.readings.channels import Channel, Quantity
from schemas.config.meter import ReadOptions
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import CUT_SHORT, Grid, Texts, require_whole_last_row
from tasks.readers.cells.numbers import LARGEST
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.stamps import NOT_A_TIME, read_stamps
from tasks.readers.cells.zones import HOUR_S
from tasks.readers.meters.coded_series import LONGEST_MINUTES, with_gaps
from tasks.readers.meters.combine import SAME_ENERGY, added, without_repeats
from tasks.readers.meters.stated_intervals import SKIPPED, place_intervals

ZONE = "Pacific/Auckland"
NZST_OFFSET_S = 12 * HOUR_S
FLOWS: dict[str, Quantity] = {"X": "import", "I": "export"}  # extraction from the network, and injection
GENERATION = "EG"  # a register's content code
# The columns of a DET record, and of the HDR record.
ICP, RESPONSE, ADJUSTMENT, SERIAL, FLOW, CONTENT, HOURS, START, END, STATUS, ENERGY = range(2, 13)
COUNT = 8
FIRST_ROWS = 20


def is_eiep13a(grid: Grid) -> bool:
    """By its header, or by its records where a row of titles stands in for that."""
    for row in range(min(len(grid.codes), FIRST_ROWS)):
        cells = [cell.upper() for cell in grid.row(row)]
        if cells[:2] == ["HDR", "ICPCONS"]:
            return True
        if cells[0] == "DET" and len(cells) > ENERGY and cells[FLOW] in FLOWS:
            return bool((grid.types[row, [START, END]] == Cell.DATE).all())
    return False


def read_eiep13a(grid: Grid, context: ParseContext) -> list[Channel]:
    rows = _accepted_rows(grid, context)
    columns = [ICP, FLOW, SERIAL, CONTENT, HOURS]
    names = pd.DataFrame({column: _upper(grid, rows, column) for column in columns})
    context.load_options({*names[ICP], *names[SERIAL]} - {""})
    _require(grid, rows, names[FLOW].isin(FLOWS).to_numpy(), FLOW, "is neither X nor I.")
    _check_directions(names, context)
    context.explain("It is an EIEP13A file, in which X is the import and I the export.")
    values, is_estimate = _values(grid, rows), ~np.isin(_upper(grid, rows, STATUS), ["RD", ""])
    registers: dict[tuple[str, str], list[Channel]] = defaultdict(list)
    with context.refusing_ambiguities():
        wall_s, offset_s = _times(grid, rows, context)
        for _, records in names.groupby(columns, sort=False):
            (icp, flow, serial, content, hours), at = records.iloc[0], records.index.to_numpy()
            zone = context.options.clock or ZONE
            start_s, minutes = place_intervals(wall_s[:, at], offset_s[:, at], values[at], zone, context)
            channel = Channel(
                FLOWS[flow],
                "kwh",
                start_s,
                minutes,
                values[at],
                is_estimate[at],
                meter=icp,
                label=f"{flow} {content}{hours} {serial}".strip()[:60],
                aliases=(serial,),
            ).take(np.isfinite(values[at]) & (minutes != SKIPPED))
            if short := _without_long_readings(channel, context):
                registers[icp, flow].append(short)
    if not registers:
        raise NoReadingsError(
            f"{grid.source} is an EIEP13A file with only daily or longer sums. Ask for half-hourly readings."
        )
    return [_total(alike, context) for alike in registers.values()]


def _upper(grid: Grid, rows: Ints, column: int) -> Texts:
    at, codes = pd.factorize(grid.codes[rows, column])
    return np.array([text.upper() for text in grid.texts[codes]], dtype=object)[at]


def _require(grid: Grid, rows: Ints, is_right: Flags, column: int, cause: str) -> None:
    for row in rows[~is_right][:1]:
        raise grid.cell_error(row, str(column + 1), grid.codes[row, column], cause)


def _accepted_rows(grid: Grid, context: ParseContext) -> Ints:
    """The DET records with readings. A record with another response code than 000 is a refusal."""
    every = np.arange(len(grid.codes))
    kinds = _upper(grid, every, 0)
    is_title = ~np.isin(grid.types, [Cell.NUMBER, Cell.DATE]).any(axis=1)
    rows: Ints = every[(kinds == "DET") & ~is_title]
    if len(rows):
        is_known = np.isin(kinds, ["HDR", "DET"]) | is_title | (every < rows[0])
        _require(grid, every, is_known | (grid.types != Cell.DATE).all(axis=1), 0, "is no EIEP13A record.")
    counts = [[*grid.row(row), *[""] * COUNT][COUNT] for row in every[kinds == "HDR"]]
    stated = sum(int(count) for count in counts if count.isdecimal() and len(count) < 12)
    if stated > len(rows):
        raise InputError(
            f"{grid.source}: its header counts {stated:,} records, but it has {len(rows):,}. {CUT_SHORT} "
            "If you removed rows, correct the count."
        )
    if len(rows) and grid.codes.shape[1] > RESPONSE:
        is_refused = np.array([bool(code.strip("0")) for code in _upper(grid, rows, RESPONSE)])
        refused = {
            "{:.20} (code {:.9})".format(*grid.row(row)[ICP : RESPONSE + 1]) for row in rows[is_refused]
        }
        cause = f"the retailer has not given the readings of {listing(sorted(refused))}. Ask it again."
        if is_refused.all():
            raise NoReadingsError(f"{grid.source}: {cause}")
        if refused:
            context.warn(cause)
        rows = rows[~is_refused]
    if not len(rows) or grid.codes.shape[1] <= ENERGY:
        raise NoReadingsError(f"{grid.source} is an EIEP13A file without whole records. Export it again.")
    context.warnings += require_whole_last_row(grid, rows)
    return rows


def _check_directions(names: pd.DataFrame, context: ParseContext) -> None:
    """X and I are named from the network's side. A sender that takes them for export and import shows it."""
    for icp, own in names.groupby(ICP):
        imports, exports = (set(own[CONTENT][own[FLOW] == flow]) for flow in FLOWS)
        if imports == {GENERATION} and GENERATION not in exports:
            raise context.error(
                f"the generation of {icp:.20} is marked X, which means taken from the network, so X and I "
                "seem swapped. Ask the retailer, or swap them."
            )
        if not imports and exports - {GENERATION}:
            context.warn(
                f"all of {icp:.20} is marked I, so it is read as an export. If it is use, mark it X."
            )


def _values(grid: Grid, rows: Ints) -> Floats:
    texts = pd.Series(grid.texts[grid.codes[rows, ENERGY]])
    values = pd.to_numeric(texts if grid.separator == "," else texts.str.replace(",", "."), errors="coerce")
    is_right = ((values.abs() <= LARGEST) | (texts == "")).to_numpy()
    _require(grid, rows, is_right, ENERGY, "is no number of kWh. Export it again.")
    return values.to_numpy(dtype=float)


def _times(grid: Grid, rows: Ints, context: ParseContext) -> tuple[Floats, Floats]:
    """The starts and ends on the clock, and their offsets from UTC where the file fixes them."""
    columns, draft = [grid.codes[rows, START], grid.codes[rows, END]], context.draft()
    stamps = read_stamps(grid, columns, draft)  # a spreadsheet may have put the month first
    if draft.ambiguities:
        draft = replace(context.draft(), options=ReadOptions(day_first=True))
        stamps = read_stamps(grid, columns, draft)
    (start, *_), (end, *_) = stamps
    for column, each in ((START, start), (END, end)):
        _require(grid, rows, np.isfinite(each.wall_s), column, NOT_A_TIME)
    adjustments = _upper(grid, rows, ADJUSTMENT)
    is_known = np.isin(adjustments, ["", "NZDT", "NZST"])
    _require(grid, rows, is_known, ADJUSTMENT, "is neither NZST nor blank. Export it again.")
    fixed_s = np.where(adjustments == "NZST", NZST_OFFSET_S, np.nan)
    context.explain(
        f"Times are on the clock of {context.options.clock or ZONE}, unless they are marked NZST."
    )
    is_whole_days = np.isnan(start.time_s) & np.isnan(end.time_s) & (end.wall_s == start.wall_s)
    is_closing_midnight = (end.wall_s % DAY_S == 0) & (start.day_s == end.wall_s) & (start.time_s > 60)
    wall_s = np.array([start.wall_s, end.wall_s + DAY_S * (is_whole_days | is_closing_midnight)])
    offset_s = np.array([start.offset_s, end.offset_s])
    return wall_s, np.where(np.isnan(offset_s), fixed_s, offset_s)


def _without_long_readings(register: Channel, context: ParseContext) -> Channel | None:
    """A register's half-hours. A longer sum is left out, with a warning unless they add up to it."""
    if not register.minutes.all():
        raise context.error(f"a reading of {register.label} ends when it starts. Export it again.")
    is_long = register.minutes > LONGEST_MINUTES
    short, long = register.take(~is_long), register.take(is_long)
    if len(short.values):
        short = without_repeats([short], context.source, context.timezone)
    so_far_kwh = np.append(0, short.values.cumsum())
    before_kwh, after_kwh = so_far_kwh[np.searchsorted(short.start_s, [long.start_s, long.end_s])]
    lost_kwh = long.values - (after_kwh - before_kwh)
    if (is_lost := lost_kwh > SAME_ENERGY * np.abs(long.values)).any():
        context.warn(
            f"{lost_kwh[is_lost].sum():,.1f} kWh of {register.label} of {register.meter:.20}, from "
            f"{local_time(long.start_s[is_lost].min(), context.timezone):%F}, are only in sums of over an "
            "hour, and are left out. Ask for half-hourly readings."
        )
    return short if len(short.values) else None


def _total(registers: list[Channel], context: ParseContext) -> Channel:
    """The sum of an ICP's registers of one direction. It has a gap where one that is due has no reading."""
    total = added(registers, context)
    local = pd.to_datetime(total.start_s, unit="s", utc=True).tz_convert(ZONE)
    minute_of_day = np.asarray(local.hour * 60 + local.minute)
    has = np.array([np.isin(total.start_s, register.start_s) for register in registers])
    is_lacking = np.zeros(len(total.values), dtype=bool)
    for register, own in zip(registers, has, strict=True):
        if (has.sum(axis=0)[own] > 1).mean() < 0.5:  # it takes turns with the others, as night does with day
            continue
        is_due = np.isin(minute_of_day, minute_of_day[own]) | (np.ptp(register.start_s) < DAY_S)
        is_within = (total.start_s >= register.start_s[0]) & (total.start_s <= register.start_s[-1])
        is_lacking |= is_due & is_within & ~own
        if (is_due & ~is_within).any():
            context.warn(
                f"{register.label} of {register.meter:.20} begins late or ends early, and is zero meanwhile."
            )
    serials = tuple(dict.fromkeys(serial for register in registers for serial in register.aliases if serial))
    return with_gaps(replace(total, aliases=serials), is_lacking, "lack one of these registers", context)

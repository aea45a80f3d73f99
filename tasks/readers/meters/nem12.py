"""NEM12, the Australian market's format for interval data.

The nemreader package is not used: it logs and skips a day with too few values, where a bill needs a refusal.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from operator import attrgetter

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.calendar.periods import YEARS
from peakpool.errors import InputError, listing, located
from peakpool.readings.channels import KILO, Channel, Quantity
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import CUT_SHORT, Grid
from tasks.readers.cells.numbers import LARGEST
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.zones import HOUR_S, standard_offset_s

MARKET_TIME = timezone(timedelta(hours=10))
# By a suffix's first letter. D and A are the means of a meter and its check meter.
FLOWS: dict[str, Quantity] = {"E": "import", "B": "export", "D": "import", "A": "export", "N": "net"}
SUPERSEDED_BY = {"D": "E", "A": "B", "N": "EBDA"}
NOT_ACTUAL, NO_DATA = "EFS", "N"  # a quality's first letter


@dataclass(frozen=True)
class DataStream:
    """A 200 record: the meter, channel, unit and interval of the days that follow it."""

    nmi: str
    suffix: str
    serial: str
    unit: str
    minutes: int


@dataclass(eq=False)
class DayRecord:
    """A 300 record: one day's values of one stream."""

    stream: DataStream
    midnight_s: int
    updated: str
    values: Floats
    estimated: Flags

    @property
    def minute(self) -> Ints:
        """The minute of the day at which each interval starts."""
        return self.stream.minutes * np.arange(len(self.values))

    def nonzero_span(self) -> tuple[int, int]:
        """The minutes from which and until which the values are not zero."""
        nonzero = self.minute[np.nan_to_num(self.values) != 0]
        return (int(nonzero[0]), int(nonzero[-1]) + self.stream.minutes) if len(nonzero) else (0, 0)

    def overlaps(self, other: "DayRecord") -> Flags:
        """The intervals in which the other has a value."""
        by_minute = np.repeat(np.isfinite(other.values), other.stream.minutes)
        return np.asarray(by_minute.reshape(-1, self.stream.minutes).any(axis=1))

    def set_quality(self, first: int, last: int, quality: str) -> None:
        """Apply a quality flag to these intervals, counted from 1."""
        self.estimated[first - 1 : last] = quality[:1].upper() in tuple(NOT_ACTUAL)
        if quality[:1].upper() == NO_DATA:
            self.values[first - 1 : last] = np.nan


def is_nem(grid: Grid) -> bool:
    if grid.codes.shape[1] < 2:
        return False
    starts = [grid.row(row)[:2] for row in range(min(len(grid.codes), 10))]
    records = [first for first, _ in starts]
    is_headed = any(first == "100" and second.upper().startswith("NEM1") for first, second in starts)
    return is_headed or records[:2] == ["200", "300"]


def read_nem12(grid: Grid, context: ParseContext) -> list[Channel]:
    days = _read_records(grid)
    context.load_options({day.stream.nmi for day in days})
    pieces: dict[tuple[str, str], list[Channel]] = defaultdict(list)
    active = [day for day in _latest(days) if day.stream.suffix[:1] in FLOWS and day.stream.unit in KILO]
    _drop_padding(active)
    active = [day for day in active if np.isfinite(day.values).any()]
    present = {(day.stream.nmi, day.midnight_s, day.stream.suffix[0]) for day in active}
    for day in active:
        nmi, suffix = day.stream.nmi, day.stream.suffix
        if not any((nmi, day.midnight_s, better) in present for better in SUPERSEDED_BY.get(suffix[0], "")):
            pieces[nmi, suffix].append(_channel(day, context))
    if not pieces:
        raise NoReadingsError(f"{grid.source} has no readings of active energy (E or B). Export those.")
    clock = context.options.clock or "UTC+10"
    context.explain(f"It is a NEM12 file, whose clock is {clock} all year.")
    if left_out := {day.stream.suffix for day in days if (day.stream.nmi, day.stream.suffix) not in pieces}:
        context.explain(f"Left out: the channels {listing(sorted(left_out))}.")
    with context.refusing_ambiguities():
        if context.timezone == "Australia/Perth" and not context.options.clock:
            context.ambiguous(
                "the standard's clock is UTC+10, but files from Western Australia follow their own.",
                "Say which: --clock Australia/Perth or --clock Australia/Brisbane.",
            )
    return [channel for each in pieces.values() for channel in each]


def _read_records(grid: Grid) -> list[DayRecord]:
    days: list[DayRecord] = []
    stream, is_open = None, False
    for row in range(len(grid.lines)):
        cells = [*grid.row(row), *[""] * 9]
        with located(grid.place(row)):
            match cells[0]:
                case "100" if cells[1].upper() != "NEM12":
                    raise InputError(f"{cells[1]:.20} holds no interval readings. Ask for a NEM12 file.")
                case "100" | "900":
                    is_open = cells[0] == "100"
                case "200":
                    stream = _read_stream(cells)
                case "300" if stream:
                    days.append(_read_day(stream, cells, grid.types[row]))
                case "400" if days and cells[1].isdecimal() and cells[2].isdecimal() and len(cells[2]) < 5:
                    days[-1].set_quality(max(int(cells[1][:5]), 1), int(cells[2]), cells[3])
                case "500":
                    pass
                case record if stream or record == "300":
                    raise InputError(
                        f"the record {record!r:.20} is unknown or out of place. Export it again."
                    )
    if is_open:
        raise InputError(f"{grid.source} lacks its closing 900 record. {CUT_SHORT}")
    return days


def _read_stream(cells: list[str]) -> DataStream:
    if not re.fullmatch("0?[1-9][0-9]?", cells[8]) or 60 % int(cells[8]):
        raise InputError(f"{cells[8]!r:.20} is no interval length. Export it again.")
    suffix, unit = cells[4].upper(), cells[7].lower()
    if suffix[:1] in ("E", "B") and unit not in KILO:
        raise InputError(
            f"{cells[7]!r:.20} is no unit of active energy, as {suffix:.9} needs. Export it again."
        )
    return DataStream(cells[1], suffix, cells[6], unit, int(cells[8]))


def _read_day(stream: DataStream, cells: list[str], types: np.ndarray) -> DayRecord:
    expected = 24 * 60 // stream.minutes
    quality = next((n for n in range(2, len(types)) if re.fullmatch(r"[A-Za-z]\d*", cells[n])), None)
    found = (quality or int(np.flatnonzero(types != Cell.EMPTY)[-1]) + 1) - 2
    if quality == 2:  # a day without values is a gap
        cells, types = [*cells[:2], *[""] * expected, *cells[2:]], np.zeros(2 + expected)
    elif found != expected:
        raise InputError(
            f"the day is declared as {stream.minutes}-minute, so {expected} values were expected, but "
            f"{found} were found. Export it again."
        )
    try:
        midnight = datetime.strptime(cells[1], "%Y%m%d").replace(tzinfo=MARKET_TIME)
        values = np.array([float(cell or "nan") for cell in cells[2 : 2 + expected]])
    except ValueError as error:
        raise InputError(f"a date or a number is damaged ({error!s:.80}). Export it again.") from None
    if midnight.year not in YEARS or len(cells[1]) != 8 or (types[2 : 2 + expected] > Cell.NUMBER).any():
        raise InputError("a date or a number is damaged. Export it again.")
    if (np.abs(values) > LARGEST).any():
        raise InputError("a number is too large. Export it again.")
    estimated = np.zeros(expected, dtype=bool)
    day = DayRecord(stream, int(midnight.timestamp()), cells[5 + expected], values, estimated)
    day.set_quality(1, expected, cells[2 + expected])
    return day


def _latest(days: list[DayRecord]) -> list[DayRecord]:
    """The last update of each day. On the day of a meter's exchange, both meters count."""
    key = attrgetter("stream.nmi", "stream.suffix", "stream.serial", "midnight_s")
    newest = {key(day): day.updated for day in sorted(days, key=lambda day: day.updated)}
    return [day for day in days if day.updated == newest[key(day)]]


def _drop_padding(days: list[DayRecord]) -> None:
    """On the day of a meter's exchange, blank the zeros that each meter has for the time of the other."""
    alike: dict[tuple[str, str, int], list[DayRecord]] = defaultdict(list)
    for day in days:
        alike[day.stream.nmi, day.stream.suffix, day.midnight_s].append(day)
    for pair in (each for each in alike.values() if len(each) == 2):
        old, new = sorted(pair, key=DayRecord.nonzero_span)
        exchange = old.nonzero_span()[1]
        if old.stream.serial != new.stream.serial and exchange <= new.nonzero_span()[0]:
            old.values[(old.minute >= exchange) & old.overlaps(new)] = np.nan
            new.values[(new.minute < exchange) & new.overlaps(old)] = np.nan


def _channel(day: DayRecord, context: ParseContext) -> Channel:
    stream, midnight_s = day.stream, day.midnight_s
    if clock := context.options.clock:
        midnight_s += 10 * HOUR_S - int(standard_offset_s(midnight_s, clock))
    channel = Channel(
        FLOWS[stream.suffix[0]],
        stream.unit,
        midnight_s + 60 * day.minute,
        np.full(len(day.values), stream.minutes),
        day.values,
        day.estimated,
        meter=stream.nmi,
        register=stream.suffix.translate(str.maketrans("DA", "EB")),
        label=stream.suffix,
        aliases=(stream.serial,),
    )
    return channel.take(np.isfinite(day.values))

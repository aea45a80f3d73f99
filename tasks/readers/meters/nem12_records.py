"""The records of a NEM12 file: its data streams, and a day of values for each.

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
from peakpool.errors import InputError, located
from peakpool.readings.channels import KILO
from tasks.readers.cells.grid import CUT_SHORT, Grid
from tasks.readers.cells.numbers import LARGEST
from tasks.readers.cells.shapes import Cell

MARKET_TIME = timezone(timedelta(hours=10))
NOT_ACTUAL, NO_DATA = "EFS", "N"  # a quality's first letter


@dataclass(frozen=True)
class DataStream:
    """A 200 record: the meter, channel, unit and interval of the days that follow it."""

    nmi: str
    suffix: str
    serial: str
    unit: str
    minutes: int
    configuration: frozenset[str]  # NMIConfiguration: the suffixes of all the NMI's channels at the time
    net_suffix: str  # MDMDataStreamIdentifier: the net channel that this one is a part of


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

    def has_value_by_minute(self) -> Flags:
        return np.repeat(np.isfinite(self.values), self.stream.minutes)

    def overlaps(self, other: "DayRecord") -> Flags:
        """The intervals in which the other has a value."""
        return np.asarray(other.has_value_by_minute().reshape(-1, self.stream.minutes).any(axis=1))

    def set_quality(self, first: int, last: int, quality: str) -> None:
        """Apply a quality flag to these intervals, counted from 1."""
        self.estimated[first - 1 : last] = quality[:1].upper() in tuple(NOT_ACTUAL)
        if quality[:1].upper() == NO_DATA:
            self.values[first - 1 : last] = np.nan


def read_days(grid: Grid) -> list[DayRecord]:
    """The day records that count: the last update of each, where it has any value."""
    days = _latest(_read_records(grid))
    _drop_padding(days)
    return [day for day in days if np.isfinite(day.values).any()]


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
    configuration = frozenset(re.findall("[A-Z0-9]{2}", cells[2].upper()))
    return DataStream(cells[1], suffix, cells[6], unit, int(cells[8]), configuration, cells[5].upper())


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

"""The quantities of an MSCONS message, each with its location, its product and its times."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from math import isnan, nan
from typing import NamedTuple

from peakpool.calendar.periods import YEARS
from peakpool.errors import InputError, located
from tasks.readers.meters.edifact import Segment

METERING_POINTS = ("172", "90")  # a LOC's qualifier. The others name balancing groups, areas and profiles.
# A DTM's qualifier.
START, END, SPAN, INTERVAL, SENT = "163", "164", "324", "672", "137"
MOMENTS = ("7", "9", START, END)  # of a register's state, the most exact first
OFFSETS = ("735", "ZZZ")  # from UTC, for the whole message
STAMP = re.compile(r"(\d{8})(\d{4})?(\d\d)?(?:([-+]\d\d?):?(\d\d)?|(UTC|GMT|Z))?")

Time = tuple[float, float]  # the clock's reading in seconds, and its offset from UTC or else NaN


class Product(NamedTuple):
    """What the quantities of one series have in common."""

    location: str
    device: str  # the meter's number, if it is given
    obis: str
    unit: str


class Reading(NamedTuple):
    """A QTY segment. A register's state ends when it starts."""

    product: Product
    qualifier: str
    value: float
    start: Time
    end: Time
    sent: str


@dataclass
class _Position:
    """What the segments so far have said. Each level of the message has its own DTM segments."""

    location: str = ""
    device: str = ""
    obis: str = ""
    unit: str = ""
    of_message: dict[str, Segment] = field(default_factory=dict)
    of_location: dict[str, Segment] = field(default_factory=dict)
    of_line: dict[str, Segment] = field(default_factory=dict)
    count: int = 0  # of the line's quantities so far


def readings_of(message: list[Segment], source: str) -> Iterator[Reading]:
    at, quantity = _Position(), None
    dates = at.of_message
    for segment in message:
        tag = segment.tag
        if quantity and tag in ("QTY", "LIN", "LOC", "NAD", "UNT"):
            with located(f"{source}, segment {quantity.number:,}"):
                yield _reading(quantity, dates, at)
            quantity, at.count = None, at.count + 1
        match tag:
            case "DTM":
                dates[segment.at(1)] = segment
            case "QTY":
                quantity, dates = segment, {}
            case "NAD":
                at = _Position(of_message=at.of_message)
            case "LOC" if segment.at(1) in METERING_POINTS:
                at = _Position(segment.at(2) or segment.at(2, 3), of_message=at.of_message)
                dates = at.of_location
            case "RFF" if segment.at(1) == "MG":
                at.device = segment.at(1, 1)
            case "LIN":
                at.obis, at.unit, at.of_line, at.count = "", "", {}, 0
                dates = at.of_line
            case "PIA" if segment.at(1) == "5" and segment.at(2):
                at.obis = ":".join(segment.elements[2])  # some forget to release the code's colon
            case "MEA" if segment.at(1) == "AAZ":
                at.unit = segment.at(3)


def _reading(quantity: Segment, own: dict[str, Segment], at: _Position) -> Reading:
    number = quantity.at(1, 1).replace(",", ".")  # either mark, as EDIFACT has none for thousands
    if not re.fullmatch(r"(-?(\d{1,15}\.?\d*|\.\d+))?", number):
        raise InputError(f"{quantity.at(1, 1)!r:.30} is no number. Export it again.")
    product = Product(at.location, at.device, at.obis, quantity.at(1, 2) or at.unit)
    sent = at.of_message[SENT].at(1, 1) if SENT in at.of_message else ""
    return Reading(product, quantity.at(1), float(number or "nan"), *_times(own, at), sent)


def _times(own: dict[str, Segment], at: _Position) -> tuple[Time, Time]:
    def time(dates: dict[str, Segment], qualifier: str, part: slice = slice(None)) -> Time:
        wall_s, offset_s = _parse_stamp(dates[qualifier].at(1, 1)[part])
        return wall_s, _offset_of_message_s(at.of_message) if isnan(offset_s) else offset_s

    if SPAN in own:
        return time(own, SPAN, slice(12)), time(own, SPAN, slice(-12, None))
    if START in own and END in own:
        return time(own, START), time(own, END)
    above = at.of_message | at.of_location | at.of_line
    if INTERVAL in above and START in above | own and END not in own:  # values that follow each other
        minutes = above[INTERVAL].at(1, 1)
        if not re.fullmatch(r"\d{1,5}", minutes) or above[INTERVAL].at(1, 2) != "806":
            raise InputError(f"{minutes!r:.20} is no interval in minutes. Export it again.")
        wall_s, offset_s = time(above | own, START)
        if START not in own and isnan(offset_s):
            raise InputError("it has no time of its own, and the first has no UTC offset. Ask for both.")
        wall_s += 60 * int(minutes) * at.count * (START not in own)
        return (wall_s, offset_s), (wall_s + 60 * int(minutes), offset_s)
    for dates in (own, {} if at.count else above):
        if moment := next((qualifier for qualifier in MOMENTS if qualifier in dates), None):
            return time(dates, moment), time(dates, END if moment == START and END in dates else moment)
    raise InputError("a quantity has no time. Export it again.")


def _offset_of_message_s(dates: dict[str, Segment]) -> float:
    for segment in (dates[qualifier] for qualifier in OFFSETS if qualifier in dates):
        if not (match := re.fullmatch(r"([-+]?)(\d\d?)(\d\d)?", segment.at(1, 1))):
            raise InputError(f"{segment.at(1, 1)!r:.20} is no offset from UTC. Export it again.")
        return (-60 if match[1] == "-" else 60) * (60 * int(match[2]) + int(match[3] or 0))
    return nan


@lru_cache(maxsize=4)  # an end is the next start
def _parse_stamp(text: str) -> Time:
    """The formats 102, 203, 204, 303 and 304, which are told apart by their length."""
    if match := STAMP.fullmatch(text):
        day, clock, seconds, hours_ahead, minutes_ahead, utc = match.groups("")
        hour, minute = divmod(int(clock or 0), 100)
        with suppress(ValueError):
            midnight = datetime(int(day[:4]), int(day[4:6]), int(day[6:]), tzinfo=UTC)
            ahead_s = 3600 * int(hours_ahead or 0) + 60 * int(hours_ahead[:1] + (minutes_ahead or "0"))
            if midnight.year in YEARS and minute < 60 and int(clock or 0) <= 2400 and abs(ahead_s) < 54_000:
                wall_s = midnight.timestamp() + 3600 * hour + 60 * minute + int(seconds or 0)
                return wall_s, ahead_s if hours_ahead or utc else nan
    raise InputError(f"{text!r:.30} is no date and time. Export it again.")

"""The patterns of numbers, dates and times. A new spelling of a date goes here.

They match a cell's shape: its text in small letters, with 9 for every digit. A year of timestamps has only a
few shapes, so each is matched once, and the digits are then read by position.
"""

import re
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache

from tasks.readers.cells.words import WORDS

MONTHS = {name: number for number, names in enumerate(WORDS["months"], start=1) for name in names.split()}
ZONE_HOURS: dict[str, float] = WORDS["zones"]
LONGEST_CELL = 100  # characters. A longer cell is text.


class Cell(IntEnum):
    """What a cell holds, judged by its shape."""

    EMPTY = 0
    NUMBER = 1
    DATE = 2  # perhaps with a time, or a span
    TIME = 3  # of day, or a span
    TEXT = 4


def _any_of(words: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(words, key=len, reverse=True)))


_MONTH = _any_of(MONTHS)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_DATES = (
    r"(?P<year>9999)[-/.年] ?(?P<month>99?)[-/.月] ?(?P<day>99?)[.日]?",
    r"(?P<year>9999)(?P<month>99)(?P<day>99)(?=[t ]9)",
    r"(?P<first>99?)(?P<mark>[-/.]) ?(?P<second>99?)[-/.] ?(?P<year>9999|99)(?!9)\.?",
    rf"(?P<day>99?)\.?[-/ ]?(?P<name>{_MONTH})\.?[-/, ]*(?P<year>9999|99)(?!9)",
    rf"(?P<name>{_MONTH})\.?[-/ ](?P<day>99?)[-/, ]+(?P<year>9999|99)(?!9)",
    rf"(?P<year>9999)[-/ ](?P<name>{_MONTH})[-/ ](?P<day>99?)",
)
_ZONE = (
    rf"(?: ?\(?(?P<zone>{_any_of(ZONE_HOURS)})\)?)?"
    r"(?: ?(?P<sign>[-+])(?P<offset_hours>99?)(?::?(?P<offset_minutes>99))?)?"
)
_CLOCK = (
    r"(?P<hour>99?)(?:MARK(?P<minute>99)(?:MARK(?P<seconds>99)(?:[.,]9+)?)?|(?= ?[ap]\.? ?m))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?uhr| ?h)?"
)
DATES = [re.compile(_WEEKDAY + date) for date in _DATES]
CLOCK_AFTER_A_DATE = re.compile(r"(?:t|,? +(?:- |at |kl\.? )?|_|:)" + _CLOCK.replace("MARK", "[:.h]?"))
CLOCK_ALONE = re.compile(_CLOCK.replace("MARK", "[:h]"))
ZONE = re.compile(_ZONE)
UNTIL = re.compile(rf" *(?:[-\u2013~/]| (?:{_any_of(WORDS['until'])}) ) *")

_UNIT = r"(?: ?(?P<unit>[km]?wh?))?"
_NUMBERS = {
    mark: re.compile(
        rf"(?P<number>[-+]?(?:(?:9+|9{{1,3}}(?:[{other} '\u2019]999)+)(?:\{mark}9*)?|\{mark}9+)(?:e[-+]?9+)?)"
        + _UNIT
    )
    for mark, other in (".,", ",.")
}

StampMatch = list[re.Match[str]]  # of a date, a clock and a zone, as far as the cell has them


@lru_cache(maxsize=10_000)
def match_number(shape: str) -> dict[str, re.Match[str]]:
    """The shape's match as a number, by each decimal mark under which it is one."""
    return {mark: match for mark, pattern in _NUMBERS.items() if (match := pattern.fullmatch(shape))}


@lru_cache(maxsize=10_000)
def match_stamps(shape: str) -> list[StampMatch]:
    """The shape's match as one timestamp, or as the two of a span. Empty if it is neither."""
    at, end = (1, len(shape) - 1) if shape[:1] + shape[-1:] in ("[]", "()") else (0, len(shape))
    for zoned in (True, False):  # 00:00 - 00:15 could else be a time with an offset
        if not (first := _match_stamp(shape[:end], at, zoned)):
            return []
        if first[-1].end() == end and (len(first) > 2 or not first[-1].groupdict().get("sign")):
            return [first]
        until = UNTIL.match(shape, first[-1].end())
        if until and (second := _match_stamp(shape[:end], until.end(), True)) and second[-1].end() == end:
            return [first, second]
    return []


def _match_stamp(shape: str, at: int, zoned: bool) -> StampMatch:
    date = next(filter(None, (pattern.match(shape, at) for pattern in DATES)), None)
    clock = CLOCK_AFTER_A_DATE.match(shape, date.end()) if date else CLOCK_ALONE.match(shape, at)
    zone = ZONE.match(shape, clock.end()) if clock and zoned else None
    return list(filter(None, (date, clock, zone)))


def cell_type(shape: str) -> Cell:
    if not shape:
        return Cell.EMPTY
    if len(shape) > LONGEST_CELL or "9" not in shape:
        return Cell.TEXT
    if match_number(shape):
        return Cell.NUMBER
    if stamps := match_stamps(shape):
        return Cell.DATE if "year" in stamps[0][0].groupdict() else Cell.TIME
    return Cell.TEXT

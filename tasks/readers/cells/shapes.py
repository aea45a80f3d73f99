"""What a cell can be. The patterns match its shape: the text in small letters, with 9 for every digit.

A year of stamps has only a few shapes, so each is matched once, and the digits are then read by position.
"""

import re
import tomllib
from enum import IntEnum
from functools import lru_cache
from importlib.resources import files
from typing import Any

WORDS: dict[str, Any] = tomllib.loads((files("tasks.readers") / "words.toml").read_text(encoding="utf-8"))
MONTHS = {name: number for number, names in enumerate(WORDS["months"], start=1) for name in names.split()}
ZONE_HOURS: dict[str, float] = WORDS["zones"]
LONGEST = 100  # characters. A longer cell is text.


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    DATE = 2  # perhaps with a time, or a span
    TIME = 3  # of day, or a span
    TEXT = 4


def _any_of(words: Any) -> str:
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

Moment = list[re.Match[str]]  # of a date, a clock and a zone, as far as the cell has them


@lru_cache(maxsize=10_000)
def as_number(shape: str) -> dict[str, re.Match[str]]:
    """By each decimal mark under which it is one."""
    return {mark: match for mark, pattern in _NUMBERS.items() if (match := pattern.fullmatch(shape))}


@lru_cache(maxsize=10_000)
def as_moments(shape: str) -> list[Moment]:
    """One moment, or the two of a span. Empty if the cell is neither."""
    at, end = (1, len(shape) - 1) if shape[:1] + shape[-1:] in ("[]", "()") else (0, len(shape))
    for zoned in (True, False):  # 00:00 - 00:15 could else be a time with an offset
        if not (first := _moment(shape[:end], at, zoned)):
            return []
        if first[-1].end() == end and (len(first) > 2 or not first[-1].groupdict().get("sign")):
            return [first]
        until = UNTIL.match(shape, first[-1].end())
        if until and (second := _moment(shape[:end], until.end(), True)) and second[-1].end() == end:
            return [first, second]
    return []


def _moment(shape: str, at: int, zoned: bool) -> Moment:
    date = next(filter(None, (pattern.match(shape, at) for pattern in DATES)), None)
    clock = CLOCK_AFTER_A_DATE.match(shape, date.end()) if date else CLOCK_ALONE.match(shape, at)
    zone = ZONE.match(shape, clock.end()) if clock and zoned else None
    return list(filter(None, (date, clock, zone)))


def kind_of(shape: str) -> Kind:
    if not shape:
        return Kind.EMPTY
    if len(shape) > LONGEST or "9" not in shape:
        return Kind.TEXT
    if as_number(shape):
        return Kind.NUMBER
    if moments := as_moments(shape):
        return Kind.DATE if "year" in moments[0][0].groupdict() else Kind.TIME
    return Kind.TEXT

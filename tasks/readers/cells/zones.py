"""Time zones: their UTC offsets, and the ways in which a file names its clock."""

import re
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import DAY_S
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import ZONE_HOURS
from tasks.readers.cells.words import BLANKS, WORDS, meaning_of

HOUR_S = 3_600
FAR_S = 4 * HOUR_S  # more than across a continent
UTC = re.compile(
    r"(?:(?<![A-Za-z/])|(?<=[a-z])(?=[A-Z]))(?i:utc|gmt|zulu|universal time)(?![A-Za-z/])"
    r"(?: ?([-+])(\d\d?)(?::?(\d\d))?(?!\d))?"
)
OFFSET = re.compile(r"([-+])(0?\d(?=:|$)|0\d|1[0-4])(?::?(00|30|45))?(?::00)?")
REGIONS: dict[str, str] = WORDS["regions"]
_SHORT = "|".join(name for name in ZONE_HOURS if name != "z")
# In small letters, "est" and "west" are words. In brackets, an unknown one such as (IST) counts too.
SHORT_NAME = re.compile(
    rf"(?<![A-Za-z])(?:{_SHORT.upper()}|(?<=[_(])(?:{_SHORT}))(?![A-Za-z])"
    r"|(?<=\()(?!DST|LT)(?:[A-Z]{1,4}T|Z)(?=\))"
)
REGION = re.compile(rf"(?i)\b({'|'.join(REGIONS)})(?: standard| daylight| prevailing)?(?: time\b|\)|$)")
_zones = cache(available_timezones)


def offsets_s(wall_s: Ints, zone: str) -> tuple[Floats, Floats]:
    """The zone's UTC offset at the first and at the second pass of each time. NaN where it is skipped."""
    naive = pd.DatetimeIndex(wall_s.astype("datetime64[s]"))
    passes = [
        naive.tz_localize(zone, ambiguous=np.full(len(naive), summer), nonexistent="NaT")
        for summer in (True, False)
    ]
    one, other = (np.where(each.isna(), np.nan, wall_s - each.as_unit("s").asi8) for each in passes)
    return np.maximum(one, other), np.minimum(one, other)


def standard_offset_s(wall_s: float, zone: str) -> float:
    """The zone's UTC offset without summer time: the lowest of the year around that time."""
    return float(np.nanmin(offsets_s(int(wall_s) + np.arange(-180, 181, 90) * DAY_S, zone)))


@cache
def abbreviations(zone: str) -> dict[str, float]:
    """The zone's short names in winter and in summer, such as cet and cest, each with its UTC offset."""
    moments = [datetime(2025, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    return {f"{each:%Z}".lower(): (each.utcoffset() or timedelta()).total_seconds() for each in moments}


def offset_of_name_s(name: str, context: ParseContext) -> float:
    """The UTC offset of a short name such as est. NaN where it is another word for the file's clock."""
    usual_s = ZONE_HOURS[name] * HOUR_S
    if not usual_s or not context.clock:
        return usual_s
    own = abbreviations(context.clock)
    if name in own or min(abs(usual_s - offset_s) for offset_s in own.values()) <= FAR_S:
        return own.get(name, usual_s)
    if not context.options.clock:
        context.ambiguous(
            f"its times say {name.upper()}, which is far from {context.clock}, or means another clock there.",
            "Say which one they follow: --clock ZONE.",
        )
    return np.nan


def stated_offset_s(text: str) -> float | None:
    """The offset in `UTC`, `GMT+1` or `(+01:00)`. None for a name like CET, which is also said of summer."""
    if not (match := UTC.search(text)):
        bare = OFFSET.fullmatch(re.sub(r".*\((.\d\d:?\d\d)\)$", r"\1", text))
        return _offset_s(bare) if bare else None
    before, after = text[: match.start()], text[match.end() :]
    if meaning_of(after).unknown and (match[1] or before == "(" or "standard" in after.lower()):
        return None  # "(UTC+01:00) Amsterdam" and "GMT Standard Time" are zones with summer time
    return _offset_s(match)


def names_a_clock(text: str) -> bool:
    return bool(UTC.search(text) or SHORT_NAME.search(text) or _zone_in(text))


def check_named_clock(name: str, day_s: Floats, context: ParseContext) -> None:
    """Note an ambiguity if the clock that a file names, without an offset, may not be the local one."""
    if not context.options.clock and not _is_the_local_clock(name, day_s, context.clock):
        context.ambiguous(
            f"it names the clock {name!r:.60}, which may not be that of {context.clock}.",
            "Say which one its times follow: --clock ZONE.",
        )


def _offset_s(match: re.Match[str]) -> float:
    return (-1.0 if match[1] == "-" else 1.0) * (int(match[2] or 0) * HOUR_S + int(match[3] or 0) * 60)


def _zone_in(text: str) -> str:
    """The zone that a text names, as the time zone database calls it, or else nothing."""
    if region := REGION.search(text):
        return REGIONS[region[1].lower()]
    paths = re.findall(r"\b(?:Africa|Am|A[nrstu]|Eu|Etc|Ind|Pac|US|Can)[a-z]*/[\w/+-]+", text)
    return next((path for path in paths if path in _zones()), "")


def _is_the_local_clock(name: str, day_s: Floats, zone: str) -> bool:
    noons_s = np.unique(day_s).astype(np.int64) + DAY_S // 2
    local_s = offsets_s(noons_s, zone)[0]
    if other := _zone_in(name):
        return bool((offsets_s(noons_s, other)[0] == local_s).all())
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", name):  # in hours, minutes or seconds, and either side of a change
        around_s = np.array([offsets_s(noons_s - DAY_S, zone)[0], local_s])
        return any((around_s == float(name) * unit_s).any(axis=0).all() for unit_s in (HOUR_S, 60, 1))
    words = set(re.findall("[a-z]+", name.lower()))
    if (utc := UTC.search(name)) and utc[1]:
        said_s = {_offset_s(utc)}
    elif words & abbreviations(zone).keys():
        return True
    else:
        said_s = {ZONE_HOURS[word] * HOUR_S for word in words & ZONE_HOURS.keys()}
    if not said_s:
        return name.lower() in BLANKS or any(word.startswith(("local", "lokal", "orts")) for word in words)
    return not said_s.isdisjoint((*local_s, standard_offset_s(noons_s[0], zone)))  # EST is said of summer too

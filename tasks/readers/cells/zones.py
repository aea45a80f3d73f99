"""What a file says of its clock in words: above the table, in a header, or in a column of its own."""

import re
from functools import cache
from zoneinfo import available_timezones

import numpy as np

from peakpool.arrays import Floats
from peakpool.readings.metering import DAY_S
from tasks.readers.cells.clock import HOUR_S, names_of, offsets_s, standard_offset_s
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import WORDS, ZONE_HOURS
from tasks.readers.cells.words import BLANKS, sense_of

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


def stated_offset_s(text: str) -> float | None:
    """Of `UTC`, `GMT+1` or `(+01:00)`. A name such as CET is left alone, as it is also said of summer."""
    if not (match := UTC.search(text)):
        bare = OFFSET.fullmatch(re.sub(r".*\((.\d\d:?\d\d)\)$", r"\1", text))
        return _offset_s(bare) if bare else None
    before, after = text[: match.start()], text[match.end() :]
    if sense_of(after).rest and (match[1] or before == "(" or "standard" in after.lower()):
        return None  # "(UTC+01:00) Amsterdam" and "GMT Standard Time" are zones with summer time
    return _offset_s(match)


def _offset_s(match: re.Match[str]) -> float:
    return (-1.0 if match[1] == "-" else 1.0) * (int(match[2] or 0) * HOUR_S + int(match[3] or 0) * 60)


def names_a_clock(text: str) -> bool:
    return bool(UTC.search(text) or SHORT_NAME.search(text) or _zone_in(text))


def _zone_in(text: str) -> str:
    """As the time zone database calls it."""
    if region := REGION.search(text):
        return REGIONS[region[1].lower()]
    paths = re.findall(r"\b(?:Africa|Am|A[nrstu]|Eu|Etc|Ind|Pac|US|Can)[a-z]*/[\w/+-]+", text)
    return next((path for path in paths if path in _zones()), "")


def doubt_another_clock(name: str, day_s: Floats, reading: ParseContext) -> None:
    """`name` is what the file calls its clock on these days, and gives no offset."""
    if not reading.options.clock and not _is_the_local_clock(name, day_s, reading.clock):
        reading.doubt(
            f"it names the clock {name!r:.60}, which may not be that of {reading.clock}.",
            "Say which one its times follow: --clock ZONE.",
        )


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
    elif words & names_of(zone).keys():
        return True
    else:
        said_s = {ZONE_HOURS[word] * HOUR_S for word in words & ZONE_HOURS.keys()}
    if not said_s:
        return name.lower() in BLANKS or any(word.startswith(("local", "lokal", "orts")) for word in words)
    return not said_s.isdisjoint((*local_s, standard_offset_s(noons_s[0], zone)))  # EST is said of summer too

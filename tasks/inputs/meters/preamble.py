"""What the rows above a table say about it."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tasks.inputs.cells.stamps import HOUR_S
from tasks.inputs.meters.words import IDENTIFIERS, minutes_in, sense_of

LONGEST_FACT = 80  # characters. A longer cell is prose, and its words are not about this table.
AN_EXPORT = "an export"  # of energy, or only of data
UTC = re.compile(
    r"(?:(?<![A-Za-z/])|(?<=[a-z])(?=[A-Z]))(?i:utc|gmt|zulu|universal time)(?![A-Za-z/])"
    r"(?: ?([-+])(\d\d?)(?::(\d\d))?)?"
)


@dataclass(frozen=True)
class Preamble:
    identifiers: tuple[str, ...] = ()  # the best first
    units: frozenset[str] = frozenset()
    kinds: frozenset[str] = frozenset()  # directions, and "other" for what is not electric energy
    minutes: float | None = None
    offset_s: float | None = None
    zone: str = ""  # a clock's name, which may have summer time
    multiplier: str = ""
    hint: str = ""  # words that could mean an export, or something else than electricity

    def under(self, earlier: "Preamble") -> "Preamble":
        """What a block does not say again still holds."""
        return replace(earlier, **{name: fact for name, fact in vars(self).items() if fact or fact == 0})


def read_preamble(rows: list[list[str]]) -> Preamble:
    ranked: list[tuple[int, str]] = []
    found = Preamble()
    for key, value in _facts(rows):
        asked, said = sense_of(key), sense_of(value)
        ranks = [rank for rank, kind in enumerate(IDENTIFIERS) if asked.has(kind) and kind != "code"]
        if asked.has("multiplier"):
            found = replace(found, multiplier=value)
        elif asked.has("zone") or _is_of_the_clock(key, value):
            found = replace(found, offset_s=stated_offset_s(value), zone=value if key else "")
        elif asked.has("duration") and not asked.has("total") and minutes_in(value) <= 60:
            found = replace(found, minutes=minutes_in(value))
        elif ranks and not asked.has("kind", "value", "unit", "date", "cumulative", *asked.directions):
            ranked.append((ranks[0], value))
        elif not asked.has("remark") and not said.has("total", "extreme", "remark", "date"):
            if asked.has("unit") or not (
                asked.has("total", "extreme", "other", "power") or said.has("other")
            ):
                found = replace(found, units=found.units | said.units)
            found = replace(found, kinds=found.kinds | _kinds(key, value))
        if _hints(key, value):
            found = replace(found, hint=f"{key} {value}".strip())
    return replace(found, identifiers=tuple(dict.fromkeys(value for _, value in sorted(ranked))))


def _kinds(key: str, value: str) -> frozenset[str]:
    """What the table is of, where that is said outright. The type of a rate or of a report is not."""
    asked, said = sense_of(key), sense_of(value)
    kinds = said.directions | said.meanings & {"other"}
    if key:
        is_its_kind = not asked.rest and asked.meanings - {"filler", "energy", "code"} in ({"kind"}, {"unit"})
        unsure = {"other"} if said.has("electric") else {"export", "generation"} if said.rest else set()
        return kinds - unsure if is_its_kind else frozenset()
    if said.rest:
        return frozenset()
    if said.has("vague"):
        return frozenset({AN_EXPORT} if said.directions == {"export"} else ())
    return kinds


def _hints(key: str, value: str) -> bool:
    asked, said = sense_of(key), sense_of(value)
    if asked.has(*IDENTIFIERS) and not asked.has("kind", "code"):
        return asked.has("export", "generation")
    if asked.has("remark", "date", "aside", "total", "vague", "account") or said.has("remark", "total"):
        return False
    is_other = said.has("medium") and not said.has("electric") and (not said.rest or said.has("use"))
    if key:
        is_plain = not said.rest or asked.meanings == {"kind"}
        return is_plain and not asked.has("status") and (is_other or said.has("export", "generation"))
    words = map(sense_of, value.split())
    return is_other or any(word.has("export", "generation") and not word.has("vague") for word in words)


def _is_of_the_clock(key: str, value: str) -> bool:
    """A moment, such as that of the download, may be on any clock."""
    is_a_moment = re.search(r"\d{4}|\d[-./]\d|(?<![-+\d])\d\d?:\d\d", value)
    return bool(UTC.search(value)) and not is_a_moment and sense_of(f"{key} {value}").has("time", "zone")


def stated_offset_s(text: str) -> float | None:
    """Of `UTC` or `GMT+1` in a heading. A name such as CET is left alone, as it is also said of summer."""
    if not (match := UTC.search(text)):
        return None
    before, after = text[: match.start()], text[match.end() :]
    if sense_of(after).rest and (match[1] or before == "(" or "standard" in after.lower()):
        return None  # "(UTC+01:00) Amsterdam" and "GMT Standard Time" are zones with summer time
    return float(
        np.copysign(int(match[2] or 0) * HOUR_S + int(match[3] or 0) * 60, int(f"{match[1] or ''}1"))
    )


def _facts(rows: list[list[str]]) -> list[tuple[str, str]]:
    """Keys with their values: side by side, in one cell, or one above the other. A title has no key."""
    facts: list[tuple[str, str]] = []
    above: list[str] = []
    for row in rows:
        cells = list(filter(None, row))
        if len(above) > 2 and len(cells) > 2:
            facts += zip(above, row, strict=False)
        elif len(cells) == 2 or (cells and cells[0].endswith(":")):
            facts += zip(cells[::2], cells[1::2], strict=False)
        else:
            for cell in cells[: 1 if len(cells) <= 2 else 0]:
                key, colon, value = cell.partition(": ")
                facts.append((key, value.strip()) if colon else ("", cell))
        above = row if len(cells) > 2 and not any(map(str.isdigit, "".join(cells))) else []
    return [(key, value) for key, value in facts if 0 < len(value) <= LONGEST_FACT]

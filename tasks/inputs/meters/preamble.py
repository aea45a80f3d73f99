"""What the rows above a table say about it."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tasks.inputs.cells.stamps import HOUR_S
from tasks.inputs.meters.words import IDENTIFIERS, minutes_in, sense_of

LONGEST_FACT = 80  # characters. A longer cell is prose, and its words are not about this table.


@dataclass(frozen=True)
class Preamble:
    identifiers: tuple[str, ...] = ()  # the best first
    units: frozenset[str] = frozenset()
    kinds: frozenset[str] = frozenset()  # directions, and "other" for what is not electric energy
    minutes: float | None = None
    offset_s: float | None = None
    multiplier: str = ""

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
            found = replace(found, multiplier="" if re.fullmatch(r"1([.,]0*)?", value) else value)
        elif asked.has("zone") or (not key and said.has("time", "zone")):
            found = replace(found, offset_s=stated_offset_s(value))
        elif asked.has("duration") and not asked.has("total") and minutes_in(value) <= 60:
            found = replace(found, minutes=minutes_in(value))
        elif ranks and not asked.has("kind", "value", "unit", "date", "cumulative", *asked.directions):
            ranked.append((ranks[0], value))
        elif not asked.has("remark") and not said.has("total", "extreme", "remark", "date"):
            if asked.has("unit") or not (
                asked.has("total", "extreme", "other", "power") or said.has("other")
            ):
                found = replace(found, units=found.units | said.units)
            is_plain = not key and not said.rest and "export" not in value.lower()  # of data, perhaps
            if is_plain or asked.has("kind", "unit"):
                found = replace(found, kinds=found.kinds | said.directions | said.meanings & {"other"})
    return replace(found, identifiers=tuple(dict.fromkeys(value for _, value in sorted(ranked))))


def stated_offset_s(text: str) -> float | None:
    """Of `UTC` or `GMT+1` in a heading. A name such as CET is left alone, as it is also said of summer."""
    if not (
        match := re.search(r"(?i)(?<![a-z/])(?:utc|gmt)(?![a-z/])(?: ?([-+])(\d\d?)(?::(\d\d))?)?", text)
    ):
        return None
    if sense_of(text[match.end() :]).rest and match[1]:  # "(UTC+01:00) Amsterdam" is a zone with summer time
        return None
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

"""For step 1: the preamble, which is what the rows above a table say about it."""

import re
from dataclasses import dataclass, replace

from tasks.readers.cells.words import IDENTIFIERS, meaning_of, minutes_in
from tasks.readers.cells.zones import names_a_clock, stated_offset_s
from tasks.readers.meters.table.edge_notes import EdgeNote, edge_notes

LONGEST_FACT = 80  # characters. A longer cell is prose, and its words are not about this table.
AN_EXPORT = "an export"  # of energy, or only of data


@dataclass(frozen=True)
class Preamble:
    """The meter, unit, direction, interval and clock that are stated above a table."""

    identifiers: tuple[str, ...] = ()  # the best first
    units: frozenset[str] = frozenset()
    tags: frozenset[str] = frozenset()  # directions, and "other" for what is not electric energy
    minutes: float | None = None
    offset_s: float | None = None
    zone: str = ""  # a clock's name, which may have summer time
    multiplier: str = ""
    hint: str = ""  # words that could mean an export, or something else than electricity
    edge_notes: tuple[EdgeNote, ...] = ()  # on whether a time is a start or an end
    per_meter: bool = False  # the tags stand below the meter's name, so they may not hold for the next

    def is_of_another_meter(self, earlier: "Preamble") -> bool:
        return bool(self.identifiers) and self.identifiers[0] not in earlier.identifiers

    def under(self, earlier: "Preamble") -> "Preamble":
        """This preamble, filled in from the block above, but not with what was said of another meter."""
        if self.is_of_another_meter(earlier):
            earlier = replace(earlier, multiplier="")
            if earlier.per_meter:
                earlier = replace(earlier, tags=frozenset(), hint="")
        stated = {name: fact for name, fact in vars(self).items() if fact or fact == 0}
        stated["per_meter"] = self.per_meter if self.tags else earlier.per_meter
        if self.zone:  # the offset goes with it, even if it has none
            stated["offset_s"] = self.offset_s
        return replace(earlier, **stated)

    def with_notes(self, otherwise: tuple[EdgeNote, ...], footnotes: tuple[EdgeNote, ...]) -> "Preamble":
        return replace(self, edge_notes=(self.edge_notes or otherwise) + footnotes)


def read_preamble(rows: list[list[str]]) -> Preamble:
    ranked: list[tuple[int, str]] = []
    found = Preamble(edge_notes=read_edge_notes(rows))
    for key, value in _facts(rows):
        if not 0 < len(value) <= LONGEST_FACT:
            continue
        label, said = meaning_of(key), meaning_of(value)
        ranks = [rank for rank, kind in enumerate(IDENTIFIERS) if label.has(kind) and kind != "code"]
        if label.has("zone") or _is_of_the_clock(key, value):
            found = replace(found, offset_s=stated_offset_s(value), zone=value)
            if key:  # a title may say more
                continue
        if label.has("multiplier"):
            found = replace(found, multiplier=value)
        elif label.has("duration") and not label.has("total") and minutes_in(value) <= 60:
            found = replace(found, minutes=minutes_in(value))
        elif ranks and not label.has("kind", "value", "unit", "date", "cumulative", *label.directions):
            ranked.append((ranks[0], value))
            found = replace(found, per_meter=found.per_meter and ranks[0] >= min(ranked[:-1])[0])
        elif not label.has("remark") and not said.has("total", "extreme", "remark", "date"):
            is_of_something_else = label.has("total", "extreme", "other", "power") or said.has("other")
            if label.has("unit") or not is_of_something_else:
                found = replace(found, units=found.units | said.units)
            if tags := _measured(key, value):
                found = replace(found, tags=found.tags | tags, per_meter=bool(ranked))
        if _hints(key, value):
            found = replace(found, hint=f"{key} {value}".strip())
    return replace(found, identifiers=tuple(dict.fromkeys(value for _, value in sorted(ranked))))


def read_edge_notes(rows: list[list[str]]) -> tuple[EdgeNote, ...]:
    """The notes on starts and ends. A sentence with commas may have been cut into cells."""
    prose = [row for row in rows if any(len(cell.split()) > 4 for cell in row)]
    facts = [f"{key} {value}" for key, value in _facts([row for row in rows if row not in prose]) if value]
    return edge_notes([*(", ".join(filter(None, row)) for row in prose), *map(str.strip, facts)])


def _measured(key: str, value: str) -> frozenset[str]:
    """What the table measures, where that is said outright. The type of a rate or of a report is not that."""
    label, said = meaning_of(key), meaning_of(value)
    tags = said.directions | said.tags & {"other"}
    if key:
        is_its_kind = not label.unknown and label.tags - {"filler", "energy", "code"} in ({"kind"}, {"unit"})
        unsure = {"other"} if said.has("electric") else {"export", "generation"} if said.unknown else set()
        return tags - unsure if is_its_kind else frozenset()
    if said.unknown:
        return frozenset()
    if said.has("vague"):
        return frozenset({AN_EXPORT} if said.directions == {"export"} else ())
    return tags


def _hints(key: str, value: str) -> bool:
    """Whether a fact could mean an export, or something else than electricity."""
    label, said = meaning_of(key), meaning_of(value)
    if label.has(*IDENTIFIERS) and not label.has("kind", "code"):
        return label.has("export", "generation")
    if label.has("remark", "date", "aside", "total", "vague", "account") or said.has("remark", "total"):
        return False
    is_other = said.has("medium") and not said.has("electric") and (not said.unknown or said.has("use"))
    if key:
        is_plain = not said.unknown or label.tags == {"kind"}
        return is_plain and not label.has("status") and (is_other or said.has("export", "generation"))
    words = map(meaning_of, value.split())
    return is_other or any(word.has("export", "generation") and not word.has("vague") for word in words)


def _is_of_the_clock(key: str, value: str) -> bool:
    """Whether a fact names the table's clock. A timestamp, such as the download's, may be on any clock."""
    is_a_moment = re.search(r"(?<![CT][-+])\d{4}|\d[-./]\d|(?<![-+\d])\d\d?:\d\d", value)
    is_of_times = meaning_of(f"{key} {value}").has("time", "zone")
    return is_of_times and not is_a_moment and names_a_clock(value)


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
    return facts

"""What a header says about a battery, by the words in words/battery.toml."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from tasks.readers.cells.words import meaning_of, word_list

WORDS = word_list("battery")
CHARGE, DISCHARGE = -1, 1  # the sign of each in battery_kw

Role = Literal["charge", "discharge", "signed", "stored", "soc", "unnamed", "other"]


def _any_of(entries: str, edge: str = r"\b") -> re.Pattern[str]:
    patterns = (" +".join(entry.split()).replace("*", r"\w*") for entry in entries.split(","))
    return re.compile(f"{edge}(?:{'|'.join(patterns)}){edge}")


_BATTERY = _any_of(WORDS["battery"], edge=""), _any_of(WORDS["battery_alone"])
_KNOWN_SIGN = _any_of(WORDS["positive_is_discharge"])
_TAGS = {tag: _any_of(entries) for tag, entries in WORDS["tags"].items()}
_MARKS = {"battery": _any_of("battery"), "number": re.compile(r"\d"), "part": _any_of(WORDS["part"])}
_UNIT = re.compile(r"\b(?:in )?[km]? ?wh?\b|\bin(?= percent| prozent)")
_OTHER_UNIT = re.compile(r"[$€£°]|[\[(][va][\])]|\bcurrent\W*a?\W*$")
_PLUS_OR_MINUS = re.compile(r"(\+|\bpos(?:iti\w+)?\b|> ?0)|(?<!\w)-|-(?!\w)|\bneg(?:ati\w+)?\b|< ?0")


@dataclass(frozen=True)
class BatteryHeader:
    """A column's name, as that of a battery's export."""

    role: Role  # "unnamed" is a power or an energy that does not say of what
    tags: frozenset[str]  # its lists in battery.toml, "number", "known_sign", and "more" for unknown words
    stated_sign: int = 0  # CHARGE or DISCHARGE, where it says what a value above zero is

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)


@lru_cache(maxsize=20_000)
def battery_header(name: str) -> BatteryHeader:
    plain = _plain(name[:300])
    tags = _tags(plain)
    return BatteryHeader(_role(tags, name), tags, _stated_sign(plain))


def is_battery_export(names: Iterable[str]) -> bool:
    """Whether these columns leave no doubt. A cost called Charge, or a logger's own battery, does."""
    headers = list(map(battery_header, names))
    flows = [each for each in headers if each.role in ("charge", "discharge", "signed", "stored")]
    discharges = [each for each in flows if each.has("discharge", "from_battery")]
    # SoC alone is enough, but not in a name such as Soc Sci Building.
    states = [
        each for each in headers if each.role == "soc" and (each.has("percent") or not each.has("more"))
    ]
    return (
        any(each.has("known_sign") for each in flows)
        or any(each.has("battery") for each in discharges)
        or (bool(discharges) and any(each.has("charge") for each in flows))
        or (bool(states) and any(each.has("battery", "discharge") for each in flows))
        or any(each.has("soc") for each in states)
    )


def _plain(name: str) -> str:
    """The name in small letters without accents, and with camelCase set apart."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", name).replace("%", " percent ")
    letters = unicodedata.normalize("NFKD", spaced.casefold().replace("ł", "l"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _tags(plain: str) -> frozenset[str]:
    words = _UNIT.sub(" ", " ".join(re.findall(r"[^\W\d]+|\d+", plain)))
    tags = {"known_sign"} if _KNOWN_SIGN.search(words) else set()
    for pattern in _BATTERY:
        words = pattern.sub(" battery ", words)
    words = re.sub(r"\b\d+ +min\w*", " ", words)  # the interval's length
    tags |= {tag for tag, pattern in _MARKS.items() if pattern.search(words)}
    for tag, known in _TAGS.items():
        words, count = known.subn(" ", words)
        tags |= {tag} if count else set()
    if meaning_of(words.replace("battery", "")).unknown:
        tags.add("more")
    return frozenset(tags | ({"aside"} if _OTHER_UNIT.search(plain) else set()))


def _role(tags: frozenset[str], name: str) -> Role:
    meaning = meaning_of(name)
    if "aside" in tags:
        return "other"
    if "soc" in tags or {"battery", "level"} <= tags:
        return "soc"
    if "percent" in tags:  # a share of the use that the battery covers is none
        is_of_it = tags & {"battery", "charge", "level", "stored"} or not (
            "more" in tags or meaning.directions
        )
        is_of_a_flow = tags & {"discharge", "source", "grid", "from_battery"}
        return "soc" if is_of_it and not is_of_a_flow else "other"
    if "capacity" in tags:
        return "other"
    ways = [("charge", "discharge"), ("to_battery", "from_battery")]
    for inward, outward in ways + [("inward", "outward")] * ("battery" in tags and "stored" not in tags):
        if tags & {inward, outward}:
            return "signed" if {inward, outward} <= tags else "charge" if inward in tags else "discharge"
    if "stored" in tags:
        return "stored"
    if tags & {"grid", "source"} or meaning.directions - {"net"}:
        return "other"
    if "battery" in tags:
        return "signed"
    is_plain = not (meaning.unknown or meaning.directions or meaning.has("other"))
    return "unnamed" if is_plain and (meaning.units or meaning.has("power", "energy", "value")) else "other"


def _stated_sign(plain: str) -> int:
    """What is above zero, by the likes of "+ = discharge" or "Charge/Discharge (+/-)"."""
    signs = [1 if match[1] else -1 for match in _PLUS_OR_MINUS.finditer(plain)]
    ways = [
        DISCHARGE if "discharge" in tags else CHARGE
        for tags in map(_tags, re.findall(r"\w+", plain))
        if tags & {"charge", "discharge"}
    ]
    if len(signs) != len(ways) or not re.search(r"\+|\bpos|\bneg|[<>]", plain):
        return 0
    said = {sign * way for sign, way in zip(signs, ways, strict=True)}
    return said.pop() if len(said) == 1 else 0

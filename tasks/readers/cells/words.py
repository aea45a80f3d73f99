"""What a header or a cell means, by the word lists in words/."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from fnmatch import translate
from functools import lru_cache
from importlib.resources import files
from itertools import pairwise
from typing import Any

import numpy as np

from peakpool.readings.channels import KILO


def word_list(name: str) -> dict[str, Any]:
    """One of the files in words/."""
    return tomllib.loads((files("tasks.readers") / "words" / f"{name}.toml").read_text(encoding="utf-8"))


_QUANTITIES, _TIMES = word_list("quantities"), word_list("times")
WORDS = _QUANTITIES | _TIMES | {"tags": _QUANTITIES["tags"] | _TIMES["tags"]}
DIRECTIONS = frozenset({"import", "export", "use", "generation", "supply", "net"})
IDENTIFIERS = ("point", "meter", "code", "site", "account")  # the best first
PLAIN_MINUTES = (5, 10, 15, 20, 30, 60)  # other bare numbers are more likely something else
BLANKS = frozenset(WORDS["blank"])

OUTWARD = ("export", "generation")
# What a word does not say where it is part of a site's name.
IN_NAMES = frozenset({*OUTWARD, "net", "other", "register", "phase", "extreme", "cumulative", "status"})
# These tags only hint. A word that has no other still counts as unknown.
HINTS = frozenset({"yes", "outward", "name_ending", "premises", "calendar", "way"})


def _plain(text: str) -> str:
    """The text in small letters, without accents."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


_ENTRIES = [
    (" ".join(_plain(entry).split()), tag)
    for tag, entries in (WORDS["units"] | WORDS["tags"]).items()
    for entry in entries.split(",")
]
_PHRASES = sorted((each for each in _ENTRIES if " " in each[0]), key=lambda each: -len(each[0]))
_SINGLE = {
    tag: re.compile("|".join(translate(word) for word, of in _ENTRIES if of == tag)) for _, tag in _ENTRIES
}
_CODES = {tag: re.compile(pattern) for tag, pattern in WORDS["codes"].items()}
_IDENTIFIER = re.compile(r"\b(?=(?:[a-z]*\d){5})[a-z\d]{6,}\b", re.IGNORECASE)


@dataclass(frozen=True)
class Meaning:
    """What the words of a header or a cell say."""

    tags: frozenset[str] = frozenset()  # keys of the word lists, such as "import", "date" or "kwh"
    unknown: tuple[str, ...] = ()  # the words that the lists lack
    identifiers: tuple[str, ...] = ()  # such as a meter's number
    literal: "Meaning | None" = None  # of a site's name such as Gas Works, if it were no name

    def has(self, *tags: str) -> bool:
        """Whether it has any of these tags."""
        return not self.tags.isdisjoint(tags)

    @property
    def units(self) -> frozenset[str]:
        return self.tags.intersection(KILO)

    @property
    def directions(self) -> frozenset[str]:
        return self.tags & DIRECTIONS

    @property
    def stem(self) -> frozenset[str]:
        """The unknown words that could name a site or a direction: no numbers, letters or days."""
        words = (word for word in self.unknown if not word.isdigit() and (word[1:] or not word.isascii()))
        return frozenset(word for word in words if "calendar" not in _tags_of(word))


@lru_cache(maxsize=20_000)
def meaning_of(text: str) -> Meaning:
    """Look a text up in the word lists: first its register codes, then its phrases, then its single words."""
    text = text[:300]
    identifiers = tuple(_IDENTIFIER.findall(text.replace("_", " ")))
    for identifier in identifiers:
        text = text.replace(identifier, " ", 1)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{3})", " ", re.sub("k(?=[WV])", "K", text))
    plain, tags = _plain(spaced), set()
    for tag, pattern in _CODES.items():
        if pattern.search(plain.strip()) or pattern.search(text.casefold()):
            plain = pattern.sub(" ", plain.strip())
            tags.add(tag)
    words = " {} ".format(" ".join(re.findall(r"[^\W\d_]+|\d+", plain)))
    literal = _look_up(words, tags, identifiers)
    if not literal.has("name_ending"):
        return literal
    split = words.split()
    names = [word for word, after in pairwise(split) if _is_a_name(word, after)]
    if "net zero" in words:
        names.append("net")
    if not names:
        return literal
    rest = _look_up(f" {' '.join(word for word in split if word not in names)} ", tags, identifiers)
    return Meaning(rest.tags, (*names, *rest.unknown), identifiers, literal)


def _is_a_name(word: str, after: str) -> bool:
    return "name_ending" in _tags_of(after) and not IN_NAMES.isdisjoint(_tags_of(word))


def _look_up(words: str, of_codes: set[str], identifiers: tuple[str, ...]) -> Meaning:
    """The meaning of words that each stand between spaces."""
    tags, unknown = set(of_codes), []
    for phrase, tag in _PHRASES:
        if f" {phrase} " in words:
            words = words.replace(f" {phrase} ", " ").replace(f" {phrase} ", " ")
            tags.add(tag)
    for word in words.split():
        tags |= (known := _tags_of(word))
        if known <= HINTS:
            unknown.append(word)
    return Meaning(frozenset(tags), tuple(unknown), identifiers)


def minutes_in(text: str) -> float:
    """The interval length that a text gives, such as 15, 900, 15 min, PT1H or 00:15. NaN if it gives none."""
    if text.lower() in ("p1d", "1440", "86400", "24:00"):
        return 24 * 60
    if clock := re.fullmatch(r"0?([01]):(\d\d)(?::00)?", text):
        return int(clock[1]) * 60 + int(clock[2]) or np.nan
    if not (match := re.fullmatch(r"(?:pt)?([1-9]\d{0,3})(?:[.,]0+)?[ -]?([mh]?)[a-z.()]*", text.lower())):
        return np.nan
    number, unit = int(match[1]), match[2]
    if unit:
        return number * (60 if unit == "h" else 1)
    return number if number in PLAIN_MINUTES else number / 60 if number / 60 in PLAIN_MINUTES else np.nan


def without_unit(label: str) -> str:
    """A column's name less its unit: `east` for `east_kwh` or `east (kW)`."""
    return re.sub(r"(?i)(?:[\s_,-]+(?:in )?|\s*[(\[\uff08]|^)[km]?w(?:hs?)?\b[)\]\uff09]?", "", label).strip()


def unit_symbol(unit: str) -> str:
    """A unit as people write it: kWh for kwh."""
    return unit.replace("w", "W").replace("m", "M")


@lru_cache(maxsize=20_000)
def _tags_of(word: str) -> set[str]:
    return {tag for tag, pattern in _SINGLE.items() if pattern.match(word)}

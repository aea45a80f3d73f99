"""What a header or a cell means, by the words of words.toml."""

import re
import unicodedata
from dataclasses import dataclass
from fnmatch import translate
from functools import lru_cache

import numpy as np

from peakpool.readings.channels import KILO
from tasks.readers.cells.shapes import WORDS

DIRECTIONS = frozenset({"import", "export", "use", "generation", "supply", "net"})
IDENTIFIERS = ("point", "meter", "code", "site", "account")  # the best first
PLAIN_MINUTES = (5, 10, 15, 20, 30, 60)  # other bare numbers are more likely something else
BLANKS = frozenset(WORDS["blank"])

_ENTRIES = [
    (" ".join(entry.split()), meaning)
    for meaning, entries in (WORDS["units"] | WORDS["meanings"]).items()
    for entry in entries.split(",")
]
_PHRASES = sorted((each for each in _ENTRIES if " " in each[0]), key=lambda each: -len(each[0]))
_SINGLE = {
    meaning: re.compile("|".join(translate(word) for word, of in _ENTRIES if of == meaning))
    for _, meaning in _ENTRIES
}
_CODES = {meaning: re.compile(pattern) for meaning, pattern in WORDS["codes"].items()}
_IDENTIFIER = re.compile(r"\b(?=(?:[a-z]*\d){5})[a-z\d]{6,}\b", re.IGNORECASE)


@dataclass(frozen=True)
class Sense:
    meanings: frozenset[str] = frozenset()
    rest: tuple[str, ...] = ()  # the words that are not known
    identifiers: tuple[str, ...] = ()  # such as a meter's number

    def has(self, *meanings: str) -> bool:
        return not self.meanings.isdisjoint(meanings)

    @property
    def units(self) -> frozenset[str]:
        return self.meanings.intersection(KILO)

    @property
    def directions(self) -> frozenset[str]:
        return self.meanings & DIRECTIONS


@lru_cache(maxsize=20_000)
def sense_of(text: str) -> Sense:
    text = text[:300]
    identifiers = tuple(_IDENTIFIER.findall(text.replace("_", " ")))
    for identifier in identifiers:
        text = text.replace(identifier, " ", 1)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{3})", " ", re.sub("k(?=[WV])", "K", text))
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", spaced.casefold()) if not unicodedata.combining(c)
    )
    meanings = set()
    for meaning, pattern in _CODES.items():
        if pattern.search(plain.strip()) or pattern.search(text.casefold()):
            plain = pattern.sub(" ", plain.strip())
            meanings.add(meaning)
    words = " {} ".format(" ".join(re.findall(r"[^\W\d_]+|\d+", plain)))
    for phrase, meaning in _PHRASES:
        if f" {phrase} " in words:
            words = words.replace(f" {phrase} ", " ").replace(f" {phrase} ", " ")
            meanings.add(meaning)
    rest = []
    for word in words.split():
        meanings |= (known := _meanings(word))
        if known <= {"yes"}:
            rest.append(word)
    return Sense(frozenset(meanings), tuple(rest), identifiers)


def sense_of_all(texts: tuple[str, ...]) -> Sense:
    senses = [sense_of(text) for text in texts]
    return Sense(
        frozenset(meaning for sense in senses for meaning in sense.meanings),
        tuple(word for sense in senses for word in sense.rest),
        tuple(name for sense in senses for name in sense.identifiers),
    )


@lru_cache(maxsize=20_000)
def _meanings(word: str) -> set[str]:
    return {meaning for meaning, pattern in _SINGLE.items() if pattern.match(word)}


def minutes_in(text: str) -> float:
    """Of an interval's length, such as 15, 900, 15 min, PT1H or 00:15. NaN if it is none."""
    if clock := re.fullmatch(r"0?([01]):(\d\d)(?::00)?", text):
        return int(clock[1]) * 60 + int(clock[2]) or np.nan
    if not (match := re.fullmatch(r"(?:pt)?([1-9]\d{0,3})(?:[.,]0+)?[ -]?([mh]?)[a-z.()]*", text.lower())):
        return np.nan
    number, unit = int(match[1]), match[2]
    if unit:
        return number * (60 if unit == "h" else 1)
    return number if number in PLAIN_MINUTES else number / 60 if number / 60 in PLAIN_MINUTES else np.nan


def without_unit(label: str) -> str:
    """Such as `east` for `east_kwh` or `east (kW)`."""
    return re.sub(r"(?i)(?:[\s_,-]+(?:in )?|\s*[(\[]|^)[km]?w(?:hs?)?\b[)\]]?", "", label).strip()

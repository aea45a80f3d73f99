"""What the texts of a price file say, by the lists in words/prices.toml."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from itertools import pairwise
from zoneinfo import available_timezones

from tasks.readers.cells.words import word_list

_WORDS = word_list("prices")
UNPUBLISHED = frozenset(_WORDS["unpublished"])


@dataclass(frozen=True)
class Market:
    """A market's download, and what it leaves unsaid."""

    name: str = ""
    known_by: str = ""
    first_row: str = ""  # a pattern, for a file without a header
    unit: str = ""
    clock: str | None = None
    edge: str = ""  # of its interval, that a time marks
    day_first: bool | None = None
    header: Sequence[str] = ()


MARKETS = [Market(**entry) for entry in _WORDS["markets"]]


def entries(listed: str) -> list[str]:
    return [entry.strip() for entry in listed.split(",")]


@lru_cache(maxsize=5_000)
def words_of(text: str) -> tuple[str, ...]:
    """A text's words and currency signs, in small letters and without accents. SpotPriceEUR has three."""
    text = text[:300].replace("GBp", " pence ").replace("FiT", "fit")
    text = re.sub(r"(?i)\bbuy[- ]back", "buyback", text)
    spaced = re.sub(r"(?i)([km])(?:wh|w[ ·]h\b)", lambda unit: f" {unit[1].lower()}wh ", text)
    decomposed = unicodedata.normalize("NFKD", re.sub("(?<=[a-z])(?=[A-Z])", " ", spaced).casefold())
    plain = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W_]+|[$€£¥¢₹₩]", plain))


@lru_cache(maxsize=5_000)
def says(text: str, tag: str) -> bool:
    """Whether a text has one of the tag's words."""
    words = words_of(text)
    phrases = [*words, *map(" ".join, pairwise(words))]
    return any(
        fnmatchcase(phrase, entry) and (" " in phrase) == (" " in entry)
        for entry in entries(_WORDS["tags"][tag])
        for phrase in phrases
    )


def market_of(texts: Sequence[str], first_row: Sequence[str]) -> Market:
    """The market whose download begins with these texts, or else one that says nothing."""
    words = {word for text in texts for word in words_of(text)}

    def fits(market: Market) -> bool:
        if market.first_row:
            return bool(re.fullmatch(market.first_row, ",".join(first_row)))
        return all(words.intersection(word.split("|")) for word in market.known_by.split())

    return next(filter(fits, MARKETS), Market())


def zones_named(texts: Sequence[str]) -> list[str]:
    """A time zone for each clock that these texts name, such as CET or Europe/Oslo."""
    words = {word for text in texts for word in words_of(text)}
    paths = {path for text in texts for path in re.findall(r"[A-Z][a-z]+/[\w/-]+", text)}
    if paths and (zones := sorted(paths & available_timezones())):
        return zones
    return [zone for zone, names in _WORDS["clocks"].items() if words.intersection(entries(names))]

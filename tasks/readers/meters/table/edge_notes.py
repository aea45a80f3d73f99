"""Notes above, in or below a table that say whether a time is the start or the end of its interval."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import translate
from functools import lru_cache

from tasks.readers.cells.shapes import MONTHS
from tasks.readers.cells.words import WORDS

EDGES = ("start", "end")
LONGEST_NOTE = 1000  # characters
NEAR = 5  # words
SENTENCE_END = re.compile(r"(?<=\w\w[.;!]) +(?=\D)")
# An example, or a UTC offset.
ASIDE = re.compile(r"\([^()]*\d:\d[^()]*\)|\b(?:e\. ?g|i\. ?e|z\. ?b|d\. ?h)\b.*|\b(?:utc|gmt) ?[-+][\d:]+")
_PATTERNS = {
    tag: re.compile("|".join(translate(word.strip()) for word in words.split(",")))
    for tag, words in WORDS["edge_notes"].items()
}

Tags = frozenset[str]


@dataclass(frozen=True)
class EdgeNote:
    """A sentence that names an edge of the intervals."""

    text: str
    edge: str  # "start" or "end"
    is_plain: bool  # it says so of the table's times or values, and of no other edge


def edge_notes(texts: Iterable[str]) -> tuple[EdgeNote, ...]:
    """The notes among these texts."""
    sentences = [sentence for text in texts for sentence in SENTENCE_END.split(text[:LONGEST_NOTE])]
    return tuple(note for sentence in dict.fromkeys(sentences) for note in _notes_in(sentence))


@lru_cache(maxsize=10_000)
def _notes_in(sentence: str) -> list[EdgeNote]:
    words = _tagged_words(sentence)
    tags, (said, denied) = frozenset[str]().union(*words), _said_and_denied(words)
    if not denied and any(
        "start" in one and "end" in two for one, two in zip(words, words[2:], strict=False)
    ):
        return []  # "start and end times are local"
    edges = said | (tags.intersection(EDGES) - denied)
    if said:
        is_of_values = "participle" in tags or ("length" in tags and tags.isdisjoint(EDGES))
        is_plain = len(edges) == 1 and ("time" in tags or ("value" in tags and is_of_values))
        return [EdgeNote(sentence, edge, is_plain) for edge in sorted(said)]
    # A whole sentence on the times is not passed over just because it is not understood.
    is_on_times = "interval" in tags and len(words) > NEAR + 2 and _any(words[:3], "time")
    edges = edges or {edge for edge in EDGES if denied - {edge}}
    return [EdgeNote(sentence, edges.pop(), False)] if is_on_times and len(edges) == 1 else []


def _said_and_denied(words: list[Tags]) -> tuple[set[str], set[str]]:
    """The edges that the words give to an interval, and those that follow a "not"."""
    said, denied, last = set[str](), set[str](), 0
    for at in (at for at, tags in enumerate(words) if tags & {*EDGES, "earlier", "later", "until"}):
        if _any(words[max(at - 3, last) : at], "not"):
            denied |= words[at].intersection(EDGES)
        elif edge := _edge_at(words, at) or _edge_by_reach(words, at):
            said.add(edge)
        last = at
    return said, denied


def _tagged_words(sentence: str) -> list[Tags]:
    """Each word's tags. A number is of something else, unless it is an interval's length."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", sentence)
    letters = unicodedata.normalize("NFKD", ASIDE.sub(" ", spaced.casefold()))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.findall(r"[^\W\d_]+|\d(?:[-\d./:]*\d)?", plain)
    return [
        _tags_of(word)
        for word, following in zip(words, [*words, ""][1:], strict=True)
        if not (word.isdigit() and "length" in _tags_of(following))
    ]


def _edge_at(words: list[Tags], at: int) -> str:
    """The edge that this word names, if it is one of an interval, and not of a report or a billing period."""
    before, after = words[max(at - 3, 0) : at + 1], words[at : at + NEAR + 1]
    edge = next((edge for edge in EDGES if edge in words[at]), "")
    noun = next((n for n, tags in enumerate(after) if tags & {"interval", "other"}), None)
    if _any(words[:at], "event"):
        return ""
    if noun is not None and "other" not in after[noun]:  # "the end of its interval"
        return "" if _any(words[at + noun + 1 : at + noun + 2], "other") else edge
    is_short = len(words) <= 2 * NEAR and _any(words[:at], "time")  # "times are ends"
    return edge if (is_short or _any(before, "interval")) and not _any(before + after[:4], "other") else ""


def _edge_by_reach(words: list[Tags], at: int) -> str:
    """The edge in "each value is of the preceding 15 minutes", or "of the hour up to its time"."""
    before, after = words[max(at - 3, 0) : at], words[at + 1 : at + 4]
    if not _any(words[:at], "value") or _any(words, "other", "event", *EDGES):
        return ""
    if "until" in words[at]:
        return "end" if _any(before, "interval") and _any(after, "time") else ""
    return ("end" if "earlier" in words[at] else "start") if _any(before + after, "interval") else ""


def _any(words: list[Tags], *tags: str) -> bool:
    return any(not word.isdisjoint(tags) for word in words)


@lru_cache(maxsize=10_000)
def _tags_of(word: str) -> Tags:
    if word[:1].isdigit() or (word in MONTHS and word not in ("may", "out", "set")):
        return frozenset({"other"})
    tags = frozenset(tag for tag, pattern in _PATTERNS.items() if pattern.match(word))
    return tags | {"interval"} if "length" in tags else tags

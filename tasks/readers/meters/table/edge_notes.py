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
MOMENT = re.compile(r"\d\d?:\d\d|\d[-./]\d+[-./]\d|\d{4}")
EXAMPLE = re.compile(r"\([^()]*\d:\d[^()]*\)|\b(?:e\. ?g|i\. ?e|z\. ?b|d\. ?h)\b.*")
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
    return tuple(dict.fromkeys(note for text in texts for note in _notes_in(text[:LONGEST_NOTE])))


@lru_cache(maxsize=10_000)
def _notes_in(text: str) -> list[EdgeNote]:
    notes = []
    for sentence in re.split(r"(?<=\w\w[.;!]) +(?=\D)", text):
        spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", sentence)
        letters = unicodedata.normalize("NFKD", EXAMPLE.sub(" ", spaced.casefold()))
        plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
        words = [_tags_of(word) for word in re.findall(r"[^\W\d_]+|\d(?:[-\d./:]*\d)?", plain)]
        said, denied, last = set[str](), set[str](), 0
        for at in (at for at, tags in enumerate(words) if tags & {*EDGES, "earlier", "later"}):
            if any("not" in tags for tags in words[max(at - 3, last) : at]):
                denied |= words[at].intersection(EDGES)
            elif edge := _edge_at(words, at):
                said.add(edge)
            last = at
        named = frozenset[str]().union(*words)
        is_plain = len(said | (named.intersection(EDGES) - denied)) == 1 and bool(named & {"time", "value"})
        opposites = {
            edge for edge in EDGES if denied - {edge} and "interval" in named and "other" not in named
        }
        notes += [EdgeNote(sentence, edge, is_plain) for edge in sorted(said or opposites)]
    return notes


def _edge_at(words: list[Tags], at: int) -> str:
    """The edge that this word names, if it is one of an interval, and not of a report or a billing period."""
    before, after = words[max(at - 3, 0) : at + 1], words[at : at + NEAR + 1]
    if words[at] & {"earlier", "later"}:  # "each value is of the preceding 15 minutes"
        is_of_values = any("value" in tags for tags in words[:at])
        is_of_an_interval = any("interval" in tags for tags in before + after[:4])
        if not is_of_values or not is_of_an_interval or any(tags & {"other", *EDGES} for tags in words):
            return ""
        return "end" if "earlier" in words[at] else "start"
    if not (edge := next((edge for edge in EDGES if edge in words[at]), "")):
        return ""
    nouns = [n for n, tags in enumerate(after) if tags & {"interval", "other"}]
    if nouns and "other" not in after[nouns[0]]:  # "the end of its interval"
        return "" if any("other" in tags for tags in after[nouns[0] + 1 : nouns[0] + 2]) else edge
    if any("other" in tags for tags in before + after[:4]):
        return ""
    is_short = len(words) <= 2 * NEAR and any("time" in tags for tags in words[:at])  # "times are ends"
    return edge if is_short or any("interval" in tags for tags in before) else ""


@lru_cache(maxsize=10_000)
def _tags_of(word: str) -> Tags:
    if MOMENT.search(word) or (word in MONTHS and word not in ("may", "out", "set")):
        return frozenset({"other"})
    return frozenset(tag for tag, pattern in _PATTERNS.items() if pattern.match(word))

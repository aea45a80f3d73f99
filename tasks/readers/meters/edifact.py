"""The syntax of EDIFACT (ISO 9735): an interchange of messages, each a list of segments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import CUT_SHORT

DEFAULT_MARKS = ":+.? '"  # between components, between elements, decimal, release, unused, after a segment
COMPONENT, ELEMENT, END = "\1\2\3"  # stand-ins for the marks that separate
RELEASED = "\4\5\6\7"  # stand-ins for the release character and those marks, where they are plain text


class Segment(NamedTuple):
    """A segment, with its number in the file. Its elements are lists of components, counted from its tag."""

    number: int
    elements: list[list[str]]

    @property
    def tag(self) -> str:
        return self.elements[0][0]

    def at(self, element: int, component: int = 0) -> str:
        """A component's text, which is empty if the segment leaves it out."""
        components = self.elements[element] if element < len(self.elements) else []
        return components[component] if component < len(components) else ""


def messages_of(text: str, context: ParseContext) -> Iterator[list[Segment]]:
    """Each message from its UNH to its UNT. Refuses a file that lacks what its own counts promise."""
    message: list[Segment] = []
    count, groups, is_open = 0, 0, False
    for segment in _segments(text):
        tag = segment.tag
        if message and tag in ("UNB", "UNH", "UNZ"):
            break
        if message or tag == "UNH":
            message.append(segment)
        if message and tag == "UNT":
            _check_count(segment, len(message), "segments", context)
            yield message
            message, count = [], count + 1
        elif tag == "UNB":
            if is_open:
                break
            count, groups, is_open = 0, 0, True
        elif tag == "UNZ":
            _check_count(segment, groups or count, "messages", context)
            is_open = False
        elif not message and tag not in ("UNG", "UNE"):
            raise context.error(f"segment {segment.number:,}, {tag!r:.20}, is in no message. {CUT_SHORT}")
        groups += tag == "UNG"
    if message or is_open:
        raise context.error(f"it lacks a closing {'UNT' if message else 'UNZ'} segment. {CUT_SHORT}")


def _check_count(segment: Segment, found: int, things: str, context: ParseContext) -> None:
    stated = segment.at(1)
    if not stated.isdecimal() or len(stated) > 12 or int(stated) > found:
        raise context.error(
            f"its {segment.tag} counts {stated!r:.20} {things}, but it has {found:,}. {CUT_SHORT}"
        )
    if int(stated) < found:
        context.warn(f"its {segment.tag} counts {stated} {things}, but it has {found:,}. Was it edited?")


def _segments(text: str) -> Iterator[Segment]:
    """Line breaks mean nothing, wherever they are. Each interchange may choose its marks, with a UNA."""
    number = 0
    for interchange in re.split(
        r"(?<!\w)(?=UNA[^\w\s]{3}.{2,3}\s*UN[BH])", text.strip(" \t\n\x1a"), flags=re.S
    ):
        marks = DEFAULT_MARKS
        if advice := re.match(r"UNA(.{5,6}?)\s*(?=UN[BH])", interchange, re.S):
            marks, interchange = advice[1], interchange[advice.end() :]
        component, element, release, end = marks[0], marks[1], marks[3], marks[-1]
        if end == " ":  # the line break itself ends a segment
            end = "\n"
        else:
            interchange = interchange.replace("\n", "")
        interchange = _with_stand_ins(interchange, component + element + end, release)
        for each in filter(None, map(str.strip, interchange.split(END))):
            number += 1
            yield Segment(number, [part.split(COMPONENT) for part in each.split(ELEMENT)])


def _with_stand_ins(text: str, separators: str, release: str) -> str:
    """The text with stand-ins for the marks that separate, and plain marks for those that are released."""
    if release != " ":
        for mark, stand_in in zip(release + separators, RELEASED, strict=True):
            text = text.replace(release + mark, stand_in)
    return text.translate(
        str.maketrans(separators + RELEASED, COMPONENT + ELEMENT + END + release + separators)
    )

"""The Atom feed of a Green Button file: its usage points, and the interval blocks of each reading type."""

import io
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, iterparse

from peakpool.errors import InputError
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import CUT_SHORT

RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
TARIFF_FIELDS = ("tou", "cpp", "consumptionTier")  # which a reading may have too


class IntervalReading(NamedTuple):
    """A reading's texts. They are empty where the file leaves an element out."""

    start: str
    duration: str
    value: str
    qualities: frozenset[str]
    tariff: tuple[str, ...]  # of TARIFF_FIELDS


class IntervalBlock(NamedTuple):
    """Readings that follow each other, with the start and the duration of them all."""

    start: str
    duration: str
    readings: list[IntervalReading]


class MeterReading(NamedTuple):
    """A usage point's blocks of one reading type."""

    meter: str
    reading_type: dict[str, str]
    blocks: list[IntervalBlock]


@dataclass(eq=False)
class Entry:
    """An entry of the feed: one of RESOURCES, with its links and the text of its elements."""

    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    blocks: list[IntervalBlock] = field(default_factory=list)

    @property
    def address(self) -> str:
        return "".join(self.links["self"][:1])


def meter_readings_of(text: str, context: ParseContext) -> list[MeterReading]:
    """The feed's series, but for usage points of gas, water and the like."""
    entries = _entries(text, context.source)
    points, meter_readings, types, blocks = ([e for e in entries if e.kind == kind] for kind in RESOURCES)
    grouped: dict[Entry | None, list[Entry]] = defaultdict(list)
    for block in blocks:
        grouped[_parent(block, meter_readings, entries, context)].append(block)
    found = []
    for meter_reading, own in grouped.items():
        point = _parent(meter_reading or own[0], points, entries, context)
        fields = own[0].fields | _reading_type(meter_reading, types, context)
        if not point or point.fields.get("kind", "0") == "0":
            name = _meter_name(point, points) if point else ""
            found.append(MeterReading(name, fields, [block for entry in own for block in entry.blocks]))
        else:
            context.explain("Left out: usage points that are not of electricity.")
    return found


def _meter_name(point: Entry, points: list[Entry]) -> str:
    """The end of a usage point's address, or all of it if another's ends alike."""
    name = point.address.rpartition("/")[2]
    if len({each.address for each in points if each.address.rpartition("/")[2] == name}) > 1:
        return point.address
    return name or (f"usage point {points.index(point) + 1}" if points[1:] else "")


def _entries(text: str, source: str) -> list[Entry]:
    entries, entry = [], Entry()
    readings: list[IntervalReading] = []
    parser = DefusedXMLParser(encoding="utf-8")  # the text has been decoded, whatever it declares
    try:
        for event, element in iterparse(io.BytesIO(text.lstrip().encode()), ("start", "end"), parser):
            name = element.tag.rpartition("}")[2]
            if event == "start":
                entry = Entry() if name == "entry" else entry  # the feed has links of its own
                continue
            if name == "IntervalReading":
                readings.append(_interval_reading(element))
            elif name == "link":
                entry.links[element.get("rel", "")].append(element.get("href", "").rstrip("/"))
            elif name in RESOURCES:
                entry.kind = name
                entry.fields = {key: text for key, text in _leaves(element).items() if text}
                if name == "IntervalBlock":
                    start, duration = (entry.fields.pop(key, "") for key in ("start", "duration"))
                    entry.blocks.append(IntervalBlock(start, duration, readings))
                    readings = []
            elif name == "entry":
                entries.append(entry)
                entry = Entry()
            else:
                continue
            element.clear()
    except DefusedXmlException:
        raise InputError(
            f"{source} declares XML entities, which no meter file needs. Export it again."
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{source} is not whole, valid XML ({error}). {CUT_SHORT}") from None
    return [*entries, entry]


def _leaves(element: Element) -> dict[str, str]:
    return {leaf.tag.rpartition("}")[2]: (leaf.text or "").strip() for leaf in element.iter()}


def _interval_reading(element: Element) -> IntervalReading:
    leaves = _leaves(element)
    start, duration, value = (leaves.get(name, "") for name in ("start", "duration", "value"))
    qualities = [(leaf.text or "").strip() for leaf in element.iter() if leaf.tag.endswith("quality")]
    tariff = tuple(leaves.get(name, "") for name in TARIFF_FIELDS)
    return IntervalReading(start, duration, value, frozenset(filter(None, qualities)), tariff)


def _parent(child: Entry, parents: list[Entry], entries: list[Entry], context: ParseContext) -> Entry | None:
    """The entry that `child` belongs to: by the links, or by the feed's order where they lead nowhere."""
    own = {*child.links["up"], child.address, child.address.rpartition("/")[0]} - {""}
    by_address = [each for each in parents if each.address and child.address.startswith(f"{each.address}/")]
    linked = [each for each in parents if own.intersection(each.links["related"])] or by_address
    earlier = [] if len(linked) == 1 else entries[: entries.index(child)]
    before = [each for each in earlier if each in (linked or parents)]
    if len(linked or parents) > 1 and not before:
        raise context.error("its links do not say whose readings it holds. Export it again.")
    return next(iter(before[::-1] or linked or parents), None)


def _reading_type(meter_reading: Entry | None, types: list[Entry], context: ParseContext) -> dict[str, str]:
    related = meter_reading.links["related"] if meter_reading else []
    linked = [each for each in types if each.address in related]
    linked = linked or [each for each in types if each.address.rpartition("/")[0] in related] or types
    if any(each.fields != linked[0].fields for each in linked):
        raise context.error("its links do not say which unit its values have. Export it again.")
    return linked[0].fields if linked else {}

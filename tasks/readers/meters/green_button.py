"""Green Button: the ESPI standard's Atom feed of usage points, meter readings and interval blocks."""

import io
from collections import defaultdict
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, iterparse

from peakpool.errors import InputError
from peakpool.readings.channels import KILO, Channel, Quantity
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import CUT_SHORT
from tasks.readers.cells.words import Meaning
from tasks.readers.meters.combine import Candidate, combine_series, without_repeats
from tasks.readers.meters.cumulative import counts_up

# The standard's codes.
UNITS = {"72": "wh", "38": "w"}
FLOWS: dict[str, Quantity] = {"0": "import", "1": "import", "4": "net", "19": "export"}
ELECTRICITY = ("0", "1", "2")
RUNNING_TOTALS = ("1", "2", "3", "9")
SINGLE_PHASES = ("32", "33", "64", "65", "128", "129")
NOT_MEASURED = {"7", "8", "9", "10", "11", "12"}
RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")

IntervalReading = tuple[str, str, str, bool | None]  # start, duration, value, and whether it is estimated


@dataclass(eq=False)
class Entry:
    """An entry of the feed: one of RESOURCES, with its links and the text of its elements."""

    kind: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[IntervalReading] = field(default_factory=list)

    @property
    def address(self) -> str:
        return "".join(self.links["self"][:1])


def read_green_button(text: str, context: ParseContext) -> list[Channel]:
    entries = _entries(text, context.source)
    points, meter_readings, types, blocks = ([e for e in entries if e.kind == kind] for kind in RESOURCES)
    grouped: dict[Entry | None, list[Entry]] = defaultdict(list)
    for block in blocks:
        grouped[_parent(block, meter_readings, entries, context)].append(block)
    series = []
    for meter_reading, own in grouped.items():
        point = _parent(meter_reading or own[0], points, entries, context)
        fields = own[0].fields | _reading_type(meter_reading, types, context)
        is_electric = not point or point.fields.get("kind", "0") == "0"
        if is_electric and (channel := _channel(own, fields, context)):
            name = _meter_name(point, points) if point else ""
            channel = without_repeats([replace(channel, meter=name)], context.source, context.timezone)
            series.append(Candidate(channel, Meaning(frozenset({"register"} if _part_label(fields) else ()))))
    if not series:
        raise NoReadingsError(
            f"{context.source} has no Green Button readings of electricity at intervals of an hour or less. "
            "Export those."
        )
    context.explain("It is a Green Button file, which gives each interval's start in UTC.")
    if left_out := len(grouped) - len(series):
        context.explain(f"Left out: {left_out} series of other quantities or of long intervals.")
    with context.refusing_ambiguities():
        remedy = "Export only the energy delivered and received."
        return combine_series(series, replace(context, remedy=remedy))


def _meter_name(point: Entry, points: list[Entry]) -> str:
    """The end of a usage point's address, or all of it if another's ends alike."""
    name = point.address.rpartition("/")[2]
    if len({each.address for each in points if each.address.rpartition("/")[2] == name}) > 1:
        return point.address
    return name or (f"usage point {points.index(point) + 1}" if points[1:] else "")


def _part_label(fields: dict[str, str]) -> str:
    """The phase or the time-of-use rate that a series is confined to, if any."""
    if fields.get("phase") in SINGLE_PHASES:
        return f" of phase {fields['phase']}"
    return "" if fields.get("tou", "0") == "0" else f" of rate {fields['tou']:.9}"


def _entries(text: str, source: str) -> list[Entry]:
    entries, entry = [], Entry()
    parser = DefusedXMLParser(encoding="utf-8")  # the text has been decoded, whatever it declares
    try:
        for event, element in iterparse(io.BytesIO(text.lstrip().encode()), ("start", "end"), parser):
            name = element.tag.rpartition("}")[2]
            if event == "start":
                entry = Entry() if name == "entry" else entry  # the feed has links of its own
                continue
            if name == "IntervalReading":
                entry.readings.append(_interval_reading(element))
            elif name == "link":
                entry.links[element.get("rel", "")].append(element.get("href", "").rstrip("/"))
            elif name in RESOURCES:
                entry.kind = name
                entry.fields = {key: text for key, text in _leaves(element).items() if text}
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
    qualities = {(leaf.text or "").strip() for leaf in element.iter() if leaf.tag.endswith("quality")}
    return start, duration, value, bool(qualities & NOT_MEASURED) if qualities else None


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


def _channel(blocks: list[Entry], fields: dict[str, str], context: ParseContext) -> Channel | None:
    """The blocks' readings. None for gas, reactive energy, daily sums and the like."""
    rows = [row for block in blocks for row in block.readings if row[2]]
    unit = UNITS.get(fields.get("uom", "")) or fields.get("unitOfMeasure", "").lower()
    quantity = FLOWS.get(fields.get("flowDirection", "1"))
    if rows and not unit and "uom" not in fields:
        raise InputError(f"{context.source} has no ReadingType with a unit. Export it again.")
    if not rows or unit not in KILO or not quantity or fields.get("commodity", "1") not in ELECTRICITY:
        return None
    usual_s = fields.get("intervalLength") or fields.get("secondsPerInterval", "")
    texts = [(start, duration or usual_s, value) for start, duration, value, _ in rows]
    try:
        start_s, seconds, values = np.array(texts, dtype=float).T
        power = int(fields.get("powerOfTenMultiplier", "0"))
        if not (np.abs([start_s, seconds, values]) < 1e15).all() or abs(power) > 12 or (start_s > 7e9).any():
            raise ValueError("it is out of range")
    except ValueError as error:
        raise context.error(f"a time or a value is damaged ({error!s:.80}). Export it again.") from None
    minutes = np.round(seconds / 60).astype(np.int64)
    estimated_by_default = fields.get("defaultQuality") in NOT_MEASURED
    channel = Channel(
        quantity,
        unit,
        np.round(start_s / 60).astype(np.int64) * 60,
        minutes,
        values * 10.0**power if power >= 0 else values / 10.0**-power,
        np.array([estimated_by_default if estimated is None else estimated for *_, estimated in rows]),
        label=f"the {quantity} readings{_part_label(fields)}",
    ).take((minutes > 0) & (minutes <= 60) & (start_s > 0))
    in_order = channel.values[channel.start_s.argsort()]
    never_falls = in_order.any() and (np.diff(in_order) >= 0).all()
    is_total = fields.get("accumulationBehaviour") in RUNNING_TOTALS  # some say that of intervals too
    if not len(in_order) or (is_total and (never_falls or counts_up(in_order) is not False)):
        return None
    return channel

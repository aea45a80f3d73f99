"""MSCONS, the EDIFACT message in which network operators send load profiles, as Germany's BDEW profiles it.

An OBIS code A-B:C.D.E names each series: A the medium, B the channel, C the quantity, D how it is measured,
and E the tariff.
"""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.errors import listing
from peakpool.readings.channels import Channel, Quantity
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.meters.coded_series import (
    CodedSeries,
    as_states,
    is_running_total,
    meter_channels,
    with_gaps,
)
from tasks.readers.meters.edifact import messages_of
from tasks.readers.meters.mscons_message import Product, Reading, readings_of
from tasks.readers.meters.stated_intervals import SKIPPED, place_intervals

OBIS = re.compile(r"(\d+)-(\d+):(\d+)\.(\d+)\.(\d+)(?:[*.]\d+)? ?([A-Z]\.\w+)?(?::|$)")
FLOWS: dict[str, Quantity] = {"1": "import", "2": "export", "16": "net"}  # by C
REGISTER, MEAN_POWER, ENERGY = "8", "5", ("9", "10", "29")  # by D
METERED = ("", "P.01", "G.01")  # after an Austrian code. The others are an energy community's shares.
UNITS = {"KWH": "kwh", "KWT": "kw", "MWH": "mwh", "MAW": "mw", "WHR": "wh", "WTT": "w"}
# A QTY's qualifier.
MEASURED = ("220", "46", "79", "136")  # true, delivered, summed, for the period
ESTIMATED = ("67", "99", "Z18")  # substitute, estimated, provisional
NOT_FOR_BILLING = ("20", "187", "201", "Z30")  # unusable, forecast, proposed, missing
CANCELLATION = "1"


def read_mscons(text: str, context: ParseContext) -> list[Channel]:
    by_product = _readings_by_product(text, context)
    context.load_options({name for product in by_product for name in product[:2] if name})
    context.explain("It is an EDIFACT MSCONS file, which gives each interval's start and end.")
    with context.refusing_ambiguities():
        series = {product: _series(product, readings, context) for product, readings in by_product.items()}
        if others := sorted({_code(product) for product, found in series.items() if not found}):
            context.explain(f"Left out, as other quantities: {listing(others)}.")
        return meter_channels(list(filter(None, series.values())), "MSCONS", context)


def _readings_by_product(text: str, context: ParseContext) -> dict[Product, list[Reading]]:
    by_product, others = defaultdict(list), set()
    for message in messages_of(text, context):
        if (kind := message[0].at(2)) != "MSCONS":
            others.add(f"{kind:.9}")
        elif any(segment.tag == "BGM" and segment.at(3) == CANCELLATION for segment in message):
            context.warn("it cancels an earlier message. Those readings count until a file replaces them.")
        else:
            for reading in readings_of(message, context.source):
                by_product[reading.product].append(reading)
    if others and not by_product:
        raise NoReadingsError(
            f"{context.source} is an EDIFACT {listing(sorted(others))} message, which peakpool does not "
            "read. Ask for the load profile as MSCONS or as CSV."
        )
    if others:
        context.warn(f"its {listing(sorted(others))} messages are not read.")
    return by_product


def _code(product: Product) -> str:
    return match[0].rstrip(":") if (match := OBIS.match(product.obis)) else f"{product.obis:.30}" or "no code"


def _series(product: Product, readings: list[Reading], context: ParseContext) -> CodedSeries | None:
    """None for gas, reactive energy and the like."""
    obis = OBIS.match(product.obis)
    medium, number, flow, kind, tariff, suffix = obis.groups("") if obis else ("1", *[""] * 5)
    is_active = flow in FLOWS or (product.unit in UNITS if obis else product.unit in (*UNITS, ""))
    if medium != "1" or not is_active:
        return None
    if not product.location:
        reason = "values that are of no metering point"
    elif flow not in FLOWS:
        reason = "values without the OBIS code of an import or an export"
    elif kind not in (REGISTER, MEAN_POWER, *ENERGY):
        reason = "maxima or momentary values"
    elif suffix not in METERED or (product.location.startswith("LU") and number == "65" and tariff != "0"):
        reason = "an energy community's shares"
    else:
        reason = ""
    unit = "kwh" if reason else _unit(product, kind, context)
    label = f"the readings {_code(product)}"
    channel = _channel(FLOWS.get(flow, "import"), unit, label, readings, context)
    part = (("tariff", tariff),) if tariff not in ("", "0") else ()
    if reason:
        return CodedSeries(channel, part, left_out_as=reason)
    if kind == REGISTER and not channel.minutes.any():
        return CodedSeries(channel, part, is_register=True)
    if not channel.minutes.all():
        raise context.error(f"{label} of {product.location:.40} lack a start or an end. Export it again.")
    if is_running_total(channel, kind == REGISTER, context):
        return CodedSeries(as_states(channel), part, is_register=True)
    return CodedSeries(channel, part)


def _unit(product: Product, kind: str, context: ParseContext) -> str:
    if product.unit and product.unit not in UNITS:
        raise context.error(f"{product.unit!r:.20} is no unit for {_code(product)}. Export it again.")
    if product.unit:
        return UNITS[product.unit]
    if kind != MEAN_POWER and not product.location.startswith("LU"):  # where 1.29.0 is a power
        return "kwh"
    if not context.options.unit:
        context.ambiguous(
            f"{_code(product)} has no unit, and energy and power give different bills.",
            "Say which: --unit kw or --unit kwh.",
        )
    return context.options.unit or "kw"


def _channel(
    quantity: Quantity, unit: str, label: str, readings: list[Reading], context: ParseContext
) -> Channel:
    """The readings that are meant for billing. If an interval is sent twice, the later message counts."""
    product, values = readings[0].product, np.array([reading.value for reading in readings])
    wall_s, offset_s = np.array([(reading.start, reading.end) for reading in readings]).T
    start_s, minutes = place_intervals(wall_s, offset_s, values, context.clock, context)
    if np.isnan(offset_s[0][minutes <= 60]).any():
        context.explain(f"Times without an offset from UTC are on the clock of {context.clock}.")
    qualifiers = np.array([reading.qualifier for reading in readings])
    if unknown := set(qualifiers.tolist()) - {*MEASURED, *ESTIMATED, *NOT_FOR_BILLING}:
        context.warn(f"values with the unknown status {listing(sorted(unknown)):.40} count as estimates.")
    channel = Channel(
        quantity,
        unit,
        start_s,
        minutes,
        values,
        ~np.isin(qualifiers, MEASURED),
        meter=product.location,
        label=label,
        aliases=(product.device,) if product.device else (),
    )
    channel = _on_its_usual_steps(channel, context)
    sent = pd.Series(pd.factorize(np.array([reading.sent for reading in readings]), sort=True)[0])
    is_latest = (sent == sent.groupby([channel.start_s, channel.minutes]).transform("max")).to_numpy()
    is_latest = is_latest & (minutes != SKIPPED)
    is_unusable = np.isin(qualifiers, NOT_FOR_BILLING) | np.isnan(values)
    return with_gaps(
        channel.take(is_latest), is_unusable[is_latest], "are marked as not for billing", context
    )


def _on_its_usual_steps(channel: Channel, context: ParseContext) -> Channel:
    """A meter whose clock is set stamps some quarter-hours oddly, though it has one value for each."""
    count, usual = len(channel.values), int(np.median(channel.minutes))
    is_unbroken = (channel.start_s[1:] == channel.end_s[:-1]).all() and channel.minutes.sum() == count * usual
    if not is_unbroken or not 0 < usual <= 60 or not 0 < (channel.minutes != usual).mean() < 0.25:
        return channel
    context.explain(
        f"Some times are off the {usual}-minute steps. Each step has one value, so they were put on them."
    )
    start_s = channel.start_s[0] + 60 * usual * np.arange(count)
    return replace(channel, start_s=start_s, minutes=np.full(count, usual))

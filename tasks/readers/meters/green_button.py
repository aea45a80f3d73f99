"""Green Button: what the codes of the ESPI standard (espi.xsd) say of a series of readings."""

import numpy as np

from peakpool.arrays import Floats
from peakpool.errors import InputError
from peakpool.readings.channels import KILO, Channel, Quantity, is_energy, join_channels
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.coded_series import (
    LONGEST_MINUTES,
    PHASE,
    CodedSeries,
    Part,
    as_states,
    is_running_total,
    meter_channels,
    with_gaps,
)
from tasks.readers.meters.combine import added, without_repeats
from tasks.readers.meters.green_button_feed import (
    TARIFF_FIELDS,
    IntervalBlock,
    IntervalReading,
    MeterReading,
    meter_readings_of,
)

UNITS = {"72": "wh", "38": "w"}
ELECTRICITY = ("0", "1", "2", "26")
# Besides forward and reverse: quadrants 1 and 4, and quadrants 2 and 3.
FLOWS: dict[str, Quantity] = {
    **dict.fromkeys(("0", "1", "8"), "import"),
    **dict.fromkeys(("19", "10"), "export"),
    "4": "net",
}
RUNNING_TOTALS = ("1", "2", "3", "9", "13", "14")
INSTANTANEOUS = "12"
# Each phase has a code of its own, and one with the neutral. S1 and S2 are the legs of a split phase.
PHASES = {
    "A": ("128", "129"),
    "B": ("64", "65"),
    "C": ("32", "33"),
    "S1": ("512", "528"),
    "S2": ("256", "272"),
}
# For each field: the codes under which a value is what flowed in its interval, and what it is under others.
PLAIN_CODES = {
    "dataQualifier": (("0", "2", "12", "26"), "maxima, minima or thresholds"),
    "kind": (("0", "8", "12", "37"), "losses, limits or the like"),
    "flowDirection": (tuple(FLOWS), "single quadrants, or import and export added together"),
    "numerator": (("0", "1"), "harmonics"),
}
# For each field: the codes under which it is something else.
OTHER_CODES = {
    "accumulationBehaviour": (("10",), "delayed values"),
    "measuringPeriod": (tuple(map(str, range(57, 78))), "rolling demands"),
    "phase": (("16", "17"), "values of the neutral conductor"),
}
# Qualities. A value that is not measured counts as the utility's estimate.
NOT_MEASURED = frozenset({"7", "8", "9", "10", "11", "12", "13"})
PROJECTED, WEATHER_ADJUSTED = "12", "15"


def read_green_button(text: str, context: ParseContext) -> list[Channel]:
    meter_readings = meter_readings_of(text, context)
    context.load_options({each.meter for each in meter_readings} - {""})
    context.explain("It is a Green Button file, which gives each interval's start in UTC.")
    with context.refusing_ambiguities():
        series = [found for each in meter_readings if (found := _series(each, context))]
        if left_out := len(meter_readings) - len(series):
            context.explain(f"Left out: {left_out} series of other quantities.")
        _warn_of_a_lone_leg(series, context)
        return meter_channels(series, "Green Button", context)


def _series(meter_reading: MeterReading, context: ParseContext) -> CodedSeries | None:
    """None for gas, reactive energy and the like."""
    meter, fields, blocks = meter_reading
    unit = UNITS.get(fields.get("uom", "")) or fields.get("unitOfMeasure", "").lower()
    if not any(reading.value for block in blocks for reading in block.readings):
        return None
    if not unit and "uom" not in fields:
        raise InputError(f"{context.source} has no ReadingType with a unit. Export it again.")
    if unit not in KILO or fields.get("commodity", "1") not in ELECTRICITY:
        return None
    readings, start_s, seconds, values = _numbers(blocks, fields, context)
    qualities = [reading.qualities or {fields.get("defaultQuality", "")} for reading in readings]
    quantity, part = FLOWS.get(fields.get("flowDirection", "1"), "import"), _part(fields)
    channel = Channel(
        quantity,
        unit,
        np.round(start_s / 60).astype(np.int64) * 60,
        np.round(seconds / 60).astype(np.int64),
        values,
        np.array([not NOT_MEASURED.isdisjoint(each) for each in qualities], dtype=bool),
        meter=meter,
        label=f"the {quantity} readings" + "".join(f" of {name} {code:.9}" for name, code in part),
    )
    is_adjusted = np.array([WEATHER_ADJUSTED in each for each in qualities], dtype=bool)
    if reason := _reason_to_leave_out(fields, unit):
        return CodedSeries(channel, part, left_out_as=reason)
    if all(PROJECTED in each or WEATHER_ADJUSTED in each for each in qualities):
        return CodedSeries(channel, part, left_out_as="forecasts or values adjusted for the weather")
    channel = with_gaps(channel, is_adjusted, "are adjusted for the weather, not metered", context)
    accumulation = fields.get("accumulationBehaviour")
    if is_running_total(channel, accumulation in RUNNING_TOTALS, context):
        return CodedSeries(as_states(channel), part, is_register=True)
    if accumulation == INSTANTANEOUS and not is_energy(unit):
        context.warn(
            f"{channel.label} are samples of power. Any that count are taken as their interval's mean."
        )
    tariffs = [reading.tariff for reading, is_out in zip(readings, is_adjusted, strict=True) if not is_out]
    return CodedSeries(_with_tariffs_added(channel, tariffs, context), part)


def _reason_to_leave_out(fields: dict[str, str], unit: str) -> str:
    reasons = [reason for name, (codes, reason) in PLAIN_CODES.items() if fields.get(name, "0") not in codes]
    reasons += [reason for name, (codes, reason) in OTHER_CODES.items() if fields.get(name) in codes]
    if fields.get("accumulationBehaviour") in ("2", "3", "13") and not is_energy(unit):
        reasons.append("cumulative demands")
    return reasons[0] if reasons else ""


def _part(fields: dict[str, str]) -> Part:
    """The phase, time-of-use rate, critical peak period and tier that a series is confined to, if any."""
    phases = [(PHASE, name) for name, codes in PHASES.items() if fields.get("phase") in codes]
    return (*phases, *((name, fields[name]) for name in TARIFF_FIELDS if fields.get(name, "0") != "0"))


def _warn_of_a_lone_leg(series: list[CodedSeries], context: ParseContext) -> None:
    for flow in {(each.channel.meter, each.channel.quantity) for each in series}:
        alike = [each for each in series if (each.channel.meter, each.channel.quantity) == flow]
        if {dict(each.part).get(PHASE) for each in alike if not each.left_out_as} in ({"S1"}, {"S2"}):
            context.warn(f"it has the {flow[1]} of only one leg of a split phase. Export the meter's total.")


def _with_tariffs_added(channel: Channel, tariffs: list[tuple[str, ...]], context: ParseContext) -> Channel:
    """An interval in which the tier or the rate changes has a reading for each. They add up."""
    is_short = (channel.minutes > 0) & (channel.minutes <= LONGEST_MINUTES)
    numbers = {tariff: number for number, tariff in enumerate(dict.fromkeys(tariffs))}
    is_plain = np.array([not any(code.strip("0") for code in tariff) for tariff in tariffs])
    number = np.where(is_short & ~is_plain, [numbers[tariff] for tariff in tariffs], -1)
    if len(distinct := np.unique(number[number >= 0])) < 2:
        return channel
    parts = [without_repeats([channel.take(number == n)], context.source, context.timezone) for n in distinct]
    return join_channels([added(parts, context), channel.take(number < 0)])


def _numbers(
    blocks: list[IntervalBlock], fields: dict[str, str], context: ParseContext
) -> tuple[list[IntervalReading], Floats, Floats, Floats]:
    """The readings that have a value, with their starts and durations in seconds, and their values."""
    usual_s = fields.get("intervalLength") or fields.get("secondsPerInterval", "")
    readings = [reading for block in blocks for reading in block.readings]
    try:
        start_s, seconds = np.array([time for block in blocks for time in _times(block, usual_s, context)]).T
        values = np.array([reading.value or "0" for reading in readings], dtype=float)
        power = int(fields.get("powerOfTenMultiplier", "0"))
        if not (np.abs([start_s, seconds, values]) < 1e15).all() or abs(power) > 12:
            raise ValueError("it is out of range")
        if (np.maximum(start_s, seconds) > 7e9).any() or (seconds < 0).any():
            raise ValueError("it is out of range")
    except InputError:
        raise
    except ValueError as error:
        raise context.error(f"a time or a value is damaged ({error!s:.80}). Export it again.") from None
    values = values * 10.0**power if power >= 0 else values / 10.0**-power
    kept = np.flatnonzero(np.array([bool(reading.value) for reading in readings]) & (start_s > 0))
    return [readings[at] for at in kept], start_s[kept], seconds[kept], values[kept]


def _times(block: IntervalBlock, usual_s: str, context: ParseContext) -> list[tuple[float, float]]:
    """Each reading's start and duration. One without a timePeriod follows the one before it in its block."""
    count, has_no_times = len(block.readings), not any(reading.start for reading in block.readings)
    if count and has_no_times:
        if not block.start or not (usual_s or block.duration):
            raise context.error(
                "a block's readings have no timePeriod, and it has no interval. Export it again."
            )
        usual_s = usual_s or str(float(block.duration) / count)
    times, next_s = [], float(block.start or "nan") if count and not block.readings[0].start else np.nan
    for reading in block.readings:
        is_blank = not reading.value and not (reading.duration or usual_s)
        times.append(
            (float(reading.start or next_s), 0.0 if is_blank else float(reading.duration or usual_s))
        )
        next_s = sum(times[-1])
    if count and has_no_times and block.duration and next_s != float(block.start) + float(block.duration):
        raise context.error(
            f"a block of {block.duration:.12} seconds has {count:,} readings of {usual_s:.12} seconds, and "
            "no timePeriod says when each was taken. Export it again."
        )
    return times

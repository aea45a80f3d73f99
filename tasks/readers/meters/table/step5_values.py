"""Step 5: read each series' numbers, find their unit, and find out whether they are a running total."""

from dataclasses import replace

import numpy as np

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY_S
from peakpool.errors import InputError
from peakpool.readings.channels import KILO, is_energy
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.numbers import LARGEST, NOT_A_NUMBER, Numbers, read_numbers
from tasks.readers.cells.words import BLANKS, unit_symbol
from tasks.readers.cells.zones import offsets_s
from tasks.readers.meters.cumulative import (
    RISES_OF_NO_LOAD,
    counts_up,
    is_smoother_than_a_load,
    may_be_a_net_register,
    rarely_falls,
    runs_both_ways,
)
from tasks.readers.meters.table.long_sums import without_long_sums
from tasks.readers.meters.table.step3_series import MeterSeries
from tasks.readers.meters.table.step4_selection import OUTWARD

UNITS = "--unit kwh, kw, wh, w, mwh or mw"


def read_series_values(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """Set `values`, `unit` and `is_cumulative`. Returns the series that have any value."""
    numbers = read_numbers(series[0].table.grid, [each.codes for each in series], context)
    for each in series:
        each.values = _values(each, numbers, context)
        if each.timing.numbered:
            _count_from_midnight(each, context)
    if not (series := [each for each in series if np.isfinite(each.values).any()]):
        raise NoReadingsError(f"{context.source}: every value is empty. Export it again, with the data.")
    for each in series:
        each.unit = _unit(each, _unify_cell_units(each, numbers, context), context)
    series = without_long_sums(series, context)
    for each, is_cumulative in zip(series, _are_cumulative(series, context), strict=True):
        each.is_cumulative = is_cumulative
        if is_cumulative and runs_both_ways(_in_order(each), each.label):
            if each.meaning.directions - {"net"}:
                context.warn(f"{each.label!r} runs backwards at times. That counts as a flow the other way.")
            each.direction = each.direction if each.direction in OUTWARD else "net"
    return series


def _values(series: MeterSeries, numbers: Numbers, context: ParseContext) -> Floats:
    """The cells' numbers. NaN where a cell is blank, or its status calls it missing."""
    table, values = series.table, numbers.values[series.codes]
    for code in np.unique(series.codes[~(np.abs(values) <= LARGEST) & ~series.void]):
        if not _is_blank(series, code):
            row = table.rows[series.rows[np.argmax((series.codes == code) & ~series.void)]]
            cause = NOT_A_NUMBER if np.isnan(numbers.values[code]) else "is too large. Correct it."
            raise table.grid.cell_error(row, series.name.removeprefix("column "), code, cause)
    is_blank = np.isin(
        series.codes, [code for code in np.unique(series.codes[series.void]) if _is_blank(series, code)]
    )
    if (void := (series.void & ~is_blank) | (series.missing & (values == 0))).any():
        context.warn(
            f"its status calls {void.sum():,} of the values of {series.label!r} invalid or missing, first in "
            f"row {table.grid.lines[table.rows[series.rows[void.argmax()]]]}. They were left out."
        )
    values[void] = np.nan
    return values


def _is_blank(series: MeterSeries, code: int) -> bool:
    return not code or series.table.grid.texts[code].lower() in BLANKS


def _count_from_midnight(series: MeterSeries, context: ParseContext) -> None:
    """Numbered intervals run on through a clock change, so fix such a day's offset and blank its padding."""
    days, at = np.unique(series.day_s.astype(np.int64), return_inverse=True)
    opening_s, closing_s = (offsets_s(days + shift, context.clock)[0] for shift in (-60, DAY_S + 60))
    since_s, offset_s = series.timing.wall_s - series.day_s, series.timing.offset_s.copy()
    present, nonzero = np.isfinite(series.values), np.nan_to_num(series.values) != 0
    length_s = np.full(len(days), float(DAY_S))
    for day in np.flatnonzero(np.nan_to_num(opening_s - closing_s)):
        true_s, today = DAY_S + opening_s[day] - closing_s[day], at == day
        disputed = today & (since_s >= min(true_s, DAY_S)) & (since_s < max(true_s, DAY_S))
        earlier = today & ~disputed & (since_s < DAY_S)
        is_used = nonzero[disputed].any() or (present[disputed].any() and not nonzero[earlier].all())
        if is_used == (true_s > DAY_S):
            offset_s[today], length_s[day] = opening_s[day], true_s
    beyond = since_s >= length_s[at]
    if (extra := beyond & nonzero).any():
        today = at == at[extra.argmax()]
        raise InputError(
            f"{series.table.place(series.rows[extra.argmax()])}: {(today & ~beyond).sum()} values were "
            f"expected for the day, but {(today & present).sum()} were found. Check the time zone, or export "
            "it again."
        )
    series.timing = replace(series.timing, offset_s=offset_s)
    series.values[beyond] = np.nan


def _unify_cell_units(series: MeterSeries, numbers: Numbers, context: ParseContext) -> set[str]:
    """The unit written in the cells, if any. Values in several units are converted to kWh or kW."""
    cells = {unit: flags[series.codes] for unit, flags in numbers.units.items() if flags[series.codes].any()}
    if not cells:
        return set()
    factors = np.select(list(cells.values()), [KILO[unit] for unit in cells])
    is_bare = (factors == 0) & (np.nan_to_num(series.values) != 0)
    above = series.meaning.units or series.table.preamble.units
    units = {*cells, *(above if is_bare.any() else ())}
    # A unit in a cell is that cell's own, so no option can make one of several.
    if len({is_energy(unit) for unit in units}) > 1 or (len(units) > 1 and is_bare.any()):
        mixed = " and ".join(map(unit_symbol, sorted(units)))
        raise context.error(f"{series.label!r} mixes {mixed}. Write all of its values in one unit.")
    if len(units) > 1:
        units, series.values = {"kwh" if is_energy(min(units)) else "kw"}, (series.values * factors).round(9)
    return units


def _unit(series: MeterSeries, in_cells: set[str], context: ParseContext) -> str:
    """The unit in the cells, in the name, in the options or above the table. They must not disagree."""
    meaning, label = series.meaning, repr(series.label)
    own, asked = in_cells or meaning.units, context.options.unit
    if in_cells and meaning.units and not meaning.units & in_cells:
        raise context.error(
            f"the cells of {label} are in {unit_symbol(*in_cells)}, but its name says otherwise. "
            "Correct the header."
        )
    is_power = meaning.has("power") and not meaning.has("energy", "use")  # a title's kWh is not its unit
    units = own or {unit for unit in series.table.preamble.units if not (is_energy(unit) and is_power)}
    if meaning.has("scaled"):  # kWh x 1000 is said both of Wh and of MWh
        own, units = set(), set()
    if asked and len(own) == 1 and asked not in own:
        raise context.error(
            f"{label} is in {unit_symbol(*own)}, but the unit was given as {unit_symbol(asked)}. "
            "Leave the option out, or correct the file's header."
        )
    if asked or len(units) == 1:
        return asked or next(iter(units))
    said = f"could be in {' or '.join(map(unit_symbol, sorted(units)))}" if units else "has no unit"
    context.ambiguous(f"{label} {said}, and energy and power give different bills.", f"Say which: {UNITS}.")
    return "kw"


def _are_cumulative(series: list[MeterSeries], context: ParseContext) -> list[bool]:
    """Which series are running totals. A register that stands still counts beside one that runs."""
    asked = context.options.cumulative
    if asked and not all(is_energy(each.unit) for each in series) and not context.ambiguities:
        raise context.error("power cannot be cumulative. Check the unit, or leave that out.")
    if asked is not None:
        return [asked] * len(series)
    in_order = list(map(_in_order, series))
    verdicts = [_counts_up(each, values) for each, values in zip(series, in_order, strict=True)]
    found = []
    for each, values, verdict in zip(series, in_order, verdicts, strict=True):
        never_falls = is_energy(each.unit) and bool((np.diff(values) >= 0).all())
        may_be = never_falls or (verdict is None and rarely_falls(values))
        is_beside_one = True in verdicts and not each.meaning.has("period")
        found.append(bool(verdict) or (may_be and (each.meaning.has("cumulative") or is_beside_one)))
        if verdict is None and not found[-1]:
            context.ambiguous(
                f"{each.label!r} moves as a counter does, so it could be a register's running total.",
                "Say which: --cumulative or --no-cumulative.",
            )
    return found


def _in_order(series: MeterSeries) -> Floats:
    values = series.values[np.argsort(series.stamps_s, kind="stable")]
    return np.asarray(values[np.isfinite(values)])


def _counts_up(series: MeterSeries, values: Floats) -> bool | None:
    """Whether the values are a running total, or None. What the file says weighs against a mere rise."""
    is_named = series.meaning.has("cumulative")
    verdict = is_energy(series.unit) and counts_up(values, is_named)
    is_net = values.min() < 0 or series.direction == "net"
    if verdict is False and is_net and is_energy(series.unit) and not series.meaning.has("period"):
        return None if may_be_a_net_register(values) else False
    if verdict is False or is_named:
        return verdict
    is_long, is_smooth = (np.diff(values) > 0).sum() >= RISES_OF_NO_LOAD, is_smoother_than_a_load(values)
    if series.meaning.has("period"):  # as in "Interval consumption"
        return None if is_long or is_smooth else False
    has_lengths = np.isfinite(series.timing.minutes).all() or series.table.preamble.minutes
    may_be_a_load = has_lengths or (series.meaning.has("use") and not is_smooth)
    return None if may_be_a_load and not is_long else verdict

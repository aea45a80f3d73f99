"""The reader for any table of interval readings. It knows no utility, only these steps:

find the tables; find the time; cut them into series; choose those of the meter; read units and numbers;
place them on the clock; take the differences of registers; and add up what belongs together.
"""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.errors import InputError
from peakpool.readings.channels import KILO, Channel, Quantity, is_energy
from tasks.readers.cells.context import NoReadingsError, ParseContext, beyond_doubt
from tasks.readers.cells.csv_grid import require_whole_last_row
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.numbers import LARGEST, NOT_A_NUMBER, Numbers, read_numbers
from tasks.readers.cells.words import BLANKS, IDENTIFIERS, sense_of, without_unit
from tasks.readers.meters.table.step4_selection import OUTWARD, Chosen, choose, spelled, unit_of
from tasks.readers.meters.combine import Part, combined, upright, without_repeats
from tasks.readers.meters.cumulative import are_cumulative, differences
from tasks.readers.meters.reshape import reshaped, side_by_side
from tasks.readers.meters.table.day_rows import Values, day_columns
from tasks.readers.meters.table.step1_layout import Table, find_tables
from tasks.readers.meters.table.step2_times import read_moments, read_timing
from tasks.readers.meters.table.step3_series import Series, cut_into_series, roles_of
from tasks.readers.meters.table.step6_intervals import Stamped, intervals_of, require_intervals
from tasks.readers.meters.timing import counted_from_midnight

ONE = re.compile(r"(1([.,]0*)?)?")


def read_table(grid: Grid, reading: ParseContext) -> list[Channel]:
    tables = [part for table in find_tables(reshaped(grid)) for part in side_by_side(table)]
    reading.settle_options(_names(tables))
    with beyond_doubt(reading):
        reading.warnings += require_whole_last_row(
            tables[-1].grid, max(tables, key=lambda t: t.rows[-1]).rows
        )
        series = _series_of_all(tables, reading)
        chosen = choose(series, reading.is_known, reading)
        parts = _parts(chosen, reading)
        return combined(parts, reading)


def _names(tables: list[Table]) -> set[str]:
    """Whatever may name a meter."""
    names: set[str] = set()
    for table in tables:
        names |= set(table.preamble.identifiers)
        for name in table.header:
            names |= {without_unit(name), *sense_of(name).identifiers}
        for column, name in enumerate(table.header):
            if sense_of(name).has(*IDENTIFIERS):
                names |= set(table.grid.texts[pd.unique(table.codes[:, column])[:5000]])
    return names


def _series_of_all(tables: list[Table], reading: ParseContext) -> list[Series]:
    """A table of daily sums or of dates beside the real one is passed over."""
    series, refusals = [], []
    for table in tables:
        trial = reading.draft()
        try:
            series += _series(table, trial)
        except NoReadingsError as error:
            refusals.append(error)
            reading.tell(
                f"Left out: the table from row {table.grid.lines[table.rows[0]]}, as it has no intervals."
            )
        except InputError:
            reading.adopt(trial)
            raise
        else:
            reading.adopt(trial)
    if not series:
        raise refusals[0]
    return series


def _series(table: Table, reading: ParseContext) -> list[Series]:
    moments = read_moments(table, reading)
    if quantities := day_columns(table, moments, reading):
        taken = {column for each in quantities for column in each.columns}
        taken |= {column for each in moments for column in each.columns}
        roles = roles_of(table, taken)
    else:
        timing, taken = read_timing(table, moments, reading)
        roles = roles_of(table, taken)
        quantities = [Values(table.name(n), [n], timing, moments[0].day_s) for n in roles.numeric]
        _refuse_nameless(table, roles.numeric)
    if not quantities:
        raise NoReadingsError(f"{reading.source}: no column holds values. Export it again, with the data.")
    require_intervals(quantities[0].timing, bool(roles.durations or table.preamble.minutes), reading)
    factors = [table.preamble.multiplier]
    factors += [table.grid.texts[table.codes[0, n]] for n in roles.numeric if _is_a_factor(table.header[n])]
    for factor in (each for each in factors if not ONE.fullmatch(each)):
        reading.warn(
            f"it names a multiplier of {factor:.20}, and only the member's multiplier in pool.toml "
            "is applied. That must be the same if the file's values lack it."
        )
    return list(cut_into_series(table, quantities, roles))


def _is_a_factor(name: str) -> bool:
    return sense_of(name).has("multiplier")


def _refuse_nameless(table: Table, numeric: list[int]) -> None:
    """A decimal comma between commas would else pass for two cells."""
    named = [column for column, name in enumerate(table.header) if name]
    if named and numeric and numeric[-1] > named[-1] and numeric[0] <= named[-1]:
        row = table.rows[np.argmax(table.codes[:, numeric[-1]] != 0)]
        raise InputError(
            f"{table.grid.source}, row {table.grid.lines[row]}: it has a value in column {numeric[-1] + 1}, "
            f"but the header names only {named[-1] + 1}. Name the column, or mend the row."
        )


def _parts(chosen: list[Chosen], reading: ParseContext) -> list[Part]:
    numbers = read_numbers(chosen[0].series.table.grid, [each.series.codes for each in chosen], reading)
    stamped = [_stamped(each, numbers, reading) for each in chosen]
    filled = [np.isfinite(each.values).any() for each in stamped]
    chosen, stamped = list(compress(chosen, filled)), list(compress(stamped, filled))
    if not chosen:
        raise NoReadingsError(f"{reading.source}: every value is empty. Export it again, with the data.")
    stamped = [_in_one_unit(*pair, numbers, reading) for pair in zip(chosen, stamped, strict=True)]
    units = [each.unit for each in stamped]
    in_order = [each.values[np.argsort(each.stamps_s, kind="stable")] for each in stamped]
    cumulative = are_cumulative(
        [values[np.isfinite(values)] for values in in_order],
        units,
        [each.sense.has("cumulative") for each in chosen],
        [each.label for each in chosen],
        reading,
    )
    stamped = [replace(each, is_instant=is_one) for each, is_one in zip(stamped, cumulative, strict=True)]
    pieces: dict[tuple[str, str, int, bool], list[tuple[Channel, Chosen, bool]]] = defaultdict(list)
    for table in dict.fromkeys(each.series.table for each in chosen):
        own = [n for n, each in enumerate(chosen) if each.series.table is table]
        placed = intervals_of([stamped[n] for n in own], reading, table.preamble.minutes)
        for n, (start_s, minutes) in zip(own, placed, strict=True):
            each, values = chosen[n], stamped[n].values
            kept = np.isfinite(start_s) & np.isfinite(values)
            names = _identifiers(each)
            channel = Channel(
                "import",
                units[n],
                np.nan_to_num(start_s).astype(np.int64),
                minutes * (not cumulative[n]),
                values,
                each.series.estimated,
                meter=names[0],
                label=each.label,
                aliases=names[1:],
                by_column=bool(each.meter),
            ).take(kept)
            if kept.any():
                key = names[0], each.label, each.series.column, each.direction in OUTWARD
                pieces[key].append((channel, each, cumulative[n]))
    # If one phase of a meter can run backwards, so can the others.
    signed = {
        channel.meter
        for alike in pieces.values()
        for channel, each, _ in alike
        if not each.direction and channel.values.min() < 0
    }
    return [_part(alike, meter in signed, reading) for (meter, *_), alike in pieces.items()]


def _stamped(each: Chosen, numbers: Numbers, reading: ParseContext) -> Stamped:
    series = each.series
    table, timing, values = series.table, series.timing, numbers.values[series.codes]
    for code in np.unique(series.codes[~(np.abs(values) <= LARGEST)]):
        if code and table.grid.texts[code].lower() not in BLANKS:
            row = table.rows[series.rows[np.argmax(series.codes == code)]]
            cause = NOT_A_NUMBER if np.isnan(numbers.values[code]) else "is too large. Correct it."
            raise table.grid.fault(row, series.name.removeprefix("column "), code, cause)
    if (void := series.void & (np.nan_to_num(values) != 0)).any():
        reading.warn(
            f"its status calls {void.sum():,} of the values of {each.label!r} invalid or missing, first in "
            f"row {table.grid.lines[table.rows[series.rows[void.argmax()]]]}. They were left out."
        )
    values[void | (series.missing & (values == 0))] = np.nan
    if timing.numbered:
        timing, beyond = counted_from_midnight(timing, series.day_s, values, reading)
        if (extra := beyond & (np.nan_to_num(values) != 0)).any():
            day = series.day_s == series.day_s[extra.argmax()]
            raise InputError(
                f"{reading.source}, row {table.grid.lines[table.rows[series.rows[extra.argmax()]]]}: "
                f"{(day & ~beyond).sum()} values were expected for the day, but "
                f"{(day & np.isfinite(values)).sum()} were found. Check the time zone, or export it again."
            )
        values[beyond] = np.nan
    return Stamped(timing, values)


def _in_one_unit(each: Chosen, stamped: Stamped, numbers: Numbers, reading: ParseContext) -> Stamped:
    """A unit in a cell is that cell's own, so no option can make one of several."""
    codes, values = each.series.codes, stamped.values
    cells = {unit: flags[codes] for unit, flags in numbers.units.items() if flags[codes].any()}
    if not cells:
        return replace(stamped, unit=unit_of(each, set(), reading))
    factors = np.select(list(cells.values()), [KILO[unit] for unit in cells])
    is_bare = (factors == 0) & (np.nan_to_num(values) != 0)
    above = each.sense.units or each.series.table.preamble.units
    units = {*cells, *(above if is_bare.any() else ())}
    if len({is_energy(unit) for unit in units}) > 1 or (len(units) > 1 and is_bare.any()):
        raise InputError(
            f"{reading.source}: {each.label!r} mixes {' and '.join(map(spelled, sorted(units)))}. Write all "
            "of its values in one unit."
        )
    if len(units) > 1:
        units, values = {"kwh" if is_energy(min(units)) else "kw"}, (values * factors).round(9)
    return replace(stamped, values=values, unit=unit_of(each, units, reading))


def _identifiers(each: Chosen) -> tuple[str, ...]:
    """The meter's name, which may be empty, and then its others."""
    series = each.series
    if each.meter:
        return each.meter, *each.sense.identifiers
    names = *series.identifiers, *series.table.preamble.identifiers
    return tuple(dict.fromkeys((*(names or [""]), *each.sense.identifiers)))


def _part(pieces: list[tuple[Channel, Chosen, bool]], is_signed: bool, reading: ParseContext) -> Part:
    _, each, is_cumulative = pieces[0]
    channel = without_repeats([piece[0] for piece in pieces], reading.source, reading.timezone)
    if is_cumulative:
        channel = differences(channel, reading)
    channel = upright(replace(channel, quantity=_quantity(each, channel.values, is_signed, reading)))
    is_gross = each.direction in ("use", "generation")
    return Part(channel, each.sense, is_cumulative, each.is_picked, is_gross)


def _quantity(each: Chosen, values: Floats, is_signed: bool, reading: ParseContext) -> Quantity:
    is_negative = values.min() < 0 and values.max() <= 0
    if each.direction in OUTWARD:
        return "export"
    if each.direction in ("import", "use") and is_negative and not each.is_picked:
        reading.doubt(
            f"{each.label!r} is never above zero, so its sign may be turned.",
            "If it is fed into the grid, name it with --column. If it is drawn, take the minus signs out.",
        )
    return "net" if each.direction == "net" or (not each.direction and is_signed) else "import"

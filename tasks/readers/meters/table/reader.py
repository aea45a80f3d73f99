"""Read any table of interval readings. The reader knows no utility, only the words in words/."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.errors import InputError
from peakpool.readings.channels import Channel, Quantity
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Grid, require_whole_last_row
from tasks.readers.cells.words import IDENTIFIERS, meaning_of, without_unit
from tasks.readers.meters.battery.columns import (
    battery_series,
    header_of,
    where_a_battery_goes,
    without_battery_columns,
)
from tasks.readers.meters.battery.reader import read_battery, with_plain_numbers
from tasks.readers.meters.combine import Candidate, combine_series, with_positive_export, without_repeats
from tasks.readers.meters.cumulative import differences
from tasks.readers.meters.table.day_rows import ValueColumns, day_columns
from tasks.readers.meters.table.multipliers import check_multipliers
from tasks.readers.meters.table.step1_layout import MeterTable, find_tables
from tasks.readers.meters.table.step2_times import read_time_columns, read_timing
from tasks.readers.meters.table.step3_series import MeterSeries, column_roles, cut_into_series
from tasks.readers.meters.table.step4_selection import OUTWARD, select_series
from tasks.readers.meters.table.step5_values import read_series_values
from tasks.readers.meters.table.step6_intervals import find_intervals, require_intervals

OPTIONS_OF_A_BATTERY = (
    "For a battery in a pool, such an option goes in its member's battery_files in pool.toml, like "
    'battery_files = { unit = "w", export_column = "Power" }.'
)


def read_table(grid: Grid, context: ParseContext) -> list[Channel]:
    """Run the steps in order. Steps 1 to 6 have a module each. Step 7, below, makes the channels."""
    if context.battery_options:
        context.options = context.battery_options
        return _read_battery_table(grid, context)
    tables = find_tables(grid)  # step 1
    context.load_options(_meter_names(tables))
    series: list[MeterSeries] = []
    try:
        with context.refusing_ambiguities():
            series = _series_of_all(tables, context)  # steps 2 and 3
            return _read_meters(without_battery_columns(series, context), context)
    except InputError as error:
        has_battery = any(header_of(each).has("battery", "soc") for each in battery_series(series, context))
        if has_battery and context.battery_folder not in str(error):
            raise type(error)(f"{error} {where_a_battery_goes(context)}") from None
        raise


def _read_meters(series: list[MeterSeries], context: ParseContext) -> list[Channel]:
    series = select_series(series, context)  # step 4
    for each in series:
        check_multipliers(each, _names(each), context)
    series = read_series_values(series, context)  # step 5
    by_table = defaultdict(list)
    for each in series:
        by_table[each.table].append(each)
    for own in by_table.values():
        find_intervals(own, context)  # step 6
    return combine_series(_candidates(chain(*by_table.values()), context), context)  # step 7


def _read_battery_table(grid: Grid, context: ParseContext) -> list[Channel]:
    """Run steps 1 to 3. A battery has its own ways to select and to join its series."""
    try:
        with context.refusing_ambiguities():
            return read_battery(_series_of_all(find_tables(with_plain_numbers(grid)), context), grid, context)
    except InputError as error:
        if context.battery and " --" in str(error):
            raise type(error)(f"{error} {OPTIONS_OF_A_BATTERY}") from None
        raise


def _meter_names(tables: list[MeterTable]) -> set[str]:
    """Every text that may name a meter."""
    names: set[str] = set()
    for table in tables:
        names |= set(table.preamble.identifiers)
        for name in table.header:
            names |= {without_unit(name), *meaning_of(name).identifiers}
        for column in table.columns_with(*IDENTIFIERS):
            names |= set(table.grid.texts[pd.unique(table.codes[:, column])[:5000]])
    return names


def _series_of_all(tables: list[MeterTable], context: ParseContext) -> list[MeterSeries]:
    """The series of all tables. A table of daily sums or of dates beside the real one is skipped."""
    last_rows = max(tables, key=lambda table: table.rows[-1]).rows
    context.warnings += require_whole_last_row(tables[-1].grid, last_rows)
    series, refusals = [], []
    for table in tables:
        draft = context.draft()
        try:
            series += _series_of(table, draft)
        except NoReadingsError as error:
            refusals.append(error)
            first_line = table.grid.lines[table.rows[0]]
            context.explain(f"Left out: the table from row {first_line}, as it has no intervals.")
        except InputError:
            context.adopt(draft)
            raise
        else:
            context.adopt(draft)
    if not series:
        raise refusals[0]
    return series


def _series_of(table: MeterTable, context: ParseContext) -> list[MeterSeries]:
    stamps = read_time_columns(table, context)
    if quantities := day_columns(table, stamps, context):
        taken = {column for each in quantities for column in each.columns}
        roles = column_roles(table, taken | {column for each in stamps for column in each.columns})
    else:
        timing, taken = read_timing(table, stamps, context)
        roles = column_roles(table, taken)
        quantities = [ValueColumns(table.name(n), [n], timing, stamps[0].day_s) for n in roles.numeric]
        _refuse_nameless(table, roles.numeric)
    if not quantities:
        raise NoReadingsError(f"{context.source}: no column holds values. Export it again, with the data.")
    require_intervals(quantities[0].timing, bool(roles.durations or table.preamble.minutes), context)
    return list(cut_into_series(table, quantities, roles))


def _refuse_nameless(table: MeterTable, numeric: list[int]) -> None:
    """Refuse values right of the header. A decimal comma between commas would else pass for two cells."""
    named = [column for column, name in enumerate(table.header) if name]
    if named and numeric and numeric[-1] > named[-1] and numeric[0] <= named[-1]:
        raise InputError(
            f"{table.place(np.argmax(table.codes[:, numeric[-1]] != 0))}: it has a value in column "
            f"{numeric[-1] + 1}, but the header names only {named[-1] + 1}. Name the column, or mend the row."
        )


def _names(series: MeterSeries) -> list[str]:
    """The names of a series' meter, the best first. That one may be empty."""
    if series.meter:
        return [series.meter, *series.meaning.identifiers]
    names = [*series.identifiers, *series.table.preamble.identifiers] or [""]
    return list(dict.fromkeys([*names, *series.meaning.identifiers]))


def _channel(series: MeterSeries) -> Channel:
    """A series' readings as the file has them, under its meter's names."""
    names = _names(series)
    return Channel(
        "import",
        series.unit,
        np.nan_to_num(series.start_s).astype(np.int64),
        series.minutes * (not series.is_cumulative),
        series.values,
        series.estimated,
        meter=names[0],
        label=series.label,
        aliases=tuple(names[1:]),
        by_column=bool(series.meter),
    ).take(np.isfinite(series.start_s) & np.isfinite(series.values))


def _candidates(series: Iterable[MeterSeries], context: ParseContext) -> list[Candidate]:
    """Join each series' pieces from all tables, take the differences of registers, and set the quantity."""
    groups = defaultdict(list)
    signed = set()  # if one phase of a meter can run backwards, so can the others
    for each in series:
        if len((channel := _channel(each)).values):
            groups[channel.meter, each.label, each.column, each.direction in OUTWARD].append((each, channel))
            if not each.direction and channel.values.min() < 0:
                signed.add(channel.meter)
    candidates = []
    for group in groups.values():
        first = group[0][0]
        channel = without_repeats([piece for _, piece in group], context.source, context.timezone)
        if first.is_cumulative:
            channel = differences(channel, context)
        quantity = _quantity(first, channel.values, channel.meter in signed, context)
        channel = with_positive_export(replace(channel, quantity=quantity))
        is_gross = first.direction in ("use", "generation")
        candidates.append(Candidate(channel, first.meaning, first.is_cumulative, first.is_picked, is_gross))
    return candidates


def _quantity(series: MeterSeries, values: Floats, is_signed: bool, context: ParseContext) -> Quantity:
    is_negative = values.min() < 0 and values.max() <= 0
    if series.direction in OUTWARD:
        return "export"
    if series.direction in ("import", "use") and is_negative and not series.is_picked:
        context.ambiguous(
            f"{series.label!r} is never above zero, so its sign may be turned.",
            "If it is fed into the grid, name it with --column. If it is drawn, take the minus signs out.",
        )
    return "net" if series.direction == "net" or (not series.direction and is_signed) else "import"

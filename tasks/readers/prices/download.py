"""Read a market's or a supplier's table of prices. Its layout and times are found as a meter file's are."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.grid import Grid, require_whole_last_row
from tasks.readers.cells.shapes import Cell
from tasks.readers.meters.table.preamble import read_preamble
from tasks.readers.meters.table.step1_layout import MeterTable, find_tables
from tasks.readers.prices.cleaning import (
    CellUnits,
    under_header,
    with_clock_spans,
    without_summaries,
    without_units,
)
from tasks.readers.prices.columns import PriceSeries, choose_export, choose_import, find_series
from tasks.readers.prices.times import by_interval, read_price_timing
from tasks.readers.prices.units import PriceUnit, one_unit, per_energy
from tasks.readers.prices.values import read_amounts, read_unit
from tasks.readers.prices.words import Market, market_of, says

TITLE_ROWS = 20


def read_download(
    grids: list[Grid], context: ParseContext, currency: str | None, column: str | None, with_export: bool
) -> tuple[pd.DataFrame, PriceUnit]:
    """The prices per kWh by UTC time, and the unit that the file gives them in."""
    table, market, in_cells = _the_table(grids, currency, context)
    above = [table.grid.row(row) for row in range(max(table.rows[0] - TITLE_ROWS, 0), table.rows[0])]
    notes = [table.grid.title, *(cell for row in above for cell in row if _is_a_note(cell, table))]
    below = _footnotes(table)
    notes += [cell for row in below for cell in row if cell]
    table = replace(table, preamble=table.preamble.under(read_preamble(below)))
    context.warnings += require_whole_last_row(table.grid, table.rows)
    if market.name:
        context.explain(f"It has the layout of {market.name}.")
    timing, taken = read_price_timing(table, notes, market, context)
    series = find_series(table, timing.wall_s, taken, context)
    chosen: dict[str, PriceSeries] = {"price": choose_import(series, column, currency, context)}
    if with_export and (export := choose_export(series, chosen["price"], context)):
        chosen["export_price"] = export
    prices, units = dict[str, pd.Series](), []
    for key, each in chosen.items():
        over_it = [row[each.column] for row in above if row[each.column] in notes]
        amounts = read_amounts(table, each, series, context)
        priced = replace(each, rows=each.rows[np.nan_to_num(amounts) != 0])
        unit = read_unit(table, priced, in_cells, [over_it, notes, [market.unit]], currency)
        if key == "price" or not np.isnan(amounts).all():
            by_row = pd.Series(amounts / unit.divisor, each.rows)
            prices[key] = by_interval(by_row, timing.take(each.rows), table, context)
        if doubt := _doubt_about(each, unit):
            context.warn(f"{doubt} Put the unit in the column's name, as in 'Price (EUR/MWh)'.")
        said = f"in {unit}" if unit.money or unit.energy else "which names no unit and is taken as per kWh"
        divided = f", divided by {unit.divisor:,}" if unit.divisor > 1 else ""
        context.explain(f"The {key.replace('_', ' ')} is {each.label!r}, {said}{divided}.")
        units.append(unit)
    one_unit([PriceUnit(currencies=unit.currencies) for unit in units], f"{context.source}: its money")
    if units[0].divisor > 1 and not (units[-1].money or units[-1].energy):
        raise context.error(f"{chosen['export_price'].name!r} has no unit. Put it in the column's name.")
    times = reduce(pd.Index.union, (each.index for each in prices.values()))
    return pd.DataFrame({key: each.reindex(times, method="ffill") for key, each in prices.items()}), units[0]


def _the_table(
    grids: list[Grid], currency: str | None, context: ParseContext
) -> tuple[MeterTable, Market, CellUnits]:
    found = []
    for grid in grids:
        top = grid.codes[:TITLE_ROWS]
        market = market_of(
            grid.texts[top[grid.type_by_code[top] == Cell.TEXT]], grid.row(0) if len(top) else []
        )
        grid, units = without_units(with_clock_spans(under_header(grid, market)), currency)
        with suppress(NoReadingsError):
            found += [(table, market, units) for table in find_tables(without_summaries(grid))]
    found = [each for each in found if len(each[0].rows) > 1] or found  # a title may hold a date and a number
    if len(found) > 1:
        raise context.error(
            f"it has several tables, and the second begins at {found[1][0].place(0)}. Put all prices in one."
        )
    if not found:
        raise context.error(
            "no row has both a time and a price. Export the prices as CSV or Excel, with a row for each "
            "interval. docs/reference/price-files.md shows how."
        )
    return found[0]


def _footnotes(table: MeterTable) -> list[list[str]]:
    """The rows of words below the table. One with a number is about something else, such as a fee."""
    rows = map(table.grid.row, range(table.rows[-1] + 1, len(table.grid.codes))[:TITLE_ROWS])
    return [row for row in rows if not any(map(str.isdigit, "".join(row)))]


def _doubt_about(series: PriceSeries, unit: PriceUnit) -> str:
    """Why the series may not be in whole currency units per kWh, if there is a reason."""
    if unit.money:
        return ""
    if money := per_energy(series.name):
        return f"{money!r} in {series.name!r} is no known money, and is taken for the pool's currency."
    if not unit.energy and not says(series.name, "price") and not series.is_export:
        return f"{series.name!r} names neither a price nor a unit, and is taken for prices per kWh."
    return ""


def _is_a_note(cell: str, table: MeterTable) -> bool:
    """Whether a cell above the table is no part of a column's name."""
    words = " ".join(cell.split())
    return bool(words) and not any(f" {words} " in f" {name} " for name in table.header)

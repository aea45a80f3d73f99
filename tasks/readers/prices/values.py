"""The amounts of a download's series, and their unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, Ints
from peakpool.errors import InputError
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.numbers import LARGEST, NOT_A_NUMBER, read_numbers
from tasks.readers.cells.shapes import Cell
from tasks.readers.meters.table.step1_layout import MeterTable
from tasks.readers.prices.cleaning import CellUnits
from tasks.readers.prices.columns import NO_PRICE, PriceSeries
from tasks.readers.prices.units import PriceUnit, one_unit, units_in
from tasks.readers.prices.words import says


def read_amounts(
    table: MeterTable, series: PriceSeries, others: list[PriceSeries], context: ParseContext
) -> Floats:
    """The series' numbers, with NaN for an unpublished price. The others help to show the decimal mark."""
    grid, codes = table.grid, table.codes[series.rows, series.column]
    numbers = read_numbers(grid, [table.codes[:, n] for n in {each.column for each in others}], context)
    for has_unit in numbers.units.values():  # of energy
        numbers.values[has_unit] = np.nan
    amounts: Floats = numbers.values[codes]
    is_blank = pd.Series(grid.texts[codes]).str.lower().isin(NO_PRICE).to_numpy()
    if (faulty := ~(np.abs(amounts) < LARGEST) & ~is_blank).any():
        at = faulty.argmax()
        raise grid.cell_error(table.rows[series.rows[at]], series.name, codes[at], NOT_A_NUMBER)
    return amounts


def read_unit(
    table: MeterTable,
    series: PriceSeries,
    in_cells: CellUnits,
    fallbacks: list[list[str]],
    currency: str | None,
) -> PriceUnit:
    """The unit in the series' name, cells and rows. What those leave open, `fallbacks` may say."""
    subject = f"{table.grid.source}: {series.name!r}"
    stated = [*units_in(series.name, currency), *_units_in_columns(table, series.rows, currency)]
    written = [in_cells.get(code, []) for code in np.unique(table.codes[series.rows, series.column])]
    unit = one_unit([*stated, *(each for units in written for each in units)], subject)
    if not all(written) and unit.divisor != one_unit(stated, subject).divisor:
        raise InputError(f"{subject} says {unit} in only some of its cells. Put the unit in its name.")
    for texts in fallbacks:
        if not (unit.money and unit.energy):
            found = [each for text in texts for each in units_in(text, currency)]
            unit = one_unit([unit, *(each for each in found if not (each.energy and unit.energy))], subject)
    return unit


def _units_in_columns(table: MeterTable, rows: Ints, currency: str | None) -> list[PriceUnit]:
    """What columns such as Unit and Currency say in these rows."""
    units = []
    for column, name in enumerate(table.header):
        codes = np.unique(table.codes[rows, column])
        for text in table.grid.texts[codes[table.grid.type_by_code[codes] == Cell.TEXT][:20]]:
            found = units_in(text, currency)
            if says(name, "currency"):  # prices in pence are still in GBP
                units += [each if each.in_hundredths else replace(each, money="") for each in found]
            elif says(name, "unit") or len(found) > 1:
                units += found
    return units

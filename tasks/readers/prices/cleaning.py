"""Bring a price file's grid to the form in which a meter file's table is found."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tasks.readers.cells.grid import Grid, grid_of
from tasks.readers.cells.shapes import Cell
from tasks.readers.own_table import HEADER_WITHIN_ROWS, REMARKS
from tasks.readers.prices.units import PriceUnit, units_in
from tasks.readers.prices.words import Market, says

# 00-01, 00h-01h or 00.00-01.00, perhaps after its date. Nord Pool's spaces do not survive every encoding.
_HOUR = r"(\d\d?)(?:\.(00|15|30|45))?(?: ?h| Uhr)?"
HOUR_SPAN = re.compile(rf"(.*\d\d[ T])?(?:[Kk]l\.? ?)?{_HOUR}[^\d:./-]?[-\u2013][^\d:./-]?{_HOUR}")
# A number with something before or after it, which may be its unit.
AMOUNT = re.compile(r"([-+]?)([^\d.,+-]{0,4}?) ?([-+]?[.,]?\d(?:[\d.,' ]*\d)?) ?(\D{0,16})")
TIME_COLUMNS = 4  # from the left

CellUnits = dict[int, list[PriceUnit]]  # by the grid's code


def under_header(grid: Grid, market: Market) -> Grid:
    """Give a file the header that its market leaves out, if it does."""
    if not market.header:
        return grid
    is_data = np.isin(grid.types[:, 0], [Cell.NUMBER, Cell.DATE])
    rows = [(int(grid.lines[row]), grid.row(row)) for row in np.flatnonzero(is_data)]
    return replace(grid_of(grid.source, [(0, market.header), *rows]), separator=grid.separator)


def with_clock_spans(grid: Grid) -> Grid:
    """Rewrite spans of hours, such as 00-01, as times of day."""
    for column in range(min(grid.codes.shape[1], TIME_COLUMNS)):
        rows = np.flatnonzero(grid.types[:, column] == Cell.TEXT)
        at, codes = pd.factorize(grid.codes[rows, column])
        texts = np.array([_clock_span(text) for text in grid.texts[codes]], dtype=object)[at]
        if (is_span := texts != "").sum() > len(rows) / 2:
            grid = grid.rewritten(rows[is_span], column, list(texts[is_span]))
    return grid


def without_units(grid: Grid, currency: str | None) -> tuple[Grid, CellUnits]:
    """The grid with bare numbers for amounts such as 8.5p, and the units that those had."""
    texts, units = grid.texts.copy(), CellUnits()
    for code in np.flatnonzero(grid.type_by_code == Cell.TEXT):
        amount = AMOUNT.fullmatch(texts[code])
        if amount and _is_a_name(amount[2], amount[4], currency):
            continue
        found = units_in(f"{amount[2]} {amount[4]}".strip(), currency) if amount else []
        if amount and any(unit.money for unit in found):
            texts[code], units[int(code)] = amount[1] + amount[3], found
    return (replace(grid, texts=texts) if units else grid), units


def without_summaries(grid: Grid) -> Grid:
    """The grid less rows such as Min, Max and Average, whose word stands where the others have their time."""
    types, is_summary = grid.types, np.zeros(len(grid.codes), dtype=bool)
    is_number = types == Cell.NUMBER
    has_number = is_number.any(axis=1)
    for column in range(min(types.shape[1], TIME_COLUMNS)):
        if any(map(REMARKS.fullmatch, grid.texts[grid.codes[:HEADER_WITHIN_ROWS, column]])):
            continue
        is_word = has_number & (types[:, column] == Cell.TEXT) & ~is_number[:, :column].any(axis=1)
        if 0 < is_word.sum() < (has_number & ~np.isin(types[:, column], [Cell.EMPTY, Cell.TEXT])).sum():
            words = np.unique(grid.codes[is_word, column])[:100]
            codes = [code for code in words if says(grid.texts[code], "summary")]
            is_summary |= is_word & np.isin(grid.codes[:, column], codes)
    if not is_summary.any():
        return grid
    kept, open_ended = ~is_summary, grid.open_ended and not is_summary[-1]
    return replace(
        grid, codes=grid.codes[kept], lines=grid.lines[kept], widths=grid.widths[kept], open_ended=open_ended
    )


def _is_a_name(before: str, after: str, currency: str | None) -> bool:
    """Whether the texts around a number make it part of a name, as in "SE3 (SEK)" or "15 min price (EUR)"."""
    is_money = any(unit.money for unit in units_in(before.strip(), currency))
    return bool(before.strip() and not is_money) or before.endswith("/") or says(after, "price")


def _clock_span(text: str) -> str:
    span = HOUR_SPAN.fullmatch(text)
    if not span or int(span[2]) > 23 or int(span[4]) > 24:
        return ""
    return f"{span[1] or ''}{int(span[2]):02}:{span[3] or '00'} to {int(span[4]):02}:{span[5] or '00'}"

"""Read a price file: a tariff's prices by interval."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from schemas.tables import on_the_grid
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.numbers import NOT_A_NUMBER
from tasks.readers.cells.shapes import match_stamps
from tasks.readers.cells.unpack import unpack
from tasks.readers.own_table import CURRENCY, REMARKS, OwnTable, header_row_of, read_time_series, table_at
from tasks.readers.prices.cleaning import AMOUNT, without_summaries
from tasks.readers.prices.download import read_download
from tasks.readers.prices.units import PriceUnit, one_unit, units_in
from tasks.readers.prices.words import UNPUBLISHED

PRICE_COLUMNS = ("price", "export_price")


@dataclass(frozen=True, eq=False)
class PriceFile:
    """A file's `price` and perhaps `export_price`, in whole currency units per kWh, indexed by UTC time."""

    source: str
    prices: pd.DataFrame
    unit: PriceUnit  # as the file states it
    has_own_layout: bool


def read_prices(
    data: bytes,
    context: ParseContext,
    currency: str | None = None,
    column: str | None = None,
    with_export: bool = True,
) -> PriceFile:
    """Read peakpool's own layout, or a download. Without `with_export`, a download's export is left out."""
    grids = [content for _, content in unpack(data, context.source) if isinstance(content, Grid)]
    own = [table for grid in grids if (table := _own_table(without_summaries(grid)))]
    if len(own) > 1:
        raise context.error("it has several tables with 'timestamp'. Give each a file of its own.")
    if own:
        if column and column.casefold() != "price":
            raise own[0].header_error(
                f'it has no column {column!r}. Set price_column to "price", or remove it.'
            )
        prices, unit = _read_own(own[0], context, currency)
    else:
        with context.refusing_ambiguities():
            prices, unit = read_download(grids, context, currency, column, with_export)
    prices.attrs["source"] = context.source  # for the message, should a price turn out to be missing
    return PriceFile(context.source, prices, unit, bool(own))


def _own_table(grid: Grid) -> OwnTable | None:
    """The table, if it is `timestamp,price` and perhaps `export_price`, without units or spans of time."""
    if (row := header_row_of(grid, "timestamp")) is None:
        return None
    names = {name.casefold() for name in grid.row(row) if name and not REMARKS.fullmatch(name)}
    if names - {"export_price"} != {"timestamp", "price"}:
        return None
    table = table_at(grid, row).renamed(str.casefold)
    stamp, price = (table.codes(name)[0] for name in ("timestamp", "price"))
    is_span = len(match_stamps(grid.shapes[1][grid.shapes[0][stamp]])) > 1
    text = CURRENCY.sub("", grid.texts[price]) or grid.texts[price]  # a sign alone is a row of units
    amount = AMOUNT.fullmatch(text)
    has_unit = units_in(amount[2] + amount[4] if amount else text, None)
    return None if is_span or has_unit else table


def _read_own(table: OwnTable, context: ParseContext, currency: str | None) -> tuple[pd.DataFrame, PriceUnit]:
    columns = [name for name in PRICE_COLUMNS if name in table.columns]
    cells = "".join(table.grid.texts[np.unique([table.codes(name) for name in columns])])
    signs = sorted({sign.strip() for sign in re.findall(CURRENCY, cells)})
    unit = one_unit(
        (each for sign in signs for each in units_in(sign, currency)), f"{table.source}: its money"
    )
    frame = read_time_series(table.without_currency(columns).without(UNPUBLISHED, columns), columns, context)
    table.validate(on_the_grid("UTC", 1), frame)
    if frame["price"].isna().all():
        table.refuse(table.codes("price") != 0, "price", NOT_A_NUMBER)
    for title in table.grid.texts[np.unique(table.grid.codes[: table.header_row])]:
        if any(each.divisor > 1 or each.is_foreign_to(currency) for each in units_in(title, currency)):
            context.warn(
                f"it is headed {title!r:.60}, but a column named price is in the pool's currency per kWh. If "
                "this one is not, put its unit in its name, as in 'price (EUR/MWh)'."
            )
    context.explain("It has peakpool's own layout, with prices per kWh.")
    return frame.set_index("timestamp").sort_index()[columns], unit

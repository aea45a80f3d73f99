"""A tariff's prices by interval."""

import pandas as pd

from peakpool.errors import InputError, suggestion
from schemas.tables import on_the_grid, validate
from tasks.readers.cells.context import ParseContext
from tasks.readers.own_table import open_sheet, timed_table

PRICE_COLUMNS = ("price", "export_price")


def read_prices(data: bytes, reading: ParseContext) -> pd.DataFrame:
    """`timestamp,price`, and perhaps `export_price`, indexed by time."""
    sheet = open_sheet(data, reading.source, "timestamp").renamed(str.casefold)
    if unknown := [name for name in sheet.columns if name not in ("timestamp", *PRICE_COLUMNS)]:
        raise InputError(
            f"{sheet.header}: the column {unknown[0]!r} is unknown. {suggestion(unknown[0], PRICE_COLUMNS)} "
            "Prices are per kWh."
        )
    if "price" not in sheet.columns:
        raise InputError(f"{sheet.header}: no column is named price. Write: timestamp,price")
    columns = [name for name in PRICE_COLUMNS if name in sheet.columns]
    table = timed_table(sheet.without_currency(columns), columns, reading)
    validate(on_the_grid("UTC", 1), table, sheet.source, sheet.cell)
    prices = table.set_index("timestamp").sort_index()[columns]
    prices.attrs["source"] = reading.source  # for the message, should a price turn out to be missing
    return prices

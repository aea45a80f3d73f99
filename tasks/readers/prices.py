"""Price files: a tariff's prices by interval. `read_prices` knows one layout, peakpool's own."""

import pandas as pd

from peakpool.errors import suggestion
from schemas.tables import on_the_grid
from tasks.readers.cells.context import ParseContext
from tasks.readers.own_table import open_table, read_time_series

PRICE_COLUMNS = ("price", "export_price")


def read_prices(data: bytes, context: ParseContext) -> pd.DataFrame:
    """Read `timestamp,price`, and perhaps `export_price`. The result is per kWh, and indexed by UTC time."""
    table = open_table(data, context.source, "timestamp").renamed(str.casefold)
    if unknown := [name for name in table.columns if name not in ("timestamp", *PRICE_COLUMNS)]:
        raise table.header_error(
            f"the column {unknown[0]!r} is unknown. {suggestion(unknown[0], PRICE_COLUMNS)} "
            "Prices are per kWh."
        )
    if "price" not in table.columns:
        raise table.header_error("no column is named price. Write: timestamp,price")
    columns = [name for name in PRICE_COLUMNS if name in table.columns]
    frame = read_time_series(table.without_currency(columns), columns, context)
    table.validate(on_the_grid("UTC", 1), frame)
    prices = frame.set_index("timestamp").sort_index()[columns]
    prices.attrs["source"] = context.source  # for the message, should a price turn out to be missing
    return prices

"""Exports that earn a contract's `price_plus`, only because pool.toml gives them no price."""

import pandas as pd

from peakpool import Tariff
from peakpool.calendar.periods import calendar_days
from peakpool.tariffs.tariff import versions

EXPORTS_EARN = "exports_earn_price_plus"  # the amount, in the `attrs` of a table of prices


def markup_warnings(tariff: Tariff, is_exporting: pd.Series) -> list[str]:
    """A warning for each such amount that is in force at a local time with an export."""
    days = calendar_days(pd.DatetimeIndex(is_exporting.index[is_exporting]))
    tables = [each.tariff.prices for each in versions(tariff) if each.days.holds(days).any()]
    amounts = {prices.attrs.get(EXPORTS_EARN, 0) for prices in tables if prices is not None} - {0}
    return [
        f"Exports earn the whole import price, with price_plus = {amount:g}. Few contracts pay that. Set "
        'export_price in pool.toml, to "net" if yours does, or give the price file a column for exports.'
        for amount in sorted(amounts)
    ]

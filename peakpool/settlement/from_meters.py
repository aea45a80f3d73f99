"""`settle`: the library's way from meter readings to invoices. The pipeline takes the same steps as tasks."""

from collections.abc import Mapping
from datetime import date
from functools import partial

import pandas as pd

from peakpool.allocation.limits import SplitLimits
from peakpool.calendar.membership import Membership
from peakpool.coalitions.engine.solve import solve_coalitions
from peakpool.coalitions.game import flagged
from peakpool.coalitions.sharing import Key, Sharing
from peakpool.errors import InputError
from peakpool.money import LARGEST_COST
from peakpool.settlement.exact_split import split_exactly
from peakpool.settlement.fee import Fee
from peakpool.settlement.invoices import Settlement, invoice
from peakpool.settlement.metered import allocate_realised, metered_costs
from peakpool.storage.battery import Battery
from peakpool.tariffs.tariff import Tariff


def settle(
    net_kw: pd.DataFrame,
    tariff: Tariff,
    batteries: Mapping[str, Battery] | None = None,
    battery_kw: pd.DataFrame | None = None,
    *,
    history_kw: pd.DataFrame | None = None,
    invoice_total: float | None = None,
    decimals: int = 2,
    limits: SplitLimits | None = None,
    joined: Mapping[str, date] | None = None,
    left: Mapping[str, date] | None = None,
    owners: Mapping[str, Mapping[str, float]] | None = None,
    main_meter: str | None = None,
    key: Key = "kwh",
    export_kw: pd.Series | None = None,
    fee: Fee | None = None,
) -> Settlement:
    """Split the bill for the metered net import. `battery_kw` has a column for each metered battery.

    `export_kw` is the main meter's export register. `Pool` explains the other arguments that it has too.
    """
    if invoice_total is not None:
        invoice_total = float(invoice_total)
        if not abs(invoice_total) < LARGEST_COST:
            raise InputError(f"invoice_total {invoice_total} is no amount. Give the invoice's total.")
    sharing = Sharing(Membership(joined or {}, left or {}), owners or {}, main_meter, key)
    metered = metered_costs(
        net_kw, tariff, batteries or {}, battery_kw, history_kw, sharing, export_kw=export_kw
    )
    flagged(list(net_kw.columns), batteries or {})  # refuses an unknown owner
    solve = partial(solve_coalitions, metered.period.game)
    hindsight, allocation = allocate_realised(metered, solve, limits or SplitLimits())
    split, exact = allocation.split, None
    if data := metered.period.exact_game:
        exact = split_exactly(data, partial(solve_coalitions, data), allocation, metered)
    return invoice(metered, hindsight, split, exact, invoice_total=invoice_total, fee=fee, decimals=decimals)

"""What each asset earned for the pool, and what the common load cost it, with each member's part.

Both compare the pool's exact charges with and without it. They explain invoices, and change none.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.coalitions.engine.solve import solve_coalitions
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.settlement.metered import MeteredCosts


@dataclass(frozen=True)
class Account:
    """An asset's or the common load's net energy, what it adds to the pool's cost, and members' parts."""

    kwh: float
    cost: float  # negative for an asset that earns
    parts: dict[str, float]  # they add up to one


@dataclass(frozen=True)
class Accounts:
    assets: dict[str, Account]
    common_load: Account | None


def metered_accounts(metered: MeteredCosts) -> Accounts:
    """The accounts as metered. Without an asset, the other batteries would have done just the same."""
    period = metered.period
    if not (period.sharing.owners or period.sharing.main_meter):
        return Accounts({}, None)
    actual = period.exact_bill(period.grid_kw).total

    def added_cost(site: str, power_kw: Floats) -> float:
        return actual + metered.wear.get(site, 0.0) - period.exact_bill(period.grid_kw - power_kw).total

    return _accounts(period, period.net_kw, added_cost)


def hindsight_accounts(period: BillingPeriodData, best: float) -> Accounts:
    """The accounts with hindsight, in which the pool costs `best`.

    Without an asset, the other batteries would have done their best. That takes an LP for each account.
    """
    data = period.exact_game or period.game  # exact costs need a schedule, which takes several times as long

    def added_cost(site: str, power_kw: Floats) -> float:
        others = [each for each in data.batteries if each.id != site]
        without = replace(data, load_kw=data.load_kw - power_kw / len(data.members), batteries=others)
        return best - float(solve_coalitions(without, period.everyone[None]).costs[0])

    return _accounts(period, period.load_kw, added_cost)


def _accounts(
    period: BillingPeriodData, table_kw: pd.DataFrame, added_cost: Callable[[str, Floats], float]
) -> Accounts:
    sharing, hours, assets, common = period.sharing, period.terms.step_hours, {}, None
    for asset in sharing.membership.among(sorted(sharing.owners), period.span.priced):
        power_kw = table_kw[asset].to_numpy(dtype=float)
        if parts := period.slices_of(asset, np.abs(power_kw)):
            assets[asset] = Account(float(power_kw.sum()) * hours, added_cost(asset, power_kw), parts)
    if sharing.main_meter:
        power_kw = sharing.common_kw(table_kw).to_numpy(dtype=float)
        by_interval = sharing.key_parts(period.net_kw, period.members, period.terms.tariff.billing_day)
        weights = (by_interval * (np.abs(power_kw)[:, None] if power_kw.any() else 1)).sum(axis=0)
        parts = dict(zip(period.members, (weights / weights.sum()).tolist(), strict=True))
        common = Account(float(power_kw.sum()) * hours, added_cost(sharing.main_meter, power_kw), parts)
    return Accounts(assets, common)

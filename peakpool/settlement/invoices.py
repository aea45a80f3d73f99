"""From the real bill to an invoice for each member."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from peakpool.allocation.algorithm import PLAIN_STEPS, Steps, allocate
from peakpool.allocation.limits import SplitLimits
from peakpool.allocation.split import Split, SplitWithCosts
from peakpool.arrays import Flags
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period
from peakpool.coalitions.engine.solve import CoalitionCosts, Solver, solve_coalitions
from peakpool.coalitions.game import flagged
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.errors import InputError
from peakpool.money import LARGEST_COST, apportion, to_money
from peakpool.readings.load import load_of, require_complete
from peakpool.storage.battery import Battery, wear_cost
from peakpool.tariffs.tariff import Tariff

NOTHING = 1e-6  # an amount of money that is solver noise
# What is on an invoice besides a member's part of the tariff. It would have had these alone too.
EXTRA_LINES = ("battery_result", "own_wear", "invoice_adjustment", "rounding")


@dataclass(frozen=True, eq=False)
class MeteredCosts:
    """A billing period's costs as metered, at the game's prices. The exact bill is `period.bill`."""

    period: BillingPeriodData  # with only the batteries that have readings
    actual: float  # with the batteries as they ran, and their wear
    idle: float  # had they all rested
    wear: dict[str, float]
    effect: dict[str, float]  # of each battery: actual, less the same with that battery idle


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """A billing period's `invoices`, which add up to the bill or the utility's invoice, and their `lines`."""

    bill: Decimal
    realised: float
    split: Split
    lines: dict[str, dict[str, Decimal]]
    invoices: dict[str, Decimal]


@dataclass(frozen=True)
class StatementAmounts:
    """An invoice as its statement explains it: `alone`, less `saving`, plus the `extras`, is `total`."""

    alone: Decimal
    saving: Decimal
    extras: dict[str, Decimal]
    total: Decimal

    @classmethod
    def of(cls, alone: Decimal, saving: Decimal, lines: Mapping[str, Decimal], is_exact: bool) -> Self:
        """`is_exact`: the game holds the whole tariff, so that only rounding can make a saving negative."""
        extras = {name: lines.get(name, Decimal()) for name in EXTRA_LINES}
        if saving < 0 and is_exact:
            saving, extras["rounding"] = Decimal(), extras["rounding"] - saving
        return cls(alone, saving, extras, sum(lines.values(), Decimal()))

    @property
    def is_adjusted(self) -> bool:
        return any(amount for name, amount in self.extras.items() if name != "rounding")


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
) -> Settlement:
    """Split the bill for the metered net import. `battery_kw` has a column for each metered battery."""
    if invoice_total is not None:
        invoice_total = float(invoice_total)
        if not abs(invoice_total) < LARGEST_COST:
            raise InputError(f"invoice_total {invoice_total} is no amount. Give the invoice's total.")
    membership = Membership(joined or {}, left or {})
    metered = metered_costs(net_kw, tariff, batteries or {}, battery_kw, history_kw, membership)
    flagged(list(net_kw.columns), batteries or {})  # refuses an unknown owner
    solve = partial(solve_coalitions, metered.period.game)
    hindsight, allocation = allocate_realised(metered, solve, limits or SplitLimits())
    return invoice(metered, hindsight, allocation.split, invoice_total, decimals)


def metered_costs(
    net_kw: pd.DataFrame,
    tariff: Tariff,
    batteries: Mapping[str, Battery],
    battery_kw: pd.DataFrame | None,
    history_kw: pd.DataFrame | None,
    membership: Membership,
) -> MeteredCosts:
    """Price the metered import, and each battery's effect. One without readings stays part of the load."""
    net_kw = require_complete(net_kw, "net_kw", membership)
    times, output_kw = pd.DatetimeIndex(net_kw.index), {}
    if battery_kw is not None and len(battery_kw.columns):
        battery_kw = require_complete(battery_kw, "battery_kw", membership)
        if not battery_kw.index.equals(times):
            raise InputError("battery_kw and net_kw cover different intervals. Give them the same index.")
        if unknown := sorted(set(battery_kw.columns) - (set(batteries) & set(net_kw.columns))):
            raise InputError(
                f"battery_kw has a column for {unknown[0]!r}, which is no member with a battery."
            )
        owners = membership.among(sorted(battery_kw.columns), Period(times[0].date(), times[-1].date()))
        output_kw = {member: battery_kw[member].to_numpy(dtype=float) for member in owners}
    load_kw = load_of(net_kw, pd.DataFrame(output_kw, index=times))

    metered_batteries = {member: batteries[member] for member in output_kw}
    period = BillingPeriodData(load_kw, tariff, metered_batteries, membership, history_kw, net_kw)
    rates, grid_kw = period.game.rates, period.grid_kw
    game_bill = rates.cost(grid_kw)
    wear = {member: wear_cost(batteries[member], kw, rates.step_hours) for member, kw in output_kw.items()}
    effect = {member: game_bill + wear[member] - rates.cost(grid_kw + kw) for member, kw in output_kw.items()}
    idle = rates.cost(grid_kw + sum(output_kw.values()))
    return MeteredCosts(period, game_bill + sum(wear.values()), idle, wear, effect)


def realised_share(idle: float, actual: float, hindsight: float) -> float:
    """How much of the saving that hindsight allows the batteries really made, from 0 to 1."""
    if idle - hindsight <= NOTHING:
        return 0.0
    return min(1.0, max(0.0, (idle - actual) / (idle - hindsight)))


def allocate_realised(
    metered: MeteredCosts, solve_best: Solver, limits: SplitLimits, steps: Steps = PLAIN_STEPS
) -> tuple[float, SplitWithCosts]:
    """Split the game in which every coalition runs its batteries as well as the pool really did.

    Returns the pool's cost with hindsight too. Bounds mix as costs do, so a large pool's proof still holds.
    """
    data = metered.period.game
    hindsight = float(solve_best(np.ones((1, len(data.members)), dtype=bool), True).costs[0])
    realised, resting = realised_share(metered.idle, metered.actual, hindsight), data.idle()

    def solve(coalitions: Flags, with_duals: bool) -> CoalitionCosts:
        idle = solve_coalitions(resting, coalitions, with_duals)
        best = solve_best(coalitions, with_duals) if realised else idle
        return CoalitionCosts(
            realised * best.costs + (1 - realised) * idle.costs,
            realised * best.dual_shares + (1 - realised) * idle.dual_shares,
        )

    return hindsight, allocate(data, solve, limits, steps)


def invoice(
    metered: MeteredCosts, hindsight: float, split: Split, invoice_total: float | None, decimals: int
) -> Settlement:
    """Each member's invoice: its share, plus its part of what the game leaves out, line by line."""
    bill, remainder = metered.period.bill.total, metered.actual - split.total
    due = bill if invoice_total is None else invoice_total
    billed, invoiced = to_money(bill, decimals), to_money(due, decimals)
    capacity_kwh = {member: battery.capacity_kwh for member, battery in metered.period.game.batteries.items()}
    causes = _positive({member: np.sign(remainder) * effect for member, effect in metered.effect.items()})
    parts = {
        "share": split.shares,
        "battery_result": _in_proportion(remainder, causes or capacity_kwh),
        "own_wear": {member: -wear for member, wear in metered.wear.items()},
        "tariff_adjustment": by_shares(bill - metered.actual + sum(metered.wear.values()), split),
        "invoice_adjustment": by_shares(due - bill, split),
    }
    exact = {member: sum(part.get(member, 0.0) for part in parts.values()) for member in split.shares}
    invoices = apportion(exact, invoiced, decimals)

    # A line that is shared out is rounded as the invoices are, so that it adds up to its own total too.
    shared_out = [name for name in parts if name != "own_wear"]
    totals = {name: to_money(sum(parts[name].values()), decimals) for name in shared_out}
    totals["share"] = to_money(split.total, decimals)
    totals["invoice_adjustment"] = invoiced - billed
    rounded = {name: apportion(parts[name], total, decimals) for name, total in totals.items()}
    rounded["own_wear"] = {member: to_money(-wear, decimals) for member, wear in metered.wear.items()}
    lines = {}
    for member, amount in invoices.items():
        own = {name: rounded[name].get(member, to_money(0, decimals)) for name in parts}
        lines[member] = own | {"rounding": amount - sum(own.values())}
    realised = realised_share(metered.idle, metered.actual, hindsight)
    return Settlement(bill=billed, realised=realised, split=split, lines=lines, invoices=invoices)


def by_shares(amount: float, split: Split) -> dict[str, float]:
    """An amount divided in proportion to the positive shares, or equally if there are none."""
    return _in_proportion(amount, _positive(split.shares) or dict.fromkeys(split.shares, 1.0))


def _positive(amounts: Mapping[str, float]) -> dict[str, float]:
    return {member: amount for member, amount in amounts.items() if amount > NOTHING}


def _in_proportion(amount: float, weights: Mapping[str, float]) -> dict[str, float]:
    whole = sum(weights.values())
    return {member: amount * weight / whole for member, weight in weights.items()}

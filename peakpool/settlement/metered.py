"""What the meters show that the pool and its batteries did, and the game that is played on that."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from peakpool.allocation.algorithm import PLAIN_STEPS, Steps, allocate
from peakpool.allocation.limits import SplitLimits
from peakpool.allocation.split import SplitWithCosts
from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import Period, calendar_days
from peakpool.coalitions.engine.solve import CoalitionCosts, Solver, solve_coalitions
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.coalitions.sharing import Sharing
from peakpool.errors import InputError
from peakpool.readings.load import require_complete
from peakpool.storage.battery import Battery, wear_cost
from peakpool.tariffs.tariff import Tariff

NOTHING = 1e-6  # an amount of money that is solver noise
STANDBY = 0.01  # of a battery's power: what it may show while it does nothing


@dataclass(frozen=True, eq=False)
class MeteredCosts:
    """A game's costs as metered, at the game's prices. The exact bill is `period.bill`.

    The mappings are by battery, and have those that ran. One that `rested` throughout is a part of the load.
    """

    period: BillingPeriodData
    actual: float  # with the batteries as they ran, and their wear
    idle: float  # had they all rested
    wear: dict[str, float]
    effect: dict[str, float]  # under the exact tariff: the actual cost, less the same with that battery idle
    capacity_kwh: dict[str, float]
    slices: dict[str, dict[str, float]]  # each owner's part of what the battery did
    rested: list[str]

    def by_owner(self, amounts: Mapping[str, float]) -> dict[str, float]:
        """Amounts by battery as amounts by member."""
        found: dict[str, float] = {}
        for battery, amount in amounts.items():
            for member, part in self.slices[battery].items():
                found[member] = found.get(member, 0.0) + amount * part
        return found


def metered_costs(
    net_kw: pd.DataFrame,
    tariff: Tariff,
    batteries: Mapping[str, Battery],
    battery_kw: pd.DataFrame | None,
    history_kw: pd.DataFrame | None,
    sharing: Sharing,
    *,
    export_kw: pd.Series | None = None,
) -> MeteredCosts:
    """Price the metered import, and each battery's effect. One without readings stays part of the load."""
    net_kw = require_complete(net_kw, "net_kw", sharing.membership)
    sharing.check(list(net_kw.columns))
    times, read_kw = pd.DatetimeIndex(net_kw.index), _battery_readings(battery_kw, net_kw, batteries, sharing)
    off_days = {name: _days_at_rest(batteries[name], read_kw[name], tariff) for name in map(str, read_kw)}
    days = calendar_days(times).nunique()
    output_kw = {name: read_kw[name].to_numpy(dtype=float) for name in off_days if len(off_days[name]) < days}
    ran = {name: batteries[name].out_on(off_days[name]) for name in output_kw}
    load_kw = sharing.load_kw(net_kw, pd.DataFrame(output_kw, index=times))
    period = BillingPeriodData(load_kw, tariff, ran, sharing, history_kw, net_kw, export_kw=export_kw)

    def exact_cost(import_kw: Floats) -> float:
        return period.exact_bill(import_kw).total if period.inexact_terms else rates.cost(import_kw)

    rates, grid_kw = period.game.rates, period.grid_kw
    wear = {name: wear_cost(batteries[name], kw, rates.step_hours) for name, kw in output_kw.items()}
    as_run = exact_cost(grid_kw)
    return MeteredCosts(
        period,
        actual=rates.cost(grid_kw) + sum(wear.values()),
        idle=rates.cost(grid_kw + sum(output_kw.values())),
        wear=wear,
        effect={name: as_run + wear[name] - exact_cost(grid_kw + kw) for name, kw in output_kw.items()},
        capacity_kwh={name: battery.capacity_kwh for name, battery in ran.items()},
        slices={name: period.slices_of(name, np.abs(kw)) for name, kw in output_kw.items()},
        rested=[name for name in off_days if name not in ran],
    )


def _battery_readings(
    battery_kw: pd.DataFrame | None, net_kw: pd.DataFrame, batteries: Mapping[str, Battery], sharing: Sharing
) -> pd.DataFrame:
    """The checked readings of the batteries that are in the pool on any of these days, sorted by id."""
    times, membership = pd.DatetimeIndex(net_kw.index), sharing.membership
    if battery_kw is None or not len(battery_kw.columns):
        return pd.DataFrame(index=times)
    battery_kw = require_complete(battery_kw, "battery_kw", membership)
    if not battery_kw.index.equals(times):
        raise InputError("battery_kw and net_kw cover different intervals. Give them the same index.")
    if unknown := sorted(set(battery_kw.columns) - (set(batteries) & set(net_kw.columns))):
        raise InputError(f"battery_kw has a column for {unknown[0]!r}, which is no member with a battery.")
    return battery_kw[membership.among(sorted(battery_kw.columns), Period(times[0].date(), times[-1].date()))]


def _days_at_rest(battery: Battery, output_kw: pd.Series, tariff: Tariff) -> list[date]:
    """The days of each billing period in which the battery never moved."""
    days = calendar_days(pd.DatetimeIndex(output_kw.index))
    periods = Period(days[0].date(), days[-1].date()).split_at(tariff.billing_day)
    moves = output_kw.abs().to_numpy() > STANDBY * battery.power_kw
    return [day for period in periods if not moves[period.holds(days)].any() for day in period.dates()]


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

"""Members, their loads and batteries, and the least cost of any coalition of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.battery import Battery
from peakpool.billing import Bill, itemise, usage_of
from peakpool.errors import InputError, SolveError
from peakpool.game import Game, all_coalitions, flagged, named
from peakpool.model import Storage, charge_limits, mean_bill
from peakpool.rates import Rates, rates_at
from peakpool.solver import minimise, modelling
from peakpool.tariff import Tariff
from peakpool.terms import Terms

# On month-long LPs this pricing rule is faster than the one that HiGHS would choose.
DEVEX = {"simplex_dual_edge_weight_strategy": 1}


@dataclass(frozen=True, eq=False)
class Schedule:
    """A coalition's best use of its batteries, in hindsight. The tables have a column for each battery."""

    cost: float
    grid_kw: pd.Series
    charge_kw: pd.DataFrame
    discharge_kw: pd.DataFrame
    soc_kwh: pd.DataFrame


class Pool:
    """Sites under one tariff, for one billing period or a part of it.

    `load_kw` has a column for each member, and is indexed by the intervals' starts on the local clock.
    `history_kw` is their metered net import in earlier periods, for ratchets; what it lacks is zero.
    Tiers are priced at the margin that the sum of `net_kw` reaches, which is the load unless given.
    """

    def __init__(
        self,
        load_kw: pd.DataFrame,
        tariff: Tariff,
        batteries: Mapping[str, Battery] | None = None,
        *,
        history_kw: pd.DataFrame | None = None,
        net_kw: pd.DataFrame | None = None,
    ) -> None:
        self._times = checked_times(load_kw, "load_kw")
        self.members: tuple[str, ...] = tuple(sorted(load_kw.columns))
        self._batteries = dict(sorted((batteries or {}).items()))
        history_kw = load_kw.iloc[:0] if history_kw is None else history_kw
        net_kw = load_kw if net_kw is None else net_kw
        flagged(self.members, [*self._batteries, *history_kw.columns])
        if not checked_times(net_kw, "net_kw").equals(self._times) or set(net_kw) != set(load_kw):
            raise InputError("net_kw and load_kw differ in their members or intervals. Give them the same.")
        if len(history_kw) and not _on_one_clock(history_kw.index, self._times):
            raise InputError("history_kw is on another clock or step than load_kw. Give it the same.")
        self._load_kw = load_kw[list(self.members)].to_numpy(dtype=float, copy=True).T

        self._terms = terms = Terms(tariff, self._times)
        self._ratchet_kw = terms.ratchet_demands(history_kw.reindex(columns=list(self.members)))
        grid_kw = net_kw[list(self.members)].to_numpy(dtype=float).sum(axis=1)
        floors_kw = self._floors_kw(np.ones(len(self.members), dtype=bool))
        self._bill = itemise(terms, grid_kw, floors_kw)
        self._rates = rates_at(terms, usage_of(terms, grid_kw, floors_kw)).above(floors_kw)
        self.inexact_terms: tuple[str, ...] = self._rates.inexact_terms

    def schedule(self, coalition: Iterable[str] | None = None) -> Schedule:
        """The paper's Optimization 1 for one member, and Optimization 2 for several; by default, for all."""
        flags = flagged(self.members, self.members if coalition is None else coalition)
        cost, storage = self._optimise(flags, None)
        owners = [member for member in named(self.members, flags) if member in self._batteries]
        charge_kw = discharge_kw = soc_kwh = pd.DataFrame(index=self._times, dtype=float)
        if storage:
            charge_kw, discharge_kw, soc_kwh = (
                pd.DataFrame(np.asarray(rows.value).T, index=self._times, columns=owners)
                for rows in (storage.charge_kw, storage.discharge_kw, storage.energy_kwh[:, 1:])
            )
        grid_kw = (charge_kw - discharge_kw).sum(axis=1) + self._load_kw[flags].sum(axis=0)
        return Schedule(cost, grid_kw, charge_kw, discharge_kw, soc_kwh)

    def game(self) -> Game:
        """The least cost of every coalition, one after another."""
        return Game(self.members, least_costs(self, all_coalitions(len(self.members))))

    def _optimise(self, coalition: Flags, time_limit_s: float | None) -> tuple[float, Storage | None]:
        members = named(self.members, coalition)
        batteries = [self._batteries[member] for member in members if member in self._batteries]
        if not batteries:
            return self._idle_cost(coalition), None
        load_kw = self._load_kw[coalition].sum(axis=0, keepdims=True)
        rates = self._rates.above(self._floors_kw(coalition))
        limits_kwh = [
            charge_limits(unit, unit.target_kwh, unit.target_kwh, len(self._times)) for unit in batteries
        ]
        with modelling():
            storage = Storage(batteries, limits_kwh, rates.step_hours)
            cost = mean_bill(rates, load_kw, storage.output_kw()) + storage.wear()
            try:
                return minimise(cost, storage.constraints(), time_limit_s, **DEVEX), storage
            except SolveError as error:
                raise SolveError(f"The coalition {'+'.join(members)} has no cost: {error}") from None

    def _idle_cost(self, coalition: Flags) -> float:
        rates = self._rates.above(self._floors_kw(coalition))
        return rates.cost(self._load_kw[coalition].sum(axis=0)) if coalition.any() else 0.0

    def _floors_kw(self, coalition: Flags) -> list[float]:
        """Each coalition is ratcheted on its own past, as if it had always been on its own."""
        return [float((past_kw @ coalition).max(initial=0)) for past_kw in self._ratchet_kw]


def least_costs(pool: Pool, coalitions: Flags, time_limit_s: float | None = None) -> Floats:
    """v(S) for each row of flags. Everything that needs coalition costs gets them here."""
    return np.array([pool._optimise(coalition, time_limit_s)[0] for coalition in coalitions])


def idle_costs(pool: Pool, coalitions: Flags) -> Floats:
    """The cost of each row of flags with every battery at rest."""
    return np.array([pool._idle_cost(coalition) for coalition in coalitions])


def as_metered(pool: Pool) -> tuple[Bill, Rates]:
    """The whole pool's exact bill for its net import, and its rates in the game."""
    return pool._bill, pool._rates


def exact_cost_of_best(pool: Pool) -> float:
    """What the whole pool's best schedule costs under the exact tariff, wear included."""
    best = pool.schedule()
    grid_kw, floors_kw = best.grid_kw.to_numpy(), [peak.floor_kw for peak in pool._rates.peaks]
    return best.cost - pool._rates.cost(grid_kw) + itemise(pool._terms, grid_kw, floors_kw).total


def load_of(net_kw: pd.DataFrame, battery_kw: pd.DataFrame) -> pd.DataFrame:
    """Load is net import plus discharge. A battery counts as idle where it has no reading."""
    return net_kw + battery_kw.reindex(columns=net_kw.columns).fillna(0.0)


def checked_times(table: pd.DataFrame, name: str) -> pd.DatetimeIndex:
    """The index of a table that has a number for every member and interval."""
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"{name} has no times. Index it by the intervals' starts, with pandas.date_range.")
    if table.empty or not table.columns.is_unique or not all(isinstance(key, str) for key in table.columns):
        raise InputError(f"{name} needs rows, and one column for each member, named by a string.")
    rows, columns = np.nonzero(~np.isfinite(table.to_numpy(dtype=float)))
    if len(rows):
        raise InputError(
            f"{name} has no number for {table.columns[columns[0]]!r} at {table.index[rows[0]]}. Fill the gap."
        )
    return table.index


def _on_one_clock(earlier: pd.Index, times: pd.DatetimeIndex) -> bool:
    """History that does not line up would be taken as missing, and so as zero."""
    if not isinstance(earlier, pd.DatetimeIndex) or (earlier.tz is None) != (times.tz is None):
        return False
    steps = (times[0] - earlier) / (times[1] - times[0]) if len(times) > 1 else pd.Index([0])
    return earlier.is_unique and bool((steps % 1 == 0).all())

"""Members, their loads and batteries, and the least cost of any coalition of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from peakpool.allocation.algorithm import split_by
from peakpool.allocation.limits import SplitLimits
from peakpool.allocation.split import Split
from peakpool.arrays import Floats, Ints, runs_of
from peakpool.calendar.membership import Membership
from peakpool.coalitions.engine.solve import best_import, solve_coalitions
from peakpool.coalitions.game import Game, all_coalitions, flagged, named
from peakpool.coalitions.game_data import GameData, ratchet_floors_kw
from peakpool.errors import InputError
from peakpool.readings.load import checked_table
from peakpool.solver import minimise, modelling
from peakpool.storage.battery import Battery
from peakpool.storage.constraints import Storage, soc_limits
from peakpool.tariffs.billing import Bill, itemise, usage_of
from peakpool.tariffs.linear import LinearTariff, linear_tariff
from peakpool.tariffs.lp import mean_bill
from peakpool.tariffs.peaks import Peak, peaks_of
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Tariff

FORMER_MEMBERS = "ratchet on former members"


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
    A member's load, battery and history count only from the day it `joined` to the day it `left`.
    """

    def __init__(
        self,
        load_kw: pd.DataFrame,
        tariff: Tariff,
        batteries: Mapping[str, Battery] | None = None,
        *,
        history_kw: pd.DataFrame | None = None,
        net_kw: pd.DataFrame | None = None,
        joined: Mapping[str, date] | None = None,
        left: Mapping[str, date] | None = None,
    ) -> None:
        membership, batteries = Membership(joined or {}, left or {}), batteries or {}
        history_kw = load_kw.iloc[:0] if history_kw is None else history_kw
        load_kw = checked_table(load_kw, "load_kw", membership)
        net_kw = load_kw if net_kw is None else checked_table(net_kw, "net_kw", membership)
        self._times, everyone = pd.DatetimeIndex(load_kw.index), sorted(load_kw.columns)
        flagged(everyone, [*batteries, *history_kw.columns, *membership.joined, *membership.left])
        if not net_kw.index.equals(self._times) or set(net_kw) != set(load_kw):
            raise InputError("net_kw and load_kw differ in their members or intervals. Give them the same.")
        if len(history_kw) and not _on_one_clock(history_kw.index, self._times):
            raise InputError(
                "history_kw is on another clock or step than load_kw. Give it the same, with NaN where a "
                "reading is missing."
            )

        self._terms = terms = PeriodTariff(tariff, self._times)
        self.members: tuple[str, ...] = tuple(membership.require_any(everyone, terms.priced))
        history_kw = (
            history_kw.tz_convert(self._times.tz) if len(history_kw) and self._times.tz else history_kw
        )
        past_kw = terms.ratchet_demands(membership.counted(history_kw.reindex(columns=everyone)))
        # The utility remembers the peaks of those who have left, but they are no players.
        playing = flagged(everyone, self.members)
        self._floors_kw = ratchet_floors_kw([kw.T for kw in past_kw], np.ones_like(playing))
        ratchet_kw = tuple(np.ascontiguousarray(kw.T[playing]) for kw in past_kw)
        floors_kw = ratchet_floors_kw(ratchet_kw, playing[playing])

        grid_kw = net_kw[list(self.members)].to_numpy(dtype=float).sum(axis=1)
        self._bill = itemise(terms, grid_kw, self._floors_kw)
        rates = linear_tariff(terms, usage_of(terms, grid_kw, self._floors_kw)).above(floors_kw)
        self.inexact_terms: tuple[str, ...] = rates.inexact_terms
        if not np.allclose(floors_kw, self._floors_kw, rtol=1e-12):
            self.inexact_terms += (FORMER_MEMBERS,)
        by_member_kw = np.array(load_kw[list(self.members)].T, dtype=float, order="C")
        batteries = {member: unit for member, unit in batteries.items() if member in self.members}
        inside = membership.inside(load_kw[list(batteries)])
        stays = {
            member: tuple(runs_of(inside[member].to_numpy())[0]) for member in inside.columns[~inside.all()]
        }
        self._problem = GameData(self.members, by_member_kw, batteries, rates, ratchet_kw, stays)

    def schedule(self, coalition: Iterable[str] | None = None) -> Schedule:
        """The paper's Optimization 1 for one member, and Optimization 2 for several; by default, for all.

        This is the plain model, on every interval. The engine's costs are tested against it.
        """
        problem = self._problem
        flags = flagged(self.members, self.members if coalition is None else coalition)
        owners = named(self.members, flags & problem.owners)
        load_kw, rates = problem.load_kw[flags].sum(axis=0), problem.rates.above(problem.floors_kw(flags))
        charge_kw = discharge_kw = soc_kwh = pd.DataFrame(index=self._times, dtype=float)
        cost = rates.cost(load_kw) if flags.any() else 0.0
        if owners:
            units = [problem.batteries[owner] for owner in owners]
            cost, storage = _optimise(rates, load_kw, units, problem.spans[flags[problem.owners]])
            charge_kw, discharge_kw, soc_kwh = (
                pd.DataFrame(np.asarray(rows.value).T, index=self._times, columns=list(owners))
                for rows in (storage.charge_kw, storage.discharge_kw, storage.energy_kwh[:, 1:])
            )
        grid_kw = (charge_kw - discharge_kw).sum(axis=1) + load_kw
        return Schedule(cost, grid_kw, charge_kw, discharge_kw, soc_kwh)

    def game(self) -> Game:
        """The least cost of every coalition, one after another."""
        return Game(self.members, solve_coalitions(self._problem, all_coalitions(len(self.members))).costs)

    def split(self, limits: SplitLimits | None = None) -> Split:
        """Share the pool's least cost. Unlike `split(pool.game())`, this serves a pool of any size."""
        return split_by(self._problem, partial(solve_coalitions, self._problem), limits or SplitLimits())


def _optimise(
    rates: LinearTariff, load_kw: Floats, batteries: list[Battery], spans: Ints
) -> tuple[float, Storage]:
    limits_kwh = [soc_limits(unit, unit.target_kwh, unit.target_kwh, len(load_kw)) for unit in batteries]
    intervals = np.arange(len(load_kw))
    with modelling():
        storage = Storage(
            batteries, limits_kwh, rates.step_hours, (spans[:, :1] <= intervals) & (intervals < spans[:, 1:])
        )
        cost = mean_bill(rates, load_kw[None], storage.output_kw()) + storage.wear()
        return minimise(cost, storage.constraints()), storage


def problem_of(pool: Pool) -> GameData:
    return pool._problem


def as_metered(pool: Pool) -> tuple[Bill, LinearTariff]:
    """The whole pool's exact bill for its net import, and its rates in the game."""
    return pool._bill, pool._problem.rates


def terms_of(pool: Pool) -> PeriodTariff:
    return pool._terms


def exact_bill(pool: Pool, grid_kw: Floats, member: str | None = None) -> Bill:
    """For this import of the whole pool, or of one member on its own."""
    floors_kw = pool._problem.floors_kw(flagged(pool.members, member)) if member else pool._floors_kw
    return itemise(pool._terms, grid_kw, floors_kw)


def billed_peaks(pool: Pool, grid_kw: Floats) -> list[Peak]:
    return peaks_of(pool._terms, grid_kw, usage_of(pool._terms, grid_kw, pool._floors_kw))


def best_run(pool: Pool, member: str | None = None) -> tuple[float, Floats]:
    """The best schedule of the pool, or of one member: its cost under the exact tariff, and its import."""
    problem, flags = pool._problem, flagged(pool.members, member or pool.members)
    cost, grid_kw = best_import(problem, flags)
    wear = cost - problem.rates.above(problem.floors_kw(flags)).cost(grid_kw)
    return exact_bill(pool, grid_kw, member).total + wear, grid_kw


def _on_one_clock(earlier: pd.Index, times: pd.DatetimeIndex) -> bool:
    """History that does not line up would be taken as missing, and so as zero."""
    if not isinstance(earlier, pd.DatetimeIndex) or (earlier.tz is None) != (times.tz is None):
        return False
    steps = (times[0] - earlier) / (times[1] - times[0]) if len(times) > 1 else pd.Index([0])
    # Whole stretches may be absent, but a row without a neighbour stands for a longer interval.
    has_neighbours = len(steps) == 1 or (steps.isin(steps + 1) | steps.isin(steps - 1)).all()
    return earlier.is_unique and bool((steps % 1 == 0).all() and has_neighbours)

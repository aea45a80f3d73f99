"""A pool's inputs for one billing period: checked, priced exactly, and turned into the game's data."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, runs_of
from peakpool.calendar.membership import Membership
from peakpool.coalitions.engine.solve import best_import
from peakpool.coalitions.game import flagged
from peakpool.coalitions.game_data import GameData
from peakpool.errors import InputError
from peakpool.readings.load import require_complete
from peakpool.storage.battery import Battery
from peakpool.tariffs.billing import Bill, itemise, usage_of
from peakpool.tariffs.demand import ratchet_floors_kw
from peakpool.tariffs.linear import linear_tariff
from peakpool.tariffs.peaks import Peak, peaks_of
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Tariff

FORMER_MEMBERS = "ratchet on former members"


class BillingPeriodData:
    """The members, their tariff and their metered bill in one billing period. `Pool` explains the inputs."""

    def __init__(
        self,
        load_kw: pd.DataFrame,
        tariff: Tariff,
        batteries: Mapping[str, Battery],
        membership: Membership,
        history_kw: pd.DataFrame | None = None,
        net_kw: pd.DataFrame | None = None,
    ) -> None:
        history_kw = load_kw.iloc[:0] if history_kw is None else history_kw
        load_kw = require_complete(load_kw, "load_kw", membership)
        net_kw = load_kw if net_kw is None else require_complete(net_kw, "net_kw", membership)
        times, everyone = pd.DatetimeIndex(load_kw.index), sorted(load_kw.columns)
        flagged(everyone, [*batteries, *history_kw.columns, *membership.joined, *membership.left])
        if not net_kw.index.equals(times) or set(net_kw) != set(load_kw):
            raise InputError("net_kw and load_kw differ in their members or intervals. Give them the same.")
        history_kw = membership.masked(_on_the_clock(history_kw, times).reindex(columns=everyone))

        self.times, self.terms = times, PeriodTariff(tariff, times)
        self.label = self.terms.priced.label(tariff.billing_day)
        self.members = tuple(membership.require_any(everyone, self.terms.priced))
        # The utility remembers the peaks of those who have left, but they are no players.
        past_kw = [np.ascontiguousarray(kw.T) for kw in self.terms.ratchet_demands(history_kw)]
        ratchet_kw = tuple(kw[flagged(everyone, self.members)] for kw in past_kw)
        self.floors_kw, game_floors_kw = ratchet_floors_kw(past_kw), ratchet_floors_kw(ratchet_kw)

        self.grid_kw = net_kw[list(self.members)].to_numpy(dtype=float).sum(axis=1)
        self.bill = self.exact_bill(self.grid_kw)
        self._usage = usage_of(self.terms, self.grid_kw, self.floors_kw)
        rates = linear_tariff(self.terms, self._usage).above(game_floors_kw)
        self.inexact_terms = rates.inexact_terms
        if not np.allclose(game_floors_kw, self.floors_kw, rtol=1e-12):
            self.inexact_terms += (FORMER_MEMBERS,)

        by_member_kw = np.array(load_kw[list(self.members)].T, dtype=float, order="C")
        batteries = {member: battery for member, battery in batteries.items() if member in self.members}
        inside = membership.inside(load_kw[list(batteries)])
        come_or_go = inside.columns[~inside.all()]
        stays = {member: tuple(runs_of(inside[member].to_numpy())[0]) for member in come_or_go}
        self.game = GameData(self.members, by_member_kw, batteries, rates, ratchet_kw, stays)

    def exact_bill(self, grid_kw: Floats, member: str | None = None) -> Bill:
        """The bill for this import: of the whole pool, or of one member on its own."""
        floors_kw = self.game.floors_kw(flagged(self.members, member)) if member else self.floors_kw
        return itemise(self.terms, grid_kw, floors_kw)

    @cached_property
    def billed_peaks(self) -> list[Peak]:
        """The peaks that the metered bill charges for."""
        return peaks_of(self.terms, self.grid_kw, self._usage)

    def best_run(self, member: str | None = None) -> tuple[float, Floats]:
        """The best schedule of the pool, or of one member: its exact bill plus wear, and its import.

        The game's schedule can lose money under terms that the game leaves out. Then the batteries rest.
        """
        coalition = flagged(self.members, member or self.members)
        cost, grid_kw = best_import(self.game, coalition)
        rates, load_kw = self.game.inputs_of(coalition)
        wear = cost - rates.cost(grid_kw)
        total, idle = self.exact_bill(grid_kw, member).total + wear, self.exact_bill(load_kw, member).total
        return (idle, load_kw) if self.inexact_terms and idle < total else (total, grid_kw)


def _on_the_clock(history_kw: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """The history in the zone of `times`. Rows that do not line up are refused: they would count as zero."""
    if not len(history_kw):
        return history_kw
    earlier = history_kw.index
    if isinstance(earlier, pd.DatetimeIndex) and (earlier.tz is None) == (times.tz is None):
        steps = (times[0] - earlier) / (times[1] - times[0]) if len(times) > 1 else pd.Index([0])
        # Whole stretches may be absent, but a row without a neighbour stands for a longer interval.
        has_neighbours = len(steps) == 1 or (steps.isin(steps + 1) | steps.isin(steps - 1)).all()
        if earlier.is_unique and (steps % 1 == 0).all() and has_neighbours:
            return history_kw.tz_convert(times.tz) if times.tz else history_kw
    raise InputError(
        "history_kw is on another clock or step than load_kw. Give it the same, with NaN where a reading is "
        "missing."
    )

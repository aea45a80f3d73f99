"""`Pool`: the library's way from members' loads and batteries to schedules, a game and a split."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import partial

import pandas as pd

from peakpool.allocation.algorithm import allocate, list_game
from peakpool.allocation.limits import SplitLimits
from peakpool.allocation.split import Split
from peakpool.calendar.membership import Membership
from peakpool.coalitions.engine.solve import solve_coalitions
from peakpool.coalitions.game import Game, flagged
from peakpool.coalitions.model import Schedule, best_schedule
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.coalitions.sharing import Key, Sharing
from peakpool.storage.battery import Battery
from peakpool.tariffs.tariff import Tariff


class Pool:
    """Sites under one tariff, for one billing period or a part of it.

    `load_kw` has a column for each member, and is indexed by the intervals' starts on the local clock.
    `history_kw` is their metered net import in earlier periods, for ratchets; what it lacks is zero.
    Tiers are priced at the margin that the sum of `net_kw` reaches, which is the load unless given.
    A member's load, battery and history count only from the day it `joined` to the day it `left`.

    A column that is in `owners` is an asset, with each owner's slice of its load and of its battery.
    The column `main_meter` holds all the others, and a common load, which the members share by `key`.
    With a charge on the year's peak, the intervals may span the months of one calendar year.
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
        owners: Mapping[str, Mapping[str, float]] | None = None,
        main_meter: str | None = None,
        key: Key = "kwh",
    ) -> None:
        sharing = Sharing(Membership(joined or {}, left or {}), owners or {}, main_meter, key)
        self._period = BillingPeriodData(load_kw, tariff, batteries or {}, sharing, history_kw, net_kw)
        self.members: tuple[str, ...] = self._period.members
        self.inexact_terms: tuple[str, ...] = self._period.inexact_terms

    def schedule(self, coalition: Iterable[str] | None = None) -> Schedule:
        """These members' best schedule, by default the whole pool's: the paper's Optimizations 1 and 2."""
        members = flagged(self.members, self.members if coalition is None else coalition)
        return best_schedule(self._period.game, members, self._period.times)

    def game(self) -> Game:
        """The least cost of every coalition, solved one after another."""
        return list_game(self._period.game, partial(solve_coalitions, self._period.game))

    def split(self, limits: SplitLimits | None = None) -> Split:
        """Share the pool's least cost. Unlike `split(pool.game())`, this serves a pool of any size."""
        data = self._period.game
        return allocate(data, partial(solve_coalitions, data), limits or SplitLimits()).split

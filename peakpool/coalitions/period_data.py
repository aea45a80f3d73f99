"""A pool's inputs for one game: checked, priced exactly, and turned into the game's data.

A game is one billing period. With a charge on the year's peak, it may also be the months of one year.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import best_import
from peakpool.coalitions.game import flagged
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.sharing import Sharing
from peakpool.errors import InputError
from peakpool.readings.load import require_complete
from peakpool.storage.battery import Battery
from peakpool.tariffs.billing import (
    Bill,
    Earlier,
    both_ways_of,
    demand_of,
    earlier_in_the_year,
    merged,
    utility_bill,
)
from peakpool.tariffs.demand import peak_intervals, ratchet_floors_kw
from peakpool.tariffs.exact import ExactTariff
from peakpool.tariffs.peaks import Peak, peaks_of
from peakpool.tariffs.span import SpanTariff
from peakpool.tariffs.tariff import Tariff

# Inexact terms that come from the pool, and not from its tariff alone.
FORMER_MEMBERS = "ratchet on former members"
EARLIER_PEAK = "year's peak before the readings"
BOTH_WAYS = "import and export within one interval"
PART_OF_THE_YEAR = "fixed charge for part of the year"


class BillingPeriodData:
    """The members, their tariff and their metered bill in one game. `Pool` explains the inputs."""

    def __init__(
        self,
        load_kw: pd.DataFrame,
        tariff: Tariff,
        batteries: Mapping[str, Battery],
        sharing: Sharing,
        history_kw: pd.DataFrame | None = None,
        net_kw: pd.DataFrame | None = None,
        *,
        export_kw: pd.Series | None = None,
    ) -> None:
        load_kw, net_kw, history_kw = _checked(load_kw, net_kw, history_kw, batteries, sharing)
        self.times, self.sharing = pd.DatetimeIndex(load_kw.index), sharing
        self.load_kw, self.net_kw = load_kw, net_kw  # by meter
        self.span = span = SpanTariff(tariff, self.times)
        self.terms = span.periods[-1]
        self.label = f"{span.priced.first:%Y}" if span.periods[1:] else span.priced.label(tariff.billing_day)
        everyone, membership = sharing.members_of(load_kw.columns), sharing.membership
        self.members = tuple(membership.require_any(everyone, span.priced))
        is_player = flagged(everyone, self.members)

        def carried_kw(table_kw: pd.DataFrame, key_kw: pd.DataFrame) -> pd.DataFrame:
            return sharing.carried_kw(table_kw, key_kw, tariff.billing_day)

        self.metered_kw = carried_kw(net_kw, net_kw)[list(self.members)]
        self.grid_kw = self.metered_kw.to_numpy(dtype=float).sum(axis=1)
        both_ways_kw = np.zeros(len(self.times))
        if export_kw is not None:
            both_ways_kw = both_ways_of(sharing.grid_kw(net_kw), export_kw).to_numpy()
        if span.periods[1:]:  # the later months look back on the earlier ones
            history_kw = pd.concat(
                [history_kw[history_kw.index < self.times[0]] if len(history_kw) else None, net_kw]
            )
        carried_history_kw, pool_history_kw = carried_kw(history_kw, history_kw), sharing.grid_kw(history_kw)

        # The utility remembers the peaks of those who have left, but they are no players.
        past_kw = span.past_demands_kw(carried_history_kw)
        ratchet_kw = tuple(kw[is_player] for kw in past_kw)
        pool_past_kw = span.past_demands_kw(pool_history_kw.to_frame()) if sharing.main_meter else past_kw
        before = replace(
            Earlier.of(span.periods[0], pool_history_kw), floors_kw=ratchet_floors_kw(pool_past_kw)
        )
        year_kw = earlier_in_the_year(span.periods[0], carried_history_kw)[list(self.members)]
        year_kwh = year_kw.clip(lower=0).sum().to_numpy(dtype=float) * self.terms.step_hours
        present = [
            flagged(self.members, membership.among(self.members, each.priced)) for each in span.periods
        ]
        self.exact = ExactTariff(span, before, both_ways_kw, year_kwh, np.array(present))
        self.bills = self._utility_bills(pool_history_kw)
        self.bill = merged(self.bills, self.label)

        self._usages = span.usages(self.grid_kw, before, both_ways_kw)
        rates = span.linear(self._usages).above(ratchet_floors_kw(ratchet_kw))
        by_member_kw = np.array(carried_kw(load_kw, net_kw)[list(self.members)].T, dtype=float, order="C")
        owned = tuple(sharing.owned_batteries(batteries, self.members, self.times))
        self.game = GameData(self.members, by_member_kw, owned, rates, ratchet_kw)
        self.inexact_terms = rates.inexact_terms + self._own_inexact_terms()
        # The same game with exact costs, if they can differ.
        self.exact_game = replace(self.game, exact=self.exact) if self.inexact_terms else None

    def _utility_bills(self, history_kw: pd.Series) -> list[Bill]:
        both_ways_kw, earlier = self.exact.both_ways_kw, [self.exact.before]
        if later := self.span.periods[1:]:
            history_kw = pd.Series(demand_of(self.grid_kw, both_ways_kw), self.times).combine_first(
                history_kw
            )
            numbers = self.span.peak_numbers[0]
            earlier = [replace(earlier[0], floors_kw=[earlier[0].floors_kw[number] for number in numbers])]
            earlier += [Earlier.of(terms, history_kw) for terms in later]
        parts = zip(self.span.periods, self.span.rows, earlier, strict=True)
        return [
            utility_bill(terms, self.grid_kw[rows], own, both_ways_kw[rows]) for terms, rows, own in parts
        ]

    def _own_inexact_terms(self) -> tuple[str, ...]:
        span, floors_kw = self.span, [peak.floor_kw for peak in self.game.rates.peaks]
        has_standing_charges = np.array([bool(terms.fixed) for terms in span.periods])
        applies = {
            FORMER_MEMBERS: not np.allclose(floors_kw, self.exact.before.floors_kw, rtol=1e-12),
            EARLIER_PEAK: any(
                term.peak_so_far_kw > floors_kw[number]
                for term, number in zip(span.periods[0].demand, span.peak_numbers[0], strict=True)
            ),
            BOTH_WAYS: self.exact.both_ways_kw.any()
            and not np.isclose(
                self.exact_bill(self.grid_kw).total,
                replace(self.exact, both_ways_kw=0 * self.grid_kw).cost(self.grid_kw, self.everyone, ()),
                rtol=1e-12,
            ),
            PART_OF_THE_YEAR: not self.exact.present[has_standing_charges].all(),
        }
        return tuple(name for name in applies if applies[name])

    @property
    def everyone(self) -> Flags:
        return np.ones(len(self.members), dtype=bool)

    @property
    def floors_kw(self) -> list[float]:
        """For each peak of the game, the demand below which the whole pool saves nothing."""
        return self.exact.pool_floors_kw

    def exact_bill(self, grid_kw: Floats, member: str | None = None) -> Bill:
        """The charges for this import, before catch-up and taxes: of the pool, or of one member alone."""
        coalition = flagged(self.members, member or self.members)
        return merged(self.exact.charges(grid_kw, coalition, self.game.floors_kw(coalition)), self.label)

    @cached_property
    def billed_peaks(self) -> list[Peak]:
        """The peaks that the metered bill charges for. Over several months, a yearly charge has one."""
        by_number: dict[int, list[Peak]] = {}
        parts = zip(self.span.periods, self.span.rows, self._usages, self.span.peak_numbers, strict=True)
        for terms, rows, usage, numbers in parts:
            number_of = {term.name: number for term, number in zip(terms.demand, numbers, strict=True)}
            for peak in peaks_of(terms, demand_of(self.grid_kw, self.exact.both_ways_kw)[rows], usage):
                by_number.setdefault(number_of[peak.name], []).append(peak)
        return [
            replace(max(peaks, key=lambda peak: peak.peak_kw), amount=sum(peak.amount for peak in peaks))
            for peaks in by_number.values()
        ]

    @cached_property
    def added_kw(self) -> dict[str, float]:
        """By member, its part of the year's new peak less its part of the old one. Empty if none was set."""
        added_kw, span = np.zeros(len(self.members)), self.span
        terms = zip(self.terms.demand, span.peak_numbers[-1], strict=True)
        for term, number in {term.charge.name: (term, n) for term, n in terms if term.is_yearly}.values():
            intervals, past_kw = (
                peak_intervals(span.averaging[number], self.grid_kw),
                self.game.ratchet_kw[number],
            )
            if intervals and self.grid_kw[intervals].mean() > max(self.floors_kw[number], term.least_kw):
                added_kw += self.metered_kw.iloc[intervals].mean().to_numpy()
                added_kw -= past_kw[:, past_kw.sum(axis=0).argmax()] if past_kw.size else 0
        return dict(zip(self.members, added_kw.tolist(), strict=True)) if added_kw.any() else {}

    def slices_of(self, site: str, weights: Floats) -> dict[str, float]:
        """Each owner's part of an asset or a battery: the mean of its slices, so weighted by interval."""
        owners = [member for member in self.members if member in self.sharing.owners.get(site, [site])]
        slices = self.sharing.slices(site, owners, self.times)
        parts = (slices * (weights[:, None] if weights.any() else 1)).sum(axis=0)
        return {owner: float(part / parts.sum()) for owner, part in zip(owners, parts, strict=True) if part}

    def best_run(self, member: str | None = None) -> tuple[float, Floats]:
        """The best schedule of the pool, or of one member: its exact charges plus wear, and its import.

        The game's schedule can lose money under terms that the game leaves out. Then the batteries rest.
        """
        coalition = flagged(self.members, member or self.members)
        wear, grid_kw = best_import(self.exact_game or self.game, coalition)
        load_kw = self.game.load_kw[coalition].sum(axis=0)
        total, idle = self.exact_bill(grid_kw, member).total + wear, self.exact_bill(load_kw, member).total
        return (idle, load_kw) if self.inexact_terms and idle < total else (total, grid_kw)


def _checked(
    load_kw: pd.DataFrame,
    net_kw: pd.DataFrame | None,
    history_kw: pd.DataFrame | None,
    batteries: Mapping[str, Battery],
    sharing: Sharing,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The load, the net import and the history with the same columns, and zeros outside each one's days."""
    history_kw, membership = load_kw.iloc[:0] if history_kw is None else history_kw, sharing.membership
    load_kw = require_complete(load_kw, "load_kw", membership)
    net_kw = load_kw if net_kw is None else require_complete(net_kw, "net_kw", membership)
    times, columns = pd.DatetimeIndex(load_kw.index), sorted(load_kw.columns)
    sharing.check(columns)
    flagged(columns, [*batteries, *history_kw.columns, *membership.joined, *membership.left])
    if sharing.main_meter in batteries:
        raise InputError("The main meter has no battery. Enter that as an asset, with its owners.")
    if not net_kw.index.equals(times) or set(net_kw) != set(load_kw):
        raise InputError("net_kw and load_kw differ in their members or intervals. Give them the same.")
    history_kw = _on_the_clock(history_kw, times).reindex(columns=columns)
    # The zeros of those outside the pool are no readings: they would lower the year's hours of use.
    is_read = membership.masked(history_kw, np.nan).notna().any(axis=1)
    return load_kw, net_kw, membership.masked(history_kw).where(is_read, axis=0)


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

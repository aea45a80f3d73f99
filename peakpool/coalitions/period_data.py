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
from peakpool.coalitions.past import Past
from peakpool.coalitions.sharing import Sharing
from peakpool.coalitions.tables import checked_tables
from peakpool.storage.battery import Battery
from peakpool.tariffs.billing import Bill, merged, utility_bill
from peakpool.tariffs.demand import at_the_peak, highest, is_ratcheted, ratchet_floors_kw
from peakpool.tariffs.exact import ExactTariff
from peakpool.tariffs.peaks import Peak, peaks_of
from peakpool.tariffs.span import SpanTariff
from peakpool.tariffs.tariff import Tariff
from peakpool.tariffs.usage import Earlier, both_ways_of, demand_of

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
        load_kw, net_kw, history_kw = checked_tables(load_kw, net_kw, history_kw, batteries, sharing)
        self.times, self.sharing = pd.DatetimeIndex(load_kw.index), sharing
        self.load_kw, self.net_kw = load_kw, net_kw  # by meter
        self.span = span = SpanTariff(tariff, self.times)
        self.terms = span.periods[-1]
        self.label = f"{span.priced.first:%Y}" if span.periods[1:] else span.priced.label(tariff.billing_day)
        membership = sharing.membership
        self.members = tuple(membership.require_any(sharing.members_of(load_kw.columns), span.priced))
        self.metered_kw, carried_kw = (
            sharing.carried_kw(table_kw, net_kw, tariff.billing_day)[list(self.members)]
            for table_kw in (net_kw, load_kw)
        )
        self.grid_kw = self.metered_kw.to_numpy(dtype=float).sum(axis=1)
        both_ways_kw = np.zeros(len(self.times))
        if export_kw is not None:
            both_ways_kw = both_ways_of(sharing.grid_kw(net_kw), export_kw).to_numpy()
        if span.periods[1:]:  # the later months look back on the earlier ones
            earlier_kw = history_kw[history_kw.index < self.times[0]] if len(history_kw) else None
            history_kw = pd.concat([earlier_kw, net_kw])
        self._past = past = Past.of(span, sharing, history_kw, self.metered_kw)

        parts = sharing.both_ways_parts(carried_kw) if both_ways_kw.any() else None
        self.exact = ExactTariff(
            span, past.pool, both_ways_kw, parts, past.year_kwh, past.year_days, self._paying_days()
        )
        self.bills = self._utility_bills(sharing.grid_kw(history_kw))
        self.bill = merged(self.bills, self.label)

        self._usages = span.usages(self.grid_kw, past.pool, both_ways_kw)
        rates = span.linear(self._usages).above(ratchet_floors_kw(past.ratchet_kw))
        by_member_kw = np.array(carried_kw.T, dtype=float, order="C")
        owned = tuple(sharing.owned_batteries(batteries, self.members, self.times))
        self.game = GameData(self.members, by_member_kw, owned, rates, past.ratchet_kw)
        self.inexact_terms = rates.inexact_terms + self._own_inexact_terms()
        # The same game with exact costs, if they can differ.
        self.exact_game = replace(self.game, exact=self.exact) if self.inexact_terms else None

    def _paying_days(self) -> list[Flags]:
        """For each billing period, by day and member: whether it would pay the fixed charge on its own.

        That is on its own days under a charge on the year's peak, and otherwise on all.
        """
        found = []
        for terms in self.span.periods:
            days = pd.DataFrame(index=pd.DatetimeIndex(terms.priced.dates()), columns=list(self.members))
            found.append(self.sharing.membership.inside(days).to_numpy() | (not self.has_a_yearly_charge))
        return found

    def _utility_bills(self, history_kw: pd.Series) -> list[Bill]:
        both_ways_kw, earlier = self.exact.both_ways_kw, [self.exact.before_first_period]
        if later := self.span.periods[1:]:
            history_kw = pd.Series(self._demand_kw, self.times).combine_first(history_kw)
            earlier += [Earlier.of(terms, history_kw) for terms in later]
        parts = zip(self.span.periods, self.span.rows, earlier, strict=True)
        return [
            utility_bill(terms, self.grid_kw[rows], own, both_ways_kw[rows]) for terms, rows, own in parts
        ]

    def _own_inexact_terms(self) -> tuple[str, ...]:
        span, floors_kw = self.span, [peak.floor_kw for peak in self.game.rates.peaks]
        carried_kw = self._past.carried_floors_kw
        applies = {
            FORMER_MEMBERS: not np.allclose(floors_kw, carried_kw, rtol=1e-12),
            EARLIER_PEAK: not np.allclose(carried_kw, self.exact.before.floors_kw, rtol=1e-12)
            or any(
                term.peak_so_far_kw > floors_kw[number]
                for term, number in zip(span.periods[0].demand, span.peak_numbers[0], strict=True)
            ),
            BOTH_WAYS: self.exact.both_ways_kw.any()
            and not np.isclose(
                self.exact_bill(self.grid_kw).total,
                replace(self.exact, both_ways_kw=0 * self.grid_kw).cost(self.grid_kw, self.everyone, ()),
                rtol=1e-12,
            ),
            PART_OF_THE_YEAR: any(
                terms.fixed and not days.all()
                for terms, days in zip(span.periods, self.exact.paying_days, strict=True)
            ),
        }
        return tuple(name for name in applies if applies[name])

    @property
    def _demand_kw(self) -> Floats:
        return demand_of(self.grid_kw, self.exact.both_ways_kw)

    @property
    def has_a_yearly_charge(self) -> bool:
        return any(term.is_yearly for terms in self.span.periods for term in terms.demand)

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
            for peak in peaks_of(terms, self._demand_kw[rows], usage):
                by_number.setdefault(number_of[peak.name], []).append(peak)
        return [
            replace(max(peaks, key=lambda peak: peak.peak_kw), amount=sum(peak.amount for peak in peaks))
            for peaks in by_number.values()
        ]

    @cached_property
    def added_kw(self) -> dict[str, float]:
        """By member, its part of the year's new peak less its part of the old one. Empty if none was set.

        If the members' readings do not show all of the old peak, these are scaled down to the rise.
        """
        added_kw, span, past = np.zeros(len(self.members)), self.span, self._past
        terms = zip(self.terms.demand, span.peak_numbers[-1], strict=True)
        for term, number in {term.charge.name: (term, n) for term, n in terms if term.is_yearly}.values():
            averaging = span.averaging[number]
            if (new_kw := highest(averaging, self._demand_kw)) <= self.floors_kw[number]:
                continue
            parts_kw = at_the_peak((averaging @ self.metered_kw.to_numpy()).T, averaging @ self._demand_kw)
            own_kw = parts_kw - past.parts_kw[number]
            old_kw = max(past.pool.floors_kw[number], term.peak_so_far_kw)
            if is_ratcheted(old_kw, past.carried_floors_kw[number]):
                own_kw *= (new_kw - old_kw) / max(own_kw.sum(), new_kw - old_kw)
            added_kw += own_kw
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

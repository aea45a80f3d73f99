"""A tariff laid over one billing period's intervals. The exact bill and the linear tariff come from it."""

from copy import copy
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY, Period, interval_minutes
from peakpool.calendar.windows import ALL_MONTHS, Clock
from peakpool.errors import InputError
from peakpool.tariffs.demand import DemandTerm, block_means, demand_terms, ratchet_reach
from peakpool.tariffs.energy import energy_terms
from peakpool.tariffs.tariff import Tariff, Version, versions


class PeriodTariff:
    """The prices and charges that apply at `times`: evenly spaced interval starts on the local clock."""

    def __init__(self, tariff: Tariff, times: pd.DatetimeIndex, minutes: int | None = None) -> None:
        self.tariff = tariff
        self.clock = Clock(times, minutes or interval_minutes(times), tariff.holidays)
        self.step_hours = self.clock.minutes / 60
        self.priced = Period(times[0].date(), times[-1].date())
        self.billing = Period.billing(self.priced.first, tariff.billing_day)
        if self.priced.last > self.billing.last:
            raise InputError(
                f"The intervals run past {self.billing.last}, where a billing period ends and its peak is "
                "forgotten. Take one billing period at a time."
            )
        self.energy = [term for version in versions(tariff) for term in energy_terms(version, self.clock)]
        self.demand = demand_terms(tariff, self.billing)
        self.averaging = [term.averaging(self.clock) for term in self.demand]

        self.fixed = self.minimum = 0.0
        self.levies: dict[str, Floats] = {}  # by name, each interval's price
        self.tax_rates: dict[str, float] = {}  # by name. One that changes is the mean over the days.
        self.netted = np.zeros(len(times), dtype=bool)
        for version in versions(tariff):
            days, stated = max(0, version.days.overlap(self.priced).days), version.tariff
            share = days / self.billing.days
            self.fixed += stated.fixed_per_period * share + stated.fixed_per_day * days
            self.minimum += stated.minimum_per_period * share + stated.minimum_per_day * days
            self.netted |= stated.hourly_netting & version.days.holds(self.clock.day)
            for levy in stated.levies if days else ():
                price = self.levies.setdefault(levy.name, np.zeros(len(times)))
                price[version.days.holds(self.clock.day)] = levy.price
            for tax in stated.taxes if days else ():
                self.tax_rates[tax.name] = self.tax_rates.get(tax.name, 0) + tax.rate * (
                    days / self.priced.days
                )
        hourly = block_means(self.clock, self.netted, 60)
        # Turns import into what the meter registers: itself, or the mean of its hour.
        self.netting = sparse.csr_array((hourly > 0).T @ hourly + sparse.diags_array(1.0 - self.netted))

    def for_a_group(self) -> "PeriodTariff":
        """The terms for a group on its own: without the pool's agreed capacity and its stated peak so far."""
        terms = copy(self)
        terms.demand = [term.for_a_group() for term in self.demand]
        return terms

    def ratchet_demands(self, history_kw: pd.DataFrame) -> list[Floats]:
        """For each charge, the ratchet's share of each past demand (a row) by member (a column).

        A group's floor is the highest sum of its columns. Missing history is zero.
        """
        times = ratchet_reach(self.tariff, self.billing).intervals(self.clock.times.tz, self.clock.minutes)
        past = Clock(times, self.clock.minutes, self.tariff.holidays)
        past_kw = history_kw.reindex(times).fillna(0.0).to_numpy(dtype=float)
        return [term.share * (term.remembered(past) @ past_kw) for term in self.demand]


@cache
def sample_clock(minutes: int) -> Clock:
    """A Monday and a Saturday of every month: each kind of moment that a tariff can tell apart."""
    mondays = pd.date_range("2024-01-01", periods=len(ALL_MONTHS), freq="WOM-1MON")
    days = mondays.append(mondays + 5 * DAY).sort_values()
    offsets = pd.timedelta_range(0, DAY, freq=f"{minutes}min", closed="left")
    return Clock(pd.DatetimeIndex(np.add.outer(days.to_numpy(), offsets.to_numpy()).ravel()), minutes)


def check_whole_year(tariff: Tariff, minutes: int) -> None:
    """Refuse a tariff that would fail in some month, such as one that leaves an hour without a price."""
    clock = sample_clock(minutes)
    for version in versions(tariff):
        if version.tariff.prices is None:
            energy_terms(Version(version.tariff), clock)
        for charge in version.tariff.demand:
            DemandTerm(charge.name, charge, version.days, 1).averaging(clock)

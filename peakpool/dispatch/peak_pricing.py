"""The marginal price of a new peak today: this period's demand charge, plus what ratchets add later."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY, Period, calendar_days, ended_by
from peakpool.calendar.windows import Clock
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.notices import Notice
from peakpool.readings.gaps import gap_notices
from peakpool.readings.load import import_at_least
from peakpool.storage.battery import Fleet
from peakpool.tariffs.billing import Earlier, Usage, usage_of
from peakpool.tariffs.demand import DemandTerm, demand_terms, highest, months_remembered, ratchet_reach
from peakpool.tariffs.linear import LinearTariff, PeakRate, dearer_tiers, linear_tariff
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Tariff

YEAR = 12
CHANCE_BELOW = 0.01  # that the period's peak stays under a level that was taken to be coming anyway


@dataclass(frozen=True)
class PeakFloors:
    """By demand charge, the levels below which shaving earns nothing."""

    so_far_kw: dict[str, float]
    ratchet_floor_kw: dict[str, float]
    remaining_kw: dict[str, float]  # what the period's later days will reach

    def highest_kw(self, name: str) -> float:
        return max(self.so_far_kw[name], self.ratchet_floor_kw.get(name, 0.0), self.remaining_kw[name])


def history_needed(tariff: Tariff, day: date) -> Period:
    """The days, up to this one, whose metered import affects its peak prices."""
    months = months_remembered(tariff)
    billing = Period.billing(day, tariff.billing_day)
    return Period(billing.shifted(-max(months, YEAR) if months else 0).first, day)


def planning_rates(
    tariff: Tariff, snapshot: Snapshot, scenarios: LoadScenarios, fleet: Fleet
) -> tuple[LinearTariff, PeakFloors, list[Notice]]:
    """The rates for the intervals still to be planned, their floors, and any gaps that make those unsure."""
    ahead = scenarios.times >= snapshot.as_of
    terms = PeriodTariff(tariff, scenarios.times[ahead], snapshot.minutes)
    earlier = history_needed(tariff, terms.priced.first).intervals(scenarios.times.tz, snapshot.minutes)
    past, net_kw = Clock(earlier, snapshot.minutes, tariff.holidays), snapshot.net_kw.reindex(earlier)
    past_kw = import_at_least(net_kw, snapshot.membership)
    this_period_kw = _during(terms.billing, past, past_kw)

    remaining = {term.name: _remaining_peak(term, terms, scenarios, fleet) for term in terms.demand}
    floors = PeakFloors(
        {term.name: highest(term.averaging(past), this_period_kw) for term in terms.demand},
        {term.name: _ratchet_floor(term, past, past_kw) for term in terms.demand if term.share},
        {name: floor_kw for name, (floor_kw, _) in remaining.items()},
    )
    floors_kw = [floors.highest_kw(term.name) for term in terms.demand]
    usage = _projected_usage(terms, np.nan_to_num(scenarios.expected_kw[ahead]), this_period_kw, floors_kw)
    rates = linear_tariff(terms, usage).above(floors_kw)
    peaks = rates.peaks + dearer_tiers(terms, usage) + _later_peaks(terms, past, past_kw)
    days = [days for _, days in remaining.values()]
    days += [max(days, default=1)] * (len(peaks) - len(days))
    rates = replace(rates, peaks=tuple(replace(peak, days=n) for peak, n in zip(peaks, days, strict=True)))
    return rates, floors, _gap_notices(terms, snapshot, snapshot.membership.masked(net_kw))


def _gap_notices(terms: PeriodTariff, snapshot: Snapshot, net_kw: pd.DataFrame) -> list[Notice]:
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    remembered = ratchet_reach(terms.tariff, terms.billing).holds(days)
    notices = gap_notices("ratchet_gaps", net_kw[remembered], snapshot.minutes)
    ended = ended_by(net_kw.index, snapshot.minutes, snapshot.as_of)
    incomplete = terms.billing.holds(days) & ended & net_kw.isna().any(axis=1)
    if terms.demand and (count := int(incomplete.sum())) * snapshot.minutes > 60:
        members = list(net_kw.columns[net_kw[incomplete].isna().any()])
        notices.append(Notice("peak_so_far_gaps", members, day=terms.billing.first, intervals=count))
    return notices


def _projected_usage(
    terms: PeriodTariff, load_kw: Floats, this_period_kw: Floats, floors_kw: list[float]
) -> Usage:
    """The usage of the whole billing period, if it goes on like its known days and this one."""
    mean_kw = float(np.nanmean(np.concatenate([this_period_kw, load_kw])))
    days = terms.billing.days
    return replace(usage_of(terms, load_kw, Earlier(floors_kw)), energy_kwh=mean_kw * 24 * days, days=days)


def _later_peaks(terms: PeriodTariff, past: Clock, past_kw: Floats) -> tuple[PeakRate, ...]:
    """The rates that ratchets add: a later period pays for today's peak once its share tops its own."""
    prices: dict[tuple[int, float], float] = defaultdict(float)
    averaging = {}
    for ahead in range(1, months_remembered(terms.tariff) + 1):
        for term in demand_terms(terms.tariff, terms.billing.shifted(ahead)):
            if (remembered := term.remembered(terms.clock)).nnz:
                expected_kw = _expected_peak(term, terms.billing, past, past_kw)
                anyway_kw = max(_ratchet_floor(term, past, past_kw), expected_kw)
                key = id(term.charge), anyway_kw / term.share  # periods that agree share one set of rows
                prices[key] += term.share * term.blocks(anyway_kw)[-1].price
                averaging[key] = remembered
    return tuple(PeakRate(price, averaging[key], floor_kw=key[1]) for key, price in prices.items())


def _ratchet_floor(term: DemandTerm, past: Clock, past_kw: Floats) -> float:
    """The ratchet's floor. Unlike a bill, it skips a demand with an unread interval, such as today's."""
    return term.share * highest(term.remembered(past), past_kw)


def _expected_peak(term: DemandTerm, now: Period, past: Clock, past_kw: Floats) -> float:
    """A later period's own peak: that of a year before, or else the highest since the last period began."""
    averaging = term.averaging(past)
    a_year_before_kw = highest(averaging, _during(term.billing.shifted(-YEAR), past, past_kw))
    lately = Period(now.shifted(-1).first, now.last)
    return a_year_before_kw or highest(averaging, _during(lately, past, past_kw))


def _during(period: Period, clock: Clock, power_kw: Floats) -> Floats:
    return np.where(period.holds(clock.day), power_kw, np.nan)


def _remaining_peak(
    term: DemandTerm, terms: PeriodTariff, scenarios: LoadScenarios, fleet: Fleet
) -> tuple[float, float]:
    """The peak in kW that the period's later days will set however well they are shaved, and a count of days.

    Those are today and the later days that will be as high: all must be shaved to save the price once.
    Without enough recent days, today is planned as if it were the last.
    """
    later = Period(terms.priced.last + DAY, terms.billing.last)
    if (recent_kw := scenarios.recent_kw) is None or later.days < 1:
        return 0.0, 1.0
    clock = partial(Clock, minutes=terms.clock.minutes, holidays=terms.tariff.holidays)
    recent = clock(pd.DatetimeIndex(recent_kw.index))
    ahead = clock(later.intervals(None, terms.clock.minutes))
    days_left = ahead.day[term.averaging(ahead).indices].nunique()
    averaging = term.averaging(recent)
    if not (days_left and averaging.nnz):
        return 0.0, 1.0
    counted = averaging.T > 0
    demand_kw = np.where(counted.sum(axis=1), counted @ (averaging @ recent_kw.to_numpy()), np.nan)
    days_kw = demand_kw.reshape(recent.day.nunique(), -1)
    days_kw = days_kw[np.isfinite(days_kw).any(axis=1)]
    today_kw = highest(term.averaging(clock(scenarios.times)), scenarios.expected_kw)
    as_high = np.nanmax(days_kw, axis=1) >= today_kw - 1e-6
    # At most the median, so that a load that has fallen is shaved again within a week.
    share = min(CHANCE_BELOW ** (1 / days_left), 0.5)
    floor_kw = np.quantile(fleet.shaved_kw(days_kw, terms.step_hours), share)
    return max(float(floor_kw), 0), 1 + days_left * as_high.mean()

"""The marginal price of a new peak today: the period's or the year's charge, and what ratchets add."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period, calendar_days, ended_by
from peakpool.calendar.windows import Clock
from peakpool.dispatch.remaining_peak import remaining_peak
from peakpool.dispatch.years_peak import marked, priced_for
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.notices import Notice
from peakpool.readings.gaps import gap_notices
from peakpool.readings.load import import_at_least
from peakpool.storage.battery import Battery
from peakpool.tariffs.demand import DemandTerm, demand_terms, earlier_months, highest, months_remembered
from peakpool.tariffs.linear import LinearTariff, PeakRate, dearer_tiers, linear_tariff
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Tariff, has_a_yearly_charge
from peakpool.tariffs.usage import Earlier, Usage, usage_of

YEAR = 12


@dataclass(frozen=True)
class PeakFloors:
    """By demand charge, the levels below which shaving earns nothing."""

    so_far_kw: dict[str, float]  # in the billing period, or for a yearly charge in the year
    ratchet_floor_kw: dict[str, float]
    remaining_kw: dict[str, float]  # what the later days of that time will reach
    minimum_kw: dict[str, float] = field(default_factory=dict)  # the agreed capacity
    yearly: list[str] = field(default_factory=list)  # the charges on the year's peak

    def highest_kw(self, name: str) -> float:
        levels = self.so_far_kw, self.ratchet_floor_kw, self.remaining_kw, self.minimum_kw
        return max(by_charge.get(name, 0.0) for by_charge in levels)


def history_needed(tariff: Tariff, day: date) -> Period:
    """The days, up to this one, whose metered import affects its peak prices."""
    months = months_remembered(tariff)
    months = max(months, YEAR + 1 if has_a_yearly_charge(tariff) else YEAR if months else 0)
    return Period(Period.billing(day, tariff.billing_day).shifted(-months).first, day)


def planning_rates(
    tariff: Tariff, snapshot: Snapshot, scenarios: LoadScenarios, batteries: Sequence[Battery]
) -> tuple[LinearTariff, PeakFloors, list[Notice]]:
    """The rates for the intervals still to be planned, their floors, and any gaps that make those unsure."""
    ahead = scenarios.times >= snapshot.as_of
    terms = PeriodTariff(tariff, scenarios.times[ahead], snapshot.minutes)
    earlier = history_needed(tariff, terms.priced.first).intervals(scenarios.times.tz, snapshot.minutes)
    past, net_kw = Clock(earlier, snapshot.minutes, tariff.holidays), snapshot.net_kw.reindex(earlier)
    past_kw = import_at_least(net_kw, snapshot.membership)
    this_period_kw = _during(terms.billing, past, past_kw)

    load_kw = pd.Series(import_at_least(snapshot.load_kw.reindex(earlier), Membership()), earlier)
    remaining = {
        term.name: remaining_peak(term, terms, scenarios, batteries, load_kw) for term in terms.demand
    }
    floors = PeakFloors(
        {term.name: _peak_so_far(term, past, past_kw) for term in terms.demand},
        {term.name: _ratchet_floor(term, past, past_kw) for term in terms.demand if term.charge.ratchet},
        {name: each.level_kw for name, each in remaining.items()},
        {term.name: term.charge.minimum_kw for term in terms.demand if term.charge.minimum_kw},
        [term.name for term in terms.demand if term.is_yearly],
    )
    floors_kw = [floors.highest_kw(term.name) for term in terms.demand]
    expected_kw = np.nan_to_num(scenarios.expected_kw[ahead])
    usage = _projected_usage(terms, expected_kw, this_period_kw, floors_kw)
    if floors.yearly:
        year = Period.year(terms.billing.first.year)
        usage = replace(usage, annual_kwh=_annual_kwh(year, expected_kw, past_kw, terms.step_hours))
        terms = priced_for(year, terms, usage)
    rates = linear_tariff(terms, usage).above(floors_kw)
    peaks = rates.peaks + dearer_tiers(terms, usage) + _later_peaks(terms, past, past_kw)
    days = [each.days for each in remaining.values()]
    days += [max(days, default=1)] * (len(peaks) - len(days))
    peaks = tuple(replace(marked(peak, terms), days=n) for peak, n in zip(peaks, days, strict=True))
    rates = replace(rates, peaks=peaks)
    return rates, floors, _gap_notices(terms, snapshot, snapshot.membership.masked(net_kw))


def earlier_gaps(tariff: Tariff, billing: Period, net_kw: pd.DataFrame, minutes: int) -> list[Notice]:
    """Notices of the missing readings that ratchets, or charges on the year's peak, look back on."""
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    remembered = billing.preceding(months_remembered(tariff)).holds(days)
    notices = gap_notices("ratchet_gaps", net_kw[remembered], minutes)
    if yearly := [term for term in demand_terms(tariff, billing) if term.is_yearly]:
        year_kw = net_kw[earlier_months(billing).holds(days)]
        if all(term.peak_so_far_kw for term in yearly):  # which stands for the time before the readings
            year_kw = year_kw[year_kw.notna().all(axis=1).cummax()]
        notices += gap_notices("years_peak_gaps", year_kw, minutes)
    return notices


def _gap_notices(terms: PeriodTariff, snapshot: Snapshot, net_kw: pd.DataFrame) -> list[Notice]:
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    notices = earlier_gaps(terms.tariff, terms.billing, net_kw, snapshot.minutes)
    ended = ended_by(net_kw.index, snapshot.minutes, snapshot.as_of)
    incomplete = terms.billing.holds(days) & ended & net_kw.isna().any(axis=1)
    if terms.demand and (count := int(incomplete.sum())) * snapshot.minutes > 60:
        members = list(net_kw.columns[net_kw[incomplete].isna().any()])
        notices.append(Notice("peak_so_far_gaps", members, day=terms.billing.first, intervals=count))
    return notices


def _peak_so_far(term: DemandTerm, past: Clock, past_kw: Floats) -> float:
    """The billing period's highest demand, or for a yearly charge the year's, as read or as stated."""
    period_kw = highest(term.averaging(past), _during(term.billing, past, past_kw))
    if term.is_yearly:
        return max(period_kw, highest(term.remembered(past), past_kw), term.peak_so_far_kw)
    return period_kw


def _projected_usage(
    terms: PeriodTariff, load_kw: Floats, this_period_kw: Floats, floors_kw: list[float]
) -> Usage:
    """The usage of the whole billing period, if it goes on like its known days and this one."""
    mean_kw = float(np.nanmean(np.concatenate([this_period_kw, load_kw])))
    days = terms.billing.days
    return replace(usage_of(terms, load_kw, Earlier(floors_kw)), energy_kwh=mean_kw * 24 * days, days=days)


def _annual_kwh(year: Period, load_kw: Floats, past_kw: Floats, step_hours: float) -> float:
    """The year's import, if it is like the known days of the last twelve months and this one."""
    last_year_kw = past_kw[-round(year.days * 24 / step_hours) :]
    return float(np.nanmean(np.concatenate([last_year_kw, load_kw]).clip(0))) * 24 * year.days


def _later_peaks(terms: PeriodTariff, past: Clock, past_kw: Floats) -> tuple[PeakRate, ...]:
    """The rates that ratchets add: a later period pays for today's peak once its share tops its own."""
    prices: dict[tuple[int, float], float] = defaultdict(float)
    averaging = {}
    for ahead in range(1, months_remembered(terms.tariff) + 1):
        for term in demand_terms(terms.tariff, terms.billing.shifted(ahead)):
            if not term.is_yearly and (remembered := term.remembered(terms.clock)).nnz:
                expected_kw = _expected_peak(term, terms.billing, past, past_kw)
                anyway_kw = max(_ratchet_floor(term, past, past_kw), expected_kw, term.least_kw)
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

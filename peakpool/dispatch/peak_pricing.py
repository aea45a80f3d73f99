"""What a day's import stands to cost: in its own billing period, and through ratchets in later ones."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY, Period, calendar_days, ended_by
from peakpool.calendar.windows import Clock
from peakpool.errors import listing
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.readings.gaps import ratchet_warnings
from peakpool.readings.load import import_at_least
from peakpool.storage.fleet import Fleet
from peakpool.tariffs.billing import Usage, usage_of
from peakpool.tariffs.demand import DemandTerm, demand_terms, highest, months_remembered, ratchet_reach
from peakpool.tariffs.linear import LinearTariff, PeakRate, linear_tariff
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import Tariff

YEAR = 12
CHANCE_BELOW = 0.01  # that the period's peak stays under a level that was taken to be coming anyway


@dataclass(frozen=True)
class PeakFloors:
    """By demand charge, the levels below which shaving earns nothing."""

    so_far_kw: dict[str, float]
    ratchet_floor_kw: dict[str, float]
    to_come_kw: dict[str, float]


@dataclass(frozen=True, eq=False)
class PlanningRates:
    """The rates for the intervals that are still to be planned."""

    rates: LinearTariff
    peaks: PeakFloors
    warnings: list[str]


def history_needed(tariff: Tariff, day: date) -> Period:
    """The days, up to this one, whose metered import bears on it."""
    months = months_remembered(tariff)
    billing = Period.billing(day, tariff.billing_day)
    return Period(billing.shifted(-max(months, YEAR) if months else 0).first, day)


def planning_rates(tariff: Tariff, known: Snapshot, outlook: LoadScenarios, fleet: Fleet) -> PlanningRates:
    ahead = outlook.times >= known.as_of
    terms = PeriodTariff(tariff, outlook.times[ahead], known.minutes)
    earlier = history_needed(tariff, terms.priced.first).intervals(outlook.times.tz, known.minutes)
    past, net_kw = Clock(earlier, known.minutes, tariff.holidays), known.net_kw.reindex(earlier)
    past_kw = import_at_least(net_kw, known.membership)
    this_period_kw = _during(terms.billing, past, past_kw)

    so_far_kw = {term.name: highest(term.averaging(past), this_period_kw) for term in terms.demand}
    ratchet_kw = {term.name: _ratchet_floor(term, past, past_kw) for term in terms.demand}
    coming = dict(zip(so_far_kw, remaining_peak(terms, outlook, fleet), strict=True))
    floors_kw = [max(so_far_kw[name], ratchet_kw[name], coming[name].floor_kw) for name in coming]
    usage = _projected(terms, np.nan_to_num(outlook.expected_kw[ahead]), this_period_kw, floors_kw)
    rates = linear_tariff(terms, usage).above(floors_kw)
    peaks = rates.peaks + _dearer_tiers(terms, usage) + _later_peaks(terms, past, past_kw)
    days = [later.days for later in coming.values()]
    days += [max(days, default=1)] * (len(peaks) - len(days))
    return PlanningRates(
        replace(rates, peaks=tuple(replace(peak, days=n) for peak, n in zip(peaks, days, strict=True))),
        PeakFloors(
            so_far_kw,
            {term.name: ratchet_kw[term.name] for term in terms.demand if term.share},
            {name: later.floor_kw for name, later in coming.items()},
        ),
        _doubts(terms, known, known.membership.counted(net_kw)),
    )


def _doubts(terms: PeriodTariff, known: Snapshot, net_kw: pd.DataFrame) -> list[str]:
    days = calendar_days(pd.DatetimeIndex(net_kw.index))
    warnings = ratchet_warnings(net_kw[ratchet_reach(terms.tariff, terms.billing).holds(days)], known.minutes)
    ended = ended_by(net_kw.index, known.minutes, known.as_of)
    incomplete = terms.billing.holds(days) & ended & net_kw.isna().any(axis=1)
    if terms.demand and incomplete.sum() * known.minutes > 60:
        warnings.append(
            f"The peak so far may be too low: {incomplete.sum():,} intervals since {terms.billing.first} "
            f"lack a reading from {listing(list(net_kw.columns[net_kw[incomplete].isna().any()]))}."
        )
    return warnings


def _projected(terms: PeriodTariff, load_kw: Floats, this_period_kw: Floats, floors_kw: list[float]) -> Usage:
    """The whole billing period, if it goes on as its known days and this one."""
    mean_kw = float(np.nanmean(np.concatenate([this_period_kw, load_kw])))
    days = terms.billing.days
    return replace(usage_of(terms, load_kw, floors_kw), energy_kwh=mean_kw * 24 * days, days=days)


def _dearer_tiers(terms: PeriodTariff, usage: Usage) -> tuple[PeakRate, ...]:
    """At the margin's price alone, a plan would charge its way up through any dearer tier above it."""
    steps = []
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        paid = term.blocks(billed_kw)[-1].price
        for tier in term.charge.tiers:
            if tier.above_kw and tier.above_kw >= billed_kw and tier.price * term.weight > paid:
                steps.append(PeakRate(tier.price * term.weight - paid, averaging, floor_kw=tier.above_kw))
                paid = tier.price * term.weight
    return tuple(steps)


def _later_peaks(terms: PeriodTariff, past: Clock, past_kw: Floats) -> tuple[PeakRate, ...]:
    """A later period pays for today's peak once the ratchet's share of it tops its bill otherwise."""
    prices: dict[tuple[int, float], float] = defaultdict(float)
    averaging = {}
    for ahead in range(1, months_remembered(terms.tariff) + 1):
        for term in demand_terms(terms.tariff, terms.billing.shifted(ahead)):
            if (today := term.remembered(terms.clock)).nnz:
                anyway_kw = max(
                    _ratchet_floor(term, past, past_kw),
                    _expected_peak(term, terms.billing, past, past_kw),
                )
                key = id(term.charge), anyway_kw / term.share  # periods that agree share one set of rows
                prices[key] += term.share * term.blocks(anyway_kw)[-1].price
                averaging[key] = today
    return tuple(PeakRate(price, averaging[key], floor_kw=key[1]) for key, price in prices.items())


def _ratchet_floor(term: DemandTerm, past: Clock, past_kw: Floats) -> float:
    return term.share * highest(term.remembered(past), past_kw)


def _expected_peak(term: DemandTerm, now: Period, past: Clock, past_kw: Floats) -> float:
    """A later period's own peak: that of a year before, or else the highest since the last period began."""
    averaging = term.averaging(past)
    a_year_before_kw = highest(averaging, _during(term.billing.shifted(-YEAR), past, past_kw))
    return a_year_before_kw or highest(
        averaging, _during(Period(now.shifted(-1).first, now.last), past, past_kw)
    )


def _during(period: Period, clock: Clock, power_kw: Floats) -> Floats:
    return np.where(period.holds(clock.day), power_kw, np.nan)


@dataclass(frozen=True)
class RemainingPeak:
    floor_kw: float = 0.0  # a peak that later days will set, however well they are shaved
    days: float = 1.0  # today, and the later days that will be as high: all must be shaved to save once


def remaining_peak(terms: PeriodTariff, outlook: LoadScenarios, fleet: Fleet) -> list[RemainingPeak]:
    """For each demand charge. Without enough recent days, today is planned as if it were the last."""
    later = Period(terms.priced.last + DAY, terms.billing.last)
    if (recent_kw := outlook.recent_kw) is None or later.days < 1:
        return [RemainingPeak() for _ in terms.demand]
    minutes, holidays = terms.clock.minutes, terms.tariff.holidays
    today, recent, ahead = (
        Clock(times, minutes, holidays)
        for times in (
            outlook.times,
            pd.DatetimeIndex(recent_kw.index),
            later.intervals(None, minutes),
        )
    )

    def of(term: DemandTerm) -> RemainingPeak:
        days_left = ahead.day[term.averaging(ahead).indices].nunique()
        averaging = term.averaging(recent)
        if not (days_left and averaging.nnz):
            return RemainingPeak()
        counted = averaging.T > 0
        demand_kw = np.where(counted.sum(axis=1), counted @ (averaging @ recent_kw.to_numpy()), np.nan)
        days_kw = demand_kw.reshape(recent.day.nunique(), -1)
        days_kw = days_kw[np.isfinite(days_kw).any(axis=1)]
        as_high = np.nanmax(days_kw, axis=1) >= highest(term.averaging(today), outlook.expected_kw) - 1e-6
        # At most the median, so that a load that has fallen is shaved again within a week.
        share = min(CHANCE_BELOW ** (1 / days_left), 0.5)
        floor_kw = np.quantile(fleet.shaved_kw(days_kw, terms.step_hours), share)
        return RemainingPeak(max(float(floor_kw), 0), 1 + days_left * as_high.mean())

    return [of(term) for term in terms.demand]

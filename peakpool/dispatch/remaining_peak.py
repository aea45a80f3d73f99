"""The peak that later days will set however well they are shaved. Shaving below it earns nothing today."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from peakpool.arrays import Flags
from peakpool.calendar.periods import DAY, Period
from peakpool.calendar.windows import Clock, by_day_and_time
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.storage.battery import Battery, Fleet
from peakpool.tariffs.demand import DemandTerm, highest
from peakpool.tariffs.period_tariff import PeriodTariff

CHANCE_BELOW = 0.01  # that the period's peak stays under a level that was taken to be coming anyway
LIKE_RECENT_DAYS = 31 * DAY  # how far ahead the last two weeks are a guide; then the season changes

# Last year as a guide. Too high a guess gives away a year's price and too low a one only wear, so it is low.
A_YEAR = 364 * DAY  # whole weeks, so that weekdays match
HIGHEST_DAYS_SKIPPED = 2
MILDER_YEAR = 0.95
TREND = 28 * DAY
MISREAD = 2.5  # times the peak that three days in four stay under: more likely a wrong unit than a season


@dataclass(frozen=True)
class RemainingPeak:
    """Its level, and the days to be shaved to save the price once: today, and later ones as high."""

    level_kw: float = 0.0
    days: float = 1.0


def remaining_peak(
    term: DemandTerm,
    terms: PeriodTariff,
    scenarios: LoadScenarios,
    batteries: Sequence[Battery],
    past_kw: pd.Series,
) -> RemainingPeak:
    """The peak still to come in the billing period, or for a yearly charge in the year.

    `past_kw` is the pool's load so far. Without enough recent days, today is planned as if it were the last.
    """
    today = terms.priced.last
    later = Period(today + DAY, date(today.year, 12, 31) if term.is_yearly else terms.billing.last)
    if scenarios.recent_kw is None or later.days < 1:
        return RemainingPeak()
    today_kw = highest(term.averaging(_clock(terms, scenarios.times)), scenarios.expected_kw)
    soon = later.overlap(Period(today, today + LIKE_RECENT_DAYS))
    lately = _like_recent_days(term, terms, scenarios.recent_kw, batteries, soon, today_kw)
    if term.is_yearly and (guide := _like_last_year(term, terms, past_kw, batteries, later, today_kw)):
        return RemainingPeak(max(guide.level_kw, lately.level_kw), guide.days)
    return lately


def _like_recent_days(
    term: DemandTerm,
    terms: PeriodTariff,
    recent_kw: pd.Series,
    batteries: Sequence[Battery],
    later: Period,
    today_kw: float,
) -> RemainingPeak:
    ahead = _clock(terms, later.intervals(None, terms.clock.minutes))
    days_left = ahead.day[term.averaging(ahead).indices].unique()
    days_kw = _demands_by_day(term, terms, recent_kw).to_numpy()
    if not (len(days_left) and len(days_kw)):
        return RemainingPeak()
    counts = [(Fleet.of(batteries), len(days_left))]
    counts += [(fleet, int(days.sum())) for fleet, days in _fleets(batteries, days_left)]
    # At most the median, so that a load that has fallen is shaved again within a week.
    level_kw = max(
        np.quantile(fleet.shaved_kw(days_kw, terms.step_hours), min(CHANCE_BELOW ** (1 / count), 0.5))
        for fleet, count in set(counts)
    )
    as_high = np.nanmax(days_kw, axis=1) >= today_kw - 1e-6
    return RemainingPeak(max(float(level_kw), 0), 1 + len(days_left) * as_high.mean())


def _like_last_year(
    term: DemandTerm,
    terms: PeriodTariff,
    past_kw: pd.Series,
    batteries: Sequence[Battery],
    later: Period,
    today_kw: float,
) -> RemainingPeak | None:
    """From the same days a year before, lowered if the load has fallen since. None if most lack readings."""
    demands_kw = _demands_by_day(term, terms, past_kw)
    peaks_kw = demands_kw.max(axis=1)
    peaks_kw = peaks_kw[peaks_kw <= MISREAD * peaks_kw.quantile(0.75)]
    read = pd.DatetimeIndex(past_kw.dropna().index).tz_localize(None).normalize().unique()
    if later.holds(read + A_YEAR).sum() < later.days / 2:
        return None
    days = peaks_kw.index[later.holds(pd.DatetimeIndex(peaks_kw.index) + A_YEAR)]
    if len(days) <= HIGHEST_DAYS_SKIPPED:
        return None
    days_kw = demands_kw.loc[days].to_numpy() * _trend(peaks_kw)
    shaved_kw = np.concatenate(
        [
            fleet.shaved_kw(MILDER_YEAR * days_kw[works], terms.step_hours)
            for fleet, works in _fleets(batteries, pd.DatetimeIndex(days) + A_YEAR)
        ]
    )
    level_kw = np.sort(shaved_kw)[-1 - HIGHEST_DAYS_SKIPPED]
    return RemainingPeak(max(float(level_kw), 0), 1 + int((np.nanmax(days_kw, axis=1) >= today_kw).sum()))


def _trend(peaks_kw: pd.Series) -> float:
    """The last weeks' daily peaks as a share of those a year before, if they have fallen. Otherwise one."""
    days = pd.DatetimeIndex(peaks_kw.index)
    now_kw = peaks_kw[days > days.max() - TREND]
    then_kw = peaks_kw.set_axis(days + A_YEAR).reindex(now_kw.index).dropna()
    return float(np.clip(now_kw[then_kw.index].sum() / then_kw.sum(), 0, 1)) if then_kw.sum() > 0 else 1.0


def _demands_by_day(term: DemandTerm, terms: PeriodTariff, load_kw: pd.Series) -> pd.DataFrame:
    """The charge's demand by day and time of day, NaN outside its window. Days without any are left out."""
    clock = _clock(terms, pd.DatetimeIndex(load_kw.index))
    averaging, days = term.averaging(clock), clock.day.unique()
    counted = averaging.T > 0
    demand_kw = np.where(counted.sum(axis=1), counted @ (averaging @ load_kw.to_numpy()), np.nan)
    days_kw = by_day_and_time(pd.DataFrame(demand_kw, clock.times), days, clock.minutes)[:, :, 0]
    return pd.DataFrame(days_kw, days).dropna(how="all")


def _fleets(batteries: Sequence[Battery], days: pd.DatetimeIndex) -> Iterator[tuple[Fleet, Flags]]:
    """Each fleet that the outages leave, with the days on which it does."""
    works, by_fleet = [unit.works_on(days) for unit in batteries], defaultdict(list)
    for n in range(len(days)):
        by_fleet[Fleet.of(unit for unit, own in zip(batteries, works, strict=True) if own[n])].append(n)
    for fleet, numbers in by_fleet.items():
        yield fleet, np.isin(np.arange(len(days)), numbers)


def _clock(terms: PeriodTariff, times: pd.DatetimeIndex) -> Clock:
    return Clock(times, terms.clock.minutes, terms.tariff.holidays)

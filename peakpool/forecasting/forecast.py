"""Forecast a day's total load, with the errors that it may have. The less is known, the wider they are."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import ndtri

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY, Period, minute_of_day
from peakpool.calendar.windows import by_day_and_time
from peakpool.forecasting.scenarios import LoadScenarios, fit_time_independent_share
from peakpool.forecasting.similar_days import PastDays, days_before, similar_day_forecast
from peakpool.forecasting.snapshot import Snapshot
from peakpool.notices import Notice, NoticeCode
from peakpool.readings.load import moving_mean

RECENT_DAYS = 14
NO_DATA_SPREAD = 0.1  # the standard deviation that is added for a member without data, as a share of its load
NORMAL_QUANTILES = ndtri((np.arange(7) + 0.5) / 7)
FULL_COVERAGE = 21 * DAY  # of readings, which a member needs for no spread to be added
HALF_LIFE = 7 * DAY
WORTH_A_NOTICE = 0.05  # the share of them that may be missing unremarked


def forecast(snapshot: Snapshot, day: date, holidays: Container[date], exact: bool = False) -> LoadScenarios:
    """The day's load: the operator's forecast where it has a value, and the built-in one for the rest.

    An `exact` forecast is taken as certain, and has one scenario.
    """
    times, members = Period(day, day).intervals(snapshot.as_of.tz, snapshot.minutes), snapshot.load_kw.columns
    slots = minute_of_day(times).to_numpy() // snapshot.minutes
    past = days_before(day, snapshot, holidays)
    given = snapshot.forecast_kw.reindex(index=times, columns=members)
    unknown = given.isna().any().to_numpy() & np.isnan(past.read_kw).all(axis=(0, 1))
    # With no history to fill a forecast's gaps, its highest value keeps the batteries from charging in them.
    supplied_kw = given.fillna(given.max()[unknown]).to_numpy(dtype=float)
    supplied = np.isfinite(supplied_kw)
    point_kw, no_errors_kw = np.nansum(supplied_kw, axis=1), np.zeros((1, len(times)))
    scenarios = LoadScenarios(times, snapshot.minutes / 60, point_kw, no_errors_kw, np.ones(1))
    usual_kw = np.nan_to_num(supplied_kw)  # by interval and member
    if len(past.days):
        past_kw = by_day_and_time(snapshot.forecast_kw.reindex(columns=members), past.days, snapshot.minutes)
        off_by_kw = past.read_kw - np.where(np.isnan(past_kw), past.typical_kw, past_kw)
        chances = _chances_off(past, day, holidays)
        supplied_errors_kw = np.nansum(off_by_kw[:, slots] * supplied, axis=2)
        own_kw = (past.load_kw[:, slots] * ~supplied).sum(axis=2)
        scenarios = _with_similar_days(scenarios, past, own_kw, supplied_errors_kw, chances, exact)
        typical_kw = sum(chance * past.typical_kw[past.alike(off)][-1] for off, chance in chances.items())
        usual_kw = np.where(supplied, supplied_kw, np.asarray(typical_kw)[slots])
    elif not supplied.any():
        return replace(scenarios, point_kw=np.full(len(times), np.nan))

    notices = [Notice("member_load_unknown", list(members[unknown]))] if unknown.any() else []
    if exact:
        if (unforecast := ~supplied.all(axis=0) & ~unknown).any():
            notices.append(Notice("exact_without_forecast", list(members[unforecast])))
        return replace(scenarios, notices=notices)

    missing, reasons = _missing_share(snapshot, supplied.any(axis=0), named=unknown)
    size_kw, blank = np.abs(usual_kw), unknown & ~supplied.any(axis=0)
    size_kw[:, blank] = size_kw[:, ~blank].mean(axis=1, keepdims=True)
    scenarios = _widened(scenarios, NO_DATA_SPREAD * (size_kw + size_kw.mean(axis=0)) / 2 @ missing)
    scenarios = _after_the_days_readings(scenarios, snapshot, usual_kw)
    return replace(scenarios, recent_kw=_recent_load_kw(past, snapshot.minutes), notices=notices + reasons)


def _chances_off(past: PastDays, day: date, holidays: Container[date]) -> dict[bool, float]:
    """The chances that the day's load will be that of a day off (True) or of a working day (False)."""
    weekend = day.weekday() >= 5
    if weekend or day not in holidays:
        return {weekend: 1.0}
    # Sites work on some holidays, and one such day without shaving would cost the month's saving.
    chance = (past.off[past.holiday].sum() + 0.75) / (past.holiday.sum() + 1)
    return {True: chance, False: 1 - chance}


def _with_similar_days(
    scenarios: LoadScenarios,
    past: PastDays,
    own_kw: Floats,
    supplied_errors_kw: Floats,
    chances: dict[bool, float],
    exact: bool,
) -> LoadScenarios:
    """Add the built-in forecast of `own_kw`, the past load that the operator's forecast does not cover."""
    weekday = scenarios.times[0].day_of_week
    by_type = [
        (chance, similar_day_forecast(past, own_kw, off, weekday, lean=not exact))
        for off, chance in chances.items()
    ]
    if exact:
        mean_kw = sum(chance * each.point_kw for chance, each in by_type)
        return replace(scenarios, point_kw=scenarios.point_kw + mean_kw)
    point_kw = np.max([each.point_kw for _, each in by_type], axis=0)
    errors_kw = np.vstack(
        [each.errors_kw + supplied_errors_kw[each.days] + each.point_kw - point_kw for _, each in by_type]
    )
    weights = np.concatenate([chance * each.weights for chance, each in by_type])
    share = fit_time_independent_share(errors_kw, weights, scenarios.step_hours)
    total_kw = scenarios.point_kw + point_kw
    return LoadScenarios(scenarios.times, scenarios.step_hours, total_kw, errors_kw, weights, share)


def _widened(scenarios: LoadScenarios, spread_kw: Floats) -> LoadScenarios:
    """The scenarios, each split into several that run from lower all day to higher all day."""
    if spread_kw.max() <= scenarios.errors_kw.std() / 10:
        return scenarios
    errors_kw = scenarios.errors_kw + NORMAL_QUANTILES[:, None, None] * spread_kw
    weights = np.tile(scenarios.weights, len(NORMAL_QUANTILES)) / len(NORMAL_QUANTILES)
    return replace(scenarios, errors_kw=np.vstack(errors_kw), weights=weights)


def _after_the_days_readings(scenarios: LoadScenarios, snapshot: Snapshot, usual_kw: Floats) -> LoadScenarios:
    """The scenarios, moved by today's forecast error so far for as long as such errors have lasted."""
    read_kw = snapshot.load_kw.reindex(scenarios.times).to_numpy(dtype=float)
    if not len(read := np.flatnonzero(np.isfinite(read_kw).any(axis=1))):
        return scenarios
    load_kw = np.where(np.isnan(read_kw), usual_kw, read_kw).sum(axis=1)
    surprise_kw = moving_mean((load_kw - scenarios.expected_kw)[read], scenarios.step_hours)[-1]
    ahead = np.arange(len(load_kw)) > read[-1]
    carried_kw = surprise_kw * np.cumprod(np.where(ahead, scenarios.persistence, 1)) * ahead
    return replace(scenarios, point_kw=scenarios.point_kw + carried_kw)


def _recent_load_kw(past: PastDays, minutes: int) -> pd.Series | None:
    """The pool's load on the last RECENT_DAYS days, or None: fewer say too little about the coming peak."""
    if len(past.days) < RECENT_DAYS:
        return None
    offsets = np.arange(past.load_kw.shape[1]) * np.timedelta64(minutes, "m")
    times = pd.DatetimeIndex(np.add.outer(past.days[-RECENT_DAYS:].to_numpy(), offsets).ravel())
    return pd.Series(past.load_kw[-RECENT_DAYS:].sum(axis=2).ravel(), times)


def _missing_share(snapshot: Snapshot, supplied: Flags, named: Flags) -> tuple[Floats, list[Notice]]:
    """The share of each member's recent data that is missing, the last days counting most, and why.

    A member whose forecast is `supplied` needs past forecasts as well as readings. Members that another
    notice has `named` get none here.
    """
    days = Period(snapshot.as_of.date() - FULL_COVERAGE, snapshot.as_of.date())
    times = days.intervals(snapshot.as_of.tz, snapshot.minutes)
    age = snapshot.as_of - pd.Timedelta(minutes=snapshot.minutes) - times
    inside = (age >= pd.Timedelta(0)) & (age < pd.Timedelta(FULL_COVERAGE))
    times, weights = times[inside], 0.5 ** (age[inside] / HALF_LIFE).to_numpy()
    weights /= weights.sum()
    unread = snapshot.load_kw.reindex(times).isna().to_numpy()
    unforecast = snapshot.forecast_kw.reindex(index=times, columns=snapshot.load_kw.columns).isna().to_numpy()
    missing = weights @ (unread | unforecast & supplied)

    members_by_reason: dict[tuple[NoticeCode, date | None], list[str]] = defaultdict(list)
    for n in np.flatnonzero((missing > WORTH_A_NOTICE) & ~named).tolist():
        member = snapshot.load_kw.columns[n]
        read = snapshot.load_kw[member].dropna().index
        if supplied[n] and weights @ unforecast[:, n] > WORTH_A_NOTICE:
            members_by_reason["few_past_forecasts", None].append(member)
        elif member not in snapshot.net_kw:  # its part of a main meter's load lacks only what that lacks
            continue
        elif read.empty:
            members_by_reason["no_readings", None].append(member)
        elif snapshot.as_of - read[-1] > DAY:  # less than a day behind is the usual state of a meter
            members_by_reason["readings_end_early", read[-1].date()].append(member)
        elif read[0] > times[0] + DAY:
            members_by_reason["readings_begin_late", read[0].date()].append(member)
        elif weights @ (unread[:, n] & (times < read[-1])) > WORTH_A_NOTICE:
            members_by_reason["readings_have_gaps", None].append(member)
    return missing, [Notice(code, members, day=day) for (code, day), members in members_by_reason.items()]

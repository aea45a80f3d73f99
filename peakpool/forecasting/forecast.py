"""Forecast a day's total load from what is known, and find the errors that such forecasts have had."""

from collections.abc import Container
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import ndtri

from peakpool.arrays import Floats
from peakpool.calendar.periods import Period, minute_of_day
from peakpool.calendar.windows import by_clock
from peakpool.errors import listing
from peakpool.forecasting.coverage import missing_record
from peakpool.forecasting.scenarios import LoadScenarios, time_independent_share
from peakpool.forecasting.similar_days import History, history_before, similar_day_forecast
from peakpool.forecasting.snapshot import Snapshot
from peakpool.readings.load import smoothed

RECENT_DAYS = 14
DOUBT = 0.1  # the standard deviation, as a share of the load, that is added where there is no record at all
DOUBT_STEPS = ndtri((np.arange(7) + 0.5) / 7)


def forecast(known: Snapshot, day: date, holidays: Container[date], exact: bool = False) -> LoadScenarios:
    """The operator's forecast where it has a value, and the built-in one for the rest."""
    times, members = Period(day, day).intervals(known.as_of.tz, known.minutes), known.load_kw.columns
    slots = minute_of_day(times).to_numpy() // known.minutes
    history = history_before(day, known, holidays)
    given = known.forecast_kw.reindex(index=times, columns=members)
    unknown = given.isna().any().to_numpy() & np.isnan(history.read_kw).all(axis=(0, 1))
    # With no history to fill a forecast's gaps, its highest value keeps the batteries from charging in them.
    supplied_kw = given.fillna(given.max()[unknown]).to_numpy(dtype=float)
    supplied = np.isfinite(supplied_kw)
    outlook = LoadScenarios(
        times, known.minutes / 60, np.nansum(supplied_kw, axis=1), np.zeros((1, len(times))), np.ones(1)
    )
    usual_kw = np.nan_to_num(supplied_kw)  # by interval and member
    if len(history.days):
        past_kw = by_clock(known.forecast_kw.reindex(columns=members), history.days, known.minutes)
        off_by_kw = history.read_kw - np.where(np.isnan(past_kw), history.typical_kw, past_kw)
        chances = _chances_off(history, day, holidays)
        outlook = _with_history(
            outlook,
            history,
            own_kw=(history.load_kw[:, slots] * ~supplied).sum(axis=2),
            supplied_errors_kw=np.nansum(off_by_kw[:, slots] * supplied, axis=2),
            chances=chances,
            exact=exact,
        )
        typical_kw = sum(
            chance * history.typical_kw[history.alike(off)][-1] for off, chance in chances.items()
        )
        usual_kw = np.where(supplied, supplied_kw, np.asarray(typical_kw)[slots])
    elif not supplied.any():
        return replace(outlook, anchor_kw=np.full(len(times), np.nan))

    warnings = _named(
        members[unknown],
        "there is neither a full forecast nor a recent reading, so the plan takes the unknown load as zero, "
        "or as the highest value that was forecast. Add readings or a forecast.",
    )
    if exact:
        reason = (
            "no forecast covers the whole day, so --exact takes the mean of recent similar days as certain."
        )
        return replace(outlook, warnings=warnings + _named(members[~supplied.all(axis=0) & ~unknown], reason))

    missing, doubts = missing_record(known, supplied.any(axis=0), named=unknown)
    size_kw, blank = np.abs(usual_kw), unknown & ~supplied.any(axis=0)
    size_kw[:, blank] = size_kw[:, ~blank].mean(axis=1, keepdims=True)
    outlook = _widened(outlook, DOUBT * (size_kw + size_kw.mean(axis=0)) / 2 @ missing)
    outlook = _after_the_days_readings(outlook, known, usual_kw)
    return replace(outlook, recent_kw=_recent(history, known.minutes), warnings=warnings + doubts)


def _named(members: pd.Index, sentence: str) -> list[str]:
    return [f"{listing(list(members))}: {sentence}"] if len(members) else []


def _chances_off(history: History, day: date, holidays: Container[date]) -> dict[bool, float]:
    """By whether the load will be that of a day off."""
    weekend = day.weekday() >= 5
    if weekend or day not in holidays:
        return {weekend: 1.0}
    # Sites work on some holidays, and one such day without shaving would cost the month's saving.
    chance = (history.off[history.holiday].sum() + 0.75) / (history.holiday.sum() + 1)
    return {True: chance, False: 1 - chance}


def _with_history(
    outlook: LoadScenarios,
    history: History,
    own_kw: Floats,
    supplied_errors_kw: Floats,
    chances: dict[bool, float],
    exact: bool,
) -> LoadScenarios:
    """Add the built-in forecast of `own_kw`, the past load that the operator's forecast does not cover."""
    weekday = outlook.times[0].day_of_week
    courses = [
        (chance, similar_day_forecast(history, own_kw, off, weekday, lean=not exact))
        for off, chance in chances.items()
    ]
    if exact:
        return replace(
            outlook, anchor_kw=outlook.anchor_kw + sum(chance * c.anchor_kw for chance, c in courses)
        )
    anchor_kw = np.max([c.anchor_kw for _, c in courses], axis=0)
    errors_kw = np.vstack(
        [c.errors_kw + supplied_errors_kw[c.days] + c.anchor_kw - anchor_kw for _, c in courses]
    )
    weights = np.concatenate([chance * c.weights for chance, c in courses])
    anywhere = time_independent_share(errors_kw, weights, outlook.step_hours)
    return replace(
        outlook,
        anchor_kw=outlook.anchor_kw + anchor_kw,
        errors_kw=errors_kw,
        weights=weights,
        anywhere=anywhere,
    )


def _widened(outlook: LoadScenarios, doubt_kw: Floats) -> LoadScenarios:
    """Each scenario becomes several, from lower all day to higher all day."""
    if doubt_kw.max() <= outlook.errors_kw.std() / 10:
        return outlook
    errors_kw = outlook.errors_kw + DOUBT_STEPS[:, None, None] * doubt_kw
    weights = np.tile(outlook.weights, len(DOUBT_STEPS)) / len(DOUBT_STEPS)
    return replace(outlook, errors_kw=np.vstack(errors_kw), weights=weights)


def _after_the_days_readings(outlook: LoadScenarios, known: Snapshot, usual_kw: Floats) -> LoadScenarios:
    """Inside the day, the surprise so far is carried on for as long as such surprises have lasted."""
    read_kw = known.load_kw.reindex(outlook.times).to_numpy(dtype=float)
    if not len(read := np.flatnonzero(np.isfinite(read_kw).any(axis=1))):
        return outlook
    load_kw = np.where(np.isnan(read_kw), usual_kw, read_kw).sum(axis=1)
    surprise_kw = smoothed((load_kw - outlook.expected_kw)[read], outlook.step_hours)[-1]
    ahead = np.arange(len(load_kw)) > read[-1]
    carried_kw = surprise_kw * np.cumprod(np.where(ahead, outlook.persistence, 1)) * ahead
    return replace(outlook, anchor_kw=outlook.anchor_kw + carried_kw)


def _recent(history: History, minutes: int) -> pd.Series | None:
    """Fewer days than these say too little about the peak still to come."""
    if len(history.days) < RECENT_DAYS:
        return None
    offsets = np.arange(history.load_kw.shape[1]) * np.timedelta64(minutes, "m")
    times = pd.DatetimeIndex(np.add.outer(history.days[-RECENT_DAYS:].to_numpy(), offsets).ravel())
    return pd.Series(history.load_kw[-RECENT_DAYS:].sum(axis=2).ravel(), times)

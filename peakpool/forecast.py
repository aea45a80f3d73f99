"""Forecast a day's total load from what is known, and find the errors that such forecasts have had."""

from collections.abc import Container
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import ndtri

from peakpool.arrays import Flags, Floats
from peakpool.doubt import missing_record
from peakpool.errors import listing
from peakpool.guarding import smoothed
from peakpool.history import HALF_LIFE_DAYS, History, age_days, by_clock, history_before
from peakpool.known import Known
from peakpool.outlook import Outlook, share_anywhere
from peakpool.periods import Period, minute_of_day
from peakpool.windows import is_weekend

ERROR_DAYS = 84
RECENT_DAYS = 14
WEEKDAY_WEIGHTS = (1, 3, 10, 100)  # how much more a day counts if it is the same day of the week
EXPECTILE = 0.8  # high days set the peak, so their shape counts more
DOUBT = 0.1  # the standard deviation, as a share of the load, that is added where there is no record at all
DOUBT_STEPS = ndtri((np.arange(7) + 0.5) / 7)


@dataclass(frozen=True, eq=False)
class _Course:
    """The built-in forecast for one type of day, and the past days on which its errors were measured."""

    anchor_kw: Floats
    errors_kw: Floats
    days: Flags


def forecast(known: Known, day: date, holidays: Container[date], exact: bool = False) -> Outlook:
    """The operator's forecast where it has a value, and the built-in one for the rest."""
    times = Period(day, day).intervals(known.as_of.tz, known.minutes)
    step_hours, members = known.minutes / 60, known.load_kw.columns
    history = history_before(day, known, holidays)
    supplied_kw = known.forecast_kw.reindex(index=times, columns=members).to_numpy(dtype=float)
    supplied = np.isfinite(supplied_kw)
    certain = Outlook(
        times, step_hours, np.nansum(supplied_kw, axis=1), np.zeros((1, len(times))), np.ones(1)
    )
    if history.days.empty and not supplied.any():
        return replace(certain, anchor_kw=np.full(len(times), np.nan))

    slots = minute_of_day(times).to_numpy() // known.minutes
    load_kw = history.load_kw
    outlook = certain
    if len(history.days):
        past_forecast_kw = by_clock(known.forecast_kw.reindex(columns=members), history.days, known.minutes)
        off_by_kw = history.read_kw - np.where(
            np.isnan(past_forecast_kw), history.typical_kw, past_forecast_kw
        )
        outlook = _with_history(
            certain,
            history,
            own_kw=(load_kw[:, slots] * ~supplied).sum(axis=2),
            supplied_errors_kw=np.nansum(off_by_kw[:, slots] * supplied, axis=2),
            holiday=day in holidays,
            exact=exact,
        )

    unknown = ~supplied.all(axis=0) & np.isnan(history.read_kw).all(axis=(0, 1))
    warnings = []
    if unknown.any():
        warnings.append(
            f"{listing(list(members[unknown]))}: there is neither a full forecast nor a recent reading, so "
            "the plan takes the unknown load as zero. Add readings or a forecast."
        )
    if exact:
        if len(built_in := members[~supplied.all(axis=0) & ~unknown]):
            warnings.append(
                f"{listing(list(built_in))}: the supplied forecast does not cover the whole day, so --exact "
                "takes the mean of recent similar days as certain."
            )
        return replace(outlook, warnings=warnings)

    missing, doubts = missing_record(known, supplied.any(axis=0), named=unknown)
    size_kw = np.abs(
        np.where(supplied, supplied_kw, load_kw[-RECENT_DAYS:, slots].mean(axis=0) if len(load_kw) else 0)
    )
    size_kw[:, unknown] = size_kw[:, ~unknown].sum(axis=1, keepdims=True) / max((~unknown).sum(), 1)
    doubt_kw = DOUBT * (size_kw + size_kw.mean(axis=0)) / 2 @ missing
    outlook = _after_the_days_readings(_widened(outlook, doubt_kw), known)
    return replace(outlook, recent_kw=_recent(history, load_kw, known.minutes), warnings=warnings + doubts)


def _with_history(
    outlook: Outlook, history: History, own_kw: Floats, supplied_errors_kw: Floats, holiday: bool, exact: bool
) -> Outlook:
    """Add the built-in forecast of `own_kw`, the past load that the operator's forecast does not cover."""
    chance_off = float(is_weekend(outlook.times)[0])
    if holiday and not chance_off:
        # Sites work on some holidays, and one such day without shaving would cost the month's saving.
        chance_off = (history.off[history.holiday].sum() + 0.75) / (history.holiday.sum() + 1)
    chances = {off: chance for off, chance in ((True, chance_off), (False, 1 - chance_off)) if chance}
    weekday = outlook.times[0].day_of_week
    courses = [_course(history, own_kw, off, weekday, 0.5 if exact else EXPECTILE) for off in chances]
    if exact:
        mean_kw = np.average([course.anchor_kw for course in courses], axis=0, weights=list(chances.values()))
        return replace(outlook, anchor_kw=outlook.anchor_kw + mean_kw)

    anchor_kw = np.max([course.anchor_kw for course in courses], axis=0)
    recency = 0.5 ** (age_days(history.days) / (2 * HALF_LIFE_DAYS))
    errors_kw = np.vstack(
        [c.errors_kw + supplied_errors_kw[c.days] + c.anchor_kw - anchor_kw for c in courses]
    )
    weights = np.concatenate(
        [
            chance * recency[c.days] / recency[c.days].sum()
            for c, chance in zip(courses, chances.values(), strict=True)
        ]
    )
    return replace(
        outlook,
        anchor_kw=outlook.anchor_kw + anchor_kw,
        errors_kw=errors_kw,
        weights=weights,
        anywhere=share_anywhere(errors_kw, weights, outlook.step_hours),
    )


def _course(history: History, load_kw: Floats, off: bool, weekday: int, expectile: float) -> _Course:
    """Each day of this type is forecast from those before it, and so is the day to come."""
    alike = history.off == off if (history.off == off).any() else np.ones_like(history.off)
    load_kw, age = load_kw[alike], age_days(history.days[alike])
    weekdays = np.append(history.days[alike].day_of_week, weekday)
    # Row n forecasts day n + 1. The last is the day to come.
    recency = np.tril(np.tile(0.5 ** (age / HALF_LIFE_DAYS), (len(age), 1)))
    candidates = [
        recency * np.where(weekdays[1:, None] == weekdays[:-1], more, 1) for more in WEEKDAY_WEIGHTS
    ]
    candidates = [weights / weights.sum(axis=1, keepdims=True) for weights in candidates]
    weights = min(candidates, key=lambda weights: np.square(load_kw[1:] - weights[:-1] @ load_kw).sum())

    anchors_kw = weights @ load_kw
    for _ in range(3):
        leaning = weights[:, :, None] * np.where(load_kw > anchors_kw[:, None], expectile, 1 - expectile)
        anchors_kw = (leaning * load_kw).sum(axis=1) / leaning.sum(axis=1)
    errors_kw = load_kw - np.vstack([load_kw[0], anchors_kw[:-1]])
    measured = (age < ERROR_DAYS) & ((age < age[0]) | (len(age) == 1))
    days = alike.copy()
    days[alike] = measured
    return _Course(anchors_kw[-1], errors_kw[measured], days)


def _widened(outlook: Outlook, doubt_kw: Floats) -> Outlook:
    """Each scenario becomes several, from lower all day to higher all day."""
    if doubt_kw.max() <= outlook.errors_kw.std() / 10:
        return outlook
    errors_kw = outlook.errors_kw + DOUBT_STEPS[:, None, None] * doubt_kw
    weights = np.tile(outlook.weights, len(DOUBT_STEPS)) / len(DOUBT_STEPS)
    return replace(outlook, errors_kw=np.vstack(errors_kw), weights=weights)


def _after_the_days_readings(outlook: Outlook, known: Known) -> Outlook:
    """Inside the day, the surprise so far is carried on for as long as such surprises have lasted."""
    load_kw = known.load_kw.reindex(outlook.times).sum(axis=1, skipna=False).to_numpy()
    if not len(read := np.flatnonzero(np.isfinite(load_kw))):
        return outlook
    surprise_kw = smoothed((load_kw - outlook.expected_kw)[read], outlook.step_hours)[-1]
    ahead = np.arange(len(load_kw)) > read[-1]
    carried_kw = surprise_kw * np.cumprod(np.where(ahead, outlook.persistence, 1)) * ahead
    return replace(outlook, anchor_kw=outlook.anchor_kw + carried_kw)


def _recent(history: History, load_kw: Floats, minutes: int) -> pd.Series | None:
    """Fewer days than these say too little about the peak still to come."""
    if len(history.days) < RECENT_DAYS:
        return None
    offsets = np.arange(load_kw.shape[1]) * np.timedelta64(minutes, "m")
    times = pd.DatetimeIndex(np.add.outer(history.days[-RECENT_DAYS:].to_numpy(), offsets).ravel())
    return pd.Series(load_kw[-RECENT_DAYS:].sum(axis=2).ravel(), times)

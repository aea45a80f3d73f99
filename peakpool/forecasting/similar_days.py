"""The built-in forecast: a weighted mean of earlier days of the same type, and the errors that it has had."""

from dataclasses import dataclass

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.forecasting.history import HALF_LIFE_DAYS, History, age_days

ERROR_DAYS = 84
FEWEST_DAYS = 5
WEEKDAY_WEIGHTS = (1, 3, 10, 100)  # how much more a day counts if it is the same day of the week
EXPECTILE = 0.8  # high days set the peak, so their shape counts more


@dataclass(frozen=True, eq=False)
class Course:
    anchor_kw: Floats
    errors_kw: Floats
    weights: Floats  # of the errors
    days: Flags  # those of the history on which they were measured


def course(history: History, load_kw: Floats, off: bool, weekday: int, lean: bool) -> Course:
    """Each day of this type is forecast from those before it, and so is the day to come."""
    alike = history.alike(off)
    load_kw, age = load_kw[alike], age_days(history.days[alike])
    # A spike that came once is among the errors, but is not expected back at the same minute.
    usual_kw = np.minimum(load_kw, np.sort(load_kw, axis=0)[-2 if len(age) > 2 else -1])
    weekdays = np.append(history.days[alike].day_of_week, weekday)
    # Row n forecasts day n + 1. The last is the day to come.
    recency, same = (
        np.tril(np.tile(0.5 ** (age / HALF_LIFE_DAYS), (len(age), 1))),
        weekdays[1:, None] == weekdays[:-1],
    )
    candidates = [recency * np.where(same, more, 1) for more in WEEKDAY_WEIGHTS]
    candidates = [weights / weights.sum(axis=1, keepdims=True) for weights in candidates]
    weights = min(candidates, key=lambda weights: np.square(usual_kw[1:] - weights[:-1] @ usual_kw).sum())

    anchors_kw = weights @ usual_kw
    for _ in range(3 if lean else 0):
        leaning = weights[:, :, None] * np.where(usual_kw > anchors_kw[:, None], EXPECTILE, 1 - EXPECTILE)
        anchors_kw = (leaning * usual_kw).sum(axis=1) / leaning.sum(axis=1)
    # A forecast from a day or two says nothing of today's, so the first days are held against today's.
    early = np.arange(len(age))[:, None] < FEWEST_DAYS
    errors_kw = load_kw - np.where(early, anchors_kw[-1], np.roll(anchors_kw, 1, axis=0))
    measured = age < ERROR_DAYS
    days, memory = alike.copy(), 0.5 ** (age[measured] / (2 * HALF_LIFE_DAYS))
    days[alike] = measured
    return Course(anchors_kw[-1], errors_kw[measured], memory / memory.sum(), days)

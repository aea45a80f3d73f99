"""A day's load as weighted scenarios, with their quantiles and the chances of exceeding a level."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import expit, softmax

from peakpool.arrays import Floats
from peakpool.notices import Notice
from peakpool.readings.load import moving_mean

# Past errors are smoothed over nearby hours. Their time-independent share is spread evenly over the day.
NEARBY_HOURS = 2
SHARES_TRIED = np.array([0.1, 0.3, 0.6, 1.0])
LARGE_ERRORS = 0.02

TAIL_SHARES = np.array([0, *np.geomspace(0.001, 0.5, 12), 0.7, 0.9])  # peaks are decided far out in the tail
BLUR = 0.15  # of the errors' standard deviation: the next error will not be one of those on record
PERSISTENCE_HOURS = 3
BAND = 0.05, 0.95


@dataclass(frozen=True, eq=False)
class LoadScenarios:
    """A day's possible loads: `point_kw` plus each row of `errors_kw`, with that row's weight."""

    times: pd.DatetimeIndex
    step_hours: float
    point_kw: Floats  # the point forecast; NaN where nothing at all is known
    errors_kw: Floats
    weights: Floats
    time_independent_share: float = 1.0
    recent_kw: pd.Series | None = None  # the last days' load, on a clock without a zone
    notices: list[Notice] = field(default_factory=list)

    @cached_property
    def loads_kw(self) -> Floats:
        return self.point_kw + self.errors_kw

    @property
    def is_blank(self) -> bool:
        return bool(np.isnan(self.point_kw).all())

    @cached_property
    def expected_kw(self) -> Floats:
        """The mean within the band, so that one spike or bad reading does not show in it for months."""
        return np.asarray(self.weights @ self.loads_kw.clip(*self.quantiles_kw(*BAND)))

    def quantiles_kw(self, *shares: float) -> Floats:
        """The load's quantiles, a row for each share."""
        return self.point_kw + quantile(self.errors_kw, np.array(shares), self.weights)

    @cached_property
    def worst_kw(self) -> Floats:
        """The forecast with its one-in-a-thousand error, at whichever hour that came."""
        weights = np.repeat(self.weights, len(self.times))
        return self.point_kw + quantile(self.errors_kw.ravel(), np.array(0.999), weights)

    def exceedance(self, intervals: int) -> tuple[Floats, Floats]:
        """For means over so many intervals: falling levels of error, and the chances of topping them.

        The chances have a row for each interval. Column j holds between level j and the next lower one.
        """
        errors_kw = uniform_filter1d(self.errors_kw, intervals, mode="nearest")
        if (spread_kw := errors_kw.std()) < 1e-6:
            return np.array([errors_kw.mean()]), np.ones((len(self.times), 1))
        levels_kw = np.unique([errors_kw.max() + spread_kw, *np.quantile(errors_kw, 1 - TAIL_SHARES)])[::-1]
        between_kw = (levels_kw[1:] + levels_kw[:-1]) / 2
        topped = self.weights @ expit((errors_kw - between_kw[:, None, None]) / (BLUR * spread_kw))
        chances = _spread_over_the_day(topped, self.step_hours, self.time_independent_share)
        return levels_kw, np.column_stack([*chances, np.ones(len(self.times))])

    @cached_property
    def persistence(self) -> Floats:
        """The share of a surprise in the interval before that is still there in each interval."""
        lag = round(PERSISTENCE_HOURS / self.step_hours)
        if self.is_blank:
            return np.zeros(len(self.times))
        surprises_kw = self.loads_kw - self.expected_kw
        # Only high days count. Low ones, such as holidays, last longer and set no peak.
        seen_kw = np.maximum(moving_mean(surprises_kw, self.step_hours)[:, :-lag], 0)
        moments = self.weights @ (seen_kw * surprises_kw[:, lag:]), self.weights @ seen_kw**2
        covariance, variance = (gaussian_filter1d(moment, 0.5 / self.step_hours) for moment in moments)
        kept = np.clip(covariance / (variance + 1e-9), 0.02, 1)
        return np.asarray(np.pad(kept ** (1 / lag), (lag // 2, lag - lag // 2), mode="edge"))


def quantile(values: Floats, shares: Floats, weights: Floats) -> Floats:
    return np.asarray(np.quantile(values, shares, axis=0, weights=weights, method="inverted_cdf"))


def fit_time_independent_share(errors_kw: Floats, weights: Floats, step_hours: float) -> float:
    """The share of large errors that come at any hour. Candidates are weighted by leave-one-day-out fit."""
    large = errors_kw > np.quantile(errors_kw, 1 - LARGE_ERRORS)
    when = large / np.maximum(large.sum(axis=1, keepdims=True), 1)
    on_other_days = np.maximum(weights @ when - weights[:, None] * when, 1e-12)
    scores = [
        weights @ (when * np.log(_spread_over_the_day(on_other_days, step_hours, share))).sum(axis=1)
        for share in SHARES_TRIED
    ]
    return float(softmax(np.array(scores) / (weights @ weights)) @ SHARES_TRIED)


def _spread_over_the_day(rows: Floats, step_hours: float, evenly: float) -> Floats:
    intervals = np.arange(rows.shape[1])
    apart = np.abs(intervals - intervals[:, None])
    nearby = np.exp(-np.minimum(apart, len(intervals) - apart) * step_hours / NEARBY_HOURS)
    return np.asarray(rows @ ((1 - evenly) * nearby / nearby.sum(axis=0) + evenly / len(intervals)))

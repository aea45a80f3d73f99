"""Would a learned forecast save more than the built-in one? python -m benchmarks.learned_forecast POOL...

It needs `pip install mlforecast lightgbm`. The model is fitted again each week on all earlier days, and its
day-ahead forecast of the pool's load goes in as an operator's would, to be widened by its own past errors.
A second trial takes only each day's level from the model, and the shape from earlier days of its type.
"""

import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean

from benchmarks.common import last_months, read_pool, shares_captured
from peakpool.calendar.periods import day_starts
from peakpool.forecasting.snapshot import MeterHistory

FIRST_FIT_DAYS = 21


def day_ahead_kw(total_kw: pd.Series) -> pd.Series:
    """No lag is shorter than a day, so each day is forecast from earlier days alone."""
    clock = pd.DatetimeIndex(total_kw.index).tz_localize(None)
    by_clock_kw = total_kw.groupby(clock).mean().asfreq("15min").ffill()
    day, week = 96, 7 * 96
    features = MLForecast(
        models=[],
        freq="15min",
        lags=[day, 2 * day, week],
        lag_transforms={
            day: [RollingMean(8), RollingMean(day), RollingMean(week), SeasonalRollingMean(day, 7)],
            week: [SeasonalRollingMean(week, 4, min_samples=1), RollingMean(day, min_samples=1)],
        },
        date_features=["hour", "minute", "day_of_week"],
    )
    series = pd.DataFrame({"unique_id": 0, "ds": by_clock_kw.index, "y": by_clock_kw.to_numpy()})
    table = features.preprocess(series, dropna=False).set_index("ds").drop(columns="unique_id")
    load_kw, forecast_kw = table.pop("y"), []
    for start in range(FIRST_FIT_DAYS * day, len(table), week):
        model = LGBMRegressor(
            n_estimators=200, learning_rate=0.05, objective="l1", n_jobs=1, random_state=0, verbose=-1
        )
        model.fit(table[week:start], load_kw[week:start])
        ahead = table[start : start + week]
        forecast_kw.append(pd.Series(model.predict(ahead), ahead.index))
    return pd.concat(forecast_kw).reindex(clock).set_axis(total_kw.index)


if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        spec, load_kw = read_pool(folder)
        built_in = MeterHistory.of_load(load_kw)
        total_kw = load_kw.sum(axis=1)
        learned_kw, times = day_ahead_kw(total_kw), pd.DatetimeIndex(load_kw.index)
        alike = total_kw.groupby([times.day_of_week >= 5, times.hour, times.minute])
        shape_kw = alike.transform(lambda earlier_kw: earlier_kw.ewm(halflife=14).mean().shift())
        level_kw = shape_kw + (learned_kw - shape_kw).groupby(times.date).transform("mean")
        histories = {"built-in": built_in}
        for name, forecast_kw in {"learned": learned_kw, "its level": level_kw}.items():
            # Only the total matters to a plan, so it is shared out evenly.
            histories[name] = replace(
                built_in,
                forecast_kw=pd.DataFrame(dict.fromkeys(load_kw, forecast_kw / load_kw.shape[1])),
                issued_at=pd.DataFrame(dict.fromkeys(load_kw, day_starts(times))),
            )
        for name, history in histories.items():
            schedule, guarded = shares_captured(spec, history, last_months(load_kw))
            print(f"{folder.name:14}{name:10}schedule {schedule:.1%}  guarded {guarded:.1%}", flush=True)

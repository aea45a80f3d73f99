"""The part of the store that plans draw on. `dispatch` and `backtest` both get it here."""

import pandas as pd

from peakpool.calendar.periods import Period, day_starts, midnight
from peakpool.dispatch.peak_pricing import history_needed
from peakpool.forecasting.similar_days import history_span
from peakpool.forecasting.snapshot import MeterHistory
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.store.connection import Store
from tasks.store.forecasts import forecasts


def read_history(
    store: Store,
    workspace: LoadedWorkspace,
    days: Period,
    as_of: pd.Timestamp,
    ended_by: pd.Timestamp | None = None,
) -> MeterHistory:
    """For planning these days, the first of them at `as_of`.

    Every other day has the forecast that was there at its start, so that its errors are a day-ahead one's.
    """
    config = workspace.config
    last_read = series.last_read_day(store, config, as_of) or as_of.date()
    billed = Period(history_needed(workspace.tariff, days.first).first, days.last)
    times = pd.DatetimeIndex(
        config.intervals(history_span(last_read)).union(config.intervals(billed), sort=True)
    )
    cutoffs = day_starts(times).dt.as_unit("us")
    cutoffs[cutoffs == midnight(days.first, config.timezone)] = as_of
    net = series.net_import(store, config, times, ended_by)
    battery_kw = series.of_batteries(store, config, "battery_kw", times, ended_by)
    supplied = forecasts(store, config, cutoffs)
    return MeterHistory(
        config.interval_minutes,
        net.kw,
        battery_kw,
        *supplied,
        net.meter_kw,
        config.batteries,
        config.membership,
    )

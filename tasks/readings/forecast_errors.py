"""Compare past forecasts with the readings that have come in since."""

import pandas as pd

from peakpool.calendar.periods import DAY, Period, day_starts, ended_by
from peakpool.forecasting.accuracy import Accuracy, accuracy
from peakpool.forecasting.snapshot import MeterHistory
from schemas.results.common import ForecastError
from tasks.pages.artifacts import show_summary
from tasks.pages.summary import Summary, forecast_sentences
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.series import last_read_day, read_history
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.plans import planned_load

SCORED = 28 * DAY


@step("score the forecasts")
def score_forecasts(workspace: LoadedWorkspace, as_of: pd.Timestamp) -> list[ForecastError]:
    """The forecasts' errors in the last four weeks of readings, each day's as it stood at its start."""
    config = workspace.config
    with open_store(workspace.store) as store:
        if not (last := last_read_day(store, config, as_of)):
            return []
        times = config.intervals(Period(last - SCORED + DAY, last))
        times = times[ended_by(times, config.interval_minutes, as_of)]
        cutoffs = day_starts(times)
        errors = forecast_errors(read_history(store, config, cutoffs), planned_load(store, cutoffs), times)
    if errors:
        show_summary(workspace, "forecast-error", Summary("Forecast error", forecast_sentences(errors), []))
    return errors


def forecast_errors(history: MeterHistory, planned: pd.DataFrame, times: pd.Index) -> list[ForecastError]:
    """The errors at these times: of the plans' forecast for the pool, then the operator's by member."""
    load_kw, supplied_kw = history.load_kw.loc[times], history.forecast_kw
    pool_kw = history.membership.masked(history.billed(load_kw)).sum(axis=1, skipna=False)
    scores: dict[str | None, Accuracy | None] = {None: accuracy(pool_kw, planned)}
    for member in supplied_kw.columns:
        scores[member] = accuracy(load_kw[member], supplied_kw[member].to_frame("load_kw"))
    return [ForecastError(member=member, **vars(score)) for member, score in scores.items() if score]

"""Hold the forecasts against the readings that have come in since."""

import pandas as pd

from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import DAY, Period, day_starts, ended_by
from peakpool.forecasting.accuracy import accuracy
from peakpool.readings.load import load_of
from schemas.results.common import ForecastError
from tasks.pages.artifacts import show_summary
from tasks.pages.summary import Summary, forecast_sentences
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.step import step
from tasks.store import plans
from tasks.store.connection import open_store
from tasks.store.forecasts import forecasts

SCORED = 28 * DAY


@step("score the forecasts")
def score_forecasts(workspace: LoadedWorkspace, as_of: pd.Timestamp) -> list[ForecastError]:
    """Over the last four weeks of readings, each day with the forecast that was there at its start."""
    config = workspace.config
    with open_store(workspace.store) as store:
        if not (last := series.last_read_day(store, config, as_of)):
            return []
        times = config.intervals(Period(last - SCORED + DAY, last))
        times = times[ended_by(times, config.interval_minutes, as_of)]
        load_kw = load_of(
            series.net_import(store, config, times).kw,
            series.of_batteries(store, config, "battery_kw", times),
        )
        cutoffs = day_starts(times)
        supplied_kw, _ = forecasts(store, config, cutoffs)
        errors = forecast_errors(load_kw, plans.planned_load(store, cutoffs), supplied_kw, config.membership)
    show_forecast_errors(workspace, errors)
    return errors


def forecast_errors(
    load_kw: pd.DataFrame, planned: pd.DataFrame, supplied_kw: pd.DataFrame, membership: Membership
) -> list[ForecastError]:
    """Of the pool's load as the plans expected it, then of each member's as the operator forecast it."""
    scores = {None: accuracy(membership.counted(load_kw).sum(axis=1, skipna=False), planned)} | {
        str(member): accuracy(load_kw[member], supplied_kw[member].to_frame("load_kw"))
        for member in supplied_kw
    }
    return [ForecastError(member=member, **vars(score)) for member, score in scores.items() if score]


def show_forecast_errors(workspace: LoadedWorkspace, errors: list[ForecastError]) -> None:
    if errors:
        show_summary(workspace, "forecast-error", Summary("Forecast error", forecast_sentences(errors), []))

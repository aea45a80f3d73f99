"""A day's battery schedule."""

from datetime import date, datetime
from pathlib import Path

from prefect import flow

from schemas.results.dispatch import DispatchReport
from tasks.dispatch.delivery import deliver_plan
from tasks.dispatch.planning import (
    checked,
    forecast_load,
    gather_known,
    make_plan,
    publish_plan,
    starting_charge,
)
from tasks.ingest.inbox import ingest_inbox
from tasks.readers.pool import open_pool
from tasks.readings.forecast_errors import score_forecasts
from tasks.step import name_run
from tasks.store.summary import turn
from tasks.workspace.requests import plan_request


@flow(persist_result=False)
def dispatch(
    folder: Path, day: date | None = None, as_of: datetime | None = None, exact: bool = False
) -> DispatchReport:
    """Plan each battery's day from what is known at `as_of`, check the plan, and publish it."""
    pool = open_pool(folder)
    with turn(pool, "dispatch"):
        request = plan_request(pool.config, day, as_of)
        name_run(pool, request.day)
        intake = ingest_inbox(pool)
        known = gather_known(pool, request, wait_for=[intake])
        charges = starting_charge(pool, request, wait_for=[intake])
        errors = score_forecasts(pool, request.as_of, wait_for=[intake])
        plan = checked(pool, make_plan(pool, known, forecast_load(pool, request, known, exact), charges))
        report = publish_plan(pool, request, plan, errors, intake.cautions)
        return deliver_plan(pool, report) if pool.config.service.delivery_url_env else report

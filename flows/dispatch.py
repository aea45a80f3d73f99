"""A day's battery schedule."""

from datetime import date, datetime
from pathlib import Path

from prefect import flow

from schemas.results.dispatch import DispatchReport
from tasks.dispatch.delivery import deliver_plan
from tasks.dispatch.planning import forecast_load, make_plan, publish_plan, read_inputs
from tasks.ingest.steps import ingest_inbox
from tasks.readers.pool import load_workspace
from tasks.readings.forecast_errors import score_forecasts
from tasks.step import name_run
from tasks.store.summary import job_lock
from tasks.workspace.arguments import plan_request


@flow(persist_result=False)
def dispatch(
    folder: Path, day: date | None = None, as_of: datetime | None = None, exact: bool = False
) -> DispatchReport:
    """Plan each battery's day from what is known at `as_of`, check the plan, and publish it."""
    workspace = load_workspace(folder)
    with job_lock(workspace, "dispatch"):
        request = plan_request(workspace.config, day, as_of)
        name_run(workspace, request.day)
        ingested = ingest_inbox(workspace)
        inputs = read_inputs(workspace, request, ingested)
        errors = score_forecasts(workspace, request.as_of, wait_for=[ingested])
        scenarios = forecast_load(workspace, inputs, exact)
        plan = make_plan(workspace, inputs, scenarios)
        report = publish_plan(workspace, inputs, plan, errors)
        return deliver_plan(workspace, report) if workspace.config.service.delivery_url_env else report

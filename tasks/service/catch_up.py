"""Start a run of the pool's own deployments for whatever is overdue."""

from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment, flow_run

from tasks.readers.pool import LoadedWorkspace
from tasks.service.agenda import Agenda
from tasks.step import step
from tasks.workspace.journal import editing
from tasks.workspace.locks import is_held, locked
from tasks.workspace.requests import now

SOON = timedelta(minutes=1)
STARTING = timedelta(minutes=5)  # by then a run has taken its lock, or is dead


@step("catch up")
def catch_up(workspace: LoadedWorkspace) -> None:
    """One day and one period at a time. Each of those runs ends here again, and starts the next."""
    if not deployment.name:
        return
    with editing(workspace.root) as journal:
        if not journal.unattended_since:
            journal.worker_since = now(workspace.config).to_pydatetime()
            journal.first_served = journal.first_served or journal.worker_since
    with locked(workspace.root, "catch-up"), get_client(sync_client=True) as client:
        # Asked before the agenda is drawn up, or a run that ends in between would be repeated.
        planner, settler = (_if_idle(client, workspace, job) for job in ("dispatch", "settle"))
        agenda = Agenda(workspace)
        if planner and (day := agenda.next_day()):
            _start(client, planner, workspace, date=str(day))
        if settler and (period := agenda.next_period()):
            _start(client, settler, workspace, period=period)


def _if_idle(client: SyncPrefectClient, workspace: LoadedWorkspace, job: str) -> DeploymentResponse | None:
    """The deployment, unless it is missing or paused, or one of its runs is under way or about to be."""
    try:
        found = client.read_deployment_by_name(f"{job}/{deployment.name}")
    except ObjectNotFound:
        return None
    if found.paused or (found.schedules and not any(each.active for each in found.schedules)):
        return None
    moment = datetime.now(UTC)  # the server's clock
    wanted = {
        "deployment_id": {"any_": [found.id]},
        "id": {"not_any_": [flow_run.id]},
        "state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING"]}},
        "expected_start_time": {"before_": moment + SOON},
    }
    states = [
        run.state for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))
    ]
    is_starting = any(
        state and (state.is_scheduled() or state.timestamp > moment - STARTING) for state in states
    )
    return None if is_starting or is_held(workspace.root, f"{job}-attempt") else found


def _start(
    client: SyncPrefectClient, target: DeploymentResponse, workspace: LoadedWorkspace, **parameters: Any
) -> None:
    name = " ".join([workspace.config.name, *parameters.values()])
    client.create_flow_run_from_deployment(target.id, parameters=parameters, name=name, tags=["catch-up"])

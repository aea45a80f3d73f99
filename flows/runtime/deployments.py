"""A pool's three Prefect deployments, and their schedules."""

from datetime import UTC, datetime, timedelta
from importlib.metadata import version

from prefect import Flow
from prefect.client.orchestration import SyncPrefectClient
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron, Interval, Schedule
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from flows import scheduled
from peakpool.errors import InputError
from tasks.service.catch_up import CATCH_UP_TAG, find_deployment, runs_due_by
from tasks.service.timetable import settlement_day
from tasks.workspace.folder import Workspace

FLOWS: dict[str, Flow[..., None]] = {
    "ingest": scheduled.ingest,
    "dispatch": scheduled.dispatch,
    "settle": scheduled.settle,
}
ANCHOR = datetime(2000, 1, 1, tzinfo=UTC)


def deployments_of(workspace: Workspace, name: str) -> dict[str, RunnerDeployment]:
    """The pool's deployments, by job."""
    return {
        job: RunnerDeployment.from_flow(
            FLOWS[job],
            name=name,
            schedules=schedules,
            parameters={"folder": str(workspace.root)},
            tags=["peakpool", name],
            version=version("peakpool"),
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for job, schedules in schedules_of(workspace).items()
    }


def schedules_of(workspace: Workspace) -> dict[str, list[Schedule]]:
    config, service = workspace.config, workspace.config.service
    evening = f"{service.dispatch_time.minute} {service.dispatch_time.hour} * * *"
    monthly = f"{service.settle_time.minute} {service.settle_time.hour} {settlement_day(config)} * *"
    return {
        "ingest": [Interval(timedelta(minutes=service.ingest_minutes), ANCHOR)],
        "dispatch": [Cron(evening, config.timezone)] if config.batteries else [],
        "settle": [Cron(monthly, config.timezone)],
    }


def schedule_in_words(workspace: Workspace) -> str:
    config, service = workspace.config, workspace.config.service
    plans = f"plans at {service.dispatch_time:%R}" if config.batteries else "has no battery to plan"
    return (
        f"ingests every {service.ingest_minutes} min, {plans}, and settles on day "
        f"{settlement_day(config)} at {service.settle_time:%R} ({config.timezone})."
    )


def require_own_name(client: SyncPrefectClient, workspace: Workspace) -> None:
    """Refuse a pool whose name a running service uses, as this one would take over its deployments."""
    if not (found := find_deployment(client, "ingest", workspace.slug)):
        return
    folder = found.parameters.get("folder")
    if folder != str(workspace.root) and not found.paused and found.status == "READY":
        raise InputError(
            f"This Prefect server already serves a pool named {workspace.slug}, from {folder}. Give "
            f"{workspace.root} another name in its pool.toml, or pause that deployment."
        )


def clear_the_backlog(client: SyncPrefectClient, name: str) -> None:
    """Close dead runs, and delete missed ones, whose work catching up does once. Nothing may be running."""
    unfinished = ["SCHEDULED", "PENDING", "RUNNING", "CANCELLING"]
    for job in FLOWS:
        found = find_deployment(client, job, name)
        for run in runs_due_by(client, found, datetime.now(UTC), unfinished) if found else []:
            if run.state and not run.state.is_scheduled():
                client.set_flow_run_state(run.id, Crashed(message="The service died."), force=True)
            elif run.auto_scheduled or CATCH_UP_TAG in run.tags:
                client.delete_flow_run(run.id)

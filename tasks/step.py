"""The pipeline's use of Prefect: tasks, a run's name and log, and progress bars. None needs a run."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar, cast
from uuid import UUID

from prefect import Task, get_client
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.logging import get_logger, get_run_logger
from prefect.runtime import flow_run
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from tasks.workspace.folder import Workspace

P = ParamSpec("P")
R = TypeVar("R")
STEP_PERCENT = 5  # each update is a call to the server


def in_a_run() -> bool:
    return FlowRunContext.get() is not None


class Step(Task[P, R]):
    """A Prefect task that is a plain function outside a flow run, so plans go on while Prefect is down."""

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if in_a_run():
            return super().__call__(*arguments, **options)
        options.pop("wait_for", None)
        return self.fn(*arguments, **options)


def step(name: str) -> Callable[[Callable[P, R]], Task[P, R]]:
    """Make a function a named task. Prefect caches nothing: the store is the record, and hashing is slow."""
    return lambda function: Step(
        function, name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False
    )


def run_log() -> "logging.Logger | logging.LoggerAdapter[logging.Logger]":
    """The log that the Prefect UI shows for the run."""
    return get_run_logger() if in_a_run() else get_logger()


def name_run(workspace: Workspace, subject: object) -> None:
    """Name the current flow run. Only inside the flow is a default day or period known."""
    if in_a_run():
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(flow_run.id, f"{workspace.config.name} {subject}")


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """A progress bar in the terminal and the UI. It yields a function that takes the number just finished."""
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    artifact = cast(UUID, create_progress_artifact(0.0, description=description)) if in_a_run() else None
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        row = bar.add_task(description, total=total)

        def advance(finished: int) -> None:
            before = bar.tasks[row].percentage
            bar.advance(row, finished)
            if artifact and (percent := bar.tasks[row].percentage) // STEP_PERCENT > before // STEP_PERCENT:
                update_progress_artifact(artifact, round(percent, 1))

        yield advance
        advance(total - int(bar.tasks[row].completed))  # the work may have ended early

"""A progress bar, in the terminal and in the Prefect UI."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast
from uuid import UUID

from prefect.artifacts import create_progress_artifact, update_progress_artifact
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

STEP_PERCENT = 5  # each update is a call to the server


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number just finished. A log file or a pipe gets no bar."""
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    artifact = cast(UUID, create_progress_artifact(0.0, description=description))
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        row = bar.add_task(description, total=total)

        def advance(finished: int) -> None:
            before = bar.tasks[row].percentage
            bar.advance(row, finished)
            if (percent := bar.tasks[row].percentage) // STEP_PERCENT > before // STEP_PERCENT:
                update_progress_artifact(artifact, round(percent, 1))

        yield advance
        advance(total - int(bar.tasks[row].completed))  # the work may have ended early

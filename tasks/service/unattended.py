"""What surrounds a job that nobody watches: checks at the start, the log, alerts and catching up."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from peakpool.errors import InputError, PeakpoolError, located
from schemas.journal import Alert, Job, StoreSummary
from tasks.dispatch.delivery import unusable_variables
from tasks.notify import alert_messages
from tasks.notify.alerts import RaisedAlerts, raise_alerts
from tasks.notify.channels import url_channels
from tasks.pages.summary import printable
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.service.attempts import attempt, record_crashes
from tasks.service.catch_up import catch_up
from tasks.service.status import GRACE, Health
from tasks.step import in_a_run
from tasks.store.connection import StoreBusyError, file_state
from tasks.store.damage import StoreDamagedError, reports_damage
from tasks.store.summary import read_summary, summarise_store
from tasks.workspace.clock import now
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import SERVICE_FOLDER, read_journal


def load_for_service(roots: list[Path]) -> list[LoadedWorkspace]:
    """Load and check the pools to serve, while someone is still there to read an error."""
    for channel in url_channels():
        with located(channel.name):
            channel.load_block()
    by_slug: dict[str, LoadedWorkspace] = {}
    for workspace in map(load_workspace, roots):
        if (other := by_slug.setdefault(workspace.slug, workspace)).root != workspace.root:
            raise InputError(
                f"{other.root} and {workspace.root} would both be {workspace.slug} in Prefect. "
                "Give each its own name in its pool.toml."
            )
        if fault := unusable_variables(workspace):
            raise InputError(f"{workspace.root}: {fault}")
        try:
            with suppress(StoreBusyError):
                summarise_store(workspace, wait_seconds=5)
        except StoreDamagedError:
            with suppress(PeakpoolError):  # after a power cut, nobody is there to read the error
                raise_due_alerts(workspace)
            raise
    return list(by_slug.values())


def load_for_run(folder: Path) -> LoadedWorkspace:
    """Load a pool. A broken pool.toml is recorded as a failed ingest, so that the next ingest clears it."""
    try:
        return load_workspace(folder)
    except InputError:
        if not (folder / SERVICE_FOLDER).is_dir():
            raise
        with attempt(folder, "ingest", "inbox", None):
            raise


@contextmanager
def unattended(workspace: LoadedWorkspace, job: Job, subject: object) -> Iterator[None]:
    """Record the block as an attempt at a job. Then, even if it failed, send alerts and catch up."""
    try:
        with attempt(workspace.root, job, subject, workspace):
            yield
    except Exception:
        with suppress(Exception):  # the run's own error is the one to show
            _follow_up(workspace)
        raise
    _follow_up(workspace)


def _follow_up(workspace: LoadedWorkspace) -> None:
    raise_due_alerts(workspace)
    if in_a_run():
        catch_up(workspace)


def raise_due_alerts(
    workspace: Workspace, others: Iterable[Alert] = (), remembered: RaisedAlerts | None = None
) -> None:
    """Raise alerts for failed runs and for the pool's health, even if the store is busy or broken."""
    with suppress(PeakpoolError):
        record_crashes(workspace.root)
    journal, moment = read_journal(workspace.root), now(workspace.config)
    try:
        summary = read_summary(workspace, moment, wait_seconds=5)
    except StoreDamagedError as error:  # all else that fails follows from this
        damage = alert_messages.damaged_store(str(error), file_state(workspace.store))
        raise_alerts(workspace, [damage, *others], remembered)
        return
    except PeakpoolError:
        summary = journal.standing or StoreSummary(as_of=moment.to_pydatetime())
    findings = Health(workspace, summary, journal, moment).findings()
    failed = [run for run in journal.attempts.values() if run.went_wrong and not reports_damage(run.message)]
    alerts = [alert_messages.failed_run(run) for run in failed]
    alerts += [each for each in findings if isinstance(each, Alert)]
    # After downtime the readings wait in the inbox. Only a recent ingest shows that a meter is silent.
    ingest = journal.attempt("ingest", "inbox")
    if not (ingest and ingest.outcome == "done" and moment - ingest.at < GRACE):
        alerts = [alert for alert in alerts if alert.kind != "meter.silent"]
    raise_alerts(workspace, [*alerts, *others], remembered)


def log(workspace: Workspace, text: str) -> None:
    """Write one line to the service's log, which is standard error."""
    line = printable(" ".join(f"{now(workspace.config):%F %T} {workspace.config.name}: {text}".split()))
    with suppress(OSError):  # a log on a full disk must stop no plan
        print(line, file=sys.stderr, flush=True)

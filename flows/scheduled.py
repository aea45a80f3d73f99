"""The flows as they are deployed: a command's own flow, with what an unattended run needs around it."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from flows import dispatch as planning
from flows import settle as sharing
from peakpool.calendar.periods import DAY, Period
from peakpool.errors import InputError
from schemas.journal import Job
from tasks.dispatch.delivery import deliver_the_rest
from tasks.ingest.inbox import check_new_readings, ingest_inbox
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.readings.forecast_errors import score_forecasts
from tasks.readings.priced_days import default_period, require_just_ended
from tasks.service.agenda import Agenda
from tasks.service.attempts import attempt, log
from tasks.service.catch_up import catch_up
from tasks.service.review import has_news, review_data, review_peaks
from tasks.service.watch import watch
from tasks.step import in_a_run, name_run
from tasks.store.summary import job_lock, summarise_store
from tasks.workspace.locks import FOLDER
from tasks.workspace.requests import now


@flow(persist_result=False)
def ingest(folder: Path) -> None:
    """Take in the inbox, send the alerts, and start any plan or settlement that is overdue."""
    workspace = _open(folder)
    name_run(workspace, f"inbox {now(workspace.config):%F %R}")
    with _unattended(workspace, "ingest", "inbox"):
        if workspace.config.service.delivery_url_env:  # first, so that no fault below keeps a plan back
            deliver_the_rest(workspace)
        intake = ingest_inbox(workspace)
        if intake.files:
            log(workspace, f"files ingested: {intake.files:,}")
            check_new_readings(workspace, intake)
            score_forecasts(workspace, now(workspace.config), wait_for=[intake])
        if has_news(workspace):
            review_peaks(workspace)
            review_data(workspace)


@flow(persist_result=False)
def dispatch(folder: Path, date: dt.date | None = None) -> None:
    """Plan a day, and publish it.

    Args:
        folder: The pool's folder.
        date: By default tomorrow. Of today, the rest is planned.
    """
    workspace = _open(folder)
    today = now(workspace.config).date()
    # A run that starts late, after midnight, is still for the day that it was meant for.
    meant = _scheduled_day(workspace) if in_a_run() else today
    day = date or max(meant + DAY, today)
    name_run(workspace, day)
    if _is_automatic() and Agenda(workspace).is_planned(day):
        return
    with _unattended(workspace, "dispatch", day):
        as_of = now(workspace.config).to_pydatetime() if day == today else None
        log(workspace, f"the plan for {day} is published: {planning.dispatch.fn(folder, day, as_of).status}")
    review_peaks(workspace)
    review_data(workspace)


@flow(task_runner=sharing.ALL_CORES, persist_result=False)
def settle(folder: Path, period: str | None = None, invoice_total: float | None = None) -> None:
    """Split a period's bill into statements.

    Args:
        folder: The pool's folder.
        period: Such as 2025-06, or 2025-06-01..2025-06-15. By default the last.
        invoice_total: The utility's invoice. By default the one that the period's latest revision met.
    """
    workspace = _open(folder)
    if not period:
        ingest_inbox(workspace)
    label = period or (Agenda(workspace).next_period() if _is_automatic() else default_period(workspace))
    if not label:
        name_run(workspace, "nothing due")
        return
    if not period and invoice_total is not None:
        require_just_ended(workspace.config, label)
    with suppress(InputError):  # it is refused below, where that is noted
        label = Period.parse(label, workspace.config.billing_day).label(workspace.config.billing_day)
    name_run(workspace, label)
    # The last total is read in our turn, as a command that was ahead of us may have given a new one.
    with _unattended(workspace, "settle", label), job_lock(workspace, "settle"):
        if invoice_total is None and (latest := summarise_store(workspace).settlements.get(label)):
            invoice_total = latest.invoice_total
        revision = sharing.settle_in_turn(workspace, label, invoice_total).revision
        log(workspace, f"{label} is settled: revision {revision}")


def _scheduled_day(workspace: LoadedWorkspace) -> dt.date:
    """As a plain date. Prefect's own kind is Pendulum's, and deprecated."""
    return dt.datetime.fromtimestamp(flow_run.scheduled_start_time.timestamp(), workspace.zone).date()


def _is_automatic() -> bool:
    """Nobody asked for such a run, so it does only what is still due when it starts."""
    return in_a_run() and not {"auto-scheduled", "catch-up"}.isdisjoint(flow_run.tags)


def _open(folder: Path) -> LoadedWorkspace:
    """A broken pool.toml stops every job. It is noted as the ingest's failure, whose next run clears it."""
    try:
        return load_workspace(folder)
    except InputError:
        if not (folder / FOLDER).is_dir():
            raise
        with attempt(folder, "ingest", "inbox", None):
            raise


@contextmanager
def _unattended(workspace: LoadedWorkspace, job: Job, subject: object) -> Iterator[None]:
    try:
        with attempt(workspace.root, job, subject, workspace):
            yield
    except Exception:
        with suppress(Exception):  # the run's own error is the one to show
            _look_around(workspace)
        raise
    _look_around(workspace)


def _look_around(workspace: LoadedWorkspace) -> None:
    watch(workspace)
    if in_a_run():
        catch_up(workspace)

"""A pool's health, at once. This starts no Prefect, imports no solver, and does not wait for the store."""

from contextlib import suppress
from datetime import date

import pandas as pd

from peakpool.calendar.periods import DAY
from peakpool.errors import PeakpoolError
from schemas.journal import Journal, StoreSummary
from schemas.results.operations import Check, ServeReport, StatusReport
from tasks.pages.summary import Summary
from tasks.service.attempts import notice_crashes
from tasks.service.health import Health
from tasks.service.timetable import readings_until
from tasks.store.attaching import StoreBusyError
from tasks.store.summary import read_summary
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import read_journal
from tasks.workspace.locks import is_held

STORE_WAIT_SECONDS = 0.1


def pool_status(workspace: Workspace, now: pd.Timestamp) -> StatusReport:
    with suppress(PeakpoolError):  # the folder may not be ours to write
        notice_crashes(workspace.root)
    journal = read_journal(workspace.root)
    try:
        standing: StoreSummary | None = read_summary(workspace, now, STORE_WAIT_SECONDS)
    except StoreBusyError:
        standing = journal.standing
    known = standing or StoreSummary(as_of=now.to_pydatetime())
    if standing:
        checks = [
            each for each in Health(workspace, known, journal, now).findings() if isinstance(each, Check)
        ]
    else:
        problem = "The store is in use, and no run has finished yet. Ask again when one has."
        checks = [Check(part="readings", state="missing", problem=problem)]
    checks.append(_service(workspace, journal))
    until = readings_until(workspace.config, known)
    return StatusReport(
        as_of=now.to_pydatetime(),
        store_read_at=standing.as_of.astimezone(workspace.zone) if standing else None,
        last_plan=max(known.plans, default=None),
        first_unplanned=_first_unplanned(known, now.date()),
        readings_until=until and until.to_pydatetime(),
        checks=checks,
        problems=[check.problem for check in checks if check.problem],
    )


def _first_unplanned(standing: StoreSummary, today: date) -> date:
    day = max((day for day in standing.plans if day <= today), default=today)
    while day in standing.plans:
        day += DAY
    return day


def _service(workspace: Workspace, journal: Journal) -> Check:
    if not journal.serving:
        return Check(part="service", state="off")
    since = f"{journal.serving.since.astimezone(workspace.zone):%F %R}"
    if is_held(workspace.root, "serve"):
        return Check(part="service", state="fresh", detail=f"running since {since}")
    problem = f"The service that began at {since} has died. Start it again: peakpool serve"
    return Check(part="service", state="failed", problem=problem)


def status_summary(report: StatusReport) -> Summary:
    rows = [[f"{check.part} {check.subject}".strip(), check.state, check.detail] for check in report.checks]
    sentences = [*report.problems]
    if report.first_unplanned < report.as_of.date():
        sentences.append(
            f"The plans stop after {report.first_unplanned - DAY}: {report.first_unplanned} has no plan."
        )
    if report.store_read_at and report.store_read_at.timestamp() != report.as_of.timestamp():
        sentences.append(f"The store is in use. This is as it was at {report.store_read_at:%F %R}.")
    title = "The pool needs attention" if report.problems else "Nothing needs attention"
    return Summary(title, sentences, [], [["what", "state", ""], *rows], text_columns=3, has_total=False)


def service_summary(report: ServeReport) -> Summary:
    sentences = [f"{pool.name}: {pool.schedule}" for pool in report.pools]
    return Summary(
        f"Serving. The Prefect UI is at {report.ui_url}", [*sentences, "Ctrl-C stops it."], report.warnings
    )

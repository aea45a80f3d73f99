"""The flows as they are deployed: a command's own work, with what an unattended run needs around it."""

import datetime as dt
from pathlib import Path

from prefect import flow

from flows.dispatch import dispatch as dispatch_flow
from flows.settle import settle_under_lock
from schemas.results.settlement import SettleReport
from tasks.dispatch.delivery import deliver_pending
from tasks.fanout.solver import ALL_CORES
from tasks.ingest.steps import check_common_load, check_new_readings, ingest_inbox
from tasks.readings.forecast_errors import score_forecasts
from tasks.service.catch_up import Agenda, day_to_plan, is_automatic, period_to_settle
from tasks.service.review import has_unreviewed_files, review_data, review_peaks
from tasks.service.unattended import load_for_run, log, unattended
from tasks.step import name_run
from tasks.store.summary import job_lock
from tasks.workspace.clock import now


@flow(persist_result=False)
def ingest(folder: Path) -> None:
    """Ingest the inbox, send the alerts, and start any plan or settlement that is overdue."""
    workspace = load_for_run(folder)
    name_run(workspace, f"inbox {now(workspace.config):%F %R}")
    with unattended(workspace, "ingest", "inbox"):
        if workspace.config.service.delivery_url_env:  # first, so that no fault below keeps a plan back
            deliver_pending(workspace)
        report = ingest_inbox(workspace)
        if report.files:  # unlike the command, as this runs every few minutes
            log(workspace, f"files ingested: {report.files:,}")
            check_new_readings(workspace, report)
            if workspace.config.main_meter:
                check_common_load(workspace, report)
            score_forecasts(workspace, now(workspace.config), wait_for=[report])
        if has_unreviewed_files(workspace):
            review_peaks(workspace)
            review_data(workspace)


@flow(persist_result=False)
def dispatch(folder: Path, date: dt.date | None = None) -> None:
    """Plan a day, and publish the plan.

    Args:
        folder: The pool's folder.
        date: The day to plan, by default tomorrow. For today, the rest of the day is planned.
    """
    workspace = load_for_run(folder)
    today = now(workspace.config).date()
    day = date or day_to_plan(workspace, today)
    name_run(workspace, day)
    if is_automatic() and Agenda(workspace).is_planned(day):
        return
    with unattended(workspace, "dispatch", day):
        as_of = now(workspace.config).to_pydatetime() if day == today else None
        report = dispatch_flow.fn(folder, day, as_of)
        log(workspace, f"the plan for {day} is published: {report.status}")
    review_peaks(workspace)
    review_data(workspace)


@flow(task_runner=ALL_CORES, persist_result=False)
def settle(
    folder: Path,
    period: str | None = None,
    invoice_total: float | None = None,
    drop_invoice_total: bool = False,
) -> None:
    """Split a period's bill into statements.

    Args:
        folder: The pool's folder.
        period: The period to settle, such as 2025-06 or 2025-06-01..2025-06-15. By default the last.
        invoice_total: The total of the utility's invoice. By default the one last given for the period.
        drop_invoice_total: Forget that total, so that the invoices add up to the bill under the tariff.
    """
    workspace = load_for_run(folder)
    if not period:
        ingest_inbox(workspace)  # which period is the last depends on the readings
    label = period_to_settle(workspace, period, invoice_total)
    name_run(workspace, label or "nothing due")
    if not label:
        return
    with unattended(workspace, "settle", label), job_lock(workspace, "settle"):
        report = settle_under_lock(workspace, label, invoice_total, drop_invoice_total)
        log(workspace, f"{label} is settled: revision {report.revision}{_remarks(report)}")


def _remarks(report: SettleReport) -> str:
    carried = f", with the invoice total carried over from revision {report.invoice_total_from}"
    overlap = f". Do not send it: some days are already invoiced under {', '.join(report.overlaps)}"
    return carried * bool(report.invoice_total_from) + overlap * bool(report.overlaps)

"""Publish a study or a settlement: to the store, to out/, and to Prefect."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pandas as pd

from peakpool.allocation.split import SplitWithCosts
from peakpool.errors import PeakpoolError
from peakpool.settlement.periods import PeriodResult, SettlementResult, StudyResult
from schemas.config.pool import PoolConfig
from schemas.results.settlement import PeriodReport, SettleReport, StudyReport
from tasks.pages.artifacts import markdown, show_summary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings
from tasks.readings.late_readings import require_unchanged
from tasks.settlement.csv_files import config_files, invoices_csv, split_files
from tasks.settlement.pages.operator import operator_page
from tasks.settlement.pages.statement import statements
from tasks.settlement.pages.study import study_page
from tasks.settlement.report import settle_report, study_report
from tasks.settlement.revisions.causes import RevisionData, method_causes
from tasks.settlement.revisions.changes import READINGS, change_warnings, changes_since
from tasks.settlement.revisions.draft import DraftRevision, previous_period
from tasks.settlement.revisions.fingerprint import provenance_of, repeats
from tasks.settlement.revisions.folder import (
    next_revision_number,
    publishing,
    replace_files,
    require_known_approvals,
    revision_folder,
    write_out,
)
from tasks.settlement.revisions.inputs import billed_series
from tasks.settlement.revisions.invoice_total import InvoiceTotal, outdated_warnings
from tasks.settlement.revisions.ledger import Ledger, asks_the_same, with_entries_of
from tasks.settlement.revisions.ledger_warnings import ledger_warnings
from tasks.settlement.revisions.overlaps import Overlaps
from tasks.settlement.summary import split_summary, stability_summary
from tasks.step import step
from tasks.store.connection import open_store, transaction
from tasks.store.corrections import periods_read_anew, set_late_readings
from tasks.store.results import (
    Provenance,
    Revision,
    add_result,
    approved_and_latest,
    last_approved,
    latest_study,
    revisions_of,
)
from tasks.workspace.files import time_series_csv


@step("publish the study")
def publish_study(
    workspace: LoadedWorkspace, readings: RangeReadings, results: list[StudyResult]
) -> StudyReport:
    """Write the study's files, and store it unless it is the same as the last."""
    report = study_report(workspace, readings, results)
    provenance = provenance_of(workspace, readings, report)
    names = provenance.inputs.names
    files = split_files(report, results, names)
    files["report.html"] = study_page(workspace, readings, results, report, names)
    with publishing(workspace):
        with open_store(workspace.store) as store, transaction(store):
            number, fingerprint = latest_study(store, report.period)
            if fingerprint not in provenance.fingerprints:
                add_result(store, report, number + 1, provenance, _games(results), files={})
        replace_files(Path(report.folder), {name: text.encode() for name, text in files.items()})
    _show_split(workspace, report)
    return report


@step("publish the settlement")
def publish_settlement(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    results: list[SettlementResult],
    total: InvoiceTotal,
) -> SettleReport:
    """Publish the settlement as a revision. It is stored whole, files and all, before any is in out/."""
    report = settle_report(workspace.config, readings, results, total.amount)
    provenance = provenance_of(workspace, readings, report)
    provenance.inputs.drops_invoice_total = total.is_dropped
    config = workspace.config
    with publishing(workspace):
        with open_store(workspace.store) as store:
            revisions, read_anew = revisions_of(store, report.period), periods_read_anew(store)
            ledger = Ledger(approved_and_latest(store), _carrying_forward(config))
        require_known_approvals(workspace, report.period, revisions)
        report = ledger.entered(report)
        if stored := _repeated(workspace, readings, report, provenance, revisions):
            report = with_entries_of(stored.report, report)
        number = stored.number if stored else next_revision_number(workspace, report.period, revisions)
        report = report.model_copy(
            update={"revision": number, "approved": bool(stored and stored.approved_at)}
        )
        with open_store(workspace.store) as store:
            overlaps = Overlaps.of(store, report, config.billing_day)
        earlier = [each for each in revisions if each.number < number]
        rested = {battery for result in results for battery in result.metered.rested}
        current = RevisionData(report, provenance.inputs, billed_series(config, readings), rested)
        changes = changes_since(workspace, last_approved(earlier), current)
        causes = changes.causes if changes else method_causes(earlier[-1], current) if earlier else []
        warnings = overlaps.warnings() + change_warnings(report, earlier) + overlaps.peak_warnings(report)
        warnings += outdated_warnings(total, report, config.decimals)
        report = report.model_copy(
            update={
                "causes": [str(cause) for cause in causes],
                "folder": str(revision_folder(workspace, report.period, number)),
                "invoice_total_from": total.carried_from and total.carried_from.revision,
                "overlaps": overlaps.blocking,
            }
        )
        report.warnings[:0] = warnings + ledger_warnings(ledger, report, read_anew)
        files = {}
        if not stored:
            names, previous = ledger.names | provenance.inputs.names, previous_period(workspace, report)
            draft = DraftRevision(workspace, readings, results, report, names, changes, previous)
            files = _files(draft, current.readings)
        with open_store(workspace.store) as store, transaction(store):
            require_unchanged(store, workspace, readings.priced, provenance.last_file_id)
            if not stored:
                add_result(store, report, number, provenance, _games(results), files)
            set_late_readings(store, report.period, provenance.last_file_id, 0)
        try:
            report.warnings.extend(write_out(workspace, report.period))
        except (PeakpoolError, OSError) as error:
            raise PeakpoolError(
                f"Revision {number} of {report.period} is stored, but its files are not all in out/, so send "
                f"none yet. {error}"
            ) from None
    _show_split(workspace, report)
    return report


def _carrying_forward(config: PoolConfig) -> dict[str, date]:
    """The members whose corrections may wait for their next invoice, each with its last day in the pool."""
    members = config.members if config.invoice.carry_forward else []
    return {member.id: member.left or date.max for member in members}


def _repeated(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    report: SettleReport,
    provenance: Provenance,
    revisions: list[Revision],
) -> Revision | None:
    """The latest revision, if this settlement repeats it and, unless it was approved, asks for the same."""
    if not revisions or provenance.inputs.drops_invoice_total:  # only a new revision can record that
        return None
    *earlier, last = revisions
    is_current = last.builds_on(last_approved(earlier)) and (
        last.approved_at or asks_the_same(last.report, report)
    )
    return last if is_current and repeats(workspace, readings, report, provenance, last) else None


def _files(draft: DraftRevision, billed_kw: pd.DataFrame) -> dict[str, str]:
    return {
        **split_files(draft.report, draft.results, draft.names),
        **config_files(draft.workspace),
        **statements(draft),
        "report.html": operator_page(draft),
        "invoices.csv": invoices_csv(draft.report, draft.names),
        READINGS: time_series_csv(billed_kw),
    }


def _games(results: Sequence[PeriodResult]) -> dict[str, SplitWithCosts]:
    return {result.label: result.allocation for result in results}


def _show_split(workspace: LoadedWorkspace, report: PeriodReport) -> None:
    topic = "settlement" if isinstance(report, SettleReport) else "study"
    shows_groups = report.closest_to_leaving and not report.worse_off  # its gains would belie their losses
    groups = f"\n\n{markdown(stability_summary(report))}" if shows_groups else ""
    show_summary(workspace, topic, split_summary(report), groups)

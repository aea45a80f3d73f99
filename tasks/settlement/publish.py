"""Publish a study or a settlement: to the store, to out/, and to Prefect."""

from collections.abc import Sequence
from pathlib import Path

from peakpool.allocation.split import SplitWithCosts
from peakpool.settlement.periods import PeriodResult, SettlementResult, StudyResult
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
from tasks.settlement.revisions.approval import overlap_warnings
from tasks.settlement.revisions.causes import RevisionData
from tasks.settlement.revisions.changes import Changes, change_warnings, changes_since, number_revision
from tasks.settlement.revisions.fingerprint import READINGS, billed_readings, provenance_of
from tasks.settlement.revisions.folder import publishing, replace_files, revision_folder, write_out
from tasks.settlement.summary import split_summary, stability_summary
from tasks.step import step
from tasks.store.connection import open_store, transaction
from tasks.store.corrections import set_late_readings
from tasks.store.results import add_result, approved_overlaps, latest_study, revisions_of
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
    show_split(workspace, report)
    return report


@step("publish the settlement")
def publish_settlement(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    results: list[SettlementResult],
    invoice_total: float | None,
) -> SettleReport:
    """Publish the settlement as a revision. It is stored whole, files and all, before any is in out/."""
    report = settle_report(workspace.config, readings, results, invoice_total)
    provenance = provenance_of(workspace, readings, report)
    current = RevisionData(report, provenance.inputs, billed_readings(readings))
    with publishing(workspace):
        with open_store(workspace.store) as store:
            revisions = revisions_of(store, report.period)
            overlaps = approved_overlaps(store, report)
        numbered = number_revision(workspace, report, provenance, revisions)
        changes = changes_since(workspace, numbered.approved, current)
        report = report.model_copy(
            update={
                "revision": numbered.number,
                "approved": bool(numbered.stored and numbered.stored.approved_at),
                "compared_with": changes and changes.approved.report.revision,
                "differences": changes and changes.differences,
                "causes": [str(cause) for cause in changes.causes] if changes else [],
                "folder": str(revision_folder(workspace, report.period, numbered.number)),
                "warnings": overlap_warnings(overlaps) + change_warnings(report, numbered) + report.warnings,
            }
        )
        files = {} if numbered.stored else _files(workspace, readings, results, report, current, changes)
        with open_store(workspace.store) as store, transaction(store):
            require_unchanged(store, workspace, readings.priced, provenance.last_file_id)
            if not numbered.stored:
                add_result(store, report, numbered.number, provenance, _games(results), files)
            set_late_readings(store, report.period, provenance.last_file_id, 0)
        report = report.model_copy(update={"warnings": report.warnings + write_out(workspace, report.period)})
    show_split(workspace, report)
    return report


def _files(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    results: list[SettlementResult],
    report: SettleReport,
    current: RevisionData,
    changes: Changes | None,
) -> dict[str, str]:
    names = (changes.approved.inputs.names if changes else {}) | current.inputs.names
    return {
        **split_files(report, results, names),
        **config_files(workspace),
        **statements(workspace, readings, results, report, names, changes),
        "report.html": operator_page(workspace, readings, results, report, names, changes),
        "invoices.csv": invoices_csv(report, names),
        READINGS: time_series_csv(current.readings),
    }


def _games(results: Sequence[PeriodResult]) -> dict[str, SplitWithCosts]:
    return {result.label: result.allocation for result in results}


def show_split(workspace: LoadedWorkspace, report: PeriodReport) -> None:
    topic = "settlement" if isinstance(report, SettleReport) else "study"
    groups = f"\n\n{markdown(stability_summary(report))}" if report.closest_to_leaving else ""
    show_summary(workspace, topic, split_summary(report), groups)

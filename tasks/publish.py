"""Publish a study or a settlement: to the store, to out/, and to Prefect."""

from pathlib import Path

from schemas.results import SettleReport, StudyReport
from tasks.artifacts import show_split
from tasks.collect import Collected
from tasks.folder import PoolFolder
from tasks.pages.operator import operator_page
from tasks.pages.statements import statements
from tasks.pages.study import study_page
from tasks.played import Settled, Studied
from tasks.reports.period import settle_report, study_report
from tasks.reports.tables import config_files, invoices_csv, split_files
from tasks.revisions.approval import overlap_warnings
from tasks.revisions.basis import READINGS, billed_readings, made_from, parse_readings, readings_csv
from tasks.revisions.causes import Side
from tasks.revisions.changes import Changes, change_warnings, changes_since
from tasks.revisions.folder import highest_published, publishing, replace_files, revision_folder, write_out
from tasks.step import step
from tasks.store import results
from tasks.store.connection import open_store
from tasks.store.results import Revision


@step("publish the study")
def publish_study(pool: PoolFolder, readings: Collected, studied: list[Studied]) -> StudyReport:
    report = study_report(pool, readings, studied)
    inputs = made_from(pool, readings, report)
    names = {member: own.name for member, own in inputs.basis.members.items()}
    files = split_files(report, studied, names)
    files["report.html"] = study_page(pool, readings, studied, report, names)
    with publishing(pool):
        with open_store(pool.store) as store:
            number, fingerprint = results.latest(store, "study", report.period)
            if fingerprint != inputs.fingerprint:
                games = {piece.label: piece.shared for piece in studied}
                results.add_result(store, report, number + 1, inputs, games, files={})
        replace_files(Path(report.folder), {name: text.encode() for name, text in files.items()})
    show_split(pool, report)
    return report


@step("publish the settlement")
def publish_settlement(
    pool: PoolFolder, readings: Collected, settled: list[Settled], invoice_total: float | None
) -> SettleReport:
    """The revision is stored whole, files and all, before any of it appears in out/."""
    report = settle_report(pool, readings, settled, invoice_total)
    inputs = made_from(pool, readings, report)
    with publishing(pool):
        with open_store(pool.store) as store:
            earlier = results.revisions_of(store, report.period)
            warnings = overlap_warnings(results.approved_overlaps(store, report))
        number, approved, is_new = _place(earlier, inputs.fingerprint, report.currency)
        if is_new and (unknown := highest_published(pool, report.period)) >= number:
            number = unknown + 1
            warnings.append(
                f"out/ holds a revision {unknown} that the store does not know. If it was sent, its invoices "
                "are not taken off. Restore the store that made it, or take them off yourself."
            )
        before = [each.report for each in earlier if each.number < number]
        warnings += change_warnings(
            report, approved.report if approved else None, before[-1] if before else None
        )
        changes = _changes(pool, approved, Side(report, inputs.basis, billed_readings(readings)))
        report = report.model_copy(
            update={
                "revision": number,
                "approved": not is_new and bool(earlier[-1].approved_at),
                "compared_with": changes and changes.approved.report.revision,
                "differences": changes and changes.differences,
                "causes": [str(cause) for cause in changes.causes] if changes else [],
                "folder": str(revision_folder(pool, report.period, number)),
                "warnings": warnings + report.warnings,
            }
        )
        if is_new:
            members = (changes.approved.basis.members if changes else {}) | inputs.basis.members
            names = {member: own.name for member, own in members.items()}
            files = split_files(report, settled, names) | config_files(pool)
            files |= {"invoices.csv": invoices_csv(report, names), READINGS: readings_csv(readings)}
            files["report.html"] = operator_page(pool, readings, settled, report, names, changes)
            files |= statements(pool, readings, settled, report, names, changes)
            with open_store(pool.store) as store:
                games = {piece.label: piece.shared for piece in settled}
                results.add_result(store, report, number, inputs, games, files)
        report = report.model_copy(update={"warnings": report.warnings + write_out(pool, report.period)})
    show_split(pool, report)
    return report


def _place(earlier: list[Revision], fingerprint: str, currency: str) -> tuple[int, Revision | None, bool]:
    """The settlement's number, the approved revision before it, and whether it is a new one."""
    if not earlier:
        return 1, None, True
    last, sent = earlier[-1], [each for each in earlier if each.approved_at]
    before = next((each for each in reversed(sent) if each is not last), None)
    comparable = before.number if before and before.report.currency == currency else None
    # If an earlier revision was approved after the last was made, the last bills the wrong difference.
    if last.fingerprint == fingerprint and last.report.compared_with == comparable:
        return last.number, before, False
    return last.number + 1, sent[-1] if sent else None, True


def _changes(pool: PoolFolder, approved: Revision | None, new: Side) -> Changes | None:
    if not approved or approved.report.currency != new.report.currency:
        return None
    with open_store(pool.store) as store:
        content = results.files_of(store, approved, [READINGS])[READINGS]
    old = Side(approved.report, approved.basis, parse_readings(content, pool.config.timezone))
    return changes_since(pool, old, new)

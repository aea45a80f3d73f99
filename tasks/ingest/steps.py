"""The Prefect tasks of an ingest, and what they show."""

from collections.abc import Sequence
from dataclasses import replace

from peakpool.calendar.periods import Period
from schemas.results.common import QualityFlag
from schemas.results.ingest import IngestReport
from tasks.ingest.loader import load_inbox
from tasks.pages.artifacts import show_summary
from tasks.pages.summary import Summary, forecast_sentences
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.readings.common_load import common_load_warnings
from tasks.readings.flags import flag_warnings
from tasks.step import step
from tasks.store.channels import days_of_last_files
from tasks.store.connection import open_store
from tasks.workspace.journal import edit_journal


@step("ingest the inbox")
def ingest_inbox(workspace: LoadedWorkspace, withdrawn: Sequence[str] = ()) -> IngestReport:
    """Load the inbox into the store, and note the rejected files in the journal."""
    report = load_inbox(workspace, withdrawn)
    with edit_journal(workspace.root) as journal:
        journal.rejected = report.rejected
    if report.files or report.rejected:
        show_summary(workspace, "ingest", replace(ingest_summary(report), warnings=report.all_warnings))
    return report


@step("check the readings")
def check_new_readings(workspace: LoadedWorkspace, report: IngestReport) -> list[QualityFlag]:
    """Flag the readings that look wrong, on the days that the ingested files cover."""
    flags = []
    with open_store(workspace.store) as store:
        for days, members in days_of_last_files(store, report.files, workspace.config.timezone).items():
            for first in range(0, len(members), series.MEMBERS_AT_ONCE):
                batch = members[first : first + series.MEMBERS_AT_ONCE]
                flags += series.screen_readings(store, workspace.config, days, batch).flags
    if flags:
        summary = Summary("Readings that look wrong", [], flag_warnings(flags))
        show_summary(workspace, "suspect-readings", summary)
    return flags


@step("check the common load")
def check_common_load(workspace: LoadedWorkspace, report: IngestReport) -> list[str]:
    """Warn if the main meter and the others do not fit together, in the last billing periods ingested."""
    config = workspace.config
    with open_store(workspace.store) as store:
        if not (spans := days_of_last_files(store, report.files, config.timezone)):
            return []
        last = Period.billing(max(span.last for span in spans), config.billing_day)
        first = Period.billing(min(span.first for span in spans), config.billing_day)
        days = Period(max(first.first, last.shifted(-1).first), last.last)
        net = series.net_import(store, config, config.intervals(days))
    if warnings := [each.words for each in common_load_warnings(config, net, days)]:
        show_summary(workspace, "common-load", Summary("The common load looks wrong", [], warnings))
    return warnings


def ingest_summary(report: IngestReport) -> Summary:
    """An ingest's report in words."""
    if not report.files and not report.rejected:
        return Summary("Nothing new in the inbox", [], report.warnings)
    sentences = [f"Readings: {report.new_readings:,} new, {report.revised_readings:,} revised."]
    if report.new_forecasts or report.revised_forecasts:
        sentences.append(
            f"Forecast values: {report.new_forecasts:,} new, {report.revised_forecasts:,} revised."
        )
    rejected = f", {len(report.rejected):,} rejected" if report.rejected else ""
    title = f"Files: {report.files:,} ingested{rejected}"
    return Summary(title, sentences + forecast_sentences(report.forecast_errors), report.warnings)

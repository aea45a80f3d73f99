"""The ingest flow: from the inbox into the store."""

from pathlib import Path

from prefect import flow

from schemas.results.ingest import IngestReport
from tasks.ingest.steps import check_common_load, check_new_readings, ingest_inbox
from tasks.readers.pool import load_workspace
from tasks.readings.flags import flag_warnings
from tasks.readings.forecast_errors import score_forecasts
from tasks.step import name_run
from tasks.store.summary import job_lock
from tasks.workspace.clock import now


@flow(persist_result=False)
def ingest(folder: Path, withdraw: list[str] | None = None) -> IngestReport:
    """Validate the inbox's new files, and store their readings and forecasts."""
    workspace = load_workspace(folder)
    name_run(workspace, "inbox")
    with job_lock(workspace, "ingest"):
        report = ingest_inbox(workspace, withdraw or [])
        flags = check_new_readings(workspace, report)
        imbalances = check_common_load(workspace, report) if workspace.config.main_meter else []
        errors = score_forecasts(workspace, now(workspace.config), wait_for=[flags, report])
    warnings = report.warnings + flag_warnings(flags) + imbalances
    return report.model_copy(update={"forecast_errors": errors, "marks": flags, "warnings": warnings})

"""The inbox into DuckDB."""

from pathlib import Path

from prefect import flow

from schemas.results.ingest import IngestReport
from tasks.ingest.inbox import check_new_readings, ingest_inbox
from tasks.readers.pool import open_pool
from tasks.readings.flags import in_words
from tasks.readings.forecast_errors import score_forecasts
from tasks.step import name_run
from tasks.store.summary import turn
from tasks.workspace.requests import now


@flow(persist_result=False)
def ingest(folder: Path, withdraw: list[str] | None = None) -> IngestReport:
    """Validate the inbox's new files, and store their readings and forecasts."""
    pool = open_pool(folder)
    name_run(pool, "inbox")
    with turn(pool, "ingest"):
        intake = ingest_inbox(pool, withdraw or [])
        marks = check_new_readings(pool, intake)
        errors = score_forecasts(pool, now(pool.config), wait_for=[marks, intake])
    warnings = intake.warnings + in_words(marks)
    return intake.model_copy(update={"forecast_errors": errors, "marks": marks, "warnings": warnings})

"""The inbox into DuckDB."""

from pathlib import Path

from prefect import flow

from flows.naming import name_run
from schemas.results import IngestReport
from tasks.folder import open_pool
from tasks.intake.inbox import ingest_inbox
from tasks.marks import in_words
from tasks.quality import check_new_readings
from tasks.requests import now
from tasks.scoring import score_forecasts
from tasks.service.stock import turn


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

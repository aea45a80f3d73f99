"""Alerts, as Prefect events. An automation can pass them on to any of Prefect's notification blocks."""

from prefect.events import emit_event

from schemas.results import DispatchReport
from tasks.folder import PoolFolder


def alert_fallback(pool: PoolFolder, report: DispatchReport) -> None:
    emit_event(
        "peakpool.plan.fallback",
        resource={
            "prefect.resource.id": f"peakpool.plan.{report.date}",
            "prefect.resource.name": pool.config.name,
        },
        payload={"date": str(report.date), "reason": report.warnings[0], "file": report.file},
    )

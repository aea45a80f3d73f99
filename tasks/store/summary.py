"""How far a pool's readings, plans and settlements have got. `status` needs this to import and run fast."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import pandas as pd

from peakpool.errors import PeakpoolError
from peakpool.readings.channels import METER_QUANTITIES
from schemas.journal import PlanSummary, SettlementSummary, StoreSummary
from tasks.store.connection import Store, open_store
from tasks.store.files import last_file_id
from tasks.workspace.clock import now
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import edit_journal, locked


def read_summary(
    workspace: Workspace, as_of: pd.Timestamp, wait_seconds: float | None = None
) -> StoreSummary:
    """The summary as of that time. It is empty, and no store is made, if there is none yet."""
    if not workspace.store.exists():
        return StoreSummary(as_of=as_of.to_pydatetime())
    with open_store(workspace.store, wait_seconds) as store:
        return _query_summary(store, as_of.to_pydatetime())


def summarise_store(workspace: Workspace, wait_seconds: float | None = None) -> StoreSummary:
    """The summary as of now. The journal gets a copy, for when the store is busy."""
    summary = read_summary(workspace, now(workspace.config), wait_seconds)
    with edit_journal(workspace.root) as journal:
        journal.standing = summary
    return summary


@contextmanager
def job_lock(workspace: Workspace, job: str) -> Iterator[None]:
    """Hold a job's own lock, so that its runs take turns, and refresh the journal's summary at the end."""
    with locked(workspace.root, job):
        yield
        with suppress(PeakpoolError):  # the work is done, and whoever has the store will refresh it
            summarise_store(workspace, wait_seconds=1)


def _query_summary(store: Store, as_of: datetime) -> StoreSummary:
    query = """
        SELECT member, meter, min(first_ms), max(end_ms), quantity = 'battery_kw' AS of_battery
        FROM current_channels JOIN (
            SELECT channel_id, min(epoch_ms(start)) AS first_ms,
                   max(epoch_ms(start) + 60000 * minutes::BIGINT) AS end_ms
            FROM channel_values WHERE epoch_ms(start) + 60000 * minutes::BIGINT <= ? GROUP BY channel_id
        ) USING (channel_id)
        WHERE list_contains(?, quantity) GROUP BY member, meter, of_battery
    """
    found = store.execute(query, [1000 * as_of.timestamp(), [*METER_QUANTITIES, "battery_kw"]]).fetchall()
    rows = [row for *row, of_battery in found if not of_battery]
    ends: dict[str, dict[str, datetime]] = defaultdict(dict)
    for member, meter, _, end_ms in rows:
        ends[member][meter] = datetime.fromtimestamp(end_ms / 1000, as_of.tzinfo)
    first_ms = min((row[2] for row in rows), default=None)
    return StoreSummary(
        as_of=as_of,
        last_file_id=last_file_id(store),
        readings_since=None if first_ms is None else datetime.fromtimestamp(first_ms / 1000, as_of.tzinfo),
        readings_until=ends,
        battery_until={
            site: datetime.fromtimestamp(end_ms / 1000, as_of.tzinfo)
            for site, _, _, end_ms, of_battery in found
            if of_battery
        },
        plans={plan.day: plan for plan in _plans(store, as_of)},
        settlements={settlement.period: settlement for settlement in _settlements(store)},
    )


def _plans(store: Store, as_of: datetime) -> list[PlanSummary]:
    query = """
        SELECT day, epoch(as_of), CASE status WHEN 'fallback' THEN report->>'$.warnings[0]' END,
               (report->>'expected_peak_kw') IS NULL
                   AND coalesce(created_at < (SELECT max(ingested_at) FROM files), false)
               OR EXISTS (
                   FROM files JOIN (
                       SELECT file_id, member FROM channels WHERE list_contains(?, quantity)
                       UNION SELECT file_id, member FROM raw_forecasts
                   ) USING (file_id)
                   WHERE ingested_at > created_at AND list_contains(report->>'$.stale_members[*]', member)
               )
        FROM plans WHERE as_of <= ? QUALIFY plan_id = max(plan_id) OVER (PARTITION BY day)
    """
    rows = store.execute(query, [list(METER_QUANTITIES), as_of]).fetchall()
    return [
        PlanSummary(day=day, as_of=datetime.fromtimestamp(known_s, UTC), fallback=reason, outdated=outdated)
        for day, known_s, reason, outdated in rows
    ]


def _settlements(store: Store) -> list[SettlementSummary]:
    query = """
        SELECT period, revision, (report->>'provisional')::BOOLEAN AS provisional,
               approved_at IS NOT NULL AS approved, report->>'compared_with' AS compared_with,
               report->>'invoice_total' AS invoice_total, coalesce(readings, 0) AS late_readings
        FROM results LEFT JOIN approvals USING (result_id) LEFT JOIN late_readings USING (period)
        WHERE kind = 'settle' QUALIFY revision = max(revision) OVER (PARTITION BY period) ORDER BY period
    """
    rows = store.execute(query)
    names = [column[0] for column in rows.description]
    return [SettlementSummary(**dict(zip(names, row, strict=True))) for row in rows.fetchall()]

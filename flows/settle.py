"""The settlement: the real bill, split into an invoice for each member."""

from contextlib import suppress
from pathlib import Path

from prefect import flow

from peakpool.calendar.periods import Period
from peakpool.settlement.metered import allocate_realised
from schemas.results.settlement import SettleReport
from tasks.fanout.solver import ALL_CORES, fan_out
from tasks.ingest.steps import ingest_inbox
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.readings.billing import read_billed_readings
from tasks.readings.late_readings import OvertakenError
from tasks.readings.priced_days import require_just_ended
from tasks.settlement.publish import publish_settlement
from tasks.settlement.revisions.invoice_total import (
    invoice_total_for,
    require_one_choice,
    total_of_the_months,
)
from tasks.settlement.revisions.ledger import is_year
from tasks.settlement.steps import allocation_steps, exact_split, make_invoices, price_meters
from tasks.step import name_run
from tasks.store.summary import job_lock
from tasks.workspace.arguments import period_request


@flow(task_runner=ALL_CORES, persist_result=False)
def settle(
    folder: Path,
    period: str | None = None,
    invoice_total: float | None = None,
    drop_invoice_total: bool = False,
) -> SettleReport:
    """Split the real bill into an invoice for each member. The period remembers its `invoice_total`."""
    workspace = load_workspace(folder)
    name_run(workspace, period or "last period")
    with job_lock(workspace, "settle"):
        return settle_under_lock(workspace, period, invoice_total, drop_invoice_total)


def settle_under_lock(
    workspace: LoadedWorkspace, period: str | None, given: float | None, drop: bool = False
) -> SettleReport:
    """Settle, for a caller that holds the job's lock. If readings change meanwhile, it starts again, once."""
    require_one_choice(given, drop)
    asked = period_request(workspace.config, period, given)
    with suppress(OvertakenError):
        return _settle_once(workspace, asked, given, drop)
    return _settle_once(workspace, asked, given, drop)


def _settle_once(
    workspace: LoadedWorkspace, asked: Period | None, given: float | None, drop: bool
) -> SettleReport:
    config, results = workspace.config, []
    readings = read_billed_readings(workspace, asked, ingest_inbox(workspace), settling=True)
    name_run(workspace, readings.label)
    if given is not None and not asked:
        require_just_ended(config, readings.label)
    total = invoice_total_for(workspace, readings, given, drop)
    for period_readings in readings.periods:
        metered = price_meters(workspace, period_readings, wait_for=[readings])
        if is_year(readings.label):
            total = total_of_the_months(workspace, readings.label, metered.period.bills)
        with fan_out(workspace, metered.period.game, after=metered) as fan:
            steps = allocation_steps(fan, metered.period.label)
            hindsight, allocation = allocate_realised(metered, fan.solve, config.split, steps)
        exact = exact_split(workspace, metered.period, allocation, metered)
        splits = metered, hindsight, allocation, exact
        results.append(fan.then(make_invoices)(*splits, total.amount, config.fee, config.decimals))
    return publish_settlement(workspace, readings, results, total)

"""The paper's Algorithm 1: on the real bill (`settle`), and in hindsight (`study`)."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from peakpool import Game
from peakpool.allocation.proof.bounds import whole_cost
from peakpool.allocation.split import SplitWithCosts, core_constraints
from peakpool.calendar.periods import Period
from peakpool.pool import problem_of
from peakpool.settlement.invoices import realised_solver
from peakpool.settlement.periods import SettlementResult
from schemas.results.settlement import SettleReport
from schemas.settings import read_settings
from tasks.fanout.solver import fan_out
from tasks.ingest.inbox import ingest_inbox
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.readings.billing import PeriodReadings, RangeReadings, read_billed_readings, require_whole_period
from tasks.readings.late_readings import OvertakenError
from tasks.readings.priced_days import require_just_ended
from tasks.settlement import steps as sharing
from tasks.settlement.publish import publish_settlement
from tasks.step import name_run
from tasks.store.summary import job_lock
from tasks.workspace.requests import period_request

# A thread for each batch that is under way on this machine.
ALL_CORES: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=read_settings().workers)


@flow(task_runner=ALL_CORES, persist_result=False)
def settle(folder: Path, period: str | None = None, invoice_total: float | None = None) -> SettleReport:
    """Split the real bill so that no member and no group would rather leave."""
    workspace = load_workspace(folder)
    name_run(workspace, period or "last period")
    with job_lock(workspace, "settle"):
        return settle_in_turn(workspace, period, invoice_total)


def settle_in_turn(
    workspace: LoadedWorkspace, period: str | None, invoice_total: float | None
) -> SettleReport:
    asked = period_request(workspace.config, period, invoice_total)
    with suppress(OvertakenError):  # once more, with the readings that came meanwhile
        return _settle_once(workspace, asked, invoice_total)
    return _settle_once(workspace, asked, invoice_total)


def _settle_once(
    workspace: LoadedWorkspace, asked: Period | None, invoice_total: float | None
) -> SettleReport:
    readings = read_billed_readings(workspace, asked, ingest_inbox(workspace), settling=True)
    name_run(workspace, readings.label)
    if invoice_total is not None:
        if not asked:
            require_just_ended(workspace.config, readings.label)
        require_whole_period(readings)
    settled = [_settled(workspace, readings, piece, invoice_total) for piece in readings.pieces]
    return publish_settlement(workspace, readings, settled, invoice_total)


def _settled(
    workspace: LoadedWorkspace, readings: RangeReadings, piece: PeriodReadings, total: float | None
) -> SettlementResult:
    metered, limits = sharing.price_meters(workspace, piece, wait_for=[readings]), workspace.config.limits
    with fan_out(workspace, problem_of(metered.pool), after=metered) as fan:
        if len(metered.pool.members) > limits.shapley_max_members:
            hindsight = whole_cost(fan.problem, fan.solve)
            solve = realised_solver(metered, hindsight, fan.solve)
            shared = sharing.generate_rows(fan, solve, limits, piece.label)
        else:
            best = sharing.list_game(fan, piece.label)
            hindsight, shared = best.cost(), _algorithm_1(sharing.realised_game(metered, best))
    return sharing.make_invoices(workspace.config, piece.label, metered, hindsight, shared, total)


def _algorithm_1(game: Game) -> SplitWithCosts:
    shapley = sharing.shapley_value(game)
    objection = sharing.check_core(game, shapley)
    if objection.stable:
        return SplitWithCosts(sharing.keep_shapley(game, shapley, objection), core_constraints(game))
    return SplitWithCosts(sharing.fairness_lp(game, objection), core_constraints(game))

"""The steps of the paper's Algorithm 1 and of the settlement around it, each a task of its own."""

import numpy as np
from prefect.logging import get_run_logger

from peakpool import Game, Objection, Pool, Settlement, Split, SplitLimits, allocation, settlement
from peakpool.allocation import Shared
from peakpool.arrays import Flags
from peakpool.engine.solve import Solved
from peakpool.game import all_coalitions, costs_of
from peakpool.pool import load_of
from peakpool.proof.evidence import Solver
from peakpool.proof.proven import prove
from peakpool.settlement import Metered
from schemas.config import PoolConfig
from tasks.collect import PieceReadings
from tasks.fanout.solver import FanOut
from tasks.folder import PoolFolder
from tasks.progress import progress
from tasks.step import step

shapley_value = step("Shapley value")(allocation.shapley_value)
check_core = step("core check")(allocation.check_core)


@step("recover the loads")
def recover_loads(pool: PoolFolder, readings: PieceReadings) -> Pool:
    load_kw = load_of(readings.net_kw, readings.battery_kw)
    return Pool(
        load_kw, pool.tariff, pool.config.batteries, history_kw=readings.history_kw, net_kw=readings.net_kw
    )


@step("price the meters")
def price_meters(pool: PoolFolder, readings: PieceReadings) -> Metered:
    return settlement.read_meters(
        readings.net_kw, pool.tariff, pool.config.batteries, readings.battery_kw, readings.history_kw
    )


def list_game(fan: FanOut, label: str) -> Game:
    """Call this from a flow. It solves every coalition."""
    coalitions = all_coalitions(len(fan.problem.members))
    with progress(f"Coalitions of {label}", len(coalitions)) as advance:
        return make_game(fan.problem.members, fan.solve(coalitions, False, advance))


@step("make the game")
def make_game(members: tuple[str, ...], solved: Solved) -> Game:
    return Game(members, solved.costs)


@step("scale to the real bill")
def realised_game(metered: Metered, best: Game) -> Game:
    def solve_best(coalitions: Flags, _with_values: bool) -> Solved:
        return Solved(costs_of(best, coalitions), np.empty((len(coalitions), 0)))

    solve = settlement.realised_solver(metered, best.cost(), solve_best)
    return Game(best.members, solve(all_coalitions(len(best.members)), False).costs)


def generate_rows(fan: FanOut, solve: Solver, limits: SplitLimits, label: str) -> Shared:
    """Call this from a flow. It is no task, as Dask would send a task's arguments along with each batch."""
    most_rounds = limits.rounds_for(len(fan.problem.members))
    with progress(f"Rounds of {label}, at most", most_rounds + 1) as advance:

        def watch(rounds: int, so_far: Shared) -> None:
            advance(1)
            spreads = 100 * so_far.split.spread, 100 * so_far.split.spread_lower_bound
            get_run_logger().info("After %d rounds the spread is %.2f%%, its bound %.2f%%.", rounds, *spreads)

        shared = prove(fan.problem, solve, limits, watch)
    return keep_proven(shared, wait_for=[fan.latest])


@step("keep the proven split")
def keep_proven(shared: Shared) -> Shared:
    get_run_logger().info("Nobody would leave: no excess is above %.2f.", shared.split.worst_excess)
    return shared


@step("keep the Shapley value")
def keep_shapley(game: Game, shapley: dict[str, float], objection: Objection) -> Split:
    get_run_logger().info("Nobody would leave: the worst excess is %.2f.", objection.excess)
    return allocation.describe(game, shapley, "shapley")


@step("fairness LP")
def fairness_lp(game: Game, objection: Objection) -> Split:
    leavers = "+".join(objection.coalition)
    get_run_logger().info("Under the Shapley value %s would gain %.2f by leaving.", leavers, objection.excess)
    return allocation.fair_split(game)


@step("invoices")
def make_invoices(
    config: PoolConfig, metered: Metered, hindsight: float, shared: Split, invoice_total: float | None
) -> Settlement:
    return settlement.invoice(metered, hindsight, shared, invoice_total, config.decimals)

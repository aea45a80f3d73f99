"""The steps of the paper's Algorithm 1 and of the settlement around it, each a task of its own."""

from dataclasses import replace

import numpy as np
from prefect.logging import get_run_logger

from peakpool import Game, Objection, Pool, Split, SplitLimits
from peakpool.allocation import split as allocation
from peakpool.allocation.algorithm import prove
from peakpool.allocation.proof.bounds import Solver
from peakpool.allocation.split import SplitWithCosts
from peakpool.arrays import Flags
from peakpool.coalitions.engine.solve import CoalitionCosts
from peakpool.coalitions.game import all_coalitions, costs_of
from peakpool.money import apportion, to_money
from peakpool.pool import FORMER_MEMBERS, best_run, billed_peaks, exact_bill, problem_of
from peakpool.readings.load import load_of
from peakpool.settlement import invoices as settlement
from peakpool.settlement.invoices import MeteredCosts
from peakpool.settlement.periods import SettlementResult, StudyResult
from peakpool.settlement.savings import on_their_own, sources_of, usual_splits
from schemas.config.pool import PoolConfig
from tasks.fanout.solver import FanOut
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import PeriodReadings
from tasks.step import progress, step

shapley_value = step("Shapley value")(allocation.shapley_value)
check_core = step("core check")(allocation.check_core)


@step("recover the loads")
def recover_loads(workspace: LoadedWorkspace, readings: PeriodReadings) -> Pool:
    load_kw = load_of(readings.net_kw, readings.battery_kw)
    return Pool(
        load_kw,
        workspace.tariff,
        workspace.config.batteries,
        history_kw=readings.history_kw,
        net_kw=readings.net_kw,
        **vars(workspace.config.membership),
    )


@step("price the meters")
def price_meters(workspace: LoadedWorkspace, readings: PeriodReadings) -> MeteredCosts:
    config = workspace.config
    return settlement.metered_costs(
        readings.net_kw,
        workspace.tariff,
        config.batteries,
        readings.battery_kw,
        readings.history_kw,
        config.membership,
    )


def list_game(fan: FanOut, label: str) -> Game:
    """Call this from a flow. It solves every coalition."""
    coalitions = all_coalitions(len(fan.problem.members))
    with progress(f"Coalitions of {label}", len(coalitions)) as advance:
        return make_game(fan.problem.members, fan.solve(coalitions, False, advance))


@step("make the game")
def make_game(members: tuple[str, ...], solved: CoalitionCosts) -> Game:
    return Game(members, solved.costs)


@step("scale to the real bill")
def realised_game(metered: MeteredCosts, best: Game) -> Game:
    def solve_best(coalitions: Flags, _with_values: bool) -> CoalitionCosts:
        return CoalitionCosts(costs_of(best, coalitions), np.empty((len(coalitions), 0)))

    solve = settlement.realised_solver(metered, best.cost(), solve_best)
    return Game(best.members, solve(all_coalitions(len(best.members)), False).costs)


def generate_rows(fan: FanOut, solve: Solver, limits: SplitLimits, label: str) -> SplitWithCosts:
    """Call this from a flow. It is no task, as Dask would send a task's arguments along with each batch."""
    most_rounds = limits.rounds_for(len(fan.problem.members))
    with progress(f"Rounds of {label}, at most", most_rounds + 1) as advance:

        def watch(rounds: int, so_far: SplitWithCosts) -> None:
            advance(1)
            spreads = 100 * so_far.split.spread, 100 * so_far.split.spread_lower_bound
            get_run_logger().info("After %d rounds the spread is %.2f%%, its bound %.2f%%.", rounds, *spreads)

        shared = prove(fan.problem, solve, limits, watch)
    return keep_proven(shared, wait_for=[fan.latest])


@step("keep the proven split")
def keep_proven(shared: SplitWithCosts) -> SplitWithCosts:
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
    config: PoolConfig,
    label: str,
    metered: MeteredCosts,
    hindsight: float,
    shared: SplitWithCosts,
    invoice_total: float | None,
) -> SettlementResult:
    settled = settlement.invoice(metered, hindsight, shared.split, invoice_total, config.decimals)
    pays = {member: lines["share"] + lines["tariff_adjustment"] for member, lines in settled.lines.items()}
    apart = on_their_own(metered.pool, shared.split, settled.realised)
    if len(apart) == 1 and FORMER_MEMBERS not in metered.pool.inexact_terms:
        # What a pool of one would pay alone is no estimate.
        apart = {member: replace(own, cost=float(pays[member])) for member, own in apart.items()}
    return SettlementResult(
        label=label,
        pool=metered.pool,
        shared=shared,
        on_their_own=apart,
        sources=sources_of(metered.pool),
        pays=pays,
        metered=metered,
        hindsight=hindsight,
        settlement=settled,
        peaks=billed_peaks(metered.pool, metered.grid_kw),
    )


@step("compare with going alone")
def compare(config: PoolConfig, label: str, members: Pool, shared: SplitWithCosts) -> StudyResult:
    split, problem = shared.split, problem_of(members)
    exact_total, joint_kw = best_run(members)
    own_kw = [
        best_run(members, member)[1] if member in problem.batteries else load_kw
        for member, load_kw in zip(problem.members, problem.load_kw, strict=True)
    ]
    # A schedule that is blind to tiers can lose money. Then the pool, like a member alone, would rest.
    idle_total = exact_bill(members, problem.load_kw.sum(axis=0)).total
    total = min(exact_total, idle_total) if members.inexact_terms else split.total
    adjustment = settlement.by_shares(total - split.total, split)
    pays = {member: share + adjustment.get(member, 0.0) for member, share in split.shares.items()}
    return StudyResult(
        label=label,
        pool=members,
        shared=shared,
        on_their_own=on_their_own(members, split),
        sources=sources_of(members),
        pays=apportion(pays, to_money(total, config.decimals), config.decimals),
        exact_total=exact_total,
        joint_kw=joint_kw,
        separate_kw=np.sum(own_kw, axis=0),
        usual_splits=usual_splits(members, split.total),
    )

"""The steps of a settlement and a study as Prefect tasks. The arithmetic is the library's."""

from peakpool import Game, Objection, Split, SplitLimits
from peakpool.allocation import algorithm, split
from peakpool.allocation.proof.generation import prove
from peakpool.coalitions.engine.solve import Solver
from peakpool.coalitions.game_data import GameData
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.settlement.exact_split import ExactSplit, split_exactly
from peakpool.settlement.metered import MeteredCosts, metered_costs
from peakpool.settlement.periods import settlement_result, study_result
from tasks.fanout.solver import FanOut, fan_out
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import PeriodReadings
from tasks.step import progress, run_log, step

shapley_value = step("Shapley value")(split.shapley_value)
fairness_lp = step("fairness LP")(split.fair_split)
make_invoices = step("invoices")(settlement_result)
compare_with_alone = step("compare with going alone")(study_result)


@step("recover the loads")
def recover_loads(workspace: LoadedWorkspace, readings: PeriodReadings) -> BillingPeriodData:
    """A study's inputs: the loads without what the batteries did, and all of pool.toml's batteries."""
    config, load_kw = workspace.config, workspace.config.sharing.load_kw(readings.net_kw, readings.battery_kw)
    return BillingPeriodData(
        load_kw,
        workspace.tariff,
        config.batteries,
        config.sharing,
        readings.history_kw,
        readings.net_kw,
        export_kw=readings.export_kw,
    )


@step("price the meters")
def price_meters(workspace: LoadedWorkspace, readings: PeriodReadings) -> MeteredCosts:
    """A settlement's inputs: the metered bill, and what the batteries changed of it."""
    config, battery_kw = workspace.config, readings.battery_kw
    return metered_costs(
        readings.net_kw,
        workspace.tariff,
        readings.batteries,
        battery_kw,
        readings.history_kw,
        config.sharing,
        export_kw=readings.export_kw,
    )


@step("core check")
def check_core(game: Game, shares: dict[str, float]) -> Objection:
    objection = split.check_core(game, shares)
    group = "+".join(objection.coalition)
    run_log().info("Under the Shapley value the worst excess is %.2f (%s).", objection.excess, group)
    return objection


def exact_split(
    workspace: LoadedWorkspace,
    period: BillingPeriodData,
    allocation: split.SplitWithCosts,
    metered: MeteredCosts | None = None,
) -> ExactSplit | None:
    """The split under the exact tariff, if the game leaves terms out. Its coalitions fan out too."""
    if not period.exact_game:
        return None
    with fan_out(workspace, period.exact_game, after=metered or period) as fan:
        steps = allocation_steps(fan, f"{period.label}, under the exact tariff")
        return split_exactly(period.exact_game, fan.solve, allocation, metered, steps)


def allocation_steps(fan: FanOut, label: str) -> algorithm.Steps:
    """Algorithm 1's steps as tasks and progress bars.

    Those that fan out are no tasks themselves, as Dask would send a task's arguments along with each batch.
    """

    def list_game(data: GameData, solve: Solver) -> Game:
        with progress(f"Coalitions of {label}", 2 ** len(data.members) - 1) as advance, fan.counting(advance):
            return algorithm.list_game(data, solve)

    def prove_by_rounds(data: GameData, solve: Solver, limits: SplitLimits) -> split.SplitWithCosts:
        with progress(f"Rounds of {label}, at most", limits.rounds_for(len(data.members)) + 1) as advance:

            def watch(rounds: int, so_far: Split) -> None:
                advance(1)
                spreads = 100 * so_far.spread, 100 * so_far.spread_lower_bound
                run_log().info("After %d rounds the spread is %.2f%%, its bound %.2f%%.", rounds, *spreads)

            proven = prove(data, solve, limits, watch)
        run_log().info("In the game, no group's excess is above %.2f.", proven.split.worst_excess)
        return proven

    return algorithm.Steps(
        prove_by_rounds, list_game, fan.then(shapley_value), fan.then(check_core), fan.then(fairness_lp)
    )

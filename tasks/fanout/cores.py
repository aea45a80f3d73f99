"""Batches on this machine. Half of an LP's time is Python's, so it takes processes to fill the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from prefect.futures import PrefectFuture

from peakpool.allocation.proof.bounds import Solver
from peakpool.arrays import Flags
from peakpool.coalitions.engine.solve import Solved, solve_coalitions
from peakpool.coalitions.game_data import Problem
from schemas.settings import Settings
from tasks.fanout import process
from tasks.fanout.batches import Batch
from tasks.fanout.processes import processes
from tasks.step import step

WORTH_PROCESSES = 4e6  # of work: less is done before they have started


@step("solve coalitions")
def solve_batch(solve: Solver, coalitions: Flags, with_values: bool) -> Solved:
    return solve(coalitions, with_values)


class Cores:
    """The tasks run in the flow's threads, where they solve their batch or wait for a process to."""

    def __init__(self, count: int, solve: Solver) -> None:
        self.count, self._solve = count, solve

    def submit(self, batch: Batch, after: object) -> PrefectFuture[Solved]:
        return solve_batch.with_options(task_run_name=batch.name).submit(
            self._solve, batch.coalitions, batch.with_values, return_state=False, wait_for=[after]
        )


@contextmanager
def cores(problem: Problem, settings: Settings, expected_work: float) -> Iterator[Cores]:
    count, limit_s = settings.workers, settings.solver_time_limit_seconds
    if count == 1 or expected_work < WORTH_PROCESSES:
        yield Cores(count, partial(solve_coalitions, problem, time_limit_s=limit_s))
        return
    with processes(count, problem) as submit:
        yield Cores(count, lambda rows, with_values: submit(process.solve, rows, with_values, limit_s)())

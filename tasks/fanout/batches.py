"""Batches of coalitions of about equal work, and the workers on this machine that solve them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

import numpy as np
from prefect.futures import PrefectFuture

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import CoalitionCosts, Solver, solve_coalitions
from peakpool.coalitions.game_data import GameData
from schemas.settings import Settings
from tasks.fanout.processes import processes, solve_job
from tasks.step import step

# Work counts in intervals of one battery. A million take about a second.
WORK_OF_ANY_LP, WORK_WITHOUT_BATTERIES = 1500, 20
# A task costs Prefect some milliseconds, and an interrupted run loses the batches that were under way.
LEAST_WORK, MOST_WORK = 2e4, 1.5e6
BATCHES_PER_WORKER = 2
WORTH_PROCESSES = 4e6  # of work: less is done before they have started

Future = PrefectFuture[CoalitionCosts]


class Workers(Protocol):
    """Workers that have been given the game's data, so that a batch is only its coalitions."""

    count: int

    def submit(self, name: str, rows: Flags, with_duals: bool, after: list[Any]) -> Future:
        """Start a batch of coalitions. `after` holds the results that it follows in the run's graph."""


def work_of(data: GameData, coalitions: Flags) -> Floats:
    """An estimate of each coalition's solving time, in intervals of one battery."""
    batteries = np.count_nonzero(coalitions @ (data.slices > 0).T, axis=1)
    return np.where(batteries, batteries * data.load_kw.shape[1] + WORK_OF_ANY_LP, WORK_WITHOUT_BATTERIES)


def in_batches(data: GameData, coalitions: Flags, workers: int) -> Iterator[tuple[int, Flags]]:
    """The coalitions in batches, each with the position of its first coalition."""
    work = work_of(data, coalitions)
    size = np.clip(work.sum() / (BATCHES_PER_WORKER * workers), LEAST_WORK, MOST_WORK)
    firsts = np.flatnonzero(np.diff((work.cumsum() - work) // size, prepend=-1))
    return zip(firsts.tolist(), np.split(coalitions, firsts[1:]), strict=True)


@step("solve coalitions")
def solve_batch(solve: Solver, coalitions: Flags, with_duals: bool) -> CoalitionCosts:
    return solve(coalitions, with_duals)


class LocalWorkers:
    """Tasks in the flow's threads, which solve their batch or wait for a worker process to."""

    def __init__(self, count: int, solve: Solver) -> None:
        self.count, self._solve = count, solve

    def submit(self, name: str, rows: Flags, with_duals: bool, after: list[Any]) -> Future:
        return solve_batch.with_options(task_run_name=name).submit(
            self._solve, rows, with_duals, return_state=False, wait_for=after
        )


@contextmanager
def local_workers(data: GameData, settings: Settings, expected_work: float) -> Iterator[LocalWorkers]:
    """This machine's workers. Half of an LP's time is Python's, so only processes fill the cores."""
    count, limit_s = settings.workers, settings.solver_time_limit_seconds
    if count == 1 or expected_work < WORTH_PROCESSES:
        yield LocalWorkers(count, partial(solve_coalitions, data, time_limit_s=limit_s))
        return
    with processes(count, data) as submit:
        yield LocalWorkers(count, lambda rows, with_duals: submit(solve_job, rows, with_duals, limit_s)())

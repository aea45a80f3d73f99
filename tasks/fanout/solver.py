"""Solve a game's coalitions from inside a flow."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib.util import find_spec

import numpy as np
from prefect.futures import PrefectFuture, as_completed
from prefect.logging import get_run_logger

from peakpool.arrays import Flags
from peakpool.coalitions.engine.solve import CoalitionCosts
from peakpool.coalitions.game_data import GameData
from peakpool.errors import InputError
from schemas.settings import read_settings
from tasks.fanout.batches import Batch, Workers, cores, in_batches, work_of
from tasks.fanout.cache import CostCache
from tasks.readers.pool import LoadedWorkspace
from tasks.step import step

LIKELY_MOST_LPS = 1000  # of row generation


@step("gather the costs")
def gather(cache: CostCache, coalitions: Flags, with_values: bool, after: object) -> CoalitionCosts:
    """`after` only places this task in the run's graph."""
    return cache.read(coalitions, with_values)


class FanOut:
    """The workers start only when a cost is missing. The first batch that fails ends the run."""

    def __init__(
        self, workspace: LoadedWorkspace, problem: GameData, after: object, stack: ExitStack
    ) -> None:
        self.problem, self.latest = problem, after  # the result that the next tasks follow in the graph
        self._cache, self._stack = CostCache(workspace.cache, problem), stack
        self._workers: Workers | None = None
        self.solved = self.reused = 0

    def solve(
        self, coalitions: Flags, with_values: bool, advance: Callable[[int], None] = lambda _: None
    ) -> CoalitionCosts:
        missing = self._cache.missing(coalitions, with_values)
        batches: dict[PrefectFuture[CoalitionCosts], Flags] = {}
        self.reused += len(coalitions) - len(missing)
        advance(len(coalitions) - len(missing))
        if len(missing):
            workers = self._workers = self._workers or self._stack.enter_context(_workers(self.problem))
            for first, rows in in_batches(self.problem, missing, workers.count):
                name = f"solve coalitions {self.solved + first + 1} to {self.solved + first + len(rows)}"
                batches[workers.submit(Batch(name, rows, with_values), self.latest)] = rows
            for future in as_completed(list(batches)):
                self._cache.keep(batches[future], future.result())
                advance(len(batches[future]))
            self.solved += len(missing)
        self.latest = solved = gather(
            self._cache, coalitions, with_values, [*batches] if batches else self.latest
        )
        return solved


@contextmanager
def fan_out(workspace: LoadedWorkspace, problem: GameData, after: object) -> Iterator[FanOut]:
    with ExitStack() as stack:
        yield (fan := FanOut(workspace, problem, after, stack))
    get_run_logger().info("Coalitions: %d solved, %d kept from earlier.", fan.solved, fan.reused)


def _workers(problem: GameData) -> AbstractContextManager[Workers]:
    settings, size = read_settings(), len(problem.members)
    if not settings.dask_address:
        half_pool = work_of(problem, np.ones((1, size), dtype=bool))[0] / 2
        return cores(problem, settings, half_pool * min(2**size, LIKELY_MOST_LPS))
    if not find_spec("prefect_dask"):
        raise InputError(
            "PEAKPOOL_DASK_ADDRESS is set, but Dask is not installed. In peakpool's folder, run: "
            'pip install ".[dask]"'
        )
    from tasks.fanout.cluster import cluster

    return cluster(problem, settings.dask_address, settings)

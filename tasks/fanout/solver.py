"""Solve a game's coalitions from inside a flow."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, ParamSpec, TypeVar

import numpy as np
from prefect.futures import as_completed
from prefect.task_runners import ThreadPoolTaskRunner

from peakpool.arrays import Flags
from peakpool.coalitions.engine.solve import CoalitionCosts, solve_coalitions
from peakpool.coalitions.game_data import GameData
from peakpool.errors import InputError
from schemas.settings import read_settings
from tasks.fanout.batches import Workers, in_batches, local_workers, work_of
from tasks.fanout.cache import CostCache
from tasks.step import in_a_run, run_log
from tasks.workspace.folder import Workspace

P = ParamSpec("P")
R = TypeVar("R")
LIKELY_MOST_LPS = 1000  # of row generation
# The task runner of a flow that fans out: a thread for each batch that is under way on this machine.
ALL_CORES: ThreadPoolTaskRunner[Any] = ThreadPoolTaskRunner(max_workers=read_settings().workers)


class FanOut:
    """A solver that takes costs from the cache, and has workers solve the rest in batches.

    The workers start only when a cost is missing. The first batch that fails ends the run.
    """

    def __init__(self, workspace: Workspace, data: GameData, after: object, stack: ExitStack) -> None:
        self._data, self._cache, self._stack = data, CostCache(workspace.cache, data), stack
        self._latest = [after]  # what the next task follows in the run's graph
        self._workers: Workers | None = None
        self._advance: Callable[[int], None] = lambda _: None
        self.solved = self.reused = 0

    def solve(self, coalitions: Flags, with_duals: bool) -> CoalitionCosts:
        missing = self._cache.missing(coalitions, with_duals)
        self.reused += len(coalitions) - len(missing)
        self._advance(len(coalitions) - len(missing))
        for rows, costs in self._solve_batches(missing, with_duals) if len(missing) else []:
            self._cache.keep(rows, costs)
            self._advance(len(rows))
        self.solved += len(missing)
        return self._cache.read(coalitions, with_duals)

    @contextmanager
    def counting(self, advance: Callable[[int], None]) -> Iterator[None]:
        """Meanwhile, tell `advance` how many more coalitions have a cost."""
        before, self._advance = self._advance, advance
        yield
        self._advance = before

    def then(self, task: Callable[P, R]) -> Callable[P, R]:
        """The task, placed in the run's graph after the last batches, or the last task so placed."""

        def run(*arguments: P.args, **options: P.kwargs) -> R:
            options["wait_for"] = self._latest
            result = task(*arguments, **options)
            self._latest = [result]
            return result

        return run

    def _solve_batches(self, missing: Flags, with_duals: bool) -> Iterator[tuple[Flags, CoalitionCosts]]:
        if not in_a_run():  # then there is no task runner
            limit_s = read_settings().solver_time_limit_seconds
            yield missing, solve_coalitions(self._data, missing, with_duals, limit_s)
            return
        workers = self._workers = self._workers or self._stack.enter_context(_workers(self._data))
        batches = {}
        for first, rows in in_batches(self._data, missing, workers.count):
            name = f"solve coalitions {self.solved + first + 1} to {self.solved + first + len(rows)}"
            batches[workers.submit(name, rows, with_duals, self._latest)] = rows
        for future in as_completed(list(batches)):
            yield batches[future], future.result()
        self._latest = list(batches)


@contextmanager
def fan_out(workspace: Workspace, data: GameData, after: object) -> Iterator[FanOut]:
    """A game's solver, whose workers end with the block. `after` is the result that its batches follow."""
    with ExitStack() as stack:
        yield (fan := FanOut(workspace, data, after, stack))
    run_log().info("Coalitions: %d solved, %d kept from earlier.", fan.solved, fan.reused)


def _workers(data: GameData) -> AbstractContextManager[Workers]:
    settings, size = read_settings(), len(data.members)
    if not settings.dask_address:
        half_pool = work_of(data, np.ones((1, size), dtype=bool))[0] / 2
        return local_workers(data, settings, half_pool * min(2**size, LIKELY_MOST_LPS))
    if not find_spec("prefect_dask"):
        raise InputError(
            "PEAKPOOL_DASK_ADDRESS is set, but Dask is not installed. In peakpool's folder, run: "
            'pip install ".[dask]"'
        )
    from tasks.fanout.cluster import cluster

    return cluster(data, settings.dask_address, settings)

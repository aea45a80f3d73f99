"""Fan the coalition LPs out as Prefect tasks, in batches, and gather their costs into a game."""

import math
from collections.abc import Sequence

import numpy as np
from prefect.futures import as_completed

from peakpool import Game, Pool
from peakpool.arrays import Flags, Floats
from peakpool.engine.solve import solve_coalitions
from peakpool.game import all_coalitions
from peakpool.pool import problem_of
from schemas.settings import read_settings
from tasks.progress import progress
from tasks.step import step

# A task costs Prefect some milliseconds, so one for each coalition would be wasteful. Several for each worker
# keep all of them busy to the end, and the progress bar moving.
BATCHES_PER_WORKER = 8
SMALLEST_BATCH, LARGEST_BATCH = 4, 32


@step("solve coalitions")
def solve_batch(pool: Pool, coalitions: Flags, time_limit_s: float | None) -> Floats:
    return solve_coalitions(problem_of(pool), coalitions, time_limit_s=time_limit_s).costs


@step("gather the game")
def gather_game(members: tuple[str, ...], batches: Sequence[Floats]) -> Game:
    return Game(members, np.concatenate(batches))


def solve_game(pool: Pool, label: str, after: object) -> Game:
    """Call this from a flow. The first batch that fails ends it: a game with a hole has no split.

    `after` is the result of the task that the batches follow in the run's graph.
    """
    settings = read_settings()
    coalitions = all_coalitions(len(pool.members))
    total = len(coalitions)
    size = min(max(math.ceil(total / (BATCHES_PER_WORKER * settings.workers)), SMALLEST_BATCH), LARGEST_BATCH)
    limit_s = settings.solver_time_limit_seconds
    with progress(f"Coalitions of {label}", total) as advance:
        futures = [
            solve_batch.with_options(
                task_run_name=f"solve coalitions {first + 1} to {min(first + size, total)}"
            ).submit(pool, coalitions[first : first + size], limit_s, return_state=False, wait_for=[after])
            for first in range(0, total, size)
        ]
        for future in as_completed(futures):
            advance(len(future.result()))
    return gather_game(pool.members, [future.result() for future in futures])

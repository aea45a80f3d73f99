"""Cut a list of coalitions into batches of about equal work."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from prefect.futures import PrefectFuture

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.engine.solve import Solved
from peakpool.coalitions.game_data import Problem

# Work counts in intervals of one battery. A million take about a second.
WORK_OF_ANY_LP, WORK_WITHOUT_BATTERIES = 1500, 20
# A task costs Prefect some milliseconds, and an interrupted run loses the batches that were under way.
LEAST_WORK, MOST_WORK = 2e4, 1.5e6
BATCHES_PER_WORKER = 2


@dataclass(frozen=True, eq=False)
class Batch:
    name: str
    coalitions: Flags
    with_values: bool


class Workers(Protocol):
    """They have been given the problem, so a batch is only its coalitions."""

    count: int

    def submit(self, batch: Batch, after: object) -> PrefectFuture[Solved]:
        """`after` is the result of the task that the batch follows in the run's graph."""


def work_of(problem: Problem, coalitions: Flags) -> Floats:
    batteries = np.count_nonzero(coalitions & problem.owners, axis=1)
    return np.where(batteries, batteries * problem.load_kw.shape[1] + WORK_OF_ANY_LP, WORK_WITHOUT_BATTERIES)


def in_batches(problem: Problem, coalitions: Flags, workers: int) -> Iterator[tuple[int, Flags]]:
    """Each with the position of its first coalition."""
    work = work_of(problem, coalitions)
    size = np.clip(work.sum() / (BATCHES_PER_WORKER * workers), LEAST_WORK, MOST_WORK)
    firsts = np.flatnonzero(np.diff((work.cumsum() - work) // size, prepend=-1))
    return zip(firsts.tolist(), np.split(coalitions, firsts[1:]), strict=True)

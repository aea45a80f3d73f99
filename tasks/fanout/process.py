"""What runs in a worker process. It imports no Prefect, and the rest only once Ctrl-C is taken care of."""

import os
import pickle
import signal
import threading
import time
from typing import TYPE_CHECKING

from tasks.garbage import collect_rarely

if TYPE_CHECKING:
    from peakpool.arrays import Flags
    from peakpool.engine.problem import Problem
    from peakpool.engine.solve import Solved

_problems: list["Problem"] = []


def start(pickled_problem: bytes, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command answers it, and ends its workers
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    collect_rarely()
    _problems.append(pickle.loads(pickled_problem))


def solve(coalitions: "Flags", with_values: bool, time_limit_s: float | None) -> "Solved":
    from peakpool.engine.solve import solve_coalitions

    return solve_coalitions(_problems[0], coalitions, with_values, time_limit_s)


def _end_with(parent: int) -> None:
    """A command that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)

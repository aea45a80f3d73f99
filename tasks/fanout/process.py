"""What runs in a worker process. It imports no Prefect, and the rest only once Ctrl-C is taken care of."""

import os
import pickle
import signal
import threading
import time
from typing import TYPE_CHECKING, Any

from tasks import collect_rarely

if TYPE_CHECKING:
    from peakpool.arrays import Flags
    from peakpool.coalitions.engine.solve import CoalitionCosts
    from tasks.readers.meters.routing import RoutedFile

_shared: list[Any] = []  # a Problem to solve, or a Router to read with


def start(pickled: bytes, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command answers it, and ends its workers
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    collect_rarely()
    if hasattr(os, "nice"):
        os.nice(10)  # the evening's plan comes first
    _shared.append(pickle.loads(pickled))


def solve(coalitions: "Flags", with_duals: bool, time_limit_s: float | None) -> "CoalitionCosts":
    from peakpool.coalitions.engine.solve import solve_coalitions

    return solve_coalitions(_shared[0], coalitions, with_duals, time_limit_s)


def read(name: str, data: bytes) -> "RoutedFile":
    routed: RoutedFile = _shared[0].read(name, data)
    return routed


def _end_with(parent: int) -> None:
    """A command that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)

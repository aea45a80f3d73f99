"""Worker processes on this machine. They import no Prefect, and the solver only once they ignore Ctrl-C."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from peakpool.errors import PeakpoolError
from tasks import collect_rarely

if TYPE_CHECKING:
    from peakpool.arrays import Flags
    from peakpool.coalitions.engine.solve import CoalitionCosts
    from tasks.readers.meters.routing import RoutedFile

# It takes `solve_job` or `read_job` with its arguments, and returns a function that waits for the result.
Submit = Callable[..., Callable[[], Any]]
_shared: list[Any] = []  # the `GameData` to solve, or the `Router` to read with


@contextmanager
def processes(count: int, shared: object) -> Iterator[Submit]:
    """Start worker processes, each of which gets `shared` once. Yields the function that submits a job."""
    pool = ProcessPoolExecutor(count, initializer=_start, initargs=(pickle.dumps(shared), os.getpid()))

    def submit(job: Callable[..., object], *arguments: object) -> Callable[[], Any]:
        with _while_alive():
            future = pool.submit(job, *arguments)
        result: Callable[[], Any] = _while_alive()(future.result)
        return result

    try:
        yield submit
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _while_alive() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool:
        raise PeakpoolError(
            "A worker process died, perhaps for want of memory. Run the command again, with fewer "
            "PEAKPOOL_WORKERS if need be: nothing is lost, and finished coalitions are kept."
        ) from None


def _start(pickled: bytes, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command answers it, and ends its workers
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    collect_rarely()
    if hasattr(os, "nice"):
        os.nice(10)  # the evening's plan comes first
    _shared.append(pickle.loads(pickled))


def solve_job(coalitions: "Flags", with_duals: bool, time_limit_s: float | None) -> "CoalitionCosts":
    from peakpool.coalitions.engine.solve import solve_coalitions

    return solve_coalitions(_shared[0], coalitions, with_duals, time_limit_s)


def read_job(name: str, data: bytes) -> "RoutedFile":
    routed: RoutedFile = _shared[0].read(name, data)
    return routed


def _end_with(parent: int) -> None:
    """A command that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)

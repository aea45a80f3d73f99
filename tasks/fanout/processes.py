"""Worker processes on this machine, which end with the command."""

import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor

from peakpool.errors import PeakpoolError
from tasks.fanout import process

Submit = Callable[..., Callable[[], Any]]  # a job of `process` and its arguments, to a wait for its result


@contextmanager
def processes(count: int, shared: object) -> Iterator[Submit]:
    """Start worker processes, each of which gets `shared` once. Yields the function that submits a job."""
    pool = ProcessPoolExecutor(count, initializer=process.start, initargs=(pickle.dumps(shared), os.getpid()))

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

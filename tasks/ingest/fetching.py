"""The inbox's new files in their order. Where there are many, other processes read a few files ahead."""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from peakpool.errors import InputError
from schemas.settings import Settings
from tasks.fanout import process
from tasks.fanout.processes import Submit, processes
from tasks.ingest.arrivals import Arrival, at_rest
from tasks.readers.routing import Routed, Router

WORTH_PROCESSES = 40_000_000  # bytes: fewer are read before they have started
BYTES_OF_A_FILE = 100_000  # as long to read as any file is to open
MOST_WORKERS = 3  # each holds a quarter of a GB, and one process stores what they read
FILES_AHEAD, BYTES_AHEAD = 16, 20_000_000


@dataclass(frozen=True)
class Fetched:
    arrival: Arrival
    data: bytes
    read: Callable[[], Routed]


def fetched(
    new: list[Arrival], router: Router, settings: Settings
) -> Generator[tuple[str, Fetched | InputError], None, None]:
    work = sum(each.size + BYTES_OF_A_FILE for each in new if _is_for_a_worker(each))
    count = min(settings.workers, MOST_WORKERS) if work >= WORTH_PROCESSES else 1
    with ExitStack() as stack:
        submit = stack.enter_context(processes(count, router)) if count > 1 else None
        ahead: deque[tuple[Arrival, Fetched | InputError]] = deque()
        for arrival in new:
            ahead.append((arrival, _fetch(arrival, router, submit, settings.quiet_seconds)))
            while len(ahead) > FILES_AHEAD or sum(each.size for each, _ in ahead) > BYTES_AHEAD:
                yield ahead[0][0].name, ahead.popleft()[1]
        yield from ((arrival.name, file) for arrival, file in ahead)


def _is_for_a_worker(arrival: Arrival) -> bool:
    """A large file takes many times its size to read, so it is read alone."""
    return arrival.size <= BYTES_AHEAD and not arrival.is_a_forecast


def _fetch(arrival: Arrival, router: Router, submit: Submit | None, quiet_s: float) -> Fetched | InputError:
    try:
        arrival, data = at_rest(arrival, quiet_s)
    except InputError as error:
        return error
    if submit and _is_for_a_worker(arrival):
        return Fetched(arrival, data, submit(process.read, arrival.name, data))
    return Fetched(arrival, data, partial(router.read, arrival.name, data))

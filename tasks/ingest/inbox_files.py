"""The files in the inbox, and their content once they have stopped changing."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from peakpool.errors import InputError
from schemas.results.common import Rejection
from schemas.settings import Settings
from tasks.fanout import process
from tasks.fanout.processes import Submit, processes
from tasks.readers.routing import Routed, Router
from tasks.workspace.files import is_passed_over, read_bytes
from tasks.workspace.folder import FORECASTS, INBOX

MOST_WAITS = 15
WORTH_PROCESSES = 40_000_000  # bytes: fewer are read before they have started
BYTES_OF_A_FILE = 100_000  # as long to read as any file is to open
MOST_WORKERS = 3  # each holds a quarter of a GB, and one process stores what they read
FILES_AHEAD, BYTES_AHEAD = 16, 20_000_000


@dataclass(frozen=True)
class Arrival:
    path: Path
    name: str  # from the pool's folder
    size: int
    modified_ns: int
    changed_ns: int  # a copy can keep the original's time of modification, but not this

    @property
    def is_a_forecast(self) -> bool:
        return self.name.lower().startswith(f"{FORECASTS}/")

    @property
    def state(self) -> str:
        return f"{self.size} {self.modified_ns} {self.changed_ns}"


def arrivals(root: Path) -> tuple[list[Arrival], list[Rejection]]:
    """Oldest first, then by name, so that the later file has the last word. Also what cannot be looked at."""
    found, closed = [], []

    def reject(error: OSError) -> None:
        relative = Path(error.filename).relative_to(root)
        is_ours = not is_passed_over(relative) and relative.name != "lost+found"
        if is_ours and not isinstance(error, FileNotFoundError | NotADirectoryError):
            name = _name(relative)
            reason = f"{name} cannot be opened: {error.strerror}. Let the user that runs peakpool read it."
            closed.append(Rejection(file=name, reason=reason))

    for folder, _, names in os.walk(root / INBOX, onerror=reject, followlinks=True):
        for path in (Path(folder, name) for name in names):
            try:
                if path.is_file() and not is_passed_over(relative := path.relative_to(root)):
                    found.append(_look(path, _name(relative)))
            except OSError as error:
                reject(error)
    return sorted(found, key=lambda each: (each.modified_ns, each.path.name, each.path)), closed


def _name(relative: Path) -> str:
    return relative.as_posix().encode(errors="backslashreplace").decode()


def at_rest(arrival: Arrival, quiet_seconds: float) -> tuple[Arrival, bytes]:
    """A file counts as fully copied once it has been still for so long."""
    try:
        for _ in range(MOST_WAITS):
            ages = [time.time() - moment_ns / 1e9 for moment_ns in (arrival.modified_ns, arrival.changed_ns)]
            time.sleep(max(quiet_seconds - min((age for age in ages if age >= 0), default=0), 0))
            data = read_bytes(arrival.path, arrival.name)
            if (now := _look(arrival.path, arrival.name)) == arrival:
                return arrival, data
            arrival = now
    except FileNotFoundError:
        raise InputError(f"{arrival.name} was moved while it was read. Run this again.") from None
    raise InputError(f"{arrival.name} is still being written. Run this again when the copy has finished.")


def _look(path: Path, name: str) -> Arrival:
    status = path.stat()
    return Arrival(path, name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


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

"""The files in the inbox, and their content once they have stopped changing."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from peakpool.errors import InputError
from schemas.results.settlement import Rejection
from tasks.workspace.files import is_passed_over, read_bytes
from tasks.workspace.folder import FORECASTS, INBOX

MOST_WAITS = 15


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

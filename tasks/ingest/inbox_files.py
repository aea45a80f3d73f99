"""List the inbox's files, and read each once it has stopped changing."""

import os
import re
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from peakpool.errors import InputError
from schemas.results.common import Rejection
from schemas.settings import read_settings
from tasks.fanout.processes import Submit, processes, read_job
from tasks.readers.meters.routing import RoutedFile, Router
from tasks.readers.meters.table.reader import OPTIONS_OF_A_BATTERY
from tasks.workspace.files import is_ignored, read_bytes
from tasks.workspace.folder import FORECASTS, INBOX

MAX_WAITS = 15
MIN_BYTES_FOR_WORKERS = 40_000_000  # less is parsed before the workers have started
FILE_OVERHEAD_BYTES = 100_000  # opening a file takes as long as parsing this much
MAX_WORKERS = 3  # each holds a quarter of a GB, and one process stores what they read
FILES_AHEAD, BYTES_AHEAD = 16, 20_000_000
OPTIONS_HINT = (
    'In a pool, such an option is a key of the member in pool.toml, like unit = "kwh" or day_first = true.'
)


@dataclass(frozen=True)
class InboxFile:
    """A file's path, with the size and times that show whether it has changed."""

    path: Path
    name: str  # relative to the pool's folder
    size: int
    modified_ns: int
    changed_ns: int  # a copy can keep the original's modification time, but not this

    @property
    def is_forecast(self) -> bool:
        return self.name.lower().startswith(f"{FORECASTS}/")


@dataclass(frozen=True)
class FileContent:
    """A file's bytes, and a function that parses its readings or waits for the worker that does."""

    file: InboxFile
    data: bytes
    parse: Callable[[], RoutedFile]


def list_inbox(root: Path) -> tuple[list[InboxFile], list[Rejection]]:
    """The files, oldest first and then by name, so that the later one wins; and what cannot be opened."""
    files, rejected = [], []

    def reject(error: OSError) -> None:
        relative = Path(error.filename).relative_to(root)
        is_ours = not is_ignored(relative) and relative.name != "lost+found"
        if is_ours and not isinstance(error, FileNotFoundError | NotADirectoryError):
            name = _name(relative)
            reason = f"{name} cannot be opened: {error.strerror}. Let the user that runs peakpool read it."
            rejected.append(Rejection(file=name, reason=reason))

    for folder, _, names in os.walk(root / INBOX, onerror=reject, followlinks=True):
        for path in (Path(folder, name) for name in names):
            try:
                if path.is_file() and not is_ignored(relative := path.relative_to(root)):
                    files.append(_stat(path, _name(relative)))
            except OSError as error:
                reject(error)
    return sorted(files, key=lambda file: (file.modified_ns, file.path.name, file.path)), rejected


def read_files(files: list[InboxFile], router: Router) -> Generator[FileContent | Rejection, None, None]:
    """Yield each file's content in order. With enough to read, worker processes parse a few files ahead."""
    settings = read_settings()
    work_bytes = sum(file.size + FILE_OVERHEAD_BYTES for file in files if _suits_a_worker(file))
    workers = min(settings.workers, MAX_WORKERS) if work_bytes >= MIN_BYTES_FOR_WORKERS else 1
    with processes(workers, router) if workers > 1 else nullcontext() as submit:
        ahead: deque[tuple[int, FileContent | Rejection]] = deque()
        for file in files:
            ahead.append((file.size, _read(file, router, submit, settings.quiet_seconds)))
            while len(ahead) > FILES_AHEAD or sum(size for size, _ in ahead) > BYTES_AHEAD:
                yield ahead.popleft()[1]
        yield from (content for _, content in ahead)


def rejection(file: InboxFile, error: InputError) -> Rejection:
    """Why a file is rejected. Where the error asks for a flag, this adds that a pool has keys instead."""
    needs_hint = re.search(r" --[a-z]", str(error)) and OPTIONS_OF_A_BATTERY not in str(error)
    reason = f"{error} {OPTIONS_HINT}" if needs_hint else str(error)
    return Rejection(file=file.name, reason=reason)


def _name(relative: Path) -> str:
    return relative.as_posix().encode(errors="backslashreplace").decode()


def _stat(path: Path, name: str) -> InboxFile:
    status = path.stat()
    return InboxFile(path, name, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def _suits_a_worker(file: InboxFile) -> bool:
    """Parsing takes many times a file's size in memory, so a large one is parsed alone."""
    return file.size <= BYTES_AHEAD and not file.is_forecast


def _read(file: InboxFile, router: Router, submit: Submit | None, quiet_s: float) -> FileContent | Rejection:
    try:
        file, data = _read_when_complete(file, quiet_s)
    except InputError as error:
        return rejection(file, error)
    if submit and _suits_a_worker(file):
        return FileContent(file, data, submit(read_job, file.name, data))
    return FileContent(file, data, partial(router.read, file.name, data))


def _read_when_complete(file: InboxFile, quiet_s: float) -> tuple[InboxFile, bytes]:
    """A file counts as fully copied once it has not changed for `quiet_s`."""
    try:
        for _ in range(MAX_WAITS):
            ages_s = [time.time() - moment_ns / 1e9 for moment_ns in (file.modified_ns, file.changed_ns)]
            time.sleep(max(quiet_s - min((age for age in ages_s if age >= 0), default=0), 0))
            data = read_bytes(file.path, file.name)
            if (after := _stat(file.path, file.name)) == file:
                return file, data
            file = after
    except FileNotFoundError:
        raise InputError(f"{file.name} was moved while it was read. Run this again.") from None
    raise InputError(f"{file.name} is still being written. Run this again when the copy has finished.")

"""Child processes that end with their parent, however that ends: they live while their input is open."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE
from typing import IO, Any, cast

STOPPING_SECONDS = 20


class Child:
    """A module run in its own session, so that Ctrl-C spares it, and its own children can end with it."""

    def __init__(
        self,
        module: str,
        argument: object,
        errors: IO[str] | None = None,
        environment: Mapping[str, str] | None = None,
        folder: Path | None = None,
        descriptors: Sequence[int] = (),
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=PIPE,
            stdout=PIPE,
            stderr=errors,
            env=environment,
            cwd=folder,
            pass_fds=descriptors,
            start_new_session=True,
        )
        self._input = cast(IO[bytes], self._process.stdin)
        self._output = cast(IO[bytes], self._process.stdout)
        with suppress(BrokenPipeError):
            pickle.dump(argument, self._input)
            self._input.flush()

    def await_ready(self) -> str:
        """Wait for the line that the child reports once it is ready. It is empty if the child ended first."""
        return self._output.readline().decode().strip()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        with suppress(BrokenPipeError):
            self._input.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOPPING_SECONDS + 5)
        _end_group(self._process.pid)
        self._process.wait()
        self._output.close()


def connect_to_parent() -> tuple[Any, Callable[[str], None]]:
    """In the child: its argument, and a function to report that it is ready. Other output goes to stderr."""
    output = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def report_ready(text: str) -> None:
        with suppress(BrokenPipeError):
            os.write(output, f"{text}\n".encode())

    return pickle.load(sys.stdin.buffer), report_ready


def on_input_closed(stop: Callable[[], object]) -> None:
    """In the child: call `stop` when the parent closes the input or dies. A slow child is then killed."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)
        with suppress(Exception):
            stop()
        time.sleep(STOPPING_SECONDS)
        end_with_all_children()

    threading.Thread(target=wait, daemon=True).start()


def end_with_all_children() -> None:
    _end_group(os.getpid())
    os._exit(1)


def _end_group(leader: int) -> None:
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)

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
    """It has a session of its own. So Ctrl-C spares it, and whatever it starts can be ended with it."""

    def __init__(
        self,
        module: str,
        orders: object,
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
            pickle.dump(orders, self._input)
            self._input.flush()

    def answer(self) -> str:
        """What it says once it is ready. Empty if it ended before."""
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


def orders_and_answer() -> tuple[Any, Callable[[str], None]]:
    """For the child. Any other output goes to standard error from here on."""
    output = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def answer(text: str) -> None:
        with suppress(BrokenPipeError):
            os.write(output, f"{text}\n".encode())

    return pickle.load(sys.stdin.buffer), answer


def when_released(stop: Callable[[], object]) -> None:
    """For the child. If it does not stop in time, it is killed."""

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

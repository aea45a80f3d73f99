"""Commands as real processes."""

import ctypes
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from subprocess import PIPE


def start(*arguments, program="peakpool", **variables):
    """The installed command, with none of the test run's own settings, and in a process group of its own."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("PREFECT", "DO_NOT"))
    }
    environment |= {"PREFECT_HOME": str(Path("prefect-home").resolve()), **variables}
    command = [Path(sys.executable).with_name(program), *arguments]
    return subprocess.Popen(
        command, env=environment, stdout=PIPE, stderr=PIPE, text=True, start_new_session=True
    )


def run(*arguments, **options):
    process = start(*arguments, **options)
    output = process.communicate(timeout=300)
    return subprocess.CompletedProcess(process.args, process.returncode, *output)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return result


class Forked:
    """A command's process, forked from one that has done the imports. `before` prepares it."""

    def __init__(self, api_url, *arguments, before=None):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(
            ["flows.cli", "flows.scheduled", "flows.ingest", "flows.runtime.server", __name__]
        )
        self._output = tempfile.NamedTemporaryFile("r")  # noqa: SIM115 - it lives as long as this object
        orders = api_url, list(map(str, arguments)), dict(os.environ), Path.cwd(), self._output.name, before
        self.process = context.Process(target=_command, args=orders)
        self.process.start()

    def wait(self):
        """Its exit status, and all that it printed."""
        self.process.join(120)
        if self.process.is_alive():
            self.process.kill()
        with self._output:
            return self.process.exitcode, self._output.read()


def _command(api_url, arguments, variables, folder, output, before):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.cli import main

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    for descriptor in (1, 2):
        os.dup2(os.open(output, os.O_WRONLY | os.O_APPEND), descriptor)
    sys.argv = ["peakpool", *arguments]
    with temporary_settings({PREFECT_API_URL: api_url}):
        if before:
            before()
        main()


def kill_at(point):
    """kill -9 just before the process's nth lasting change. With 0 it prints how many there were."""
    passed = []

    def counted(function):
        def call(*arguments, **options):
            passed.append(function)
            if len(passed) == point:
                os.kill(os.getpid(), signal.SIGKILL)
            if not point:
                print(f"point {len(passed)}", file=sys.stderr)
            return function(*arguments, **options)

        return call

    from duckdb import DuckDBPyConnection

    for name in ("fsync", "link", "replace"):
        setattr(os, name, counted(getattr(os, name)))
    for name in ("commit", "append", "__exit__"):
        setattr(DuckDBPyConnection, name, counted(getattr(DuckDBPyConnection, name)))


def pause_at_the_invoices():
    """Once. It says so with a file, and goes on when that is gone."""
    from peakpool.settlement import invoices as settlement

    def later(*arguments, original=settlement.invoice, **options):
        settlement.invoice = original
        Path("paused").touch()
        wait_for(lambda: not Path("paused").exists())
        return original(*arguments, **options)

    settlement.invoice = later


def limit_files_to(size_bytes):
    """Writes beyond that fail, as on a full disk."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, size_bytes))


def without_privileges():
    """Root may write anywhere, until it gives up its capabilities."""
    if os.geteuid() == 0:
        version_3 = 0x20080522
        assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(version_3, 0), (ctypes.c_uint32 * 6)()) == 0

"""kill -9 before every lasting change that a command makes: python -m benchmarks.kills [JOB]...

The tests try two such points of each job. After each kill no file in out/ may be half-written, and the next
run must leave the store and out/ just as a run that nobody killed.
"""

import os
import sys
import tempfile
from contextlib import chdir
from functools import partial
from pathlib import Path

from flows.runtime.server import start_server
from tests.support.kills import COMMANDS, Trial
from tests.support.processes import Forked


def finish(api_url: str, *command: str) -> None:
    status, output = Forked(api_url, *command).wait()
    if status:
        raise RuntimeError(output)


def try_every_point(api_url: str, job: str) -> int:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        trial = Trial(api_url, job)
        for point in range(1, trial.points + 1):
            trial.kill_and_finish(point, partial(finish, api_url))
    return trial.points


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ |= {"PREFECT_HOME": home, "PEAKPOOL_QUIET_SECONDS": "0", "PYTHONPATH": str(Path.cwd())}
        server, port = start_server(Path(home), "server.log")
        try:
            for job in sys.argv[1:] or COMMANDS:
                points = try_every_point(f"http://127.0.0.1:{port}/api", job)
                print(f"{job}: finished after a kill at each of {points} points", flush=True)
        finally:
            server.stop()

"""Run a whole command, and measure it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

PEAKPOOL = Path(sys.executable).with_name("peakpool")


def run(*arguments: str | Path) -> tuple[dict[str, Any], float, float]:
    """The command's JSON, its seconds, and the most GB that it, its workers and its server held at once."""
    command = [PEAKPOOL, *arguments, "--json"]
    with tempfile.TemporaryFile() as output:
        started, most_bytes = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=output, env=os.environ | {"PREFECT_API_URL": ""})
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                most_bytes = max(most_bytes, sum(each.memory_info().rss for each in family))
            time.sleep(0.2)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return json.load(output), seconds, most_bytes / 1e9

"""How soon `--help` and `status` answer: python -m benchmarks.answers

Each figure is the median of seven runs, taken in turn with those of its baseline.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks import generated_pool, ingest
from benchmarks.command import PEAKPOOL, run
from tasks.store.connection import open_store

RUNS = 7
BARE = [sys.executable, "-c", "import click"]
LOADED = [sys.executable, "-c", "import duckdb, pandas"]


def seconds_of(command: Sequence[str | Path]) -> tuple[float, str]:
    started = time.perf_counter()
    output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return time.perf_counter() - started, output


def measure(case: str, arguments: Sequence[str | Path], baseline: Sequence[str]) -> str:
    """Prints a row, and returns the command's last output."""
    pairs = [(seconds_of([PEAKPOOL, *arguments]), seconds_of(baseline)) for _ in range(RUNS)]
    own_s, baseline_s = (statistics.median(pair[side][0] for pair in pairs) for side in (0, 1))
    print(f"| {case} | {own_s:.2f} s | {baseline_s:.2f} s | {own_s / baseline_s:.1f} |", flush=True)
    return pairs[-1][0][1]


def measure_status(case: str, folder: Path) -> None:
    output = measure(f"`status`, {case}", ["status", "--pool", folder, "--json"], LOADED)
    if not json.loads(output)["readings_until"]:
        raise RuntimeError(f"status knew nothing of the readings: {output}")


if __name__ == "__main__":
    print("| command | time | baseline | ratio |\n|---|---|---|---|")
    measure("`--help`", ["--help"], BARE)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ |= {"PREFECT_HOME": scratch, "PREFECT_API_URL": ""}
        small, large = Path(scratch, "small"), Path(scratch, "large")
        generated_pool.write_pool(small, 12)
        ingest.write_pool(large, 200, ingest.LAYOUTS[1])
        for folder in (small, large):
            run("ingest", "--pool", folder)
        measure_status("12 members, a month", small)
        measure_status("200 members, a year", large)
        with open_store(large / "peakpool.duckdb"):
            measure_status("the same while another process has the store", large)
        command = [PEAKPOOL, "study", "--period", "2025-07", "--pool", small]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as study:
            while study.poll() is None and not any((small / ".cache").rglob("*.npz")):
                time.sleep(0.1)
            measure_status("12 members, while a study fills every core", small)
            if study.poll() is not None:
                raise RuntimeError("The study ended before the last measurement.")

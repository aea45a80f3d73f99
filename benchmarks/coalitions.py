"""The study command beside the plain model: python -m benchmarks.coalitions [MEMBERS | POOL]...

A number stands for a generated pool of that size, and a folder for its last month. Each command starts cold:
no store, no kept batches, and a temporary Prefect server. The baseline is `Pool.schedule` on one core.
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.command import run
from benchmarks.common import last_months, read_pool
from benchmarks.generated_pool import write_pool
from peakpool import Pool
from peakpool.calendar.periods import calendar_days
from peakpool.coalitions.game import all_coalitions, named

SIZES = "7", "12", "20", "200"
SAMPLE = 128  # coalitions. All of twelve members' would take half an hour.
LARGEST_BASELINE = 300  # members. Past it, one plain solve takes longer than the whole study.
HEADER = "pool", "study", "baseline", "ratio", "coalitions", "spread above bound", "peak memory", "dispatch"


def every_coalition_seconds(pool: Pool) -> float:
    """Scaled up from an even sample, in the order of their number of batteries."""
    coalitions = all_coalitions(len(pool.members))
    ranked = coalitions[np.argsort((coalitions & pool._period.game.owners).sum(axis=1), kind="stable")]
    count = min(SAMPLE, len(ranked))
    sample, started = (
        ranked[((np.arange(count) + 0.5) * len(ranked) / count).astype(int)],
        time.perf_counter(),
    )
    for coalition in sample:
        pool.schedule(named(pool.members, coalition))
    return (time.perf_counter() - started) * len(ranked) / count


def against_baseline(pool: Pool, report: dict[str, Any], study_s: float) -> tuple[str, str]:
    if report["shapley"]:
        baseline_s = every_coalition_seconds(pool)
        return f"{baseline_s:,.0f} s for all", f"{baseline_s / study_s:.1f} times faster"
    if len(pool.members) > LARGEST_BASELINE:
        return "not run", ""
    started = time.perf_counter()
    cost = pool.schedule().cost
    baseline_s = time.perf_counter() - started
    if abs(cost - report["total"]) > 0.05:
        raise ArithmeticError(f"The plain model's total is {cost}, and the study's {report['total']}.")
    return f"{baseline_s:.1f} s for one", f"as long as {study_s / baseline_s:.1f}"


def measure(name: str, folder: Path) -> list[str]:
    if name.isdigit():
        write_pool(folder, int(name))
    else:
        shutil.copytree(name, folder, copy_function=shutil.copyfile)
        folder.chmod(0o700)
    site, load_kw = read_pool(folder)
    month = last_months(load_kw, 1)
    report, study_s, memory_gb = run("study", "--pool", folder, "--period", month.label(1))
    pool = Pool(load_kw[month.holds(calendar_days(load_kw.index))], site.tariff, site.batteries)
    gap = report["spread"] / (report["spread_lower_bound"] or np.nan) - 1
    return [
        f"{name} members" if name.isdigit() else Path(name).name,
        f"{study_s:.0f} s",
        *against_baseline(pool, report, study_s),
        f"{report['coalitions_solved']:,}",
        "Shapley" if report["rule"] == "shapley" else f"{gap:.1%}",
        f"{memory_gb:.1f} GB",
        f"{run('dispatch', '--pool', folder, '--date', str(month.first.replace(day=22)))[1]:.0f} s",
    ]


if __name__ == "__main__":
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PREFECT_HOME"] = scratch
        write_pool(Path(scratch, "first"), 1)
        run("ingest", "--pool", Path(scratch, "first"))  # Prefect builds its database only once
        for number, argument in enumerate(sys.argv[1:] or SIZES):
            print(f"| {' | '.join(measure(argument, Path(scratch, str(number))))} |", flush=True)

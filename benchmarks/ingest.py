"""The ingest command beside DuckDB's own CSV import: python -m benchmarks.ingest [MEMBERS]...

Each pool has a year of 15-minute readings, from generated data, in three layouts. Each command starts cold,
with a temporary Prefect server. The baseline copies the same files into a table as text, and checks nothing.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.command import run
from peakpool.calendar.periods import Period

ZONE = "Europe/Vienna"
TIMES = Period.parse("2024-01-01..2024-12-31", 1).intervals(ZONE, 15)
SIZES = "20", "200"
LAYOUTS = "one own file", "a file a member", "a file a member and month"
HEADER = "members", "layout", "ingest", "baseline", "ratio", "peak memory", "unchanged", "empty inbox"


def write_pool(folder: Path, members: int, layout: str) -> None:
    names, rng = [f"site{n:03}" for n in range(members)], np.random.default_rng(members)
    (folder / "inbox").mkdir(parents=True)
    head = f'name = "Ingest"\ntimezone = "{ZONE}"\ncurrency = "EUR"\ntariff.energy = [{{ price = 0.2 }}]\n'
    (folder / "pool.toml").write_text(head + "".join(f'[[members]]\nid = "{name}"\n' for name in names))
    daily = np.sin(np.arange(len(TIMES))[:, None] * np.pi / 48 + rng.uniform(0, 3, members))
    kw = rng.uniform(20, 900, members) * (1 + 0.4 * daily + rng.normal(0, 0.08, daily.shape))
    if layout == LAYOUTS[0]:
        table = pd.DataFrame(kw.round(3), [start.isoformat() for start in TIMES], names).add_suffix("_kw")
        table.to_csv(folder / "inbox" / "readings.csv", index_label="timestamp")
    elif layout:
        stamps = (TIMES + pd.Timedelta(minutes=15)).strftime("%d.%m.%Y %H:%M")
        parts = TIMES.month if layout == LAYOUTS[2] else np.zeros(len(TIMES), dtype=int)
        for name, own_kw in zip(names, kw.T, strict=True):
            (folder / "inbox" / name).mkdir()
            for part, kwh in pd.Series((own_kw / 4).round(3), stamps, name="Verbrauch (kWh)").groupby(parts):
                kwh.to_csv(folder / "inbox" / name / f"{part}.csv", sep=";", decimal=",", index_label="Ende")


def baseline_seconds(folder: Path) -> float:
    started = time.perf_counter()
    with duckdb.connect(folder / "baseline.duckdb") as store:
        store.execute("SET enable_progress_bar = false")
        store.execute(
            "CREATE TABLE copy AS FROM read_csv(?, all_varchar = true)", [f"{folder}/inbox/**/*.csv"]
        )
    return time.perf_counter() - started


def measure(folder: Path, members: int, layout: str) -> list[str]:
    write_pool(folder, members, layout)
    write_pool(folder / "empty", members, "")
    baseline_s = baseline_seconds(folder)
    report, seconds, memory_gb = run("ingest", "--pool", folder)
    if report["new_readings"] != members * len(TIMES):
        raise ArithmeticError(f"{report['new_readings']:,} readings were stored.")
    again_s, empty_s = (run("ingest", "--pool", pool)[1] for pool in (folder, folder / "empty"))
    figures = f"{seconds:.0f} s", f"{baseline_s:.1f} s", f"{seconds / baseline_s:.1f}", f"{memory_gb:.1f} GB"
    return [str(members), layout, *figures, f"{again_s:.0f} s", f"{empty_s:.0f} s"]


if __name__ == "__main__":
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PREFECT_HOME"] = scratch
        write_pool(Path(scratch, "first"), 1, "")
        run("ingest", "--pool", Path(scratch, "first"))  # Prefect builds its database only once
        for layout in LAYOUTS:
            for size in sys.argv[1:] or SIZES:
                print(
                    f"| {' | '.join(measure(Path(scratch, size, layout), int(size), layout))} |", flush=True
                )

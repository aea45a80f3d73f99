"""The backtest command on the last ten months of real pools: python -m benchmarks.pools POOL...

The shares are worked out again from the written setpoints. The baseline for time is the whole pool's LP for
each of those months.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import last_months, read_pool
from peakpool import Pool, bill
from peakpool.calendar.periods import calendar_days


def measure(folder: Path, copy: Path) -> str:
    shutil.copytree(folder, copy, copy_function=shutil.copyfile)
    copy.chmod(0o700)
    spec, load_kw = read_pool(copy)
    days = last_months(load_kw)
    command = [Path(sys.executable).with_name("peakpool"), "backtest", "--pool", copy, "--json"]
    started = time.perf_counter()
    output = subprocess.check_output([*command, "--from", str(days.first), "--to", str(days.last)])
    command_s, report = time.perf_counter() - started, json.loads(output)

    dates, started = calendar_days(pd.DatetimeIndex(load_kw.index)), time.perf_counter()
    best = sum(
        Pool(load_kw[m.holds(dates)], spec.tariff, spec.batteries).schedule().cost for m in days.split_at(1)
    )
    baseline_s = time.perf_counter() - started

    total_kw = load_kw[days.holds(dates)].sum(axis=1)
    idle, line = sum(month.total for month in bill(total_kw, spec.tariff)), f"{folder.name:14}"
    for run in ("schedule", "guarded"):
        table = pd.read_csv(copy / "out" / "backtest" / f"{run}.csv", index_col="timestamp").set_axis(
            total_kw.index
        )
        cost = sum(month.total for month in bill(total_kw - table.sum(axis=1), spec.tariff))
        hours = (total_kw.index[1] - total_kw.index[0]) / pd.Timedelta(hours=1)
        for member, battery in spec.batteries.items():
            cost += battery.wear_per_kwh * hours * table[f"{member}.battery_kw"].clip(lower=0).sum()
        line += f"{run} {(idle - cost) / (idle - best):.1%} (reported {report['captured'][run]:.1%})  "
    return f"{line}{command_s:.0f} s, {command_s / baseline_s:.0f} times the baseline"


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(Path(argument), Path(scratch, "pool")), flush=True)

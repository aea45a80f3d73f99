"""A pool of any size with one month of generated readings, every 15 minutes."""

from pathlib import Path

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.simulation.synthetic import generated_loads
from tasks.workspace.files import time_series_csv, write_atomically

TOP = """\
name = "Benchmark"
timezone = "Europe/Berlin"
currency = "EUR"

[tariff]
energy = [
  { price = 0.11 },
  { price = 0.17, hours = "07:00-22:00" },
  { price = 0.23, hours = "16:00-20:00" },
]
demand = [{ name = "peak", price = 11.0 }, { name = "evening", price = 7.0, hours = "16:00-20:00" }]
export_price = 0.04
"""


def write_pool(folder: Path, members: int) -> None:
    """The demo's six kinds of site in turn, each with its own noise. Half have a battery, no two alike."""
    rng, times = np.random.default_rng(members), Period.parse("2025-07", 1).intervals("Europe/Berlin", 15)
    config, load_kw = TOP, {}
    for n in range(members):
        member, sites_kw = f"site{n:04}", generated_loads(times, seed=n)
        load_kw[f"{member}_kw"] = own_kw = sites_kw.iloc[:, n % 6] * rng.uniform(0.5, 3)
        config += f'\n[[members]]\nid = "{member}"\n'
        if (n + n // 6) % 2 == 0:
            power_kw = own_kw.max() * rng.uniform(0.1, 0.4)
            config += (
                f"[members.battery]\npower_kw = {power_kw:.1f}\n"
                f"capacity_kwh = {power_kw * rng.uniform(1, 4):.1f}\n"
                f"round_trip_efficiency = {rng.uniform(0.82, 0.94):.3f}\n"
            )
    write_atomically(folder / "pool.toml", config)
    write_atomically(folder / "inbox" / "readings.csv", time_series_csv(pd.DataFrame(load_kw).round(1)))

"""Small pools on disk. Tests run in an empty folder of their own, which is the pool's."""

import os
import tomllib
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from schemas.config.errors import parse_config
from schemas.config.pool import PoolConfig
from tasks.readers.meters.routing import Router
from tasks.readers.pool import load_workspace
from tasks.readings.series import net_import
from tasks.store.connection import open_store
from tests.support.common import days, load

CONFIG = """\
name = "Test pool"
timezone = "America/Los_Angeles"
currency = "USD"
interval_minutes = 15

[tariff]
energy = [{ price = 0.10 }]
demand = [{ name = "peak", price = 20.0 }]

[[members]]
id = "east"

[[members]]
id = "west"
battery = { capacity_kwh = 100, power_kw = 50, round_trip_efficiency = 1.0 }
"""


def config_of(text=CONFIG):
    return parse_config(PoolConfig, tomllib.loads(text), "pool.toml")


def routed(content, path, config=CONFIG):
    """Each member's channels, as an ingest would store them."""
    config = config_of(config)
    router = Router(config.members, config.timezone, config.interval_minutes)
    data = content.encode() if isinstance(content, str) else content
    return router.read(path, data).by_member


def used_kw(first="2024-07-01", last=None):
    """The members' series as a settlement would get them from the store, without estimates."""
    workspace = load_workspace(Path())
    with open_store(workspace.store) as store:
        return net_import(store, workspace.config, days(first, last)).kw


def write_config(text=CONFIG):
    Path("pool.toml").write_text(text)


def drop(name, content, modified=None):
    """Put a file in the inbox: text, or columns by name."""
    if not isinstance(content, str):
        table = pd.DataFrame(content)
        content = table.set_axis([start.isoformat() for start in table.index]).to_csv(index_label="timestamp")
    path = Path("inbox", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content)
    if modified:
        os.utime(path, (modified, modified))
    return path


def with_east(keys):
    write_config(CONFIG.replace('id = "east"', f'id = "east"\n{keys}'))


def export(power_kw, times=None, meter=None, column="kWh"):
    """A utility's file of energy, on the local clock."""
    times = days() if times is None else times
    energy_kwh = pd.Series(power_kw, times) * ((times[1] - times[0]) / pd.Timedelta(hours=1))
    preamble = f"Meter,{meter}\n" if meter else ""
    return f"{preamble}Start,{column}\n" + energy_kwh.to_csv(header=False, date_format="%F %R")


def four_members():
    """West and north both need east's quiet evening, so the Shapley value gives them too much."""
    write_config(CONFIG + '[[members]]\nid = "north"\n[[members]]\nid = "south"\n')
    peaks_kw = {"east": {9: 200}, "west": {19: 300}, "north": {19: 250}, "south": {3: 40}}
    drop("readings.csv", {f"{member}_kw": load(days(), 20, hours) for member, hours in peaks_kw.items()})


def many_members(size, settings="", times=None):
    """Every second member has a battery, which helped a little with each day's peak."""
    times, rng = days() if times is None else times, np.random.default_rng(size)
    names = [f"m{n:02}" for n in range(size)]
    battery = "battery = { capacity_kwh = 60, power_kw = 30 }\n"
    members = [f'[[members]]\nid = "{name}"\n{battery * (n % 2 == 0)}' for n, name in enumerate(names)]
    write_config(CONFIG.split("[[members]]")[0] + f"{settings}\n" + "".join(members))
    daily = np.sin(np.arange(len(times))[:, None] * np.pi / 48 + rng.uniform(0, 3, size))
    table = pd.DataFrame(60 + 50 * daily + rng.normal(0, 15, daily.shape), times, names).round(1)
    total_kw = table.sum(axis=1)
    output_kw = 5.0 * (total_kw == total_kw.groupby(times.date).transform("max"))
    table[names[::2]] = table[names[::2]].sub(output_kw, axis=0)
    table = table.add_suffix("_kw").assign(**{f"{name}.battery_kw": output_kw for name in names[::2]})
    drop("readings.csv", table)
    return table


def batch_files():
    return sorted(Path(".cache").rglob("*.npz"))


def query(sql):
    with duckdb.connect("peakpool.duckdb", read_only=True) as store:
        return store.execute(sql).fetchall()

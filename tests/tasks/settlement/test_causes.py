"""A revision names each key of a real pool that was changed, and tells a member only what it may know."""

from pathlib import Path

import pandas as pd

from tests.support.common import days, load
from tests.support.pages import statement, text_of
from tests.support.pools import drop, write_config

PARK = """\
timezone = "America/Los_Angeles"
currency = "USD"
interval_minutes = 60
fee = { per_period = 31 }
main_meter = { id = "grid" }
members = [{ id = "a" }, { id = "b" }]

[[assets]]
id = "store"
owners = { a = 0.6, b = 0.4 }
battery = { capacity_kwh = 100, power_kw = 50 }

[tariff]
energy = [{ price = 0.10 }]
demand = [{ name = "peak", price = 120, per = "year" }]
levies = [{ name = "grid levy", price = 0.02 }]
taxes = [{ name = "VAT", rate = 0.19 }]
"""
EDITS = {
    "per_period = 31": "per_period = 31, share_of_saving = 0.1",
    'id = "grid"': 'id = "grid", key = "equal"',
    "a = 0.6, b = 0.4": "a = 1",
    "power_kw = 50": 'power_kw = 50, outages = ["2024-01-01..2024-01-09"]',
    'price = 120, per = "year"': 'price = 132, per = "year", minimum_kw = 200',
    "price = 0.02": "price = 0.03",
    "rate = 0.19": "rate = 0.16",
}
PERIOD = "--period", "2024-01-01..2024-01-02"


def test_each_changed_key_and_each_corrected_meter_is_named(ok, monkeypatch):
    monkeypatch.setattr("tasks.settlement.publish.operator_page", lambda _: "")  # for speed
    write_config(text := PARK)
    times = days("2024-01-01", "2024-01-02", minutes=60)
    power_kw = {"a_kw": 100, "b_kw": 50, "store_kw": 0, "store.battery_kw": 0, "grid_kw": 165}
    drop("readings.csv", {column: load(times, kw) for column, kw in power_kw.items()})
    first = ok("settle", *PERIOD)
    ok("approve", *PERIOD)
    assert set(power_kw) < set(pd.read_csv(Path(first["folder"], "inputs/readings.csv")))

    for old, new in EDITS.items():
        text = text.replace(old, new)
    write_config(text)
    drop("fix.csv", "timestamp,grid_kw,store_kw\n2024-01-01T09:00:00-08:00,170,2\n")
    report = ok("settle", *PERIOD)
    interval = "were corrected in 1 interval between 2024-01-01 09:00 and 2024-01-01 10:00. That is"
    assert report["causes"] == [
        "The tariff was corrected: the levy 'grid levy' per kWh went from 0.02 to 0.03, the rate of the tax "
        "'VAT' went from 19% to 16%, the price of 'peak' per kW of the year's peak went from 120 to 132, the "
        "agreed capacity in kW (minimum_kw) of 'peak' went from none to 200.",
        "The operator's fee was changed: the share of a member's saving (share_of_saving) went from 0 to "
        "0.1.",
        f"For the asset store, the meter's readings {interval} 2.00 kWh more, and the highest of them went "
        "from 0.0 to 2.0 kW.",
        "For the asset store, the battery's outages were none, and are now 2024-01-01 to 2024-01-02.",
        "The owners of the asset store were a 0.6, b 0.4, and are now a 1.",
        'The key by which the common load is shared was "kwh", and is now "equal".',
        f"The main meter's readings {interval} 5.00 kWh more, and the highest of them went from 165.0 to "
        "170.0 kW.",
    ]
    page = text_of(statement(report, "b"))
    assert ("The owners of the asset store, or their slices" in page, "a 0.6" in page) == (True, False)

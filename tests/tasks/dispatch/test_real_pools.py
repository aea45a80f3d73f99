"""`dispatch` and `backtest` for a pool with a main meter, a shared battery and a yearly charge."""

from pathlib import Path

import pandas as pd
import pytest

from tests.support.common import days, load
from tests.support.pools import drop, write_config

PARK = """\
timezone = "America/Los_Angeles"
currency = "USD"
interval_minutes = 60
main_meter = { id = "main" }
members = [{ id = "east" }, { id = "west" }]

[tariff]
energy = [{ price = 0.10 }]
demand = [{ name = "peak", price = 120.0, per = "year", peak_so_far = { 2024 = 120 } }]
taxes = [{ name = "VAT", rate = 0.19 }]

[[assets]]
id = "store"
name = "Yard & store"
owners = { east = 0.6, west = 0.4 }
battery = { capacity_kwh = 100, power_kw = 50, round_trip_efficiency = 1.0, outages = ["2024-07-02"] }
"""
TIMES = days("2024-06-24", "2024-07-01", minutes=60)


@pytest.fixture(autouse=True)
def _park():
    write_config(PARK)
    drop("main.csv", {"main_kw": load(TIMES, 100, {18: 110}) + 40 * (TIMES.isin(TIMES[[-6]]))})


def test_a_shared_battery_keeps_its_charge_through_an_outage(ok):
    drop("store.csv", {"store.soc_kwh": load(TIMES, 30), "store.battery_kw": load(TIMES, 0)})
    report = ok("dispatch", "--date", "2024-07-02")
    plan = pd.read_csv(report["file"])
    assert (report["status"], report["out_of_service"]) == ("optimal", ["store"])
    assert (report["peak_so_far_kw"], report["yearly_charges"]) == ({"peak": 150}, ["peak"])
    assert plan[
        ["store.battery_kw", "store.soc_kwh", "store.outage"]
    ].drop_duplicates().to_numpy().tolist() == [[0, 30, 1]]
    again = pd.read_csv(ok("dispatch", "--date", "2024-07-02", "--as-of", "2024-07-02T10:00")["file"])
    assert list(again["store.outage"]) == [1] * 24
    report = ok("dispatch", "--date", "2024-07-03")
    assert (report["start_kwh"], report["out_of_service"]) == ({"store": 30}, [])


def test_a_backtest_needs_only_the_main_meter_and_says_what_its_costs_hold(ok):
    report = ok("backtest", "--from", "2024-07-01", "--to", "2024-07-01")
    # July's twelfth of 150 kW, and six months' catch-up on the 30 kW above the stated peak.
    assert report["cost"]["idle"] == pytest.approx(245 + 10 * 150 + 60 * 30)
    assert report["cost"]["hindsight"] == pytest.approx(245 + 10 * 120)
    assert [error["mean_load_kw"] for error in report["forecast_errors"]] == [pytest.approx(102.083)]
    page = Path("out/backtest/report.html").read_text()
    assert all(words in page for words in ("before taxes", "only 7 twelfths", "Yard &amp; store"))

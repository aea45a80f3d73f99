"""A year of real meter data, and real rates, against independent models. The data is not ours to publish."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tasks.readers.pool import load_workspace

REFERENCE = Path(__file__).resolve().parents[3] / "shared"
POOLS, TARIFFS = REFERENCE / "pools", REFERENCE / "tariffs"
COST_TOLERANCE, SHARE_TOLERANCE = 0.05, 0.25

pytestmark = pytest.mark.skipif(not POOLS.is_dir(), reason="the reference data is not beside this checkout")


def copy_pool(name):
    Path("inbox").mkdir()
    for file in ("pool.toml", "inbox/readings.csv", *(path.name for path in (POOLS / name).glob("*.json"))):
        shutil.copyfile(POOLS / name / file, file)
    return json.loads((POOLS / name / "expected.json").read_text())


@pytest.mark.parametrize(
    ("pool", "command", "period"),
    [
        ("campus", "study", "2019-03"),
        ("campus", "study", "2019-07"),
        ("campus", "settle", "2019-07"),
        ("campus-operated", "settle", "2019-07"),
        ("campus-solar", "study", "2019-07"),
    ],
)
def test_the_split_agrees_with_the_reference(api_url, charts, ok, pool, command, period):
    expected = copy_pool(pool)[command][period]
    report = ok(command, "--period", period)
    assert report["rule"] == expected.pop("rule")
    assert report["spread"] == pytest.approx(expected.pop("least_spread"), abs=1e-5)
    assert report.get("realised") == pytest.approx(expected.pop("realised", None), abs=1e-5)
    for key, value in expected.items():
        tolerance = SHARE_TOLERANCE if key in ("shares", "shapley", "invoices") else COST_TOLERANCE
        assert report[key] == pytest.approx(value, abs=tolerance), key
    assert report["worst_excess"] <= 0


def test_the_campus_gets_a_feasible_plan(api_url, charts, ok):
    copy_pool("campus")
    report = ok("dispatch", "--date", "2019-07-15")
    plan = pd.read_csv(report["file"])
    assert (report["status"], report["warnings"], len(plan)) == ("optimal", [], 96)
    assert (plan["grid_kw"] <= plan["peak_cap_kw"]).all()
    for member, battery in load_workspace(Path()).config.batteries.items():
        power_kw, one_way = plan[f"{member}.battery_kw"], battery.round_trip_efficiency**0.5
        used_kwh = np.where(power_kw > 0, power_kw / one_way, power_kw * one_way).cumsum() / 4
        assert plan[f"{member}.soc_kwh"].to_numpy() == pytest.approx(battery.target_kwh - used_kwh, abs=0.001)
        assert plan[f"{member}.soc_kwh"].between(0, battery.capacity_kwh).all()
        assert 0 < power_kw.abs().max() <= battery.power_kw


def test_a_month_of_plans_on_the_campus_captures_most_of_the_saving(api_url, charts, ok):
    expected = copy_pool("campus")["whole_pool"]["2019-09"]
    report = ok("backtest", "--from", "2019-09-01", "--to", "2019-09-30")
    assert {run: report["cost"][run] for run in expected} == pytest.approx(expected, abs=COST_TOLERANCE)
    assert report["captured"]["schedule"] >= 0.75
    assert report["captured"]["guarded"] >= 0.80
    assert report["warnings"] == []


@pytest.mark.parametrize("rate", sorted(path.name for path in TARIFFS.glob("*.json")))
def test_a_years_bills_match_the_system_advisor_models(ok, rate):
    expected = (
        pd.read_csv(TARIFFS / "expected.csv").set_index(["tariff", "period"]).loc[rate].drop(columns="source")
    )
    report = ok("bill", TARIFFS / rate, TARIFFS / "load_2018.csv", "--timezone", "America/Phoenix")
    bills = pd.DataFrame(report["periods"]).set_index("period")[expected.columns]
    pd.testing.assert_frame_equal(bills, expected, rtol=0, atol=0.02)

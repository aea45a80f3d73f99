import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import peakpool
from tasks.readers.pool import load_workspace
from tests.support.common import ZONE, days, load
from tests.support.pools import CONFIG, drop, query, write_config

TIMES = days("2024-10-01", "2024-11-04")
EAST_KW = (load(TIMES, 100, {18: 150}) + np.random.default_rng(1).normal(0, 5, len(TIMES))).round(1)
RANGE = "--from", "2024-10-31", "--to", "2024-11-03"  # across a billing boundary and a clock change


@pytest.fixture(autouse=True)
def _pool(api_url):
    write_config(CONFIG.replace("= 1.0 }", "= 0.9, wear_per_kwh = 0.01 }"))
    drop("readings.csv", {"east_kw": EAST_KW, "west_kw": load(TIMES, 0)})


def setpoints_kw(run):
    table = pd.read_csv(f"out/backtest/{run}.csv", index_col="timestamp")
    assert list(table) == ["west.battery_kw"]
    return table["west.battery_kw"].set_axis(pd.to_datetime(table.index, utc=True).tz_convert(ZONE))


def test_the_costs_are_the_bills_of_the_written_setpoints(charts, ok):
    report = ok("backtest", *RANGE)
    cost, tariff = report["cost"], load_workspace(Path()).tariff
    for run, power_kw in {run: setpoints_kw(run) for run in ("schedule", "guarded")}.items():
        bills = peakpool.bill(EAST_KW[power_kw.index] - power_kw, tariff)
        discharged_kwh = power_kw.clip(lower=0).sum() / 4
        assert len(power_kw) == 4 * 96 + 4
        assert cost[run] == pytest.approx(sum(bill.total for bill in bills) + 0.01 * discharged_kwh, abs=0.01)
        assert report["cycles"][run]["west"] == pytest.approx(discharged_kwh / 0.9**0.5 / 100, abs=0.01)
        assert report["captured"][run] == pytest.approx(
            (cost["idle"] - cost[run]) / (cost["idle"] - cost["hindsight"]), abs=1e-6
        )
    study = ok("study", "--period", "2024-10-31..2024-11-03")
    assert (cost["idle"], cost["hindsight"]) == pytest.approx((study["idle"], study["total"]), abs=0.011)
    assert [period["period"] for period in report["periods"]] == [
        piece["period"] for piece in study["pieces"]
    ]
    assert "cut through a billing period" in report["warnings"][0]
    assert json.loads(Path("out/backtest/result.json").read_text())["cost"] == cost
    assert query("FROM plans") == []


def test_dispatch_publishes_the_plans_that_the_backtest_ran(ok):
    issued_at = pd.Series([(start.normalize() - pd.Timedelta(hours=6)).isoformat() for start in TIMES], TIMES)
    drop("forecasts/ahead.csv", {"east_kw": load(TIMES, 98, {18: 140}), "issued_at": issued_at})
    drop(
        "forecasts/after.csv",
        {
            "east_kw": EAST_KW,
            "issued_at": pd.Series([start.isoformat() for start in TIMES + pd.Timedelta(minutes=1)], TIMES),
        },
    )
    ok("backtest", "--from", "2024-11-01", "--to", "2024-11-03")
    run_kw = setpoints_kw("schedule")
    for day in ("2024-11-01", "2024-11-02", "2024-11-03"):
        plan = pd.read_csv(ok("dispatch", "--date", day)["file"])
        assert plan["west.battery_kw"].to_numpy() == pytest.approx(run_kw[day].to_numpy(), abs=0.005)
        drop(f"{day}.csv", {"west_kw": -run_kw[day], "west.battery_kw": run_kw[day]})


def test_the_guard_gives_the_guarded_run_from_the_published_file(ok):
    ok("backtest", "--from", "2024-11-01", "--to", "2024-11-01")
    plan, batteries = (
        pd.read_csv(ok("dispatch", "--date", "2024-11-01")["file"]),
        load_workspace(Path()).config.batteries,
    )
    run_kw, load_kw = setpoints_kw("guarded").to_numpy(), EAST_KW["2024-11-01"].to_numpy()
    charge_kwh = 50 - np.cumsum([0, *np.where(run_kw > 0, run_kw / 0.9**0.5, run_kw * 0.9**0.5)]) / 4
    for now in range(96):
        so_far = (load_kw - run_kw)[: now + 1], run_kw[: now + 1]
        live = peakpool.guard(plan, batteries, *so_far, {"west": charge_kwh[now]}, interval_minutes=15)
        assert live["west"] == pytest.approx(run_kw[now], abs=0.002)


def test_the_report_stands_alone_and_says_what_the_guard_needs(charts, cli):
    write_config(CONFIG.replace("Test pool", "=1+1<script>"))
    outcome = cli("backtest", "--from", "2024-11-04", "--to", "2024-11-30")
    page = Path("out/backtest/report.html").read_text()
    assert "only up to 2024-11-04" in outcome.err
    assert ("<script" in page, "=1+1&lt;script&gt;" in page) == (False, True)
    assert {link[:5] for link in re.findall('(?:src|href)="(.*?)"', page)} == {"data:"}
    assert page.count('<img class="wide"') == 3
    assert all("need a site controller" in text for text in (page, outcome.out))


def test_a_backtest_from_the_first_reading_starts_at_rest(ok):
    report = ok("backtest", "--from", "2024-10-01", "--to", "2024-10-02")
    assert (setpoints_kw("schedule")[:96].any(), setpoints_kw("schedule")[96:].any()) == (False, True)
    assert "On 1 of 2 days the schedule was a fallback" in report["warnings"][1]


def test_a_forecast_that_may_be_hindsight_is_named(ok):
    drop("forecasts/undated.csv", {"east_kw": EAST_KW})
    report = ok("backtest", "--from", "2024-11-01", "--to", "2024-11-01")
    assert report["warnings"][1].startswith("east: forecasts without issued_at")


def test_with_no_battery_nothing_is_captured(ok):
    write_config(CONFIG[: CONFIG.index("battery")])
    report = ok("backtest", *RANGE)
    assert (len(set(report["cost"].values())), report["captured"]) == (1, {"schedule": None, "guarded": None})


@pytest.mark.parametrize(
    ("first", "last", "cause"),
    [
        ("2024-11-02", "2024-11-01", "is before --from"),
        ("2024-09-30", "2024-10-02", "east, west from 2024-09-30 00:00 to 2024-10-01 00:00"),
        ("2023-01-01", "2023-01-31", "no readings for 2023-01"),
        ("0024-01-01", "2024-01-31", "Check the year"),
    ],
)
def test_days_that_cannot_be_replayed_are_refused(refused, first, last, cause):
    assert cause in refused("backtest", "--from", first, "--to", last)

import time
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import httpx
import pandas as pd
import pytest

from tasks.dispatch import planning
from tests.support.common import ZONE, days, load
from tests.support.pools import CONFIG, drop, query, write_config


@pytest.fixture(autouse=True)
def _config():
    write_config()


def forecast(day, name="forecast.csv", base_kw=100, **columns):
    """By default 100 kW, with 150 kW from 18:00 to 19:00."""
    times = days(day)
    drop(
        f"forecasts/{name}", {"east_kw": load(times, base_kw, {18: 150}), "west_kw": load(times, 0)} | columns
    )


def readings(first, last, hours):
    times = days(first, last)
    drop(f"{first}.csv", {"east_kw": load(times, 100, hours), "west_kw": load(times, 0)})


def plan_of(report):
    return pd.read_csv(report["file"])


def test_an_exact_plan_is_published_and_stored(api_url, charts, ok):
    forecast("2024-07-01")
    report = ok("dispatch", "--date", "2024-07-01", "--exact")
    plan = plan_of(report)
    assert Path(report["file"]) == Path("out/dispatch/2024-07-01.csv").resolve()
    assert (report["date"], report["status"], report["warnings"]) == ("2024-07-01", "optimal", [])
    assert report["expected_peak_kw"] == pytest.approx(102.08, abs=0.01)
    assert list(plan) == [
        *("timestamp", "west.battery_kw", "west.soc_kwh", "grid_kw", "peak_cap_kw"),
        *("load_kw", "load_low_kw", "load_high_kw"),
        *("floor_kw", "persistence", "charges", "demand_block", "west.guard_kwh"),
    ]
    assert plan["timestamp"][0] == "2024-07-01T00:00:00-07:00"
    assert query("SELECT battery_kw, soc_kwh FROM plan_setpoints ORDER BY start") == list(
        zip(plan["west.battery_kw"], plan["west.soc_kwh"], strict=True)
    )


@pytest.mark.parametrize(("day", "intervals"), [("2024-03-10", 92), ("2024-11-03", 100)])
def test_a_plan_follows_the_clock_change(ok, day, intervals):
    readings("2024-03-02", "2024-03-03", {18: 150})
    plan = plan_of(ok("dispatch", "--date", day))
    assert len(plan) == plan["timestamp"].nunique() == intervals


def test_the_peak_so_far_counts_until_the_billing_period_ends(ok):
    readings("2024-06-28", None, {9: 200})
    for day in ("2024-06-30", "2024-07-01"):
        forecast(day, f"{day}.csv")
    old_period, new_period = (
        ok("dispatch", "--date", day, "--exact") for day in ("2024-06-30", "2024-07-01")
    )
    assert (old_period["peak_so_far_kw"], old_period["expected_peak_kw"]) == ({"peak": 200}, 150)
    assert not plan_of(old_period)["west.battery_kw"].any()
    assert "The peak so far may be too low" in old_period["warnings"][0]
    assert new_period["expected_peak_kw"] == pytest.approx(102.08, abs=0.01)


@pytest.mark.parametrize(("west_kw", "peak_kw"), [(30, 400), (-30, 370)])
def test_a_missing_reading_counts_at_the_least_that_it_could_be(ok, west_kw, peak_kw):
    times = days("2024-07-01")
    drop("a.csv", {"east_kw": load(times, 100, {9: 400}), "west_kw": load(times, west_kw)[times.hour != 9]})
    assert ok("dispatch", "--date", "2024-07-02")["peak_so_far_kw"] == {"peak": peak_kw}


def test_one_members_old_readings_and_an_old_charge_are_named(ok):
    old = days("2024-06-03")
    drop("west.csv", {"west_kw": load(old, 20), "west.soc_kwh": load(old, 5)})
    drop("east.csv", {"east_kw": load(days("2024-06-30"), 100)})
    warnings = " ".join(ok("dispatch", "--date", "2024-07-01")["warnings"])
    assert "The state of charge of west was last measured on 2024-06-04" in warnings
    assert "the readings end on 2024-06-03: west." in warnings


def test_history_is_load_while_the_peak_is_net_import(ok):
    times = days("2024-07-01")
    drop(
        "a.csv", {"east_kw": load(times, 0), "west_kw": load(times, 130), "west.battery_kw": load(times, -30)}
    )
    report = ok("dispatch", "--date", "2024-07-02")
    assert (report["peak_so_far_kw"], set(plan_of(report)["grid_kw"])) == ({"peak": 130}, {100})


def test_a_plan_uses_nothing_from_after_its_as_of(ok):
    readings("2024-07-01", "2024-07-02", {18: 150})
    arguments = "dispatch", "--date", "2024-07-04", "--as-of", "2024-07-03T00:10"
    before = plan_of(ok(*arguments))
    later = days("2024-07-03", "2024-07-04")
    drop(
        "later.csv", {"east_kw": load(later, 900), "west_kw": load(later, 9), "west.soc_kwh": load(later, 5)}
    )
    forecast("2024-07-04", issued_at="2024-07-03T00:11:00-07:00")
    pd.testing.assert_frame_equal(plan_of(ok(*arguments)), before)


def test_the_latest_forecast_that_was_known_is_used(ok):
    for name, base_kw, issued in (("a.csv", 300, "06-30T20:00"), ("b.csv", 200, "06-30T08:00")):
        forecast("2024-07-01", name, base_kw, issued_at=f"2024-{issued}-07:00")

    def idle_peak_kw(*as_of):
        return ok("dispatch", "--date", "2024-07-01", *as_of)["expected_idle_peak_kw"]

    assert (idle_peak_kw(), idle_peak_kw("--as-of", "2024-06-30T19:00Z")) == (300, 200)
    forecast("2024-07-01", "undated.csv", 400)
    assert idle_peak_kw("--as-of", "2024-06-30T19:00Z") == 400


def test_the_measured_charge_is_rolled_forward_through_the_published_setpoints(ok):
    forecast("2024-07-01")
    first = plan_of(ok("dispatch", "--date", "2024-07-01", "--exact"))
    planned_kwh = first["west.soc_kwh"][83]  # at 21:00
    drop("soc.csv", f"timestamp,west.soc_kwh\n2024-07-01T20:45:00-07:00,{planned_kwh - 20}\n")
    forecast("2024-07-02")
    report = ok("dispatch", "--date", "2024-07-02", "--exact")
    second = plan_of(report)
    assert report["start_kwh"]["west"] == pytest.approx(30, abs=0.01)
    assert second["west.soc_kwh"][0] + second["west.battery_kw"][0] / 4 == pytest.approx(30, abs=0.01)


def test_metered_power_outranks_the_setpoints(ok):
    times = days("2024-07-01")[-5:]
    drop("a.csv", {"west.soc_kwh": load(times[:1], 80), "west.battery_kw": load(times, 10)})
    assert ok("dispatch", "--date", "2024-07-02")["start_kwh"] == {"west": 70}


def test_without_a_measured_charge_a_plan_starts_where_the_last_one_ended(ok):
    forecast("2024-07-01")
    ok("dispatch", "--date", "2024-07-01")
    write_config(CONFIG.replace("= 1.0 }", "= 1.0, target_soc = 0.8 }"))
    assert ok("dispatch", "--date", "2024-07-01")["start_kwh"] == {"west": 80}
    write_config()
    assert ok("dispatch", "--date", "2024-07-02")["start_kwh"] == {"west": 80}


def test_a_charge_below_the_floor_is_planned_from_with_a_warning(ok):
    write_config(CONFIG.replace("= 1.0 }", "= 1.0, min_soc = 0.15 }"))
    drop("soc.csv", "timestamp,west.soc_kwh\n2024-06-30T23:45:00-07:00,14\n")
    forecast("2024-07-01")
    report = ok("dispatch", "--date", "2024-07-01", "--exact")
    assert (report["status"], report["start_kwh"]) == ("optimal", {"west": 14})
    assert "holds 14.0 kWh, outside its limits" in report["warnings"][0]


def test_with_nothing_known_tomorrows_plan_is_a_fallback_at_rest(ok):
    tomorrows = [
        pd.Timestamp.now(ZONE).tz_localize(None) + pd.Timedelta(days=1, minutes=lag) for lag in (0, 5)
    ]
    report = ok("dispatch")
    assert report["date"] in [f"{moment:%F}" for moment in tomorrows]
    assert (report["status"], report["expected_peak_kw"]) == ("fallback", None)
    assert not plan_of(report)["west.battery_kw"].any()


def test_exact_without_a_forecast_says_what_it_took_instead(ok):
    readings("2024-06-27", "2024-06-28", {18: 150})
    report = ok("dispatch", "--date", "2024-07-01", "--exact")
    assert report["expected_peak_kw"] == pytest.approx(102.08, abs=0.01)
    assert "--exact takes the mean of recent similar days" in report["warnings"][0]


def test_a_solve_that_is_not_optimal_is_published_as_a_fallback_with_an_alert(ok, cli, monkeypatch, api_url):
    write_config(CONFIG.replace("Test pool", "Alerted pool"))
    forecast("2024-07-01")
    assert ok("dispatch", "--date", "2024-07-01")["status"] == "optimal"
    monkeypatch.setenv("PEAKPOOL_SOLVER_TIME_LIMIT_SECONDS", "1e-9")
    report = ok("dispatch", "--date", "2024-07-01")
    assert (report["status"], query("SELECT status FROM plans")[-1]) == ("fallback", ("fallback",))
    assert "2024-07-01 is a fallback" in cli("status", "--as-of", "2024-07-01T08:00").out

    wanted = {
        "event": {"name": ["peakpool.plan.fallback"]},
        "resource": {"labels": {"prefect.resource.name": "Alerted pool"}},
    }
    for _ in range(300):  # the server stores events in batches
        if (
            events := httpx.post(f"{api_url}/events/filter", json={"filter": wanted})
            .raise_for_status()
            .json()["events"]
        ):
            break
        time.sleep(0.2)
    assert ["TimeLimit" in event["payload"]["fact"] for event in events] == [True]


def test_inside_the_day_the_rest_is_planned_again_from_the_measured_charge(ok):
    forecast("2024-07-01")
    first = plan_of(ok("dispatch", "--date", "2024-07-01", "--exact"))
    morning = days()[:48]
    drop(
        "morning.csv",
        {
            "east_kw": load(morning, 100, {9: 130}),
            "west_kw": load(morning, 0),
            "west.soc_kwh": load(morning, 20),
        },
    )
    report = ok("dispatch", "--date", "2024-07-01", "--as-of", "2024-07-01T12:07", "--exact")
    second = plan_of(report)
    assert (report["begins"], report["peak_so_far_kw"]) == ("2024-07-01T12:15:00-07:00", {"peak": 130})
    assert report["start_kwh"]["west"] == pytest.approx(20 - first["west.battery_kw"][48] / 4, abs=0.001)
    pd.testing.assert_frame_equal(second[:49], first[:49])
    assert (second["grid_kw"][49:].max(), second["west.soc_kwh"][95]) == pytest.approx((130, 50), abs=0.002)


def test_with_no_earlier_plan_the_file_holds_the_rest_of_the_day(ok):
    readings("2024-06-27", "2024-07-01", {18: 150})
    plan = plan_of(ok("dispatch", "--date", "2024-07-01", "--as-of", "2024-07-01T23:45"))
    assert plan["timestamp"].tolist() == ["2024-07-01T23:45:00-07:00"]


def test_a_planned_battery_without_readings_is_named(ok):
    readings("2024-06-27", "2024-07-01", {18: 150})
    ok("dispatch", "--date", "2024-07-01")
    assert (
        "west: there are no readings of <id>.battery_kw"
        in ok("dispatch", "--date", "2024-07-02")["warnings"][-1]
    )
    drop("battery.csv", {"west.battery_kw": load(days(), 0)})
    assert "battery_kw" not in " ".join(ok("dispatch", "--date", "2024-07-02")["warnings"])


def test_the_connection_limit_binds_the_plan(ok):
    write_config("connection_limit_kw = 90\n" + CONFIG)
    forecast("2024-07-01", base_kw=80)
    report = ok("dispatch", "--date", "2024-07-01", "--exact")
    assert (report["status"], report["expected_peak_kw"]) == ("fallback", pytest.approx(100, abs=0.002))
    assert "above connection_limit_kw (90)" in report["warnings"][0]


def test_forecast_errors_are_reported_once_the_readings_arrive(ok):
    forecast("2024-07-01", issued_at="2024-06-30T12:00:00-07:00")
    forecast("2024-07-01", "too-late.csv", 110, issued_at="2024-07-01T06:00:00-07:00")
    assert ok("dispatch", "--date", "2024-07-01")["forecast_errors"] == []
    drop("a.csv", {"east_kw": load(days(), 110, {18: 208}), "west_kw": load(days(), 0)})
    errors = ok("ingest")["forecast_errors"]
    assert [(error["member"], error["mean_error_kw"], error["bias_kw"]) for error in errors] == [
        (None, 12, -12),
        ("east", 12, -12),
        ("west", 0, 0),
    ]
    assert errors[0]["inside_band"] == pytest.approx(23 / 24, abs=0.001)
    assert ok("dispatch", "--date", "2024-07-02")["forecast_errors"] == errors


def test_the_picture_shows_every_part_and_keeps_a_name_as_text(charts, ok):
    write_config(CONFIG.replace("Test pool", "$\\\\x$ <b>&工"))
    forecast("2024-07-01")
    picture = ElementTree.parse(ok("dispatch", "--date", "2024-07-01")["picture"])
    texts = {element.text for element in picture.iterfind(".//{*}text")}
    assert {"expected load", "90% band", "import after batteries", "cap", "state of charge"} <= texts
    assert "$\\x$ <b>&工: plan for Mon 2024-07-01 (optimal)" in texts


def test_a_plan_that_fails_its_check_is_neither_written_nor_stored(cli, monkeypatch):
    honest = planning.plan_day

    def faulty(*arguments):
        plan = honest(*arguments)
        return replace(plan, battery_kw={"west": plan.battery_kw["west"] * 2})

    monkeypatch.setattr(planning, "plan_day", faulty)
    forecast("2024-07-01")
    outcome = cli("dispatch", "--date", "2024-07-01")
    assert (outcome.status, Path("out").exists(), query("FROM plans")) == (1, False, [])
    assert "west exceeds power_kw" in outcome.err


def test_a_plan_that_cannot_be_written_is_not_stored(cli):
    Path("out").write_text("in the way")
    assert (cli("dispatch", "--date", "2024-07-01").status, query("FROM plans")) == (1, [])


def test_a_bad_file_does_not_hold_up_the_plan(ok):
    forecast("2024-07-01")
    drop("bad.csv", "junk")
    report = ok("dispatch", "--date", "2024-07-01")
    assert (report["status"], report["warnings"][-1][:27]) == ("optimal", "Not ingested: inbox/bad.csv")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--date", "2024-02-30"], "--date"),
        (["--date", "0024-07-01"], "Check the year"),
        (["--as-of", "teatime"], "is not a time"),
        (["--date", "2024-07-01", "--as-of", "2024-07-01T23:46"], "leaves nothing of 2024-07-01"),
        (["--date", "2024-11-04", "--as-of", "2024-11-03T01:30"], "Add its offset"),
    ],
)
def test_a_bad_day_or_time_is_refused(refused, arguments, cause):
    assert cause in refused("dispatch", *arguments)

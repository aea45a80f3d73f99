"""`settle` and `study`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.support.common import ZONE, days, load
from tests.support.pools import CONFIG, drop, four_members, query, write_config

DAY = "2024-07-01..2024-07-01"


@pytest.fixture(autouse=True)
def _config():
    write_config()


def meters(times, name="readings.csv"):
    """Alone 100 kW and 60 kW, together 120 kW. A day has 1,480 kWh and 520 kWh."""
    table = pd.DataFrame({"east_kw": load(times, 60, {9: 100}), "west_kw": load(times, 20, {19: 60})})
    drop(name, table)
    return table


def test_a_settlement_reaches_the_terminal_the_files_and_the_store(api_url, charts, cli):
    meters(days("2024-06-01", "2024-06-30"))
    outcome = cli("settle", "--period", "2024-06")
    assert outcome.status == 0
    assert ["east", "6,440.00", "6,040.00", "6,040.00", "400.00", "6,040.00"] in map(
        str.split, outcome.out.splitlines()
    )
    assert "no battery readings from west" in outcome.err

    folder = Path("out/settlements/2024-06")
    result = json.loads((folder / "result.json").read_text())
    assert (result["bill"], result["invoices"]) == (8400, {"east": 6040, "west": 2360})
    assert (result["rule"], result["realised"], result["revision"], result["provisional"]) == (
        "shapley",
        0,
        1,
        False,
    )
    assert pd.read_csv(folder / "invoices.csv", dtype=str)["amount"].tolist() == ["6040.00", "2360.00"]
    assert query("SELECT member, invoice FROM result_members ORDER BY member") == [
        ("east", 6040),
        ("west", 2360),
    ]
    assert query("SELECT coalition, round(cost, 2) FROM result_coalitions ORDER BY cost DESC")[0] == (
        "east+west",
        8400,
    )


def test_anyone_can_redo_a_split_from_the_published_coalition_costs(ok):
    four_members()
    study = ok("study", "--period", DAY)
    redone = ok("split", f"out/studies/{DAY}/coalitions.csv")
    assert (study["rule"], study["coalitions_solved"]) == ("fair-core", 15)
    assert redone == {key: study[key] for key in redone}


def test_neither_the_order_of_members_nor_the_number_of_workers_changes_a_result(api_url, ok, monkeypatch):
    four_members()
    first = ok("settle", "--period", DAY), ok("study", "--period", DAY)
    head, *members = Path("pool.toml").read_text().split("[[members]]")
    write_config("[[members]]".join([head, *reversed(members)]))
    monkeypatch.setenv("PEAKPOOL_WORKERS", "1")
    assert (ok("settle", "--period", DAY), ok("study", "--period", DAY)) == first


def test_a_range_is_one_game_for_each_billing_period(ok, refused):
    write_config(CONFIG.replace("[tariff]", "[tariff]\nbilling_day = 24\nfixed_per_period = 310"))
    meters(days("2024-07-23", "2024-07-24"))
    report = ok("settle", "--period", "2024-07-23..2024-07-24")
    assert [(piece["period"], piece["bill"]) for piece in report["pieces"]] == [
        ("2024-07-23..2024-07-23", 2610.33),
        ("2024-07-24..2024-07-24", 2610.00),
    ]
    assert (report["bill"], report["total"], report["invoices"]) == (
        5220.33,
        5220.33,
        {"east": 3506.17, "west": 1714.16},
    )
    assert "one at a time" in refused("settle", "--period", "2024-07-23..2024-07-24", "--invoice-total", 5000)


def test_the_default_period_is_the_last_that_is_over(ok):
    last_month = pd.Timestamp.now(ZONE).tz_localize(None).to_period("M") - 1
    meters(days(f"{last_month}-01", f"{last_month + 1}-02"))
    report = ok("settle")
    assert (report["period"], report["provisional"]) == (str(last_month), False)


def test_for_old_readings_the_default_period_is_the_last_that_they_complete(ok):
    meters(days("2024-06-01", "2024-07-03"))
    assert ok("settle")["period"] == "2024-06"


def test_an_unfinished_period_is_a_provisional_bill_for_its_whole_days(ok):
    write_config(CONFIG.replace("[tariff]", "[tariff]\nfixed_per_period = 300"))
    meters(days("2024-06-01", "2024-06-11")[:-40])
    report = ok("settle")
    assert (report["period"], report["last_day"], report["provisional"]) == ("2024-06", "2024-06-10", True)
    assert report["bill"] == 2000 + 2400 + 100
    assert set(pd.read_csv("out/settlements/2024-06/invoices.csv")["status"]) == {"provisional"}


def test_a_gap_in_a_batterys_readings_counts_as_idle_and_makes_the_result_provisional(ok):
    meters(days())
    drop("battery.csv", {"west.battery_kw": load(days(), 0)[:48]})
    report = ok("settle", "--period", DAY)
    assert (report["provisional"], report["bill"]) == (True, 2600)
    assert "west from 2024-07-01 12:00 to 2024-07-02 00:00" in report["warnings"][0]


def test_battery_readings_far_beyond_its_power_make_the_result_provisional(ok):
    meters(days())
    drop("battery.csv", {"west.battery_kw": load(days(), 0, {9: 40_000})})
    report = ok("settle", "--period", DAY)
    assert (report["provisional"], "reads up to 40,000 kW" in report["warnings"][0]) == (True, True)


def test_intervals_that_have_not_ended_are_never_priced(ok):
    today = pd.Timestamp.now(ZONE).tz_localize(None).normalize()
    first, last = (f"{today + pd.Timedelta(days=offset):%F}" for offset in (-1, 3))
    meters(days(first, last))
    report = ok("settle", "--period", f"{first}..{last}")
    assert (report["provisional"], report["last_day"] < f"{pd.Timestamp.now(ZONE):%F}") == (True, True)


def test_the_utilitys_invoice_is_not_spread_over_a_part_of_its_period(refused):
    meters(days())
    assert "only up to 2024-07-01" in refused("settle", "--period", "2024-07", "--invoice-total", 9000)


def test_a_rejected_file_makes_the_result_provisional(ok):
    meters(days())
    drop("fix.csv", "timestamp,east_kw\n2024-07-01T09:00:00-07:00,11O\n")
    report = ok("settle", "--period", DAY)
    assert report["provisional"]
    assert "inbox/fix.csv, row 2" in report["warnings"][0]


@pytest.mark.parametrize(("total", "far"), [(2860, False), (26_000, True), (2200, True)])
def test_the_invoices_can_be_made_to_meet_the_utilitys(ok, total, far):
    meters(days())
    report = ok("settle", "--period", DAY, "--invoice-total", total)
    assert (report["bill"], sum(report["invoices"].values())) == (2600, pytest.approx(total))
    assert any("is far from" in warning for warning in report["warnings"]) == far


def test_what_the_game_cannot_hold_and_who_is_left_out_are_named(ok):
    four_members()
    ok("ingest")
    write_config(CONFIG.replace("[tariff]", "[tariff]\nexport_price = 0.3"))
    report = ok("study", "--period", DAY)
    assert report["warnings"][0].startswith("What was stored from inbox/readings.csv stays")
    assert report["warnings"][1:3] == [
        "Readings that pool.toml has no member, meter or battery for are left out: north, south.",
        "In the game, the export price is capped at the import price.",
    ]


@pytest.mark.parametrize("command", ["settle", "study"])
def test_a_period_with_no_readings_is_refused(refused, command):
    assert "no readings for 2024-08 or any other period" in refused(command, "--period", "2024-08")
    meters(days())
    assert "no readings for 2024-08. The readings in the store run from 2024-07-01" in refused(
        command, "--period", "2024-08"
    )
    assert (Path("out").exists(), query("FROM results")) == (False, [])


def test_missing_readings_are_refused_by_member_and_span(refused):
    table = meters(days())
    table.iloc[8:20, 1] = None
    drop("readings.csv", table)
    assert "west from 2024-07-01 02:00 to 2024-07-01 05:00" in refused("settle", "--period", DAY)


def test_stored_readings_follow_a_new_interval(ok):
    meters(days())
    bill = ok("settle", "--period", DAY)["bill"]
    write_config(CONFIG.replace("= 15", "= 30"))
    assert ok("settle", "--period", DAY)["bill"] == bill


def test_a_solve_that_is_not_optimal_publishes_nothing(cli, monkeypatch):
    monkeypatch.setenv("PEAKPOOL_SOLVER_TIME_LIMIT_SECONDS", "1e-9")
    four_members()
    outcome = cli("study", "--period", DAY, "--json")
    assert (outcome.status, Path("out").exists(), query("FROM results")) == (1, False, [])
    assert "TimeLimit" in outcome.json["error"]

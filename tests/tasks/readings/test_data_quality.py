"""Times, units, gaps and bad meters, from the command line to the bill."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.common import ZONE, days, load
from tests.support.meter_files import nem12
from tests.support.pools import CONFIG, drop, export, query, used_kw, with_east, write_config

WEEKS = days("2024-07-01", "2024-07-14")
PERIOD = "--period", "2024-07-01..2024-07-14"


def noisy(level_kw, seed):
    return pd.Series(np.random.default_rng(seed).normal(level_kw, level_kw / 20, len(WEEKS)).round(2), WEEKS)


def spans(report):
    return [
        (each["member"], each["kind"], each["start"][5:16], each["end"][5:16]) for each in report["marks"]
    ]


@pytest.fixture(autouse=True)
def _config():
    write_config()


@pytest.fixture
def inspect(ok):
    return lambda content, *flags: ok("inspect", str(drop("a.csv", content)), "--timezone", ZONE, *flags)[
        "meters"
    ][0]


@pytest.mark.parametrize(
    ("first", "last", "intervals", "energy_kwh"),
    [("2024-03-10", None, 92, 230), ("2024-11-03", None, 100, 250), ("2024-02-01", "2024-02-29", 2784, 6960)],
)
def test_a_steady_load_has_the_calendars_intervals(inspect, first, last, intervals, energy_kwh):
    meter = inspect(export(10, days(first, last)))
    assert (meter["intervals"], meter["import_kwh"], meter["peak_kw"]) == (intervals, energy_kwh, 10)


def test_a_peak_stamped_at_the_months_end_is_of_the_old_month(ok):
    times = days("2024-03-01", "2024-04-30")
    ends = load(times + pd.Timedelta(minutes=15), 100)
    ends["2024-04-01 00:00"] = 300
    path = drop("east/a.csv", "Time,kW\n" + ends.to_csv(header=False, date_format="%F %R"))
    assert [period["demand"] for period in ok("bill", "pool.toml", str(path))["periods"]] == [6000, 2000]


def test_power_and_energy_give_the_same_and_no_unit_is_asked_for(inspect, refused):
    def four_rows(name, value):
        return f"Start,{name}\n" + "".join(f"{start:%F %R},{value}\n" for start in days()[:4])

    for meter in (inspect(four_rows("kW", 100)), inspect(four_rows("kWh", 25))):
        assert (meter["import_kwh"], meter["peak_kw"]) == (100, 100)
    assert "--unit" in refused("inspect", str(drop("a.csv", four_rows("Value", 25))), "--timezone", ZONE)


@pytest.mark.parametrize(
    "content",
    [nem12(("NMI1", "E1", "kWh", 15, [1] * 288)), "Interval: 15 minutes\n" + export(1, days(minutes=5))],
    ids=["NEM12", "table"],
)
def test_a_day_with_more_values_than_declared_is_refused(refused, content):
    drop("east/a.csv", content)
    message = refused("ingest")
    assert "96 values were expected" in message
    assert "288 were found" in message
    assert query("FROM channel_values") == []


def test_a_multiplier_applies_once_however_often_the_file_comes(ok):
    with_east("multiplier = 40")
    for name in ("east/a.csv", "east/a.csv", "east/copy.csv"):
        path = drop(name, export(2.5))
        ok("ingest")
    assert set(used_kw()["east"]) == {100}
    assert ok("bill", "pool.toml", str(path))["periods"][0]["demand"] == 2000


def test_a_charging_battery_is_on_the_bill_but_not_in_the_load(ok):
    write_config(
        CONFIG.replace('[[members]]\nid = "east"\n', "").replace("capacity_kwh = 100", "capacity_kwh = 900")
    )
    drop("a.csv", {"west_kw": load(days(), 100, {3: 130}), "west.battery_kw": load(days(), 0, {3: -30})})
    report = ok("settle")
    assert (report["bill"], report["idle"]) == (243 + 20 * 130, 240 + 20 * 100)
    plan = pd.read_csv(ok("dispatch", "--date", "2024-07-02")["file"])
    assert set(plan["load_kw"]) == {100}


def test_bad_meters_are_flagged_billed_as_read_and_kept_out_of_the_forecast(ok):
    east, west = noisy(100, 1), noisy(50, 2)
    east["2024-07-13":], west["2024-07-12":"2024-07-13"] = 0.1, 73.2
    drop("a.csv", {"east_kw": east, "west_kw": west})
    expected = [
        ("east", "dead", "07-13T00:00", "07-15T00:00"),
        ("west", "stuck", "07-12T00:00", "07-14T00:00"),
    ]
    ingested, settled = ok("ingest"), ok("settle", *PERIOD)
    assert spans(ingested) == spans(settled) == expected
    assert settled["bill"] == pytest.approx((east + west).sum() / 40 + 20 * (east + west).max(), abs=0.006)
    planned = ok("dispatch", "--date", "2024-07-15")
    for report in (ingested, settled, planned):
        assert "stuck at one value: west from 2024-07-12 00:00 to 2024-07-14 00:00" in str(report["warnings"])
    assert pd.read_csv(planned["file"])["load_kw"].mean() == pytest.approx(150, rel=0.02)


def test_one_dead_meter_of_two_and_a_battery_beyond_its_limits_are_flagged(ok):
    with_east('meter = ["M1", "M2"]')
    drop(
        "a.csv",
        export(noisy(100, 1), WEEKS, "M1") + export(noisy(50, 2).mask(WEEKS.day == 9, 0), WEEKS, "M2"),
    )
    drop("b.csv", {"west.battery_kw": load(days(), 0, {3: 60}), "west.soc_kwh": load(days(), 50, {8: 120})})
    report = ok("ingest")
    assert "east (meter M2) from 2024-07-09 00:00 to 2024-07-10 00:00" in report["warnings"][0]
    assert [span[1:3] for span in spans(report)[1:]] == [
        ("battery_limit", "07-01T03:00"),
        ("battery_limit", "07-01T08:00"),
    ]


def test_an_estimate_is_marked_named_where_it_sets_the_peak_and_replaced(ok):
    east, west = load(WEEKS, 100, {18: 150}), load(WEEKS, 50)
    west["2024-07-10 18:00"] = 80
    drop("a.csv", {"east_kw": east.mask(WEEKS.day == 10), "west_kw": west})
    report = ok("settle", *PERIOD)
    assert (report["provisional"], spans(report)) == (
        True,
        [("east", "estimated", "07-10T00:00", "07-11T00:00")],
    )
    assert "An estimate, of east, is part of the pool's billed peak: 230.0 kW at 2024-07-10 18:00" in str(
        report["warnings"]
    )
    assert query("SELECT count(*) FROM raw_readings WHERE member = 'east'") == [(13 * 96,)]
    drop("late.csv", {"east_kw": east["2024-07-10":"2024-07-10"]})
    final = ok("settle", *PERIOD)
    assert (final["provisional"], final["marks"], final["revision"], final["bill"]) == (
        False,
        [],
        2,
        report["bill"],
    )


def test_past_the_stated_share_settle_refuses_and_lists_member_and_span(refused):
    with_east('meter = ["M1", "M2"]')
    drop("a.csv", export(1, WEEKS, "M1") + export(1, WEEKS[WEEKS.day < 13], "M2"))
    drop("west/a.csv", export(1, WEEKS))
    message = refused("settle", *PERIOD)
    assert "east (meter M2) from 2024-07-13 00:00 to 2024-07-15 00:00" in message
    assert "14.3% of east, and no more than 10%" in message
    assert not Path("out").exists()


def test_hourly_readings_are_spread_and_named(ok):
    hours = days(minutes=60)
    drop("east/a.csv", export(load(hours, 100, {18: 150}), hours))
    drop("west/a.csv", export(50))
    report = ok("settle", "--period", "2024-07-01..2024-07-01")
    assert (report["bill"], report["provisional"]) == (365 + 20 * 200, False)
    assert spans(report) == [("east", "spread", "07-01T00:00", "07-02T00:00")]
    assert (
        "were spread evenly: east from 2024-07-01 00:00" in Path(report["folder"], "result.json").read_text()
    )
    notes = pd.read_csv(Path(report["folder"], "invoices.csv"))["notes"].fillna("")
    assert ["spread evenly" in note for note in notes] == [True, False]


def test_inspect_says_in_words_how_it_read_the_file(cli):
    words = cli("inspect", str(drop("a.csv", export(10, meter="M1"))), "--timezone", ZONE).out
    for part in (
        "240.000",
        "A time is the start of its interval",
        "as kWh in each interval",
        "The meter is M1",
    ):
        assert part in words


def test_a_gap_in_one_meter_leaves_the_peak_that_the_other_measured(ok):
    with_east('meter = ["M1", "M2"]')
    main = load(WEEKS, 100).mask(WEEKS == "2024-07-10 12:00", 300)
    drop("a.csv", export(main, WEEKS, "M1") + export(3, WEEKS[WEEKS.day != 10], "M2"))
    drop("west/a.csv", export(0, WEEKS))
    report = ok("settle", *PERIOD)
    assert report["bill"] == pytest.approx((103 * 24 * 14 + 50) / 10 + 20 * 303)
    assert [(each["meter"], each["kind"]) for each in report["marks"]] == [("M2", "estimated")]


def test_a_settlement_repeats_what_was_said_of_its_files_and_names_a_spike_that_a_ratchet_keeps(ok):
    write_config(CONFIG.replace("price = 20.0", "price = 20.0, ratchet = { share = 1.0, months = 1 }"))
    june = days("2024-06-24", "2024-06-30")
    drop("east/june.csv", "Multiplier,5\n" + export(load(june, 9).mask(june == june[300], 5000), june))
    drop("east/july.csv", "Multiplier,40\n" + export(9))
    drop("west/a.csv", export(0))
    ok("ingest")
    said = str(ok("settle", "--period", "2024-07-01..2024-07-01")["warnings"])
    assert ("multiplier of 40" in said, "multiplier of 5" in said) == (True, False)
    assert "A ratchet looks back on this. A meter shows a spike" in said

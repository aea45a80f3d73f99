"""`bill` and `tariff`, and the tariff's terms on their way through `dispatch` and `settle`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from peakpool import InputError
from tasks.readers.pool import load_workspace
from tests.schemas.test_urdb import BY_TIME, RATE
from tests.support.common import ZONE, days, load
from tests.support.pools import CONFIG, drop, query, write_config

DAY = "2024-07-01..2024-07-01"
ENERGY, DEMAND = "energy = [{ price = 0.10 }]", 'demand = [{ name = "peak", price = 20.0 }]'
RATCHET = 'demand = [{ name = "peak", price = 20.0, ratchet = { share = 0.8, months = 11 } }]'


def write_tariff(*lines):
    write_config(CONFIG.replace(f"{ENERGY}\n{DEMAND}", "\n".join(lines)))


def meters(times, east_kw=10, hours=None, name="meters.csv"):
    return drop(name, {"east_kw": load(times, east_kw, hours), "west_kw": load(times, 0)})


def write_prices(times, text="0.25"):
    Path("prices.csv").write_text("timestamp,price\n" + "".join(f"{at.isoformat()},{text}\n" for at in times))


def test_bill_itemises_the_sum_of_a_files_meters(ok, cli):
    write_tariff(
        'energy = [{ price = 0.1 }, { name = "noon", price = 0.2, hours = "12:00-18:00" }]',
        DEMAND,
        "fixed_per_period = 300",
    )
    times = days("2024-06-01", "2024-06-10").tz_convert("UTC")
    east_kw = load(times, 6, {20: 16})
    path = drop("a.csv", {"east_kw": east_kw, "other_kw": load(times, 4), "west.battery_kw": load(times, 50)})
    report = ok("bill", "pool.toml", path)
    (june,) = report["periods"]
    assert [june[key] for key in ("period", "energy", "demand", "fixed", "minimum", "total")] == [
        "2024-06",
        320,
        400,
        100,
        0,
        820,
    ]
    assert [(line["name"], line["quantity"], line["price"], line["at"]) for line in june["lines"]] == [
        ("other hours", 1800, 0.1, None),
        ("noon", 700, 0.2, None),
        ("peak", 20, 20, "2024-06-01T13:00:00-07:00"),
        ("fixed charge", None, None, None),
    ]
    assert "readings only from 2024-06-01 00:00 to 2024-06-11 00:00" in report["warnings"][0]
    assert "demand: peak 2024-06-01 13:00 20.000 kW 20 400.00" in " ".join(cli("bill", ".", path).out.split())


def test_bill_needs_only_a_tariff_and_lets_a_ratchet_reach_across_absent_months(ok):
    Path("tariff.toml").write_text(f"[tariff]\nenergy = [{{ price = 0 }}]\n{RATCHET}\n")
    times = days("2024-03-10").append(days())
    path = drop("a.csv", {"site_kw": pd.Series(100, times).mask(times.month == 3, 300)})
    report = ok("bill", "tariff.toml", path, "--timezone", ZONE)
    assert [each["total"] for each in report["periods"]] == [6000, 4800]
    assert report["periods"][1]["lines"][1]["ratcheted"]


@pytest.mark.parametrize("holidays", ['"US-CA"', "[2024-07-04]", '["2024-07-04", "DE"]'])
def test_holidays_by_region_or_by_date(ok, holidays):
    write_tariff(ENERGY, 'demand = [{ price = 1, days = "weekdays" }]', f"holidays = {holidays}")
    times = days("2024-07-03", "2024-07-05")
    path = drop("a.csv", {"east_kw": pd.Series(120, times).mask(times.day == 4, 300)})
    assert ok("bill", "pool.toml", path)["periods"][0]["demand"] == 120


def test_a_change_keeps_what_it_does_not_name_and_may_bring_another_source_of_prices(ok):
    Path("rate.json").write_text(json.dumps(RATE | BY_TIME))
    write_prices(days("2024-03-01"))
    changes = [
        '{ starts = 2024-04-01, urdb = "rate.json" }',
        "{ starts = 2024-02-01, demand = [{ price = 30 }] }",
        '{ starts = "2024-03-01", prices = "prices.csv" }',
        "{ starts = 2024-05-01, energy = [{ price = 1 }] }",
    ]
    write_tariff(ENERGY, DEMAND, "fixed_per_day = 5", f"changes = [{', '.join(changes)}]")
    path = meters(days("2024-01-01").append([days(f"2024-0{month}-01") for month in "2345"]))
    bills = [(each["energy"], each["demand"], each["fixed"]) for each in ok("bill", ".", path)["periods"]]
    assert bills == [(24, 200, 5), (24, 300, 5), (60, 300, 5), (24, 90, 0), (240, 90, 0)]


@pytest.mark.parametrize(
    ("lines", "times", "cause"),
    [
        (['energy = [{ price = 0.1, hours = "00:00-23:00" }]'], days(), "No energy price covers 23:00"),
        (
            [ENERGY, "demand = [{ price = 1, minutes = 15 }]"],
            days(minutes=60),
            "60-minute readings cannot give",
        ),
        ([ENERGY], days().delete([8, 9]), "east, west from 2024-07-01 02:00 to 2024-07-01 02:30"),
        ([ENERGY], days()[:1], "show no interval"),
        (
            ['prices = "prices.csv"'],
            days(),
            "2024-07-01T23:00-07:00, 2024-07-01T23:15-07:00, 2024-07-01T23:30-07:00, 2024-07-01T23:45",
        ),
        (['prices = "absent.csv"'], days(), "absent.csv cannot be read"),
        ([ENERGY, 'prices = "prices.csv"'], days(), "one source of prices"),
        ([ENERGY, 'holidays = ["Dec-25"]'], days(), "'Dec-25' is neither"),
        ([ENERGY, "fixed_per_period = 1e30"], days(), "fixed_per_period = 1e+30 is impossible"),
        (['prices = "prices.csv"'], days(), "prices.csv has no price for"),
        ([ENERGY, 'urdb = "rate.json"'], days(), "urdb stands in for energy"),
        (
            [ENERGY, 'holidays = "Narnia"'],
            days(),
            "tariff.holidays: 'Narnia' is neither a date nor a known region",
        ),
        (
            [ENERGY, "demand = [{ price = 1, ratchet = { share = 0.8, month = 3 } }]"],
            days(),
            "Did you mean 'months'",
        ),
        ([ENERGY, "changes = [{ starts = 2024-01-01, billing_day = 3 }]"], days(), "It belongs in tariff"),
    ],
)
def test_what_cannot_be_billed_is_refused_with_its_cause(refused, lines, times, cause):
    write_tariff(*lines)
    write_prices(days()[:-4])
    assert cause in refused("bill", "pool.toml", meters(times))


def test_a_urdb_rate_needs_a_zone_and_prices_need_numbers(refused):
    Path("rate.json").write_text(json.dumps(RATE))
    assert "Add --timezone" in refused("bill", "rate.json", meters(days()))
    assert "--timezone: 'Mars' is not" in refused("bill", "rate.json", meters(days()), "--timezone", "Mars")
    write_tariff('prices = "prices.csv"')
    write_prices(days(), "n/a")
    assert "prices.csv, row 2, column price" in refused("tariff")


def test_what_pool_toml_adds_to_a_urdb_rate_changes_only_what_it_names(ok, refused):
    rate = {"dgrules": "Net Billing Hourly", "fixedchargefirstmeter": 7, "fixedchargeunits": "$/day"}
    Path("rate.json").write_text(json.dumps(RATE | rate))
    path = drop("a.csv", {"east_kw": pd.Series([100, -100] * 48, days())})
    write_tariff(
        'urdb = "rate.json"',
        "export_price = 0.04",
        "changes = [{ starts = 2024-07-01, fixed_per_period = 31 }]",
    )
    assert ok("bill", ".", path)["periods"][0]["total"] == 1
    write_tariff('urdb = "rate.json"', "changes = [{ starts = 2024-07-01, energy = [{ price = 1 }] }]")
    assert "Add export_price" in refused("tariff")


def test_prices_that_look_like_those_of_a_mwh_are_pointed_out_or_refused(ok, refused):
    write_tariff('prices = "prices.csv"')
    write_prices(days(), "9")
    assert "per kWh, not MWh" in ok("tariff")["warnings"][0]
    write_prices(days(), "85.3")
    assert "per kWh, not MWh" in refused("tariff")


@pytest.mark.parametrize("charge", ["fixed", "minimum"])
def test_a_charge_that_changes_its_unit_is_not_paid_twice(charge):
    period, day = f"{charge}_per_period", f"{charge}_per_day"
    change = f"changes = [{{ starts = 2024-07-01, {day} = 11 }}]"
    write_tariff(ENERGY, f"{period} = 300", change)
    [later] = load_workspace(Path()).tariff.changes.values()
    assert (getattr(later, period) or 0, getattr(later, day)) == (0, 11)
    write_tariff(ENERGY, f"{period} = 300", f"{day} = 1", change)
    with pytest.raises(InputError, match=f"{period} could stay or end"):
        load_workspace(Path())


def test_a_study_says_what_its_total_would_be_under_the_exact_tariff(ok):
    # At the margin a kW is free, so the study charges at 50 kW in the cheap hour, 40 kW into the next tier.
    # That would cost 800 to save 50, so under the exact tariff the battery rests.
    energy = 'energy = [{ price = 1 }, { price = 0, hours = "03:00-04:00" }]'
    write_tariff(energy, "demand = [{ price = 0, tiers = [{ above_kw = 100, price = 20 }] }]")
    meters(days(), 90)
    report = ok("study", "--period", DAY)
    assert (report["total"], report["warnings"][-1][-9:]) == (23 * 90 - 50, f"{23 * 90:,.2f}.")


def test_a_list_of_prices_that_is_upside_down_is_pointed_out(ok):
    write_tariff('energy = [{ price = 0.3, hours = "12:00-18:00" }, { price = 0.1 }]')
    assert "the price for 12:00-18:00 never applies" in ok("tariff")["warnings"][0]


def test_tariff_shows_each_hour_of_the_week_by_season(ok, cli):
    ok("init", ".")
    (version,) = ok("tariff")["versions"]
    winter, summer = version["seasons"]
    assert (summer["months"], len(winter["months"])) == ([6, 7, 8, 9], 8)
    assert [(span["days"], span["hours"], span["price"], span["demand"]) for span in summer["spans"]] == [
        ("weekdays", "00:00-16:00", 0.12, ["maximum at 18"]),
        ("weekdays", "16:00-21:00", 0.24, ["maximum at 18", "summer peak at 22"]),
        ("weekdays", "21:00-24:00", 0.12, ["maximum at 18"]),
        ("weekends", "00:00-24:00", 0.12, ["maximum at 18"]),
    ]
    shown = cli("tariff").out
    assert all(text in shown for text in ("Oct-May", "Jun-Sep", "Fixed charge: 12 a day", "4 Jul"))


def test_settle_ratchets_each_coalition_on_its_metered_import_and_agrees_with_bill(ok):
    write_tariff("energy = [{ price = 0 }]", RATCHET)
    times = days("2024-06-30", "2024-07-01")
    june = times.month == 6
    table = {
        "east_kw": load(times, 10, {9: 300}).where(june, 10),
        "west_kw": load(times, 10, {19: 200}).where(june, 10),
        "west.battery_kw": load(times, 0, {19: 50}).where(june, 0),
    }
    path = drop("meters.csv", table)
    report = ok("settle", "--period", DAY)
    assert (report["alone"], report["inexact_terms"]) == ({"east": 4800, "west": 3200}, [])
    assert report["bill"] == 20 * 0.8 * 310 == ok("bill", ".", path)["periods"][1]["total"]
    assert "The ratchet takes missing history as zero" in report["warnings"][0]
    both = ok("settle", "--period", "2024-06-30..2024-07-01")
    assert both["pieces"][1]["invoices"] == report["invoices"]


def test_settle_bills_a_urdb_rate_exactly_names_what_the_game_lacks_and_records_the_rate(ok):
    rate = RATE | {"energyratestructure": [[{"rate": 0.5, "max": 100}, {"rate": 0.1}]], "mincharge": 31}
    Path("rate.json").write_text(json.dumps(rate))
    write_tariff('urdb = "rate.json"')
    meters(days())
    report = ok("settle", "--period", DAY)
    assert (report["bill"], report["total"], report["inexact_terms"]) == (
        64,
        24,
        ["energy tiers", "minimum charge"],
    )
    assert [line["amount"] for line in report["pieces"][0]["bill_lines"]] == [50, 14]
    assert json.loads(query("""SELECT config->>'$."rate.json"' FROM results""")[0][0]) == rate


def test_dispatch_knows_the_ratchets_floor_from_the_store(ok):
    write_tariff(ENERGY, RATCHET)
    meters(days("2024-06-10"), 100, {9: 170})
    meters(days(), 100, {18: 150}, "forecasts/day.csv")
    report = ok("dispatch", "--date", "2024-07-01", "--exact")
    assert "The ratchet takes missing history as zero" in report["warnings"][-1]
    assert (report["ratchet_floor_kw"], report["expected_peak_kw"]) == (
        {"peak": 136},
        pytest.approx(136, abs=0.01),
    )


def test_dispatch_needs_prices_for_its_own_day_only(ok, refused):
    write_tariff('prices = "prices.csv"', DEMAND)
    meters(days("2024-07-01"), 100)
    write_prices(days("2024-07-02"), "-0.05")
    assert ok("dispatch", "--date", "2024-07-02")["status"] == "optimal"
    assert "2024-07-03T00:00-07:00" in refused("dispatch", "--date", "2024-07-03")

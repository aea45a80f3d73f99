"""`bill` and `tariff` with levies, taxes, the year's peak, an agreed capacity and a main meter."""

import json
from pathlib import Path

import pandas as pd
import pytest

from tests.schemas.test_urdb import RATE

HEAD = 'timezone = "UTC"\ncurrency = "EUR"\n[tariff]\n'
ENERGY, FREE = "energy = [{ price = 0.10 }]", "energy = [{ price = 0 }]"
DEMAND, YEARLY = "demand = [{ price = 20 }]", 'demand = [{ name = "network", price = 120, per = "year" }]'
ON_TOP = 'levies = [{ name = "CHP", price = 0.02 }]\ntaxes = [{ name = "VAT", rate = 0.19 }]'
BY_HOURS = """[[tariff.demand]]
name = "network"
per = "year"
price = 20
price_per_kwh = 0.05
tiers = [{ above_kwh_per_kw = 2500, price = 120, price_per_kwh = 0.01 }]"""
PARK = """[main_meter]
id = "main"
multiplier = 60
[[assets]]
id = "roof"
multiplier = 10
owners = { a = 1 }
[[members]]
id = "a"
"""
JUNE = "2025-06-01", "2025-07-01"


def write(*lines):
    Path("pool.toml").write_text(HEAD + "\n".join(lines) + "\n")


def readings(first, end, peaks=None, **steady_kw):
    """A file of steady hourly readings. `peaks` are those of the first hour of some days."""
    times = pd.date_range(first, end, freq="h", inclusive="left", tz="UTC", name="timestamp")
    table = pd.DataFrame(steady_kw, times, dtype=float).add_suffix("_kw")
    for day, peak_kw in (peaks or {}).items():
        table.loc[pd.Timestamp(day, tz="UTC")] = peak_kw
    table.to_csv("readings.csv")
    return "readings.csv"


def words(outcome):
    return " ".join((outcome.out + outcome.err).split())


def test_a_levy_and_a_tax_are_lines_around_the_net_amount(ok, cli):
    write(ENERGY, DEMAND, ON_TOP)
    [june] = ok("bill", ".", readings(*JUNE, a=100))["periods"]
    assert [june[key] for key in ("levies", "net", "tax", "total")] == [1440, 10640, 2021.6, 12661.6]
    shown = words(cli("bill", ".", "readings.csv"))
    assert "levy: CHP 72,000.0 kWh 0.02 1,440.00 net 10,640.00 tax: VAT 19% 2,021.60" in shown


def test_the_months_catch_up_to_the_years_peak_and_january_starts_anew(ok):
    write(FREE, YEARLY)
    peaks = {"2025-01-10": 300, "2025-02-10": 250, "2025-03-10": 400}
    report = ok("bill", ".", readings("2025-01-01", "2026-02-01", peaks, a=100))
    assert [each["total"] for each in report["periods"]] == [3000, 3000, 6000, *[4000] * 9, 1000]
    assert [each["floors"] for each in report["periods"][:3]] == [{}, {"network": "year's earlier peak"}, {}]
    assert report["periods"][0]["notes"] == ["The price of network is 120 a year, times 1/12."]
    assert report["warnings"] == []


def test_a_years_months_add_up_to_the_price_sheets_sum_whichever_tier_they_pass_through(ok):
    write(FREE, BY_HOURS)
    periods = ok("bill", ".", readings("2025-01-01", "2026-01-01", {"2025-09-10": 400}, a=100))["periods"]
    assert sum(each["total"] for each in periods) == pytest.approx(400 * 20 + 876_300 * 0.05, abs=0.06)
    assert "are 8,760" in periods[0]["notes"][-1]
    assert "are 2,190: 876,300 kWh a year" in periods[-1]["notes"][-1]


@pytest.mark.parametrize(
    ("first", "stated", "total", "warning"),
    [
        ("2025-06-01", "", 6000, "give the charge peak_so_far = { 2025 = KW }"),
        ("2025-06-01", ", peak_so_far = { 2024 = 150 }", 6000, "the catch-up may be far too high"),
        ("2025-06-01", ", peak_so_far = { 2025 = 150 }", 1500, None),
        ("2025-01-01", ", peak_so_far = { 2025 = 150 }", 1500, "so remove that key"),
    ],
)
def test_the_years_earlier_months_need_readings_or_a_stated_peak(ok, first, stated, total, warning):
    write(FREE, YEARLY.replace(" }]", f"{stated} }}]"))
    report = ok("bill", ".", readings(first, JUNE[1], a=100))
    assert report["periods"][-1]["total"] == total
    assert [warning in each for each in report["warnings"]] == [True] * bool(warning)


def test_a_connection_that_is_new_in_june_has_no_earlier_months_to_catch_up_on(ok):
    write(FREE, "[[tariff.changes]]\nstarts = 2025-06-01", YEARLY)
    report = ok("bill", ".", readings("2025-06-01", "2025-08-01", {"2025-07-10": 150}, a=100))
    assert ([each["total"] for each in report["periods"]], report["warnings"]) == ([1000, 2000], [])


def test_a_change_of_tier_also_catches_up_on_the_energy_of_the_months_before_the_readings(ok):
    write(FREE, BY_HOURS, "peak_so_far = { 2025 = 100 }")
    [june] = ok("bill", ".", readings(*JUNE, {"2025-06-10": 400}, a=100))["periods"]
    # Five twelfths of 400 kW at 20 less 100 kW at 120, and 151 days at June's mean import, 4 cents dearer.
    expected = 5 / 12 * (400 * 20 - 100 * 120) + 151 * 72_300 / 30 * 0.04
    assert [line["amount"] for line in june["lines"] if line["kind"] == "catch_up"] == [round(expected, 2)]


def test_settle_reaches_the_same_tier_as_bill_though_a_member_joins_later(ok):
    members = '[[members]]\nid = "a"\n[[members]]\nid = "b"\njoined = 2025-06-16'
    write(FREE, BY_HOURS, "peak_so_far = { 2025 = 100 }", members)
    Path("pool.toml").write_text("interval_minutes = 60\n" + Path("pool.toml").read_text())
    Path("inbox").mkdir()
    file = Path(readings(*JUNE, a=100, b=0)).rename("inbox/june.csv")
    [june] = ok("bill", ".", file)["periods"]
    assert ok("settle", "--period", "2025-06")["bill"] == june["total"] == 100 * 120 / 12 + 72_000 * 0.01


def test_the_agreed_capacity_is_billed_and_not_called_a_ratchet(cli):
    write(FREE, "demand = [{ price = 20, minimum_kw = 200 }]")
    shown = words(cli("bill", ".", readings(*JUNE, a=100, b=50)))
    assert "demand agreed capacity 200.000 kW 20 4,000.00" in shown
    assert "ratchet" not in shown


def test_only_the_main_meter_is_billed_with_its_multiplier(ok):
    write(ENERGY, DEMAND, PARK)
    report = ok("bill", ".", readings(*JUNE, a=200, roof=-5, main=2.75))
    assert (report["meters"], report["periods"][0]["total"]) == (["main"], 15180)
    assert report["warnings"][0] == "Only the main meter is billed. Left out: a, roof."

    report = ok("bill", ".", readings(*JUNE, a=200, roof=-5))
    assert report["periods"][0]["total"] == 150 * 92
    assert "may not be the utility's bill" in report["warnings"][0]


@pytest.mark.parametrize("source", [ENERGY, 'urdb = "rate.json"', 'prices = "prices.csv"'])
def test_levies_and_taxes_go_with_any_prices_and_stay_until_a_change_names_them(ok, source):
    Path("rate.json").write_text(json.dumps(RATE))
    times = pd.date_range("2025-06-01", "2025-09-01", freq="h", tz="UTC", name="timestamp")
    pd.Series(0.1, times, name="price").to_csv("prices.csv")
    ended = '[[tariff.changes]]\nstarts = 2025-08-01\nlevies = []\ntaxes = [{ name = "VAT", rate = 0.16 }]'
    write(source, ON_TOP, f"[[tariff.changes]]\nstarts = 2025-07-01\n{source}", ended)
    periods = ok("bill", ".", readings("2025-06-01", "2025-09-01", a=100))["periods"]
    assert [each["levies"] for each in periods] == [1440, 1488, 0]
    assert [round(each["tax"] / each["net"], 4) for each in periods] == [0.19, 0.19, 0.16]


def test_tariff_shows_the_new_terms(ok):
    write(ENERGY, ON_TOP, BY_HOURS, "minimum_kw = 300\npeak_so_far = { 2025 = 726 }")
    report = ok("tariff", "pool.toml")
    [version] = report["versions"]
    assert version["seasons"][0]["spans"][0]["demand"] == ["network at 20 a year (tiered)"]
    demand, levy, tax = version["notes"]
    assert demand.split("; ")[1:] == [
        "below 2,500 hours of use, 20 a kW and 0.05 a kWh",
        "from 2,500 hours, 120 a kW and 0.01 a kWh",
        "at least the agreed capacity of 300 kW",
        "in 2025 at least the peak so far of 726 kW.",
    ]
    assert (levy, tax) == ("Levy, CHP: 0.02 on top of each imported kWh.", "Tax, VAT: 19% of the net amount.")
    assert report["warnings"] == []


@pytest.mark.parametrize(
    ("terms", "warning"),
    [
        (ON_TOP.replace("0.02", "2.05"), "levies[CHP]: price = 2.05 is very high"),
        (ON_TOP.replace("0.02", "0.277"), "levies[CHP]: price = 0.277 is very high"),
        (ON_TOP.replace("0.02", "0.00003"), None),
        (BY_HOURS.replace("0.05", "5"), "price_per_kwh = 5 is very high"),
        (BY_HOURS.replace("0.01", "0.49"), "price_per_kwh = 0.49 is very high"),
        (YEARLY.replace("120", "190"), None),
        (YEARLY.replace("120", "600"), None),
        (YEARLY.replace("120", "1900"), "price = 1900 is very high for a kW a year"),
    ],
)
def test_a_price_in_cents_is_warned_of(ok, terms, warning):
    write(ENERGY, terms)
    assert [warning in each for each in ok("tariff", ".")["warnings"]] == [True] * bool(warning)


def test_a_folder_of_monthly_files_gives_the_catch_up_its_earlier_months(ok, refused):
    write(FREE, YEARLY)
    Path("months/battery").mkdir(parents=True)
    assert "holds no files" in refused("bill", ".", "months")
    for month, peak_kw in ((1, 300), (2, 400)):
        file = readings(f"2025-0{month}-01", f"2025-0{month + 1}-01", {f"2025-0{month}-10": peak_kw}, a=100)
        Path(file).rename(f"months/{month}.csv")
    report = ok("bill", ".", "months")
    assert ([each["total"] for each in report["periods"]], report["warnings"]) == ([3000, 5000], [])
    Path(readings("2025-01-01", "2025-03-01", b=100)).rename("months/other.csv")
    assert "holds several meters, which are added up" in ok("bill", ".", "months")["warnings"][0]


def test_inspect_takes_the_time_zone_of_the_pool_in_whose_folder_it_runs(cli, refused):
    file = readings("2025-06-01", "2025-06-02", a=100)
    assert "--timezone" in refused("inspect", file)
    write(ENERGY)
    assert "on the clock of UTC" in words(cli("inspect", file))
    assert "on the clock of Europe/Berlin" in words(cli("inspect", file, "--timezone", "Europe/Berlin"))

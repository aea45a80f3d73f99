"""A statement tells its member why it pays what it does."""

import re
from decimal import Decimal

import pandas as pd
import pytest

from tests.support.common import days, load
from tests.support.pages import amounts, statement, text_of
from tests.support.pools import CONFIG, drop, four_members, write_config

DAY = "2024-07-01..2024-07-01"
HOURLY = CONFIG.replace("interval_minutes = 15", "interval_minutes = 60")
PARK = """
[[members]]
id = "north"
[main_meter]
id = "main"
[[assets]]
id = "roof"
name = "<i>Roof</i>"
owners = { east = 0.6, west = 0.4 }
"""


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    monkeypatch.setattr("tasks.pages.charts.svg", lambda *_, **__: "")


def hours(first="2024-07-01", last=None):
    return days(first, last, minutes=60)


def cards(page):
    return [Decimal(card.replace(",", "")) for card in re.findall(r"<strong>(\S+)", page)]


def test_it_gives_the_part_of_the_peak_and_what_sets_the_rate_of_saving(ok):
    # Peaks of 200, 300, 250 and 40 kW make one of 590, at 19:00, when east and south draw 20 kW.
    four_members()
    report = ok("settle", "--period", DAY)
    said = {member: text_of(statement(report, member)) for member in report["invoices"]}
    assert "peak was 590.0 kW, on 1 Jul 2024, 19:00. You added 20.0 kW to it, or 3%." in said["east"]
    assert "Your own peak was 200.0 kW, on 1 Jul 2024, 09:00." in said["east"]
    assert "90% of your own peak fell outside the pool's (all members: 25%)" in said["east"]
    assert "2% of your cost alone is energy" in said["east"]  # 66 of 4,066
    assert " 0% of your own peak fell outside" in said["north"]
    for member, way in {"east": "more", "north": "less"}.items():
        rate = report["savings"][member] / report["alone_exact"][member]
        assert f"You save {rate:.1%}, {way} than all members together, at 24.9%" in said[member]
    assert [member for member, text in said.items() if "nearly the same" in text] == []


def test_one_of_two_is_told_that_the_rates_are_alike_but_no_figure_of_both(ok):
    write_config(HOURLY)
    drop("r.csv", {"east_kw": load(hours(), 20, {9: 100}), "west_kw": load(hours(), 20, {19: 100})})
    east = text_of(statement(ok("settle", "--period", DAY), "east"))
    assert ("nearly the same" in east, "all members" in east) == (True, False)


def test_the_cost_alone_stays_when_another_members_readings_are_corrected(ok):
    # The correction moves the pool's use of tiers, its peak, how well its battery did, and the common load,
    # also in the month that the ratchet looks back on.
    tiered = "{ price = 0.10, tiers = [{ above_kwh = 3600, price = 0.05 }] }"
    text = HOURLY.replace("{ price = 0.10 }", tiered) + PARK
    text = text.replace("price = 20.0", "price = 20.0, ratchet = { share = 1.0, months = 1 }")
    write_config(text)
    times = hours("2024-06-30", "2024-07-01")
    output_kw = load(times, 0, {19: 20, 2: -20})
    table = pd.DataFrame(
        {
            "east_kw": load(times, 60, {9: 100}) + 30 * (times.month == 6),
            "west_kw": load(times, 20, {19: 160}).where(times.month == 7, 20) - output_kw,
            "north_kw": load(times, 50),
            "roof_kw": load(times, 0, {12: -10}),
        }
    )
    drop("r.csv", table.assign(main_kw=table.sum(axis=1) + 20, **{"west.battery_kw": output_kw}))
    first = ok("settle", "--period", DAY, "--invoice-total", 6500)
    north_kw = load(times, 55, {9: 160}) - 20 * (times.month == 6)
    drop("fix.csv", {"north_kw": north_kw, "main_kw": table.sum(axis=1) - 50 + north_kw + 10})
    second = ok("settle", "--period", DAY, "--invoice-total", 6600)

    assert first["realised"] != second["realised"]
    # East has 1,474 kWh and June's 130 kW. West has 616 kWh and 160 kW, without its battery.
    for member, alone in {"east": "2747.40", "west": "3261.60"}.items():
        assert first["alone_exact"][member] != second["alone_exact"][member]
        for report in (first, second):
            page = statement(report, member)
            *lines, total = amounts(page, "lines")
            assert (cards(page)[1], sum(lines)) == (Decimal(alone), total)
    # June's peak of 130 + 20 + 140 + 10 kW is billed again. East carries 2,200 / 3,625 of the last 10.
    east = text_of(statement(second, "east"))
    assert "billed for 300.0 kW instead: the ratchet's floor" in east
    assert "Your part of that is 136.1 kW." in east


def test_a_parks_invoice_has_each_line_with_what_is_shared_and_last_months_price(ok):
    charges = 'levies = [{ name = "<u>grid", price = 0.02 }]\ntaxes = [{ name = "VAT", rate = 0.19 }]\n'
    text = HOURLY.replace("[[members]]", f"{charges}[fee]\nper_period = 30\n[[members]]", 1)
    write_config(text.replace("battery =", "# ") + PARK.replace('"main"', '"main"\nkey = "equal"'))
    times = hours("2024-05-01", "2024-06-30")
    steady_kw = {"east": 100, "west": 50, "north": 30, "roof": -50, "main": 145}
    drop("r.csv", {f"{site}_kw": load(times, power_kw) for site, power_kw in steady_kw.items()})
    ok("settle", "--period", "2024-05")
    report = ok("settle", "--period", "2024-06")
    page, north = statement(report, "east"), statement(report, "north")

    # East carries 100 - 30 + 5 kW. A steady kW costs 92, and 14.40 of levy.
    assert amounts(page, "lines") == [6900, 1080, 30, Decimal("1521.90"), Decimal("9531.90")]
    *lines, total = amounts(page, "alone")
    assert (sum(lines), total, cards(page)) == (7980, 7980, [Decimal("9531.90"), 7448, 30])
    for words in (
        "More than alone 30.00 USD after the fee of 30.00",
        "Net amount 8,010.00 VAT 19% of the net amount",
        "100.0 kW at your meter, and \N{MINUS SIGN}25.0 kW as your part of your assets and the common load",
        "0.1113 USD per kWh for the 72,000 kWh that your meter drew. In May 2024 it was 0.1106.",
        "<i>Roof</i>. Your slice was 60.0%. On balance it gave out 36,000 kWh, and earned the pool 5,320.00",
        "Your slice of that is 21,600 kWh and 3,192.00 USD",
        "It is shared equally. Your part is 3,600 kWh and 532.00 USD",
    ):
        assert words in text_of(page)
    assert (re.findall("<[iu]>", page), "Roof" in north) == ([], False)


def test_a_batterys_days_without_earnings_are_given_with_their_reasons(ok):
    write_config(HOURLY.replace("power_kw = 50", 'power_kw = 50, outages = ["2024-07-02..2024-07-03"]'))
    times = hours("2024-06-30", "2024-07-04")
    output_kw = load(times, 0, {19: 20, 2: -20}) * times.day.isin([1, 4])
    west_kw = load(times, 20, {19: 160}) - output_kw
    drop("r.csv", {"east_kw": load(times, 60), "west_kw": west_kw, "west.battery_kw": output_kw})
    west = text_of(statement(ok("settle", "--period", "2024-06-30..2024-07-04"), "west"))
    assert (
        "earned nothing for: 30 Jun 2024: it never moved in that billing period. "
        "2 Jul 2024 to 3 Jul 2024: it was listed as out of service. No plan"
    ) in west


def test_a_month_has_its_catch_up_and_carried_correction_and_the_year_its_true_up(ok):
    text = HOURLY.replace("price = 20.0", 'price = 120.0, per = "year"').replace("battery =", "# ")
    write_config(text + '[[members]]\nid = "gone"\nleft = 2024-01-31\n[invoice]\ncarry_forward = true\n')
    times = hours("2024-01-01", "2024-02-29")
    east_kw = load(times, 100) + 60 * (times == times[1000])
    drop("r.csv", {"east_kw": east_kw, "west_kw": load(times, 50), "gone_kw": load(times, 10)})
    for west_kw in (50, 40):
        drop("fix.csv", {"west_kw": load(times[:2], west_kw)})
        ok("settle", "--period", "2024-01")
        ok("approve", "--period", "2024-01")
    february = ok("settle", "--period", "2024-02")
    ok("approve", "--period", "2024-02")
    year = ok("settle", "--period", "2024")

    # The pool's peak goes from 160 to 210 kW, which is 500 more for January. West drew 20 kWh less then.
    east, west = (text_of(statement(february, member)) for member in ("east", "west"))
    assert "you added 60.0 kW 500.00" in east
    assert "you added nothing 0.00" in west
    assert "Correction of January 2024 The difference that its revision 2 made \N{MINUS SIGN}2.00" in west
    assert "this month is paid on account" in west
    assert sorted(year["due"]) == ["east", "gone", "west"]
    for report in (february, year):
        for member, due in report["due"].items():
            *lines, total = amounts(statement(report, member), "lines")
            assert sum(lines) == total == Decimal(str(due))
    on_account = amounts(statement(year, "gone"), "lines")[-2]
    assert on_account == -Decimal("844.00")  # 7,440 kWh, and a twelfth of the price on 10 kW

"""What the operator sees of a real pool, in the terminal and on the pages of a settlement and a study."""

import json
from decimal import Decimal
from pathlib import Path

import pytest

from schemas.results.settlement import PeriodReport
from tasks.settlement.final_split import spread_sentences
from tests.support.common import days, load
from tests.support.pages import amounts, source, text_of
from tests.support.pools import drop, write_config

JUNE = days("2025-06-01", "2025-06-30", minutes=60)
BATTERY = "battery = { capacity_kwh = 100, power_kw = 50, round_trip_efficiency = 1.0 }"


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    monkeypatch.setattr("tasks.pages.charts.svg", lambda *_, **__: "")


def pool(tariff, a="", b=""):
    write_config(
        'name = "Park"\ntimezone = "America/Los_Angeles"\ncurrency = "EUR"\ninterval_minutes = 60\n'
        f"[tariff]\nenergy = [{{ price = 0.1 }}]\n{tariff}\n"
        f'[[members]]\nid = "a"\n{a}\n[[members]]\nid = "b"\n{b}\n'
    )


@pytest.fixture
def run(cli):
    """A command's result, its words in the terminal, and its page."""

    def result_and_texts(command, period):
        outcome = cli(command, "--period", period)
        assert outcome.status == 0, outcome.err
        folder = Path("out", {"settle": "settlements", "study": "studies"}[command], period)
        report = json.loads((folder / "result.json").read_text()) | {"folder": folder}
        return report, " ".join((outcome.out + outcome.err).split()), source(report, "report.html")

    return result_and_texts


def test_the_bill_can_be_ticked_off_and_the_invoices_add_up_to_it_plus_the_fee(run):
    pool(
        """demand = [{ price = 20 }]
        levies = [{ name = "<i>grid</i>", price = 0.02 }]
        taxes = [{ name = "VAT", rate = 0.19 }]
        [fee]
        per_period = 25
        [main_meter]
        id = "main"
        [[assets]]
        id = "roof"
        owners = { a = 0.6, b = 0.4 }"""
    )
    steady_kw = {"a": 100, "b": 50, "roof": -50, "main": 115}
    drop("readings.csv", {f"{site}_kw": load(JUNE, kw) for site, kw in steady_kw.items()})
    _, terminal, page = run("settle", "2025-06")

    # In 30 days a steady kW costs 72 + 20, and 14.40 of levy. A carries 80 kW and b 35.
    assert amounts(page, "bill") == [8280, 2300, 1656, Decimal("2324.84"), 50, 9.5, Decimal("14620.34")]
    assert "a 72,000 8,537.00 1,622.03 10,159.03" in text_of(page)
    assert (amounts(page, "common-load"), amounts(page, "assets")) == ([1064, 532, 1596], [3192, 2128])
    assert "10,800 kWh, which is 9.1% of the energy used" in text_of(page)
    assert ("<i>" in page, "Levy: <i>grid</i>" in text_of(page)) == (False, True)
    assert "add up to 14,620.34: the bill, plus the operator's fee of 59.50" in terminal
    assert "The fee takes the whole saving of a (saving 0.00, fee 25.00), b" in terminal

    _, terminal, page = run("study", "2025-06")
    assert amounts(page, "on-top") == [12236, 50, Decimal("2334.34"), Decimal("14620.34")]
    assert (amounts(page, "common-load"), amounts(page, "assets")) == ([1064, 532, 1596], [3192, 2128])
    assert "totals leave out 50.00 for the operator's fee and 2,334.34 for VAT" in terminal


def test_a_battery_that_worked_saves_at_the_exact_tariff_and_one_that_rested_earns_nothing(run):
    # A's battery holds 150 kW to 100, where the game's price is 10. The 50 kW above would have cost 30 each.
    pool("demand = [{ price = 10, tiers = [{ above_kw = 100, price = 30 }] }]", BATTERY, BATTERY)
    times = JUNE[:24]
    output_kw = load(times, 0, {3: -25, 4: -25, 12: 50})
    meters = {"a_kw": load(times, 40, {12: 100}) - output_kw, "b_kw": load(times, 20, {12: 50})}
    drop("readings.csv", meters | {"a.battery_kw": output_kw, "b.battery_kw": 0 * output_kw})
    _, terminal, page = run("settle", "2025-06-01..2025-06-01")
    assert "saved the pool 1,500.00" in terminal
    assert "the battery of b never moved, so it earns nothing" in terminal
    assert "In the pool they save 1,500.00. Their owners alone would have saved 500.00" in text_of(page)
    assert "b It never moved in the billing period 1 Jun 2025 1" in text_of(page)


def test_a_new_yearly_peak_shows_who_added_to_it_and_a_study_does_not_omit_its_catch_up(run):
    # The peak rises from 150 kW to 250. January paid for the agreed 200, and now for 50 more at 15 each.
    agreed = "minimum_kw = 200, tiers = [{ above_kw = 200, price = 180 }]"
    pool(f'demand = [{{ price = 120, per = "year", {agreed} }}]')
    times = days("2025-01-01", "2025-02-01", minutes=60)
    a_kw, b_kw = load(times, 100), load(times, 50)
    a_kw["2025-02-01 12:00"], b_kw["2025-02-01 12:00"], b_kw["2025-02-01 18:00"] = 180, 70, 140
    drop("readings.csv", {"a_kw": a_kw, "b_kw": b_kw})
    report, terminal, page = run("settle", "2025-02")
    assert "a 80.0 kW 600.00 b 20.0 kW 150.00 Total 100.0 kW 750.00" in text_of(page)
    assert "drew 250.0 kW, above its agreed capacity of 200 kW" in terminal
    assert amounts(page, "capacity") == [250]
    # Alone they have 320 kW, at 10 each and not at the pool's margin of 15.
    assert amounts(page, "sources") == [700, 0, -250, 450]
    assert (report["stable"], report["worse_off"]) == (True, [])
    assert "leave out 750.00 for catch-up on the year's peak" in run("study", "2025-02")[1]


def test_a_joiner_in_a_years_game_is_compared_with_the_fixed_charge_of_its_own_days(run):
    # B comes on the last day of January. Alone it would pay 10 + 280, and so it does not share 310 + 280.
    pool('demand = [{ price = 0.012, per = "year" }]\nfixed_per_day = 10', b="joined = 2025-01-31")
    times = days("2025-01-01", "2025-02-28", minutes=60)
    drop("readings.csv", {"a_kw": load(times, 10), "b_kw": load(times, 10)})
    report, _, page = run("settle", "2025")
    assert (report["stable"], report["worse_off"]) == (True, [])
    assert report["savings"] == {"a": 145, "b": 145}
    *months, total = amounts(page, "months")
    *lines, of_the_year = amounts(page, "bill")
    assert sum(months) == sum(lines) == total == of_the_year == amounts(page, "true-up")[-1]


def test_the_spread_that_is_named_is_that_of_the_rates_that_are_shown():
    def said(spread):
        figures = {"savings": {"a": Decimal(3), "b": Decimal(18), "roof": Decimal(5)}, "inexact_terms": []}
        alone = {"a": Decimal(100), "b": Decimal(100), "roof": Decimal(-50)}
        report = PeriodReport.model_construct(
            **figures, alone_exact=alone, spread=spread, spread_lower_bound=0
        )
        return spread_sentences(report)[0]

    assert (said(0.15), said(0.02)) == (
        "The members' rates of saving lie 15.00 points apart.",
        "The members' rates of saving run from 3.0% to 18.0%.",
    )


def test_a_loss_in_a_month_on_account_is_put_down_to_its_cause_and_not_to_the_fee_or_the_invoice(cli):
    pool(
        """[[tariff.demand]]
        per = "year"
        price = 24
        price_per_kwh = 0.07
        tiers = [{ above_kwh_per_kw = 2500, price = 164, price_per_kwh = 0.014 }]
        [fee]
        per_period = 15"""
    )
    january = days("2025-01-01", "2025-01-31", minutes=60)
    peaky_kw = [100.0] + [1.0] * (len(january) - 1)
    drop("readings.csv", {"a_kw": load(january, 100), "b_kw": load(january, 1) * peaky_kw})
    # The tariff's bill is 11,311.04. Alone, a would pay 9,848.27 and b 343.31.
    outcome = cli("settle", "--period", "2025-01", "--invoice-total", 11_320)
    said = " ".join((outcome.out + outcome.err).split())
    assert said.count("EUR more than") == 1
    assert "costs 1,119.46 EUR more than its members alone" in said
    folder = {"folder": Path("out/settlements/2025-01")}
    for text in (said, *(text_of(source(folder, page)) for page in ("report.html", "statements/b.html"))):
        assert "because the pool's hours of use set the prices for all" in text
        assert "is paid on account. What" in text
        assert "The fee takes" not in text
        assert "With the difference to the utility's invoice" not in text

"""A pool with a charge on the year's peak, from its months to its true-up, with a correction on the way."""

from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from tests.support.common import days, load
from tests.support.pools import drop, write_config

PARK = """\
timezone = "Europe/Berlin"
currency = "EUR"
interval_minutes = 60
invoice = { carry_forward = true }

[tariff]
energy = [{ price = 0.10 }]
demand = [{ name = "peak", price = 120, per = "year" }]
fixed_per_period = 300
taxes = [{ name = "VAT", rate = 0.19 }]

[[members]]
id = "a"
joined = 2025-11-01

[[members]]
id = "b"
joined = 2025-11-01
left = 2025-11-30
"""
NOVEMBER, DECEMBER, YEAR = (("--period", period) for period in ("2025-11", "2025-12", "2025"))


@pytest.fixture(autouse=True)
def _park(clock, monkeypatch):
    clock("2026-01-05 10:00")
    # Pages take most of the time, and have their own tests.
    monkeypatch.setattr("tasks.settlement.publish.operator_page", lambda _: "")
    monkeypatch.setattr("tasks.settlement.publish.statements", lambda _: {})
    write_config(PARK)


def meters(last):
    times = days("2025-11-01", last, "Europe/Berlin", 60)
    drop("readings.csv", {"a_kw": load(times, 60, {9: 100}), "b_kw": load(times, 20, {19: 60})})


def added(amounts):
    return sum(Decimal(str(amount)) for amount in amounts.values())


def table(report):
    return pd.read_csv(Path(report["folder"], "invoices.csv"), index_col="member")


def test_the_true_up_is_the_year_less_its_approved_months_and_nothing_is_billed_twice(ok, refused):
    write_config(PARK.replace("11-01", "11-02"))
    meters("2025-12-31")
    sent = [ok("settle", *NOVEMBER, "--invoice-total", 9000)]
    ok("approve", *NOVEMBER)
    drop("fix.csv", "timestamp,a_kw\n2025-11-03T09:00:00+01:00,110\n")
    sent.append(correction := ok("settle", *NOVEMBER))
    ok("approve", *NOVEMBER)
    assert (list(correction["due"]), correction["carried_forward"]) == (["b"], ["a"])
    row = table(correction).loc["a"]
    assert (row["document"], row["due"], row["carried_forward"]) == (
        "none",
        0,
        correction["differences"]["a"],
    )

    sent.append(december := ok("settle", *DECEMBER))
    row = table(december).loc["a"]
    assert row["carried"] == correction["differences"]["a"] != 0
    assert row["kwh"] == 31 * (23 * 60 + 100)
    assert row["net"] + row["tax"] == pytest.approx(row["amount"])
    assert row["due_net"] + row["due_tax"] == pytest.approx(row["amount"] + row["carried"])

    assert "No revision of 2025-12 is approved" in ok("settle", *YEAR)["warnings"][0]
    ok("approve", *DECEMBER)
    assert "does not take off what was invoiced for 2025-12" in refused("approve", *YEAR)
    sent.append(year := ok("settle", *YEAR))
    assert (year["revision"], year["months"], year["overlaps"]) == (2, {"2025-11": 2, "2025-12": 1}, [])
    assert (added(year["true_up"]), year["due"]) == (0, year["true_up"])
    assert year["true_up"]["b"] != 0
    exact = ok("split", Path(year["folder"], "exact-coalitions.csv"))
    assert exact["shares"] == year["exact"]["shares"] != year["shares"]
    assert added(year["invoices"]) == 9000 + Decimal(str(december["bill"]))
    for member, amount in year["invoices"].items():
        assert sum(each["due"].get(member, 0) for each in sent) == pytest.approx(amount)
    provisional = "This revision is provisional. A later one will bill the difference."  # no peak_so_far
    assert ok("approve", *YEAR)["warnings"] == ok("approve", *DECEMBER)["warnings"][1:] == [provisional]
    assert "no invoice total of its own" in refused("settle", *YEAR, "--drop-invoice-total")


def test_a_year_that_stops_within_a_month_is_not_approved(ok, refused):
    meters("2025-11-02")
    assert ok("settle", *YEAR)["provisional"]
    assert "would bill that month's first days again" in refused("approve", *YEAR)
    meters("2025-12-02")
    assert ok("settle", *YEAR)["last_day"] == "2025-11-30"
    assert ok("approve", *YEAR)["provisional"]

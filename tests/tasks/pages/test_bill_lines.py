"""A bill's lines in words."""

from datetime import date

import pandas as pd

from peakpool import DemandCharge, EnergyPrice, Levy, Ratchet, Tariff, Tax, Tier, bill
from peakpool.tariffs.billing import merged
from peakpool.tariffs.span import SpanTariff
from tasks.pages.bill_lines import Wording, period_bill

QUARTER = pd.date_range("2025-01-01", "2025-04-01", freq="h", inclusive="left", tz="UTC")
YEARLY = DemandCharge(120, per="year")


def worded(*charges, month=None, **terms):
    """The lines of one month, or of all three, for 100 kW with peaks of 300, 250 and 400 kW."""
    tariff = Tariff(energy=[EnergyPrice(0.1)], demand=charges, **terms)
    net_kw = pd.Series(100.0, QUARTER)
    net_kw[pd.to_datetime(["2025-01-10", "2025-02-10", "2025-03-10"], utc=True)] = [300, 250, 400]
    chosen = slice(None) if month is None else slice(month - 1, month)
    lines = period_bill(merged(bill(net_kw, tariff)[chosen], "2025"), 2).lines
    return Wording(*SpanTariff(tariff, QUARTER).periods[chosen]).explain(lines)[1:]


def sums(lines):
    return [(each.line.quantity, each.price, each.days, each.line.amount) for each in lines]


def test_a_yearly_charge_shows_a_twelfth_of_its_stated_price_then_the_levy_catch_up_and_tax():
    lines = worded(YEARLY, month=3, levies=[Levy("CHP", 0.02)], taxes=[Tax("VAT", 0.19)])
    assert [each.title for each in lines] == ["Peak charge", "Levy: CHP", "Catch-up", "VAT"]
    assert sums(lines)[:3] == [(400, 120, "1/12", 4000), (74700, 0.02, "", 1494), (100, 20, "", 2000)]
    assert lines[3].note == "19% of the net amount"


def test_a_merged_bill_shows_the_months_that_each_peak_was_billed_for():
    assert sums(worded(YEARLY, DemandCharge(5, name="capacity", minimum_kw=350))) == [
        (300, 120, "2/12", 6000),
        (350, 5, "2 months", 3500),
        (400, 120, "1/12", 4000),
        (400, 5, "", 2000),
        (None, None, "", 2000),
    ]


def test_a_merged_line_whose_price_changed_states_no_price_that_would_not_multiply_out():
    later = Tariff(energy=[EnergyPrice(0.1)], demand=[DemandCharge(240, per="year")])
    assert sums(worded(YEARLY, changes={date(2025, 2, 1): later}))[0] == (300, 30, "", 9000)


def test_a_floor_is_called_what_it_is():
    charges = [
        YEARLY,
        DemandCharge(120, name="agreed", per="year", minimum_kw=350),
        DemandCharge(5, name="exceeded", per="year", minimum_kw=280, tiers=[Tier(price=9, above_kw=280)]),
        DemandCharge(5, name="ratchet", minimum_kw=260, ratchet=Ratchet(share=0.9, months=11)),
    ]
    assert [(each.floor, each.note) for each in worded(*charges, month=2)] == [
        ("the year's earlier peak", ""),
        ("the agreed capacity", ""),
        ("the year's earlier peak", "the part up to 280 kW"),
        ("the year's earlier peak", "the part above 280 kW"),
        ("the ratchet's floor, from an earlier month's peak", ""),
    ]


def test_a_tier_by_hours_of_use_is_named_by_its_hours():
    tier = Tier(above_kwh_per_kw=2500, price=120, price_per_kwh=0.01)
    charge = DemandCharge(20, name="network", per="year", price_per_kwh=0.05, tiers=[tier])
    found = [worded(charge, month=month)[0] for month in (1, 3)]  # 2,928 and 2,197 hours
    assert [(each.title, each.price, each.note) for each in found] == [
        ("Peak charge: network", 120, "from 2,500 hours of use a year"),
        ("Peak charge: network", 20, "below 2,500 hours of use a year"),
    ]

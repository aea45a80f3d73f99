"""What a member answers for alone, and in the catch-up, where the main meter knows more than its own."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

from peakpool import DemandCharge, EnergyPrice, Tariff, Tier, bill, settle
from peakpool.coalitions.period_data import EARLIER_PEAK, BillingPeriodData
from peakpool.coalitions.sharing import Sharing
from tests.support.common import days

JANUARY, FEBRUARY = days("2025-01-01", "2025-01-31", minutes=60), days("2025-02-01", "2025-02-28", minutes=60)
CHARGE = DemandCharge(120, per="year")
TARIFF = Tariff(energy=[EnergyPrice(0.0)], demand=[CHARGE])
BY_HOURS = DemandCharge(
    24, per="year", price_per_kwh=0.07, tiers=[Tier(price=164, above_kwh_per_kw=2500, price_per_kwh=0.014)]
)


def meters(times, *peaks, **steady_kw):
    """Steady loads, but for the first hours, each of which has one of `peaks`."""
    table_kw = pd.DataFrame(steady_kw, times, dtype=float)
    for row, peak_kw in enumerate(peaks):
        table_kw.iloc[row] = peak_kw
    return table_kw


def catch_up(settled):
    return {member: lines["catch_up"] for member, lines in settled.lines.items()}


@pytest.mark.parametrize("read", [{}, {"kiosk": 5}])
def test_an_unread_members_earlier_load_is_not_put_on_the_others(read):
    net_kw, history_kw = meters(FEBRUARY, kiosk=5, mill=395, main=400), meters(JANUARY, main=400, **read)
    settled = settle(net_kw, TARIFF, history_kw=history_kw, main_meter="main")
    assert settled.invoices == {"kiosk": 50, "mill": 3_950}
    assert settled.alone == pytest.approx({"kiosk": 50, "mill": 3_950})


def test_a_peak_that_only_the_main_meter_read_is_the_pools_alone():
    net_kw, history_kw = meters(FEBRUARY, a=100, b=50, main=150), meters(JANUARY, main=300)
    period = BillingPeriodData(net_kw, TARIFF, {}, Sharing(main_meter="main"), history_kw)
    assert period.inexact_terms == (EARLIER_PEAK,)
    assert [period.bill.total, period.exact_bill(net_kw["b"].to_numpy(), "b").total] == [3_000, 500]


@pytest.mark.parametrize("joined", [{}, dict.fromkeys("ab", date(2025, 2, 1))])
def test_months_that_only_the_main_meter_read_lower_no_members_hours_of_use(joined):
    net_kw = meters(FEBRUARY, [200, 50, 250], a=100, b=50, main=150)  # a has 4,380 hours, b 8,760
    history_kw, tariff = meters(JANUARY, main=150), replace(TARIFF, demand=[BY_HOURS])
    settled = settle(net_kw, tariff, history_kw=history_kw, main_meter="main", joined=joined)
    assert settled.alone["a"] == pytest.approx(200 * 164 / 12 + 0.014 * net_kw["a"].sum())


def test_the_catch_up_goes_by_the_rise_over_the_peak_that_a_leaver_helped_to_set():
    history_kw = meters(JANUARY, [50, 50, 200], [200, 50, 0], a=10, b=10, c=10)
    net_kw = meters(FEBRUARY, [200, 150, 0], a=10, b=10, c=0)
    settled = settle(net_kw, TARIFF, history_kw=history_kw, left={"c": date(2025, 1, 31)})
    assert catch_up(settled) == {"a": 300, "b": 200}  # they added 150 and 100 kW, and the peak rose by 50


def test_members_add_no_more_than_the_rise_to_a_stated_peak():
    tariff = replace(TARIFF, demand=[replace(CHARGE, peak_so_far={2025: 700})])
    period = BillingPeriodData(meters(FEBRUARY, a=600, b=200), tariff, {}, Sharing())
    assert period.added_kw == pytest.approx({"a": 75, "b": 25})


def test_a_new_peak_of_the_import_register_goes_to_those_who_drew_it():
    history_kw = meters(JANUARY, a=100, b=50, main=150)
    net_kw = meters(FEBRUARY, [90, 58, 148], a=80, b=20, main=100)
    export_kw = pd.Series({FEBRUARY[0]: 6.0}).reindex(FEBRUARY, fill_value=0.0)
    settled = settle(net_kw, TARIFF, history_kw=history_kw, main_meter="main", export_kw=export_kw)
    assert catch_up(settled) == {"a": 0, "b": 40}


def test_who_adds_a_kilowatt_does_not_pay_for_a_tier_that_the_energy_reached():
    history_kw = meters(JANUARY, [300, 100], a=60, b=20)  # 1,761 hours of use
    net_kw = meters(FEBRUARY, [300, 101], a=180, b=60)  # 3,420 with January
    settled = settle(net_kw, replace(TARIFF, demand=[BY_HOURS]), history_kw=history_kw)
    new_tier = 400 * (164 - 24) / 12 - 0.056 * history_kw.to_numpy().sum()
    expected = {"a": 0.75 * new_tier, "b": 0.25 * new_tier + 164 / 12}
    assert {m: float(amount) for m, amount in catch_up(settled).items()} == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("in_january", [[BY_HOURS], []])
def test_a_new_tier_bills_earlier_energy_again_at_the_prices_of_its_own_time(in_january):
    dearer = replace(BY_HOURS, price_per_kwh=0.09)
    changes = {date(2025, 2, 1): replace(TARIFF, demand=[dearer])}
    net_kw = pd.Series(80.0, days("2025-01-01", "2025-03-31", minutes=60))
    net_kw.iloc[0], net_kw["2025-03"] = 400, 300  # 1,759 hours of use until March, and 3,415 with it
    march = bill(net_kw, replace(TARIFF, demand=in_january, changes=changes))[-1]
    january = 400 * 140 / 12 - 0.056 * net_kw["2025-01"].sum() if in_january else 0
    february = 400 * 140 / 12 - 0.076 * net_kw["2025-02"].sum()
    assert [line.amount for line in march.lines if line.kind == "catch_up"] == [
        pytest.approx(january + february)
    ]


def test_under_a_yearly_charge_a_joiner_shares_the_fixed_charge_only_for_its_own_days():
    tariff, joined = replace(TARIFF, fixed_per_period=310), {"b": date(2025, 1, 30)}
    settled = settle(meters(JANUARY, a=0, b=0), tariff, joined=joined)
    assert (settled.invoices, settled.alone) == ({"a": 300, "b": 10}, pytest.approx({"a": 310, "b": 20}))


def test_a_solar_member_would_import_and_export_within_an_interval_alone_too():
    tariff = Tariff(energy=[EnergyPrice(0.30)], export_price=0.10)
    # Clouds take the main meter across zero in the second hour. The shop is closed in the first two.
    net_kw = meters(FEBRUARY[:24], [-20, 0, -20], [0, 0, 0], solar=10, shop=10, main=20)
    export_kw = pd.Series([20.0, 15.0, *[0.0] * 22], net_kw.index)
    settled = settle(net_kw, tariff, main_meter="main", export_kw=export_kw)
    assert settled.invoices == {"shop": 66, "solar": 66 - 2 + 3}
    assert settled.alone == pytest.approx({"shop": 66, "solar": 67})
    assert settled.exact.worst_excess == pytest.approx(0)

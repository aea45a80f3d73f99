from datetime import date

import holidays
import numpy as np
import pandas as pd
import pytest

import peakpool
from peakpool import Battery, DemandCharge, EnergyPrice, InputError, Ratchet, Tier
from peakpool.tariffs.period_tariff import PeriodTariff, check_whole_year
from tests.support.common import days, load, rates, tariff


def bill(load_kw, **changes):
    (only,) = peakpool.bill(load_kw, tariff(**changes))
    return only.total


def test_a_later_price_overrides_an_earlier_one_also_across_midnight():
    energy = [EnergyPrice(0.10), EnergyPrice(0.15, hours="21:00-01:00")]
    assert bill(load(days(), 10), energy=energy, demand=[]) == pytest.approx(26.00)


@pytest.mark.parametrize(("day", "utc_hour"), [("2024-01-15", 20), ("2024-07-15", 19)])
def test_a_window_follows_the_local_clock(day, utc_hour):
    times = days(day)
    prices = rates(times, energy=[EnergyPrice(0.1), EnergyPrice(0.2, hours="12:00-18:00")]).import_price
    assert times[prices == 0.2][0].tz_convert("UTC").hour == utc_hour


def test_the_25_hour_day_is_billed_in_full():
    assert bill(load(days("2024-11-03"), 10), demand=[]) == pytest.approx(25.00)


@pytest.mark.parametrize(("day", "price"), [("2024-07-05", 1), ("2024-07-06", 2), ("2024-08-03", 3)])
def test_days_and_months_limit_a_price(day, price):
    energy = [EnergyPrice(1), EnergyPrice(2, days="weekends"), EnergyPrice(3, days="weekends", months=[8])]
    assert bill(load(days(day), 1), energy=energy, demand=[]) == pytest.approx(24 * price)


def test_demand_charges_add_up_each_on_its_own_window():
    demand = [DemandCharge(12), DemandCharge(8, hours="16:00-20:00"), DemandCharge(99, months=[1])]
    load_kw = load(days(), 50, {2: 300, 17: 120})
    assert bill(load_kw, energy=[EnergyPrice(0)], demand=demand) == pytest.approx(12 * 300 + 8 * 120)


def test_demand_is_averaged_over_blocks_of_the_clock():
    load_kw = load(days(), 100)
    load_kw.iloc[[49, 50]] = 200  # 12:15 to 12:45 straddles two half-hours
    assert bill(load_kw, energy=[EnergyPrice(0)], demand=[DemandCharge(1, minutes=30)]) == pytest.approx(150)


def test_the_repeated_autumn_hour_is_two_blocks_and_not_one():
    load_kw = load(days("2024-11-03"), 0)
    load_kw.iloc[4:8] = 100
    assert bill(load_kw, energy=[EnergyPrice(0)], demand=[DemandCharge(1, minutes=60)]) == pytest.approx(100)


@pytest.mark.parametrize(("export_price", "expected"), [("net", -24.0), (0.04, -9.6), (0.25, -60.0)])
def test_exports_earn_the_export_price_and_no_negative_demand_charge(export_price, expected):
    assert bill(load(days(), -10), export_price=export_price) == pytest.approx(expected)


def test_in_part_of_a_period_the_fixed_charge_goes_by_days():
    assert bill(load(days("2024-06-01", "2024-06-10"), 0), fixed_per_period=300) == pytest.approx(100)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"energy": [EnergyPrice(0.1, hours="00:00-23:00")]}, "No energy price covers 23:00"),
        ({"energy": [EnergyPrice(0.1, months=range(1, 12))]}, "in December"),
        ({"energy": [EnergyPrice(0.1, days="weekdays")]}, "on a Saturday"),
        ({"energy": [EnergyPrice(0.1), EnergyPrice(0.2, hours="09:10-12:00")]}, "multiple of 15 minutes"),
        ({"demand": [DemandCharge(5, minutes=20)]}, "15-minute readings cannot give"),
        ({"demand": [DemandCharge(5, minutes=60, hours="09:30-12:00")]}, "multiple of 60 minutes"),
    ],
)
def test_a_tariff_that_the_readings_cannot_price_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        check_whole_year(tariff(**changes), 15)


@pytest.mark.parametrize("hours", ["9-17", "09:00-09:00", "24:00-06:00", "09:00-25:00", "09:60-10:00"])
def test_a_malformed_window_is_refused(hours):
    with pytest.raises(InputError, match="not a window"):
        EnergyPrice(0.1, hours=hours)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (days("2024-06-30", "2024-07-01"), "billing period ends"),
        (days().delete(5), "without gaps"),
        (days()[::-1], "in order"),
        (days() + pd.Timedelta(minutes=5), "multiples of 15"),
    ],
)
def test_times_that_are_not_one_period_of_intervals_are_refused(times, cause):
    with pytest.raises(InputError, match=cause):
        PeriodTariff(tariff(), times)


FOURTH = date(2024, 7, 4)


@pytest.mark.parametrize(
    "given",
    [
        [FOURTH],
        ["2024-07-04"],
        [pd.Timestamp(FOURTH)],
        pd.DatetimeIndex([FOURTH], tz="Asia/Tokyo"),
        pd.Series([FOURTH]),
        np.array([FOURTH], dtype="datetime64[D]"),
        iter([FOURTH]),
        holidays.country_holidays("US"),
        holidays.country_holidays("US", years=2023),
    ],
)
def test_a_holiday_counts_however_it_is_given(given):
    energy = [EnergyPrice(0.1), EnergyPrice(0.3, days="weekdays")]
    assert bill(load(days("2024-07-04"), 10), energy=energy, demand=[], holidays=given) == pytest.approx(24)


@pytest.mark.parametrize(
    "given", ["US", ["US"], FOURTH, None, ["04/07/2024"], [pd.NaT], [pd.Timestamp("2024-07-03 22:00Z")], [4]]
)
def test_holidays_that_are_no_days_are_refused(given):
    with pytest.raises(InputError, match="holidays"):
        tariff(holidays=given)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: EnergyPrice(0.1, export_price="net"), "export_price = 'net'"),
        (lambda: EnergyPrice("0.1"), "price = '0.1'"),
        (lambda: EnergyPrice(0.1, months=6), "months = 6"),
        (lambda: EnergyPrice(0.1, hours=9), "hours = 9"),
        (lambda: Ratchet(share=0.5, months=11.0), "months = 11.0"),
        (lambda: Tier(price=1, above_kw="5"), "above_kw = '5'"),
        (lambda: Battery(100, None), "power_kw = None"),
        (lambda: tariff(billing_day=1.0), "billing_day = 1.0"),
        (lambda: tariff(export_price=None), "export_price = None"),
        (lambda: bill(load(days(), 1)[:0]), "no Series of numbers"),
        (lambda: bill(load(days(), 1).to_frame()), "no Series of numbers"),
        (lambda: bill(load(days(), 1).astype("Float64").shift()), "a number in every row"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_by_name(build, cause):
    with pytest.raises(InputError, match=cause):
        build()

"""Ratchets, tiers, minimums, holidays, interval prices and changes, on the exact bill."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool import DemandCharge, EnergyPrice, InputError, Ratchet, Tariff, Tier, bill
from tests.support.common import days, load, tariff

FREE = [EnergyPrice(0)]
JUNE = days("2024-06-01", "2024-06-30")


def peaked(times, base_kw, peaks_kw):
    load_kw = load(times, base_kw)
    for moment, peak_kw in peaks_kw.items():
        load_kw[pd.Timestamp(moment, tz=times.tz)] = peak_kw
    return load_kw


def totals(load_kw, **changes):
    return [each.total for each in bill(load_kw, tariff(**changes))]


def lines(load_kw, **changes):
    return [(line.name, line.quantity, line.price) for line in bill(load_kw, tariff(**changes))[-1].lines]


def test_a_bill_has_a_line_for_each_window_and_charge_with_the_time_of_its_peak():
    energy = [EnergyPrice(0.1), EnergyPrice(0.2, hours="12:00-18:00", days="weekdays", months=[12, 1, 7])]
    load_kw = peaked(days(), 10, {"2024-07-01 12:45": 50})
    (only,) = bill(load_kw, tariff(energy=energy, demand=[DemandCharge(20, minutes=30)], fixed_per_day=3))
    assert [(line.kind, line.name, line.quantity, line.price, line.amount) for line in only.lines] == [
        ("energy", "other hours", 180, 0.1, pytest.approx(18)),
        ("energy", "weekdays 12:00-18:00 Jul, Dec-Jan", 70, 0.2, pytest.approx(14)),
        ("demand", "demand", 30, 20, 600),
        ("fixed", "fixed charge", None, None, 3),
    ]
    assert f"{only.lines[2].at:%R}" == "12:30"


def test_thirty_minute_demand_halves_a_quarter_hours_spike():
    load_kw = peaked(days(), 100, {"2024-07-01 12:15": 200})
    assert lines(load_kw, demand=[DemandCharge(20, minutes=30)])[-1] == ("demand", 150, 20)


def test_one_charge_may_have_several_spans_of_hours():
    load_kw = load(days(), 10, {9: 30, 14: 99, 19: 40})
    assert totals(load_kw, energy=FREE, demand=[DemandCharge(1, hours="08:00-12:00, 18:00-22:00")]) == [40]


def test_a_twelve_month_high_is_billed_until_it_is_twelve_months_old():
    load_kw = peaked(days("2023-07-01", "2024-07-31", minutes=60), 200, {"2023-07-15 12:00": 300})
    demand = [DemandCharge(5, ratchet=Ratchet(share=1, months=11)), DemandCharge(20)]
    bills = bill(load_kw, tariff(energy=FREE, demand=demand))
    assert [each.total for each in bills] == [7500, *[5500] * 11, 5000]
    assert [line.ratcheted for line in bills[1].lines] == [False, True, False]


def test_a_ratchet_looks_back_on_real_peaks_in_its_own_window_and_not_on_billed_ones():
    peaks_kw = {"2024-01-10 17:00": 200, "2024-01-10 03:00": 900}
    demand = [DemandCharge(1, hours="16:00-21:00", ratchet=Ratchet(share=0.8, months=1))]
    load_kw = peaked(days("2024-01-01", "2024-03-31"), 100, peaks_kw)
    assert totals(load_kw, energy=FREE, demand=demand) == [200, 160, 100]


def test_a_seasonal_ratchet_is_not_billed_out_of_season_and_may_look_at_other_months():
    load_kw = peaked(days("2024-05-01", "2024-07-31"), 100, {"2024-05-10 12:00": 400})
    own, any_month = Ratchet(share=0.5, months=11), Ratchet(share=0.5, months=11, in_months=[5])
    assert totals(load_kw, energy=FREE, demand=[DemandCharge(1, months=[6], ratchet=own)]) == [0, 100, 0]
    assert totals(load_kw, energy=FREE, demand=[DemandCharge(1, months=[6], ratchet=any_month)]) == [
        0,
        200,
        0,
    ]


def test_nothing_resets_on_the_first_of_the_month_when_the_billing_day_is_later():
    load_kw = peaked(
        days("2024-02-24", "2024-04-23"), 100, {"2024-03-23 23:45": 300, "2024-03-24 00:00": 200}
    )
    bills = bill(load_kw, tariff(energy=FREE, billing_day=24))
    assert [(each.period, each.total) for each in bills] == [("2024-02", 20 * 300), ("2024-03", 20 * 200)]


def test_a_prorated_season_charges_its_own_peak_for_its_share_of_the_days():
    demand = [DemandCharge(10, months=[5], prorate=True), DemandCharge(41, months=[6], prorate=True)]
    load_kw = peaked(days("2024-05-24", "2024-06-23"), 50, {"2024-05-25 12:00": 100})
    assert totals(load_kw, energy=FREE, demand=demand, billing_day=24) == pytest.approx(
        [(8 * 10 * 100 + 23 * 41 * 50) / 31]
    )


def test_a_holiday_counts_as_a_weekend():
    load_kw = peaked(days("2024-07-01", "2024-07-31"), 120, {"2024-07-04 12:00": 300})
    weekdays = [DemandCharge(1, days="weekdays")]
    assert totals(load_kw, energy=FREE, demand=weekdays, holidays=[date(2024, 7, 4)]) == [120]
    assert totals(load_kw, energy=FREE, demand=weekdays) == [300]


@pytest.mark.parametrize(
    ("tier", "first_kwh"),
    [
        ({"above_kwh": 1000}, 1000),
        ({"above_kwh_per_day": 100}, 3000),
        ({"above_kwh_per_kw": 200}, 2000),
        ({"above_kwh_per_kw_day": 20}, 6000),
        ({"above_kwh": 5000, "above_kwh_per_kw": 200}, 2000),
    ],
)
def test_energy_tiers(tier, first_kwh):
    energy = [EnergyPrice(0.2, name="all", tiers=[Tier(price=0.1, **tier)])]
    assert lines(load(JUNE, 10), energy=energy, demand=[]) == [
        ("all, tier 1", first_kwh, 0.2),
        ("all, tier 2", 7200 - first_kwh, 0.1),
    ]


def test_each_window_has_its_part_of_every_tier_of_the_whole_energy():
    tiered = EnergyPrice(0.4, hours="00:00-06:00", tiers=[Tier(price=0.2, above_kwh=3600)])
    assert totals(load(JUNE, 10), energy=[EnergyPrice(0), tiered], demand=[]) == pytest.approx([1800 * 0.3])


def test_a_ratchet_also_sizes_tiers_by_demand():
    load_kw = peaked(days("2024-05-31", "2024-06-30"), 10, {"2024-05-31 12:00": 40})
    energy = [EnergyPrice(1, tiers=[Tier(price=0, above_kwh_per_kw=100)])]
    demand = [DemandCharge(0, ratchet=Ratchet(share=0.5, months=1))]
    assert totals(load_kw, energy=energy, demand=demand)[1] == 2000


def test_demand_tiers_and_a_price_by_the_day():
    charge = DemandCharge(2, tiers=[Tier(price=1, above_kw=4), Tier(price=9, above_kw=50)], per_day=True)
    assert totals(load(JUNE, 10), energy=FREE, demand=[charge]) == [30 * (4 * 2 + 6 * 1)]


@pytest.mark.parametrize(
    ("load_kw", "minimum", "total"),
    [(10, {"minimum_per_period": 1500}, 1500), (10, {"minimum_per_day": 10}, 1020), (-10, {}, -620)],
)
def test_a_minimum_is_a_floor_on_the_whole_bill_and_only_where_there_is_one(load_kw, minimum, total):
    assert totals(load(JUNE, load_kw), fixed_per_period=100, **minimum) == pytest.approx([total])


def test_a_window_may_have_its_own_export_price_and_an_hour_may_be_netted():
    load_kw = pd.Series(np.tile([10.0, -30.0], 48), days())
    energy = [EnergyPrice(0.1), EnergyPrice(0.1, hours="12:00-24:00", export_price=0.05)]
    assert totals(load_kw, energy=energy, demand=[], export_price=0) == pytest.approx([12 - 9])
    assert totals(load_kw, energy=energy, demand=[], export_price=0, hourly_netting=True) == pytest.approx(
        [-6]
    )


def test_a_change_on_a_date_prices_energy_by_the_day_and_shares_the_rest_by_days():
    later = Tariff(energy=[EnergyPrice(0.2)], demand=[DemandCharge(50)], fixed_per_period=600)
    load_kw = peaked(days("2024-06-01", "2024-07-31"), 10, {"2024-06-02 12:00": 14})
    changed = tariff(fixed_per_period=300, changes={date(2024, 6, 11): later})
    june, july = bill(load_kw, changed)
    assert june.total == pytest.approx(240.1 + 960 + 14 * (20 + 2 * 50) / 3 + 100 + 400)
    assert [line.name for line in june.lines][:2] == ["all hours", "all hours, from 2024-06-11"]
    assert (july.total, july.lines[0].name) == (pytest.approx(1488 + 500 + 600), "all hours")


def test_a_change_that_changes_nothing_leaves_the_bill_as_it_is():
    terms = {
        "energy": [EnergyPrice(0.2, tiers=[Tier(price=0.1, above_kwh=5000)])],
        "demand": [DemandCharge(9, tiers=[Tier(price=5, above_kw=8)])],
        "fixed_per_period": 70,
    }
    load_kw = pd.Series(np.random.default_rng(0).uniform(0, 30, len(JUNE)), JUNE)
    assert totals(load_kw, **terms, changes={date(2024, 6, 8): Tariff(**terms)}) == pytest.approx(
        totals(load_kw, **terms)
    )


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_interval_prices_at_any_step_and_below_zero(minutes):
    stamps = days(minutes=minutes)
    prices = pd.DataFrame({"price": np.where(stamps.hour == 13, -0.5, 0.1)}, stamps.tz_convert("UTC"))
    assert totals(load(days(), 10, {13: 20}), energy=[], prices=prices, demand=[]) == pytest.approx([23 - 10])


def test_a_market_may_change_its_step_and_price_exports_apart():
    stamps = days("2024-07-01", minutes=60).append(days("2024-07-02"))
    prices = pd.DataFrame({"price": 0.3, "export_price": np.where(stamps.minute == 0, 0.1, 0)}, stamps)
    load_kw = load(days("2024-07-01", "2024-07-02"), -10)
    assert totals(load_kw, energy=[], prices=prices) == pytest.approx([-24 - 6])


@pytest.mark.parametrize(
    "stamps", [days()[:-4], days(minutes=60)[:-1], days().delete([92, 93, 94, 95]).append(days("2024-07-02"))]
)
def test_an_hour_without_a_price_is_refused_by_its_intervals(stamps):
    with pytest.raises(InputError) as error:
        totals(load(days(), 10), energy=[], prices=pd.DataFrame({"price": 0.1}, stamps))
    assert ", ".join(f"2024-07-01T23:{minute:02}-07:00" for minute in (0, 15, 30, 45)) + ". Add" in str(
        error.value
    )


def test_one_missing_quarter_hour_is_not_filled_from_the_one_before():
    with pytest.raises(InputError, match=r"start at 2024-07-01T00:15-07:00\. Add"):
        totals(load(days(), 10), energy=[], prices=pd.DataFrame({"price": 0.1}, days().delete(1)))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Tier(price=1), "a threshold above zero"),
        (lambda: EnergyPrice(1, tiers=[Tier(price=1, above_kw=5)]), "above_kwh"),
        (lambda: DemandCharge(1, tiers=[Tier(price=1, above_kw=5)] * 2), "rising totals"),
        (lambda: Ratchet(share=80, months=11), "0.8 for 80%"),
        (lambda: Ratchet(share=0.8, months=0), "Give 1 to"),
        (lambda: Tariff(), "one source of prices"),
        (lambda: bill(load(days().delete(3), 1), tariff()), "without gaps"),
    ],
)
def test_impossible_terms_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_repeated_name_is_numbered_past_those_that_other_charges_have():
    demand = [DemandCharge(1), DemandCharge(2), DemandCharge(3, name="demand 2")]
    assert lines(load(days(), 1), demand=demand)[1:] == [
        ("demand", 1, 1),
        ("demand 3", 1, 2),
        ("demand 2", 1, 3),
    ]


def test_a_period_may_be_absent_or_end_early_and_its_bill_says_so():
    bills = bill(load(days("2024-05-01", "2024-05-19").union(days()), 10), tariff())
    assert [(each.period, each.last_day.day, each.total) for each in bills] == [
        ("2024-05", 19, pytest.approx(19 * 24 + 200)),
        ("2024-07", 1, pytest.approx(24 + 200)),
    ]


def test_a_floor_that_tops_the_peak_only_by_rounding_noise_is_no_ratchet():
    load_kw = pd.concat([load(days("2024-06-30"), 3), load(days(), 0.3)])
    prices = tariff(demand=[DemandCharge(1, ratchet=Ratchet(share=0.1, months=1))])
    assert 0.1 * 3 > 0.3
    assert not bill(load_kw, prices)[-1].lines[-1].ratcheted

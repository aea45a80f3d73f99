"""Plans from history alone. The battery holds 100 kWh and gives 50 kW."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool import Battery, DemandCharge, EnergyPrice
from tasks.pages.notices import sentences
from tests.support.common import LOSSLESS, days, load, plan_for, snapshot_at, tariff

JUNE = days("2024-05-06", "2024-06-30")
CHEAP_HOUR = [EnergyPrice(0.2), EnergyPrice(0.1, hours="03:00-04:00")]


def test_a_load_that_repeats_is_planned_as_if_it_were_known():
    plan = plan_for(snapshot_at("2024-07-01", {"a": load(JUNE, 100, {18: 150})}))
    assert (plan.grid_kw.max(), sentences(plan.notices)) == (pytest.approx(102.083, abs=0.002), [])


def test_the_same_inputs_give_the_same_plan():
    net_kw = load(JUNE, 100, {18: 150}) + np.random.default_rng(1).normal(0, 8, len(JUNE))
    first, second = (
        pd.DataFrame(plan_for(snapshot_at("2024-07-01", {"a": net_kw})).columns()) for _ in range(2)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_a_peak_that_comes_at_either_of_two_hours_is_covered_at_both():
    net_kw = load(JUNE, 50, {17: 150}).where(JUNE.day_of_year % 2 == 0, load(JUNE, 50, {19: 150}))
    plan = plan_for(snapshot_at("2024-07-01", {"a": net_kw}))
    assert plan.battery_kw["a"][plan.times.hour.isin([17, 19])].min() > 35


def test_a_weekend_is_not_shaved_below_the_peak_that_the_weekdays_will_bring():
    past = days("2024-04-08", "2024-05-31")
    net_kw = load(past, 100, {18: 300}).where(past.day_of_week < 5, load(past, 100, {18: 150}))
    snapshot, battery = snapshot_at("2024-06-01", {"a": net_kw}), {"a": Battery(100, 50)}
    plan = plan_for(snapshot, batteries=battery)
    assert plan.peaks.remaining_kw == {"demand": pytest.approx(250, abs=0.01)}
    assert not plan.battery_kw["a"].any()
    weekends_only = tariff(demand=[DemandCharge(20, days="weekends")])
    assert plan_for(snapshot, batteries=battery, prices=weekends_only).grid_kw.max() < 104


def test_each_demand_charge_has_its_own_peak_so_far():
    past = days("2024-05-06", "2024-07-01")
    net_kw = load(past, 100, {10: 140, 18: 150}).mask((past.month == 7) & (past.hour == 18), 100)
    prices = tariff(
        demand=[DemandCharge(20, name="all"), DemandCharge(20, name="evening", hours="16:00-20:00")]
    )
    plan = plan_for(
        snapshot_at("2024-07-02", {"a": net_kw}), batteries={"a": Battery(100, 50)}, prices=prices
    )
    assert plan.peaks.so_far_kw == {"all": 140, "evening": 100}
    assert plan.battery_kw["a"][40:44].max() < 10
    assert plan.battery_kw["a"][72:76].min() > 45


def test_wear_that_a_month_of_shaving_would_not_repay_is_spent_only_on_the_last_day():
    # A kW shaved costs 2 in wear each day, and saves 20 once.
    net_kw, battery = (
        load(days("2024-05-06", "2024-07-31"), 100, {18: 150}),
        replace(LOSSLESS, wear_per_kwh=2),
    )
    assert (
        not plan_for(snapshot_at("2024-07-01", {"a": net_kw}), batteries={"a": battery}).battery_kw["a"].any()
    )
    shaved_so_far_kw = net_kw.mask(net_kw.index.month == 7, 100)
    last_day = snapshot_at(
        "2024-07-31", {"a": shaved_so_far_kw}, {"a": net_kw.mask(net_kw.index.day != 31, shaved_so_far_kw)}
    )
    assert plan_for(last_day, batteries={"a": battery}).grid_kw.max() < 104


def test_where_spikes_come_at_any_hour_a_cheap_hour_does_not_tempt_a_hard_recharge():
    rng = np.random.default_rng(4)
    calm_kw = load(JUNE, 100, {12: 250}) + rng.normal(0, 2, len(JUNE))
    spikes_kw = 170 * ((rng.random(len(JUNE)) < 0.01) & (JUNE.hour != 3) & (JUNE.hour != 12))
    calm, spiky = (
        -plan_for(snapshot_at("2024-07-01", {"a": net_kw}), prices=tariff(energy=CHEAP_HOUR))
        .battery_kw["a"]
        .min()
        for net_kw in (calm_kw, calm_kw + spikes_kw)
    )
    assert calm == 50
    assert spiky < 15


def test_a_holiday_that_may_be_worked_is_still_shaved():
    past = days("2024-05-06", "2024-06-30")
    net_kw = load(past, 100, {18: 200}).where(past.day_of_week < 5, 60)
    plan = plan_for(snapshot_at("2024-07-01", {"a": net_kw}), prices=tariff(holidays={date(2024, 7, 1)}))
    assert plan.load_kw.max() == pytest.approx(0.25 * 200 + 0.75 * 60)
    assert plan.battery_kw["a"][72:76].min() > 45


@pytest.mark.parametrize(
    ("as_of", "first", "intervals"), [("12:00", "12:00", 48), ("12:07", "12:15", 47), ("23:45", "23:45", 1)]
)
def test_inside_the_day_the_rest_is_planned_above_the_mornings_peak(as_of, first, intervals):
    net_kw = load(days("2024-05-06", "2024-07-01"), 100, {18: 150})
    net_kw["2024-07-01 03:00":"2024-07-01 03:00"] = 130
    plan = plan_for(snapshot_at(f"2024-07-01 {as_of}", {"a": net_kw}), batteries={"a": Battery(100, 50)})
    assert (plan.status, f"{plan.times[0]:%R}", len(plan.grid_kw)) == ("optimal", first, intervals)
    assert plan.grid_kw.max() == pytest.approx(130 if intervals > 1 else 100, abs=0.01)


@pytest.mark.parametrize(
    ("as_of", "status", "end_kwh"), [("21:00", "optimal", 50), ("23:00", "fallback", 30)]
)
def test_a_late_plan_refills_only_as_far_as_that_sets_no_peak(as_of, status, end_kwh):
    net_kw = load(days("2024-05-06", "2024-07-01"), 100, {18: 120})
    plan = plan_for(snapshot_at(f"2024-07-01 {as_of}", {"a": net_kw}), start_kwh=10)
    assert (plan.status, plan.soc_kwh["a"][-1]) == (status, pytest.approx(end_kwh, abs=0.005))
    assert max(plan.grid_kw.max(), plan.peak_cap_kw.max()) <= 120.002
    assert plan.guard_kwh["a"][-1] == pytest.approx(end_kwh, abs=0.005)


@pytest.mark.parametrize("spike_kw", [600, 5000])
def test_one_past_spike_is_not_expected_back(spike_kw):
    net_kw = load(JUNE, 100, {18: 150}) + np.random.default_rng(1).normal(0, 2, len(JUNE))
    net_kw["2024-06-24 10:00":"2024-06-24 10:00"] += spike_kw
    plan = plan_for(snapshot_at("2024-07-01", {"a": net_kw}), prices=tariff(energy=CHEAP_HOUR))
    assert (plan.load_kw[40], plan.load_high_kw[40]) == pytest.approx((100, 100), abs=10)
    assert max(plan.grid_kw.max(), plan.peak_cap_kw.max()) < 120


def test_a_few_huge_spikes_keep_the_recharge_even_over_the_cheap_hours():
    net_kw = load(JUNE, 100) + np.random.default_rng(5).normal(0, 3, len(JUNE))
    for moment in ("05-14 01:00", "05-29 13:15", "06-11 02:30", "06-20 19:00"):
        net_kw[f"2024-{moment}" : f"2024-{moment}"] = 600
    prices = tariff(energy=[EnergyPrice(0.1), EnergyPrice(0.3, hours="12:00-18:00")])
    snapshot = snapshot_at("2024-07-02", {"a": pd.concat([net_kw, load(days("2024-07-01"), 100, {9: 300})])})
    charge_kw = -plan_for(snapshot, prices=prices).battery_kw["a"]
    assert charge_kw.max() == pytest.approx(50 / 6, abs=0.01)  # half a battery, from 18:00 to midnight

"""Plans behind a main meter, during outages, and under a yearly charge or an agreed capacity."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool import DemandCharge, EnergyPrice, Ratchet, Tier, guard
from peakpool.dispatch.peak_pricing import planning_rates
from peakpool.dispatch.plan import check_plan
from peakpool.errors import PeakpoolError
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from tasks.pages.notices import sentences
from tests.support.common import LOSSLESS, ZONE, days, load, plan_for, snapshot_at, tariff

JULY_FIRST = pd.Timestamp("2024-07-01", tz=ZONE)
JUNE, TODAY = days("2024-06-08", "2024-06-30", minutes=60), days("2024-07-01", minutes=60)
YEARLY = DemandCharge(120, per="year")


def behind_a_main_meter(net_kw, battery_kw=None, forecast_kw=None, as_of=JULY_FIRST):
    net_kw = pd.DataFrame(net_kw, JUNE, ["a", "roof", "main"], float)
    forecast_kw = pd.DataFrame(forecast_kw, JUNE.append(TODAY))
    battery_kw = pd.DataFrame(battery_kw, JUNE)
    history = MeterHistory(60, net_kw, battery_kw, forecast_kw, forecast_kw.iloc[:, :0], main_meter="main")
    return Snapshot(history, as_of)


def codes(plan):
    return [notice.code for notice in plan.notices]


def test_a_plan_goes_by_the_main_meter_whether_or_not_the_members_are_read():
    net_kw = {"main": load(JUNE, 100, {18: 130}), "a": load(JUNE[:48], 70)}
    snapshot = behind_a_main_meter(net_kw, {"a": load(JUNE, 0, {18: 20})}, as_of=JUNE[-24])
    plan = plan_for(snapshot)
    assert (plan.status, plan.stale_members) == ("optimal", [])
    assert codes(plan) == ["peak_so_far_gaps"]  # its own first week
    assert plan.load_kw == pytest.approx(load(TODAY, 100, {18: 150}))
    assert plan.peaks.so_far_kw == {"demand": 130}


def test_a_late_main_meter_makes_a_plan_stale():
    plan = plan_for(behind_a_main_meter({"main": load(JUNE[:-120], 100), "a": load(JUNE, 70)}))
    assert (plan.status, plan.stale_members) == ("fallback", ["main"])


SUNNY, CLOUDY = load(JUNE, 0, {12: -40}), load(TODAY, 0, {12: -10})


@pytest.mark.parametrize(
    ("roof_kw", "forecast_kw", "noon_kw", "notices"),
    [
        (SUNNY, {"roof": CLOUDY}, 90, ["few_past_forecasts"]),
        (None, {"roof": pd.concat([SUNNY, CLOUDY])}, 90, []),
        (None, {"roof": CLOUDY}, 60, ["forecast_without_history"]),
        (
            SUNNY,
            {"roof": CLOUDY, "main": pd.concat([100 + SUNNY, load(TODAY, 77)])},
            77,
            ["forecast_superseded"],
        ),
    ],
)
def test_a_roofs_forecast_replaces_its_part_of_the_main_meter_or_is_named(
    roof_kw, forecast_kw, noon_kw, notices
):
    plan = plan_for(behind_a_main_meter({"main": 100 + SUNNY, "roof": roof_kw}, forecast_kw=forecast_kw))
    assert plan.load_kw[12] == pytest.approx(noon_kw, abs=0.01)
    assert codes(plan) == notices
    assert all("roof" in words for words in sentences(plan.notices))


def plan_with(batteries, **changes):
    snapshot = snapshot_at(JULY_FIRST, forecast_kw={"a": load(TODAY, 100, {18: 150})}, minutes=60)
    return plan_for(snapshot, batteries=batteries, exact=True, **changes)


def test_a_battery_that_is_out_rests_in_the_plan_and_under_the_guard():
    out = LOSSLESS.out_on([date(2024, 7, 1)])
    plan = plan_with({"a": out, "b": LOSSLESS}, start_kwh={"a": 20, "b": 50})
    usual = plan_with({"a": LOSSLESS, "b": LOSSLESS})
    assert list(plan.columns()) == [*usual.columns(), "a.outage"]
    assert (set(plan.battery_kw["a"]), set(plan.soc_kwh["a"])) == ({0}, {20})
    assert (plan.status, plan.grid_kw.max()) == ("optimal", pytest.approx(102.08, abs=0.01))
    assert "a: the battery is out of service on 2024-07-01" in sentences(plan.notices)[0]

    setpoints_kw = guard(
        plan.columns(), dict.fromkeys("ab", LOSSLESS), [300], [0], {"b": 100}, interval_minutes=60
    )
    assert setpoints_kw == {"a": 0, "b": 50}
    with pytest.raises(PeakpoolError, match="runs during an outage"):
        check_plan(usual, {"a": out})


def test_a_day_without_any_working_battery_has_a_plan_of_rest():
    plan = plan_with({"a": LOSSLESS.out_on([date(2024, 7, 1)])})
    assert (plan.status, codes(plan), plan.grid_kw.max()) == ("optimal", ["battery_out"], 150)
    assert guard(plan.columns(), {"a": LOSSLESS}, [300], [0], {}, interval_minutes=60) == {"a": 0}


def test_no_battery_works_below_the_agreed_capacity():
    worn = {"a": replace(LOSSLESS, wear_per_kwh=0.05)}
    agreed = DemandCharge(20, minimum_kw=130, tiers=[Tier(above_kw=130, price=60)])
    plan = plan_with(worn, prices=tariff(demand=[agreed]))
    assert plan.battery_kw["a"].clip(0).sum() == pytest.approx(20, abs=0.01)
    assert (plan.peaks.minimum_kw, plan.peak_cap_kw[18]) == ({"demand": 130}, pytest.approx(130, abs=0.01))


def rates_on(day, net_kw, *demand, battery=LOSSLESS, **changes):
    snapshot = snapshot_at(day, {"a": net_kw}, minutes=60)
    scenarios = forecast(snapshot, snapshot.as_of.date(), ())
    return planning_rates(tariff(demand=demand, **changes), snapshot, scenarios, [battery])


def test_a_new_peak_costs_the_whole_years_price_above_the_years_peak_so_far():
    net_kw = load(JUNE, 100)
    net_kw.iloc[5] = 180
    rates, floors, notices = rates_on("2024-07-01", net_kw, YEARLY)
    assert [(peak.price_per_kw, peak.floor_kw) for peak in rates.peaks] == [(pytest.approx(120), 180)]
    assert (floors.so_far_kw, floors.ratchet_floor_kw) == ({"demand": 180}, {})
    assert "The year's peak so far may be too low" in sentences(notices)[0]

    stated = replace(YEARLY, peak_so_far={2024: 200}, tiers=[Tier(above_kw=250, price=300)])
    rates, floors, notices = rates_on("2024-07-01", net_kw, stated)
    assert np.array([(peak.price_per_kw, peak.floor_kw) for peak in rates.peaks]) == pytest.approx(
        np.array([(120, 200), (180, 250)])
    )
    assert (floors.so_far_kw, notices) == ({"demand": 200}, [])


def test_another_charges_ratchet_does_not_price_the_years_peak_again():
    ratcheted = DemandCharge(0, name="monthly", ratchet=Ratchet(share=1, months=3))
    rates, _, _ = rates_on("2024-07-01", load(JUNE, 100), YEARLY, ratcheted)
    assert sum(peak.price_per_kw for peak in rates.peaks) == pytest.approx(120)


@pytest.mark.parametrize(("peak_kw", "price", "per_kwh"), [(300, 120, 0.11), (400, 20, 0.15)])
def test_the_price_is_that_of_the_hours_of_use_that_the_year_will_reach(peak_kw, price, per_kwh):
    # A mean of 95 kW on 8,784 hours is 2,780 hours of 300 kW, and 2,090 of 400 kW. The Sunday has far less.
    tier = Tier(above_kwh_per_kw=2500, price=120, price_per_kwh=0.01)
    charge = DemandCharge(20, per="year", price_per_kwh=0.05, tiers=[tier], peak_so_far={2024: peak_kw})
    rates, _, _ = rates_on("2024-06-30", load(JUNE, 140).mask(JUNE.day_of_week > 4, 10), charge)
    assert (rates.peaks[0].price_per_kw, rates.import_price[0]) == pytest.approx((price, per_kwh))


def test_a_yearly_charge_makes_charging_no_more_timid_than_a_monthly_one():
    noisy_kw = load(JUNE, 100) + np.random.default_rng(0).normal(0, 5, len(JUNE))
    energy = [EnergyPrice(0.5), EnergyPrice(0.1, hours="03:00-04:00")]  # 0.40 a kW, against a caution of 0.20
    snapshot = snapshot_at(JUNE[-24], {"a": noisy_kw}, minutes=60)
    monthly, yearly = (
        plan_for(snapshot, prices=tariff(energy=energy, demand=[replace(charge, minimum_kw=160)])).battery_kw[
            "a"
        ][3]
        for charge in (DemandCharge(10), YEARLY)
    )
    assert monthly < -20
    assert yearly < -20


def a_year_with_a_hot_july():
    times = days("2022-12-01", "2024-01-14", minutes=60)
    return load(times, 100, {18: 150}).mask((times.month == 7) & (times.hour == 18), 300)


def test_last_july_is_the_guide_in_january():
    net_kw = a_year_with_a_hot_july()

    def to_come_kw(net_kw, **changes):
        return rates_on("2024-01-15", net_kw, YEARLY, **changes)[1].remaining_kw["demand"]

    assert to_come_kw(net_kw) == pytest.approx(0.95 * 300 - 50, abs=0.01)
    assert to_come_kw(net_kw["2023-12":]) == pytest.approx(100, abs=0.01)  # the last two weeks, shaved
    away = replace(LOSSLESS, outages=["2024-07-08..2024-07-14"])
    assert to_come_kw(net_kw, battery=away) == pytest.approx(0.95 * 300, abs=0.01)
    fallen_kw = net_kw.mask(net_kw.index >= "2023-11", 0.8 * net_kw)
    assert to_come_kw(fallen_kw) == pytest.approx(0.8 * 0.95 * 300 - 50, abs=0.01)
    net_kw["2023-03-01":"2023-03-10"] *= 60  # a wrong multiplier
    assert to_come_kw(net_kw) == pytest.approx(0.95 * 300 - 50, abs=0.01)

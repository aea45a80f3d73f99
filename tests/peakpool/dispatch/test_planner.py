from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peakpool import Battery, DemandCharge, EnergyPrice, PeakpoolError
from peakpool.calendar.periods import interval_minutes
from peakpool.dispatch.plan import check_plan
from peakpool.storage.battery import roll_forward
from tasks.pages.notices import sentences
from tests.support.common import LOSSLESS, days, load, plan_for, snapshot_at, tariff
from tests.support.strategies import cases

TIMES = days("2024-07-02")
EVENING_PEAK = load(TIMES, 100, {18: 150})
LIMITED = replace(LOSSLESS, min_soc=0.15, max_soc=0.9)

either_way = pytest.mark.parametrize("exact", [True, False], ids=["exact", "uncertain"])


def planned(load_kw, battery=LOSSLESS, start_kwh=50, floor_kw=0, exact=True, limits=None, **changes):
    """The operator's forecast is `load_kw`, and the day before had a steady `floor_kw`."""
    snapshot = snapshot_at(TIMES[0], {"a": load(days(), floor_kw)} if floor_kw else None, {"a": load_kw})
    batteries = battery if isinstance(battery, dict) else {"a": battery}
    return plan_for(snapshot, None, batteries, start_kwh, tariff(**changes), exact, **limits or {})


@either_way
def test_recharging_makes_no_new_peak(exact):
    plan = planned(EVENING_PEAK, exact=exact)
    assert (plan.status, plan.grid_kw.max()) == ("optimal", pytest.approx(102.083, abs=0.002))
    assert plan.peak_cap_kw == pytest.approx(np.full(96, plan.grid_kw.max()))
    assert plan.soc_kwh["a"][-1] == pytest.approx(50, abs=0.001)


@pytest.mark.parametrize("battery", [LOSSLESS, Battery(100, 50)])
def test_below_the_peak_so_far_the_battery_idles(battery):
    plan = planned(EVENING_PEAK, battery=battery, floor_kw=200)
    assert not plan.battery_kw["a"].any()
    assert set(plan.peak_cap_kw) == {200}


def test_the_peak_is_shaved_down_to_the_peak_so_far_and_no_further():
    plan = planned(EVENING_PEAK, floor_kw=130)
    assert plan.grid_kw.max() == pytest.approx(130, abs=0.002)
    assert plan.battery_kw["a"].clip(min=0).sum() / 4 == pytest.approx(20, abs=0.002)


@either_way
def test_only_the_charged_hours_are_shaved_and_capped(exact):
    plan = planned(
        load(TIMES, 50, {2: 300, 17: 120}), exact=exact, demand=[DemandCharge(20, hours="16:00-20:00")]
    )
    charged = (TIMES.hour >= 16) & (TIMES.hour < 20)
    assert plan.grid_kw[charged].max() == pytest.approx(70, abs=0.002)
    assert np.isnan(plan.peak_cap_kw).tolist() == (~charged).tolist()


@either_way
def test_a_small_battery_counts_on_a_large_site(exact):
    assert planned(load(TIMES, 10_000, {18: 10_100}), exact=exact).grid_kw.max() == pytest.approx(
        10_050, abs=0.002
    )


@either_way
def test_batteries_that_are_alike_share_the_work_evenly_in_any_order(exact):
    plan, other = (
        planned(EVENING_PEAK, dict.fromkeys(order, LOSSLESS), exact=exact) for order in ("ab", "ba")
    )
    assert plan.battery_kw["a"].tolist() == plan.battery_kw["b"].tolist() == other.battery_kw["a"].tolist()
    assert plan.grid_kw.max() == pytest.approx(102.083, abs=0.003)


def test_batteries_that_differ_only_in_size_share_the_work_by_size():
    plan = planned(EVENING_PEAK, {"a": Battery(100, 50), "b": Battery(300, 150)}, {"a": 50, "b": 150})
    assert plan.battery_kw["b"] == pytest.approx(3 * plan.battery_kw["a"], abs=0.01)


def test_no_battery_feeds_another():
    plan = planned(EVENING_PEAK, {"a": LOSSLESS, "b": replace(LOSSLESS, power_kw=20)})
    assert (plan.battery_kw["a"] * plan.battery_kw["b"]).min() > -0.01


def test_a_dear_battery_is_spared_while_a_cheap_one_can_do_the_work():
    plan = planned(EVENING_PEAK, {"a": replace(LOSSLESS, wear_per_kwh=0.05), "b": LOSSLESS})
    assert (plan.battery_kw["a"].any(), plan.battery_kw["b"].max()) == (
        False,
        pytest.approx(47.917, abs=0.002),
    )


def test_charging_stays_under_the_connection_limit():
    prices = {"energy": [EnergyPrice(0.3), EnergyPrice(0.1, hours="03:00-04:00")], "demand": []}
    assert planned(load(TIMES, 100), **prices).grid_kw.max() == 150
    plan = planned(load(TIMES, 100), limits={"connection_limit_kw": 120}, **prices)
    assert (plan.status, plan.grid_kw.max(), set(plan.peak_cap_kw)) == ("optimal", 120, {120})


def test_an_uncertain_load_leaves_room_under_the_connection_limit():
    prices = {"energy": [EnergyPrice(0.3), EnergyPrice(0.1, hours="03:00-04:00")], "demand": []}
    plan = planned(load(TIMES, 100), exact=False, limits={"connection_limit_kw": 120}, **prices)
    assert 100 < plan.grid_kw.max() < 110
    assert (plan.load_high_kw - plan.battery_kw["a"]).max() <= 120.002


def test_the_connection_limit_is_held_where_no_charge_would_pay_for_it():
    plan = planned(
        EVENING_PEAK, replace(LOSSLESS, wear_per_kwh=9), limits={"connection_limit_kw": 120}, demand=[]
    )
    assert (plan.status, plan.grid_kw.max()) == ("optimal", pytest.approx(120, abs=0.002))


def test_a_connection_limit_out_of_reach_is_approached_and_reported():
    plan = planned(load(TIMES, 100, {18: 200}), limits={"connection_limit_kw": 120})
    assert (plan.status, plan.grid_kw.max()) == ("fallback", pytest.approx(150, abs=0.002))
    assert np.delete(plan.grid_kw, range(72, 76)).max() <= 120.002
    assert plan.soc_kwh["a"][-1] == pytest.approx(50, abs=0.005)
    assert "150.0 kW at 18:" in sentences(plan.notices)[0]


def test_the_connection_limit_outranks_the_target():
    plan = planned(load(TIMES, 100), start_kwh=2, limits={"connection_limit_kw": 101})
    assert (plan.status, plan.grid_kw.max(), plan.soc_kwh["a"][-1]) == ("fallback", 101, 26)
    assert "within connection_limit_kw. It ends at 26.0 kWh" in sentences(plan.notices)[0]


def test_without_a_solver_a_fallback_still_keeps_to_the_limits():
    limits = {"time_limit_s": 1e-9, "connection_limit_kw": 130}
    plan = planned(EVENING_PEAK, LIMITED, start_kwh=100, limits=limits)
    assert (plan.status, plan.grid_kw.max()) == ("fallback", 130)
    assert plan.soc_kwh["a"][-1] == pytest.approx(90, abs=0.005)


def test_with_nothing_known_a_battery_below_its_floor_is_only_brought_back():
    plan = plan_for(snapshot_at(TIMES[0], {"a": load(TIMES, 1)}), batteries={"a": LIMITED}, start_kwh=3)
    assert (plan.status, set(plan.battery_kw["a"]), plan.soc_kwh["a"][-1]) == ("fallback", {-0.5}, 15)
    assert np.isnan([plan.grid_kw, plan.peak_cap_kw]).all()


def test_a_plan_tells_the_guard_its_charges_their_blocks_and_where_export_pays_less():
    demand = [DemandCharge(3, hours="00:00-12:00"), DemandCharge(25, hours="06:00-24:00", minutes=30)]
    plan = planned(EVENING_PEAK, demand=demand, export_price=0.05)
    assert plan.charges.tolist() == [1] * 24 + [3] * 24 + [2] * 48
    assert (plan.demand_block[:4].tolist(), set(plan.floor_kw)) == ([0, 0, 1, 1], {0})
    assert np.isnan(planned(EVENING_PEAK).floor_kw).all()


def test_a_pool_without_batteries_gets_its_forecast():
    plan = planned(EVENING_PEAK, {}, exact=False)
    assert (plan.status, plan.grid_kw.tolist()) == ("optimal", EVENING_PEAK.tolist())


@pytest.mark.parametrize("start_kwh", [14, 100])
def test_a_charge_outside_the_limits_is_brought_back_and_stays(start_kwh):
    prices = [EnergyPrice(0.1), EnergyPrice(0.5, hours="06:00-12:00")]
    plan = planned(EVENING_PEAK, battery=LIMITED, start_kwh=start_kwh, floor_kw=500, energy=prices)
    later_kwh = plan.soc_kwh["a"][24:]
    assert plan.soc_kwh["a"][0] == pytest.approx(start_kwh - plan.battery_kw["a"][0] / 4, abs=0.001)
    assert 14.999 <= later_kwh.min() <= later_kwh.max() <= 90.001


@either_way
def test_a_target_out_of_reach_is_approached_and_reported(exact):
    plan = planned(
        EVENING_PEAK, battery=replace(LOSSLESS, power_kw=2, target_soc=0.9), start_kwh=10, exact=exact
    )
    assert (plan.status, set(plan.battery_kw["a"]), plan.soc_kwh["a"][-1]) == ("fallback", {-2}, 58)
    assert "cannot reach its target of 90.0 kWh" in sentences(plan.notices)[0]


def test_under_a_negative_price_the_setpoints_still_replay_to_the_stated_charge():
    plan = planned(
        EVENING_PEAK, battery=Battery(100, 50), start_kwh=100, energy=[EnergyPrice(-0.05)], demand=[]
    )
    power_kw, one_way = plan.battery_kw["a"], 0.9**0.5
    replayed_kwh = 100 - np.cumsum(np.where(power_kw > 0, power_kw / one_way, power_kw * one_way)) / 4
    assert plan.soc_kwh["a"] == pytest.approx(replayed_kwh, abs=0.001)


def test_a_solve_that_is_cut_short_gives_a_fallback_at_rest():
    plan = planned(EVENING_PEAK, limits={"time_limit_s": 1e-9})
    assert (plan.status, plan.battery_kw["a"].any()) == ("fallback", False)
    assert "TimeLimit" in sentences(plan.notices)[0]
    assert plan.fallback_reason.code == "solve_failed"


@pytest.mark.parametrize(
    ("power_kw", "stated_kwh", "breach"),
    [
        ([51], [37.25], "exceeds power_kw"),
        ([50] * 5, [37.5, 25, 12.5, 0, -12.5], "interval 5 .* goes below min_soc"),
        ([-50] * 5, [62.5, 75, 87.5, 100, 112.5], "goes above max_soc"),
        ([10], [50], "stated soc_kwh"),
        ([np.nan], [50], "exceeds power_kw"),
    ],
)
def test_the_check_stops_a_plan_that_a_battery_cannot_follow(power_kw, stated_kwh, breach):
    plan = replace(
        planned(EVENING_PEAK), battery_kw={"a": np.array(power_kw)}, soc_kwh={"a": np.array(stated_kwh)}
    )
    with pytest.raises(PeakpoolError, match=breach):
        check_plan(plan, {"a": LOSSLESS})


def test_a_real_battery_stops_at_its_limit_and_carries_on_from_there():
    assert roll_forward(replace(LOSSLESS, min_soc=0.1), 20, np.array([50.0, -30.0]), step_hours=1) == 40


@given(cases(least=1), st.floats(0, 1), st.booleans(), st.none() | st.floats(1, 300))
def test_every_plan_passes_the_check_from_any_charge(case, share, exact, limit_kw):
    times = case.load_kw.index
    start_kwh = {member: share * battery.capacity_kwh for member, battery in case.batteries.items()}
    snapshot = snapshot_at(times[0], None, dict(case.load_kw.items()), minutes=interval_minutes(times))
    plan = plan_for(
        snapshot, None, case.batteries, start_kwh, case.tariff, exact, connection_limit_kw=limit_kw
    )
    assert "HiGHS" not in " ".join(sentences(plan.notices))
    output_kw = sum(plan.battery_kw.values())
    if limit_kw:
        assert ((plan.grid_kw <= limit_kw + 0.02) | (output_kw >= -0.02)).all()
    for member, battery in case.batteries.items():
        on_target = plan.soc_kwh[member][-1] == pytest.approx(battery.target_kwh, abs=0.01)
        at_full_power = np.abs(plan.battery_kw[member]).min() == pytest.approx(battery.power_kw, abs=0.002)
        assert on_target or (plan.status == "fallback" and (at_full_power or limit_kw))

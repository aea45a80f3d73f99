"""Hourly plans, to keep the sums easy. The battery is lossless, holds 100 kWh and gives 50 kW."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peakpool import InputError, guard
from peakpool.control.guard import run_guard
from peakpool.storage.battery import soc_path
from tests.support.common import LOSSLESS
from tests.support.strategies import cases


def plan(load_kw=(100,) * 4, cap_kw=120, goal_kwh=50, persistence=0, members="a", **others):
    columns = {"load_kw": load_kw, "peak_cap_kw": cap_kw, "persistence": persistence, "floor_kw": np.nan}
    columns |= {"charges": 1, "demand_block": range(len(load_kw))} | others
    columns |= {f"{member}.guard_kwh": goal_kwh for member in members}
    return {name: np.broadcast_to(values, len(load_kw)) for name, values in columns.items()}


def setpoint(columns, *import_kw, output_kw=0, soc_kwh=50, **site):
    outputs_kw = np.broadcast_to(output_kw, len(import_kw))
    return guard(
        columns, {"a": LOSSLESS}, import_kw, outputs_kw, {"a": soc_kwh}, interval_minutes=60, **site
    )["a"]


@pytest.mark.parametrize(("goal_kwh", "setpoint_kw"), [(50, 0), (20, 30), (60, -10)])
def test_under_the_cap_it_steers_for_the_plans_charge(goal_kwh, setpoint_kw):
    assert setpoint(plan(goal_kwh=goal_kwh), 100) == setpoint_kw


def test_it_holds_the_import_at_the_cap():
    assert setpoint(plan(), 150) == 30


def test_its_own_output_is_not_taken_for_a_lower_load():
    assert setpoint(plan(), 120, output_kw=30) == 30


@pytest.mark.parametrize(("import_kw", "setpoint_kw"), [(50, -40), (112, -8), (120, 0)])
def test_it_makes_up_the_charge_only_as_far_as_there_is_room(import_kw, setpoint_kw):
    assert setpoint(plan(), import_kw, soc_kwh=10) == setpoint_kw


def test_a_peak_that_is_already_paid_for_is_not_fought_again():
    assert setpoint(plan(), 160, 150) == 0
    assert setpoint(plan(), 160, 170) == 10


@pytest.mark.parametrize(
    ("charges", "setpoint_kw"),
    [([1, 3, 3, 3], 30), ([0, 1, 1, 1], 30), ([1, 2, 2, 2], 30), ([3, 1, 1, 1], 0)],
)
def test_a_peak_lifts_a_cap_only_if_all_of_its_charges_saw_it(charges, setpoint_kw):
    assert setpoint(plan(charges=charges), 160, 150) == setpoint_kw


def test_only_the_mean_that_is_billed_counts_as_paid_for():
    in_pairs = plan(demand_block=[0, 0, 1, 1])
    assert (setpoint(in_pairs, 160, 150), setpoint(in_pairs, 160, 120, 150)) == (30, 10)


def test_no_battery_feeds_another():
    batteries, soc_kwh = dict.fromkeys("ab", LOSSLESS), {"a": 80, "b": 30}
    assert guard(plan(members="ab"), batteries, [100], [0], soc_kwh, interval_minutes=60) == {"a": 10, "b": 0}


def test_it_does_not_export_for_prices_below_the_floor():
    assert (setpoint(plan(goal_kwh=0), 20), setpoint(plan(goal_kwh=0, floor_kw=0), 20)) == (50, 20)


def test_a_battery_with_no_goal_holds_its_charge_and_still_helps():
    assert (setpoint(plan(goal_kwh=np.nan), 100), setpoint(plan(goal_kwh=np.nan), 150)) == (0, 30)


def test_the_limit_gives_way_to_an_overload_that_is_planned_but_not_to_one_that_is_feared():
    assert setpoint(plan(load_kw=(160,) * 4), 160, soc_kwh=60, connection_limit_kw=130) == pytest.approx(15)
    assert setpoint(plan(persistence=1), 180, soc_kwh=60, connection_limit_kw=130) == 50


def test_a_charge_that_cannot_last_is_spread_over_the_whole_peak():
    assert setpoint(plan(load_kw=(160,) * 4), 160, soc_kwh=60) == pytest.approx(15)


@pytest.mark.parametrize(("persistence", "setpoint_kw"), [(0, 40), (1, 28.3)])
def test_a_surprise_is_rationed_for_only_where_surprises_last(persistence, setpoint_kw):
    # The smoothed surprise is 76% of 60 kW. Lasting, it needs 40 + 3 x 25.6 kWh, and 70 are there.
    assert setpoint(plan(persistence=persistence), 160, soc_kwh=70) == pytest.approx(setpoint_kw, abs=0.05)


def test_the_lowest_cap_gives_way_first():
    # Of 60 kWh, 20 hold the first two hours at their cap of 150 kW. The last two get the rest.
    columns = plan(load_kw=(160,) * 4, cap_kw=[150, 150, 120, 120])
    assert setpoint(columns, 160, soc_kwh=60) == pytest.approx(10)


def test_charge_that_the_peak_needs_is_not_spent_on_prices():
    assert setpoint(plan(load_kw=(120, 160, 160, 100), goal_kwh=0), 120) == 0


def test_the_connection_limit_is_held_with_no_cap_and_no_forecast():
    nothing_known = plan(load_kw=(np.nan,) * 4, cap_kw=np.nan)
    assert setpoint(nothing_known, 150) == 0
    assert setpoint(nothing_known, 150, connection_limit_kw=130) == 20


def test_an_empty_battery_leaves_the_work_to_the_other():
    batteries = {"a": replace(LOSSLESS, min_soc=0.1), "b": LOSSLESS}
    columns = plan(members="ab", goal_kwh=90)
    assert guard(columns, batteries, [160], [0], {"a": 10, "b": 90}, interval_minutes=60) == {"a": 0, "b": 40}


def test_a_gap_earlier_in_the_day_does_no_harm():
    assert setpoint(plan(), np.nan, 150) == 30


@pytest.mark.parametrize(
    ("import_kw", "soc_kwh", "cause"),
    [
        ([], 50, "every row"),
        ([1] * 5, 50, "every row"),
        ([np.nan], 50, "is missing"),
        ([1], None, "is missing"),
    ],
)
def test_bad_live_values_are_refused(import_kw, soc_kwh, cause):
    with pytest.raises(InputError, match=cause):
        setpoint(plan(), *import_kw, soc_kwh=soc_kwh)


@given(cases(least=1), st.floats(0, 1), st.floats(0, 200), st.integers(0, 99))
def test_no_load_and_no_plan_take_a_battery_past_its_limits(case, share, cap_kw, seed):
    load_kw, rng = case.load_kw.sum(axis=1).to_numpy(), np.random.default_rng(seed)
    columns = plan(rng.permutation(load_kw), cap_kw, rng.uniform(-50, 300, len(load_kw)), 0.9, case.batteries)
    start_kwh = {member: share * battery.capacity_kwh for member, battery in case.batteries.items()}
    setpoints_kw = run_guard(columns, case.batteries, start_kwh, load_kw, 60, None)
    for member, battery in case.batteries.items():
        charge_kwh = soc_path(battery, start_kwh[member], setpoints_kw[member], 1)
        assert np.abs(setpoints_kw[member]).max() <= battery.power_kw
        assert charge_kwh.min() >= min(battery.min_kwh, start_kwh[member]) - 1e-4
        assert charge_kwh.max() <= max(battery.max_kwh, start_kwh[member]) + 1e-4
    assert (load_kw - sum(setpoints_kw.values())).max() <= max(load_kw.max(), cap_kw) + 0.01

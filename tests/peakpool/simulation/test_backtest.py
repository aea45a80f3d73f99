from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool import Battery, DemandCharge, Ratchet
from peakpool.calendar.periods import Period
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import captured, outcomes, replay_days
from tests.support.common import LOSSLESS, days, load, tariff

TIMES = days("2024-05-06", "2024-07-04")
EVENINGS = load(TIMES, 100, {18: 150})
NOISY = EVENINGS + np.random.default_rng(1).normal(0, 6, len(TIMES))
DAYS = Period(date(2024, 7, 1), date(2024, 7, 4))
SPEC = PoolSpec(tariff(), {"a": LOSSLESS})


def history(load_kw):
    return MeterHistory.of_load(load_kw.to_frame("a"))


@pytest.mark.parametrize("guarded", [False, True])
def test_no_setpoint_depends_on_a_later_load(guarded):
    later = pd.Timestamp("2024-07-03 12:00", tz=TIMES.tz) <= TIMES
    first, second = (
        replay_days(SPEC, history(kw), DAYS, guarded).battery_kw for kw in (NOISY, NOISY + 60 * later)
    )
    differs = first.index[first["a"] != second["a"]]
    assert f"{differs[0]:%d %R}" == ("03 12:00" if guarded else "04 00:00")


def test_later_plans_see_the_peak_that_the_replayed_batteries_left():
    plans = replay_days(SPEC, history(EVENINGS), DAYS, guarded=False).plans
    assert plans[1].peaks.so_far_kw["demand"] == pytest.approx(102.083, abs=0.002)


def test_the_charge_is_carried_from_day_to_day():
    late_spike_kw = NOISY.mask((TIMES.day_of_year == 184) & (TIMES.hour >= 21), 200)
    run = replay_days(SPEC, history(late_spike_kw), DAYS, guarded=True)
    charge_kwh = 50 - run.battery_kw["a"].cumsum() / 4
    assert run.plans[2].start_kwh["a"] == pytest.approx(charge_kwh.iloc[191])
    assert run.plans[2].start_kwh["a"] < 40


def test_what_real_batteries_did_is_taken_out_of_the_load():
    battery_kw = load(TIMES, -1, {18: 23}).to_frame("a")
    operated = MeterHistory(
        15, EVENINGS.to_frame("a") - battery_kw, battery_kw, *[battery_kw.iloc[:, :0]] * 2
    )
    assert outcomes(SPEC, operated, DAYS, battery_kw * 0)[0].grid_kw.max() == 150


def test_a_run_costs_its_bill_and_its_wear():
    spec = PoolSpec(tariff(), {"a": Battery(100, 50, round_trip_efficiency=0.81, wear_per_kwh=0.5)})
    (run,) = outcomes(spec, history(EVENINGS), DAYS, load(TIMES, 0, {18: 9}).to_frame("a"))
    assert run.cost == pytest.approx(4 * 2441 * 0.1 + 141 * 20 + 36 * 0.5)
    assert run.cycles == {"a": pytest.approx(0.4)}


def test_each_run_is_ratcheted_on_its_own_import():
    times = days("2024-06-30", "2024-07-01")
    load_kw = load(times, 100).mask((times.month == 6) & (times.hour == 18), 150)
    spec = PoolSpec(tariff(demand=[DemandCharge(20, ratchet=Ratchet(share=1, months=1))]), {"a": LOSSLESS})
    both_days = Period(date(2024, 6, 30), date(2024, 7, 1))
    idle, best = (
        outcomes(spec, history(load_kw), both_days, kw)[1] for kw in (load_kw.to_frame("a") * 0, None)
    )
    assert (idle.cost, best.cost) == (
        pytest.approx(240 + 150 * 20),
        pytest.approx(240 + 102.083 * 20, abs=0.01),
    )


@pytest.mark.parametrize(
    ("costs", "share"), [((100, 60, 70), 0.75), ((100, 60, 110), -0.25), ((100, 100, 110), None)]
)
def test_the_share_captured_is_negative_for_a_loss(costs, share):
    assert captured(*costs) == share

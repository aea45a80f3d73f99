"""Backtests of pools with a main meter, shared batteries, outages, or a charge on the year's peak."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest

from peakpool import DemandCharge, EnergyPrice, Tax, bill
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period
from peakpool.coalitions.sharing import Sharing
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import outcomes, replay_days
from peakpool.simulation.hindsight import with_hindsight
from tests.support.common import LOSSLESS, days, load, tariff

TIMES = days("2024-06-30", "2024-07-01", minutes=60)
BOTH_DAYS = Period(date(2024, 6, 30), date(2024, 7, 1))


def test_under_a_yearly_charge_the_runs_pay_the_catch_up_and_hindsight_sees_all_months():
    prices = tariff(demand=[DemandCharge(120, per="year")], taxes=[Tax("VAT", 0.19)])
    spec = PoolSpec(prices, {"a": replace(LOSSLESS, wear_per_kwh=15)})
    load_kw = load(TIMES, 100, {18: 150}) + 100 * ((TIMES.month == 7) & (TIMES.hour == 18))
    history = MeterHistory.of_load(load_kw.to_frame("a"))
    idle = [each.cost for each in outcomes(spec, history, BOTH_DAYS, load_kw.to_frame("a") * 0)]
    assert idle == pytest.approx([each.net for each in bill(load_kw, prices)])
    assert sum(idle) == pytest.approx(500 + 7 * 10 * 250)
    # June's peak is left alone, as July tops it. July's is worth its wear only with the catch-up.
    spec = replace(spec, batteries={"a": replace(LOSSLESS, wear_per_kwh=30)})
    june, july = (each.outcome for each in with_hindsight(spec, history, BOTH_DAYS))
    assert (june.cycles["a"], july.grid_kw.max()) == pytest.approx((0, 200))
    assert june.cost + july.cost == pytest.approx(500 + 7 * 10 * 200 + 50 * 30)


def test_hindsight_has_one_column_for_a_battery_whose_owners_change():
    times, both = days("2024-07-01", "2024-07-02", minutes=60), Period(date(2024, 7, 1), date(2024, 7, 2))
    sharing = Sharing(Membership(left={"b": both.first}), {"store": {"a": 0.5, "b": 0.5}})
    prices = tariff(energy=[EnergyPrice(0.1), EnergyPrice(0.5, hours="18:00-19:00")], demand=[])
    spec = PoolSpec(prices, {"store": LOSSLESS}, membership=sharing.membership, sharing=sharing)
    history = MeterHistory.of_load(pd.DataFrame({"a": load(times, 100), "b": 0.0, "store": 0.0}))
    (only,) = with_hindsight(spec, history, both)
    assert only.outcome.cost == pytest.approx(2 * (280 - 50 * 0.4))


@pytest.mark.parametrize("guarded", [False, True])
def test_a_replay_bills_the_main_meter_and_honours_an_outage(guarded):
    times, replayed = days("2024-06-28", "2024-07-02", minutes=60), Period(date(2024, 7, 1), date(2024, 7, 2))
    sharing = Sharing(owners={"store": {"a": 1}}, main_meter="main")
    spec = PoolSpec(tariff(), {"store": LOSSLESS.out_on([replayed.last])}, sharing=sharing)
    load_kw = pd.DataFrame({"a": float("nan"), "store": 0.0, "main": load(times, 100, {18: 150})})
    history = replace(MeterHistory.of_load(load_kw), main_meter="main")
    replay = replay_days(spec, history, replayed, guarded)
    output_kw = replay.battery_kw["store"]
    assert output_kw.iloc[18] > 30
    assert not output_kw.iloc[24:].any()
    grid_kw = load_kw["main"][output_kw.index] - output_kw
    assert replay.plans[1].peaks.so_far_kw == {"demand": pytest.approx(grid_kw.iloc[:24].max())}
    for run_kw in (replay.battery_kw, None):
        (only,) = outcomes(spec, history, replayed, run_kw)
        assert only.grid_kw.max() == pytest.approx(150)

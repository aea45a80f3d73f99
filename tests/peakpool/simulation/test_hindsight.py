"""A backtest's hindsight, against idling, the replays and a study."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool import Battery, DemandCharge, EnergyPrice, Pool, Ratchet, Tier
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import outcomes
from peakpool.simulation.hindsight import with_hindsight
from tasks.backtest.report import study_warnings
from tests.support.common import LOSSLESS, days, load, tariff
from tests.support.pools import config_of

TIMES = days("2024-06-30", "2024-07-01", minutes=60)
BOTH_DAYS, JULY = Period(date(2024, 6, 30), date(2024, 7, 1)), Period(date(2024, 7, 1), date(2024, 7, 1))
CHEAP_AT_THREE = [EnergyPrice(0.5), EnergyPrice(0.1, hours="03:00-04:00")]


def best(prices, load_kw, period=JULY, replay_kw=None):
    history = MeterHistory.of_load(load_kw.to_frame("a"))
    replays = [] if replay_kw is None else [replay_kw.to_frame("a")]
    results = with_hindsight(PoolSpec(prices, {"a": LOSSLESS}), history, period, replays)
    return [each.outcome.cost for each in results], " ".join(study_warnings(config_of(), period, results))


def test_hindsight_charges_up_to_a_steep_tier_and_not_into_it():
    steep = tariff(energy=CHEAP_AT_THREE, demand=[DemandCharge(0.1, tiers=[Tier(above_kw=110, price=50)])])
    # Idle: 1,160 for energy and 10 for demand. Each kW charged at 03:00 earns 0.40, and costs 0.10 or 50.
    costs, warning = best(steep, load(TIMES, 100))
    assert costs == pytest.approx([1170 - 10 * 0.3])
    assert "costs 1,167.00 here, and a study of the same days has a total of 1,155.00" in warning
    assert "simplifies it: demand tiers" in warning
    total, grid_kw = Pool(load(TIMES[24:], 100).to_frame("a"), steep, {"a": LOSSLESS})._period.best_run()
    assert (total, set(grid_kw)) == (pytest.approx(1170), {100})  # a study's batteries rest


def test_under_a_minimum_charge_that_is_billed_anyway_hindsight_spares_the_battery():
    spec = PoolSpec(tariff(minimum_per_day=5000), {"a": replace(LOSSLESS, wear_per_kwh=0.1)})
    (only,) = with_hindsight(spec, MeterHistory.of_load(load(TIMES, 100, {18: 150}).to_frame("a")), JULY)
    assert (only.outcome.cost, only.outcome.cycles) == (pytest.approx(5000), {"a": 0})


def test_a_ratchet_is_named_where_it_looks_back_on_shaved_peaks():
    ratcheted = tariff(demand=[DemandCharge(24, ratchet=Ratchet(share=1, months=1))])
    load_kw = load(TIMES, 100).mask((TIMES.month == 6) & (TIMES.hour == 18), 148)
    costs, warning = best(ratcheted, load_kw, BOTH_DAYS)
    assert costs == pytest.approx([244.8 + 102 * 24, 240 + 102 * 24])
    assert "total of 6,484.80. They differ in 2024-07-01..2024-07-01. A study's ratchet" in warning
    assert best(ratcheted, load_kw) == (pytest.approx([240 + 148 * 24]), "")


def test_a_peak_that_paid_in_one_period_does_not_lift_hindsight_above_idling_in_the_next():
    june = replace(CHEAP_AT_THREE[1], months=[6])
    ratchet = DemandCharge(0.1, ratchet=Ratchet(share=1, months=1))
    costs, _ = best(tariff(energy=[EnergyPrice(0.5), june], demand=[ratchet]), load(TIMES, 100), BOTH_DAYS)
    assert costs == pytest.approx([1170 - 50 * 0.3, 1200 + 10])


def test_a_replay_that_runs_the_battery_down_counts_as_hindsight():
    costs, warning = best(tariff(), load(TIMES, 100, {23: 150}), replay_kw=load(TIMES[24:], 0, {23: 50}))
    assert costs == pytest.approx([240 + 100 * 20])
    assert "did not begin and end the period at target_soc" in warning


def random_pool(rng):
    """Three members over parts of two billing periods, with one day before them for the ratchet."""

    def either(*values):
        return values[rng.integers(len(values))]

    def sometimes(value, otherwise=()):
        return either(value, otherwise, otherwise, otherwise)

    times = days("2024-06-29", "2024-07-02", minutes=60)
    energy = EnergyPrice(0.1, tiers=sometimes([Tier(above_kwh=6000, price=either(0.05, 0.4))]))
    demand = DemandCharge(
        either(0.1, 15),
        tiers=sometimes([Tier(above_kw=rng.uniform(200, 300), price=either(0.05, 60))]),
        ratchet=either(None, Ratchet(share=either(0.8, 1), months=1)),
    )
    prices = tariff(
        energy=[energy, EnergyPrice(0.5, hours="16:00-21:00")],
        demand=[demand],
        export_price=either("net", 0.0, 0.0, 0.3),
        minimum_per_day=sometimes(2000, 0),
    )
    batteries = {member: Battery(150, 60, wear_per_kwh=either(0, 0.05)) for member in "ab"}
    stay = either({}, {}, {"joined": {"b": date(2024, 7, 2)}}, {"left": {"b": date(2024, 6, 30)}})
    membership = Membership(**stay)
    load_kw = pd.DataFrame(rng.uniform(-40, 120, (len(times), 3)), times, list("abc"))
    # Each battery gives some energy in the evening, and does not get it back.
    replay_kw = pd.DataFrame({member: load(times[24:], 0, {18: rng.uniform(0, 20)}) for member in "ab"})
    return PoolSpec(prices, batteries, membership=membership), load_kw, membership.masked(replay_kw)


@pytest.mark.parametrize("seed", range(12))
def test_no_run_beats_hindsight_and_it_equals_a_study_or_has_a_reason(seed):
    spec, load_kw, replay_kw = random_pool(np.random.default_rng(seed))
    history, period = MeterHistory.of_load(load_kw), Period(date(2024, 6, 30), date(2024, 7, 2))
    results = with_hindsight(spec, history, period, [replay_kw])
    for run_kw in (replay_kw * 0, replay_kw):
        costs = [outcome.cost for outcome in outcomes(spec, history, period, run_kw)]
        assert all(each.outcome.cost <= cost for each, cost in zip(results, costs, strict=True))
    for each in results:
        own_kw = load_kw.loc[each.outcome.grid_kw.index]
        study = Pool(own_kw, spec.tariff, spec.batteries, history_kw=load_kw, **vars(spec.membership))
        assert each.study_total == pytest.approx(study.schedule().cost)
        assert each.differences or each.outcome.cost == pytest.approx(each.study_total)
        if "ratchet" not in each.differences:
            assert each.outcome.cost <= study._period.best_run()[0] + 1e-6

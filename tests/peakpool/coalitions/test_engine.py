"""Every shortcut of the engine, against the plain cvxpy model on every interval."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakpool import Battery, DemandCharge, EnergyPrice, Pool, Ratchet, SolveError, Tariff
from peakpool.coalitions.engine.duals import least_trading_costs
from peakpool.coalitions.engine.solve import best_import, solve_coalitions
from peakpool.coalitions.game import all_coalitions, costs_of, named
from peakpool.coalitions.game_data import BatteryArrays, idle_costs, marginal_cost_bound
from tests.support.common import LOSSLESS, data_of, days, load, tariff
from tests.support.strategies import batteries, cases, intricate_pools

TIMES = days()
pools = intricate_pools() | cases().map(lambda case: case.pool())


def random_pool(**changes):
    load_kw = pd.DataFrame(np.random.default_rng(1).uniform(0, 200, (96, 5)), TIMES, list("abcde"))
    parts = {"load_kw": load_kw, "tariff": tariff(), "batteries": dict.fromkeys("ace", Battery(100, 50))}
    return Pool(**parts | changes)


@settings(max_examples=120)
@given(pools)
def test_every_coalition_costs_what_the_plain_model_says(pool):
    coalitions = all_coalitions(len(pool.members))
    plain = [pool.schedule(named(pool.members, row)).cost for row in coalitions]
    assert solve_coalitions(data_of(pool), coalitions).costs == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_a_week_of_many_batteries_costs_what_the_plain_model_says_at_any_size(scale):
    times, rng, names = days("2024-07-01", "2024-07-07"), np.random.default_rng(3), list("abcdef")
    daily = np.sin(np.arange(len(times))[:, None] * 2 * np.pi / 96 + rng.uniform(0, 2, 6))
    load_kw = pd.DataFrame((40 + 80 * daily + rng.normal(0, 15, daily.shape)) * scale, times, names)
    prices = Tariff(
        energy=[
            EnergyPrice(0.1),
            EnergyPrice(0.25, hours="15:00-20:00"),
            EnergyPrice(-0.02, days="weekends"),
        ],
        demand=[DemandCharge(12, minutes=30), DemandCharge(8, hours="12:00-18:00")],
        export_price=-0.03,
    )
    fleet = {name: Battery(rng.uniform(40, 200) * scale, rng.uniform(10, 50) * scale) for name in names}
    pool = Pool(load_kw, prices, fleet)
    wear, grid_kw = best_import(data_of(pool), np.ones(6, dtype=bool))
    assert data_of(pool).rates.cost(grid_kw) + wear == pytest.approx(pool.schedule().cost, rel=1e-8)
    assert pool.game().cost(["a", "d"]) == pytest.approx(pool.schedule(["a", "d"]).cost, rel=1e-8)


@given(pools)
def test_idle_costs_are_the_tariffs(pool):
    data, coalitions = data_of(pool), all_coalitions(len(pool.members))
    plain = [data.rates.above(data.floors_kw(row)).cost(row @ data.load_kw) for row in coalitions]
    assert idle_costs(data, coalitions) == pytest.approx(plain, abs=1e-7)


@settings(max_examples=100)
@given(pools)
def test_a_coalitions_values_add_up_to_its_own_cost_and_to_no_more_than_any_others(pool):
    data, coalitions = data_of(pool), all_coalitions(len(pool.members))
    solved = solve_coalitions(data, coalitions, with_duals=True)
    bounds = solved.dual_shares @ coalitions.T + data.rates.fixed
    assert bounds.diagonal() == pytest.approx(solved.costs, abs=1e-5)
    assert (bounds <= solved.costs + 1e-6).all()


@given(batteries, st.lists(st.sampled_from([-0.2, 0.0, 0.1, 0.11, 0.3, 9.0]), min_size=24, max_size=24))
def test_a_battery_trades_as_the_plain_model_does(battery, prices):
    times = days(minutes=60)
    priced = Tariff(prices=pd.DataFrame({"price": prices}, times))
    plain = Pool(pd.DataFrame({"a": 0.0}, times), priced, {"a": battery}).schedule().cost
    assert least_trading_costs(BatteryArrays.of([battery], 1.0), np.array(prices)) == pytest.approx(
        [plain], abs=1e-6
    )


@given(pools)
def test_no_member_is_missed_more_than_its_bound(pool):
    game = pool.game()
    without = costs_of(game, ~np.eye(len(pool.members), dtype=bool))
    assert (without - game.cost() <= marginal_cost_bound(data_of(pool)) + 1e-6).all()


@given(pools)
def test_the_best_import_is_billed_at_the_least_cost_but_for_wear(pool):
    data = data_of(pool)
    everyone = np.ones(len(pool.members), dtype=bool)
    wear, grid_kw = best_import(data, everyone)
    cost = solve_coalitions(data, everyone[None]).costs[0]
    assert data.rates.cost(grid_kw) + wear == pytest.approx(cost, abs=1e-5)


def test_a_cost_does_not_depend_on_its_batch_or_its_thread_to_the_last_bit():
    data, coalitions = data_of(random_pool()), all_coalitions(5)
    together = solve_coalitions(data, coalitions, with_duals=True)
    with ThreadPoolExecutor(8) as threads:
        apart = list(threads.map(lambda row: solve_coalitions(data, row[None], True), coalitions))
    assert [one.costs[0] for one in apart] == together.costs.tolist()
    assert [one.dual_shares[0].tolist() for one in apart] == together.dual_shares.tolist()


def test_the_digest_changes_with_all_that_a_cost_follows_from():
    past = days("2024-06-30")
    ratcheted = tariff(demand=[DemandCharge(20, ratchet=Ratchet(share=0.5, months=1))])
    changes = [
        {},
        {"load_kw": pd.DataFrame(1.0, TIMES, list("abcde"))},
        {"batteries": dict.fromkeys("acd", Battery(100, 50))},
        {"batteries": dict.fromkeys("ace", Battery(100, 50, wear_per_kwh=0.01))},
        {"tariff": tariff(energy=[EnergyPrice(0.11)])},
        {"tariff": tariff(export_price=0.0)},
        {"tariff": tariff(export_price=0.0, hourly_netting=True)},
        {"tariff": tariff(fixed_per_period=1)},
        {"tariff": tariff(demand=[DemandCharge(21)])},
        {"tariff": tariff(demand=[DemandCharge(20, minutes=30)])},
        {"tariff": tariff(demand=[DemandCharge(20, hours="01:00-02:00")])},
        {"tariff": tariff(demand=[DemandCharge(20, hours="02:00-03:00")])},
        {"tariff": ratcheted, "history_kw": pd.DataFrame({"a": 900.0}, past)},
        {"tariff": ratcheted, "history_kw": pd.DataFrame({"b": 900.0}, past)},
    ]
    digests = [data_of(random_pool(**change)).digest for change in changes]
    assert len(set(digests)) == len(changes)
    assert data_of(random_pool()).digest == digests[0]


def test_a_solve_that_hits_its_time_limit_gives_no_cost():
    pool = Pool(pd.DataFrame({"a": load(TIMES, 100, {18: 150})}), tariff(), {"a": LOSSLESS})
    with pytest.raises(SolveError, match=r"coalition of a .*TimeLimit"):
        solve_coalitions(data_of(pool), all_coalitions(1), time_limit_s=1e-9)

"""Row generation, against the full table of costs."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from peakpool import (
    Battery,
    InputError,
    Pool,
    SolveError,
    SplitLimits,
    check_core,
    fair_split,
    settle,
    split,
)
from peakpool.allocation.fairness import spread
from peakpool.allocation.limits import require_within_reach
from peakpool.allocation.proof.bounds import BoundTable, CostBounds, branch_and_bound
from peakpool.allocation.proof.generation import by_search, prove
from peakpool.allocation.ranges import added_up
from peakpool.allocation.split import by_member, core_constraints, in_order
from peakpool.coalitions.engine.solve import CoalitionCosts, solve_coalitions
from peakpool.coalitions.game import Game, all_coalitions, costs_of
from tests.support.common import data_of, days, tariff
from tests.support.strategies import cases, intricate_pools

NO_SHAPLEY = SplitLimits(shapley_max_members=1)
pools = intricate_pools(most=6) | cases(most=5).map(lambda case: case.pool())


def estate(size, seed=0, **terms):
    """A day of hourly loads, with a battery at every third member."""
    rng, times, names = np.random.default_rng(seed), days(minutes=60), [f"m{n:02}" for n in range(size)]
    daily = np.sin(np.arange(24)[:, None] * np.pi / 12 + rng.uniform(0, 3, size))
    load_kw = pd.DataFrame((60 + 50 * daily + rng.normal(0, 20, daily.shape)).round(1), times, names)
    fleet = {name: Battery(rng.integers(20, 80), rng.integers(10, 30)) for name in names[::3]}
    return load_kw, tariff(export_price=0.02, **terms), fleet


def solver_of(pool):
    return partial(solve_coalitions, data_of(pool))


def evidence_of(pool):
    return CostBounds(data_of(pool), solver_of(pool))


def assert_same_split(pool):
    game, generated = pool.game(), pool.split(NO_SHAPLEY)
    full = fair_split(game)
    assert generated.shares == pytest.approx(full.shares, abs=1e-3)
    assert (generated.spread, generated.spread_lower_bound) == pytest.approx([full.spread] * 2, abs=1e-6)
    assert check_core(game, generated.shares).excess - 1e-6 <= generated.worst_excess <= 0.005
    assert (generated.shapley, generated.alone, generated.total) == (None, full.alone, full.total)


@settings(max_examples=40)
@given(pools)
def test_row_generation_gives_the_full_tables_shares(pool):
    assert_same_split(pool)


@pytest.mark.parametrize(("size", "fixed"), [(9, 3100), (12, 0)])
def test_row_generation_gives_the_full_tables_shares_up_to_twelve_members(size, fixed):
    assert_same_split(Pool(*estate(size, fixed_per_period=fixed)))


def test_most_coalitions_are_never_solved():
    pool = Pool(*estate(14))
    proven = prove(data_of(pool), solver_of(pool), SplitLimits())
    assert proven.split.spread == pytest.approx(proven.split.spread_lower_bound)
    assert len(proven.constraints.costs) < 2**14 / 10


@given(pools)
def test_a_split_is_stable_whenever_the_budget_ends(pool):
    game = pool.game()
    least = fair_split(game).spread
    for rounds in (0, 1):
        early = pool.split(replace(NO_SHAPLEY, rounds=rounds))
        assert check_core(game, early.shares).excess - 1e-6 <= early.worst_excess <= 0.005
        assert sum(early.shares.values()) == pytest.approx(game.cost(), abs=1e-5)
        assert early.spread_lower_bound - 1e-6 <= least <= early.spread + 1e-6


@pytest.mark.parametrize(("seed", "fixed"), [(0, 0), (2, 3100)])
def test_the_search_proves_fairer_splits_and_every_one_of_them_is_stable(seed, fixed):
    pool = Pool(*estate(8, seed, fixed_per_period=fixed))
    game, standings = pool.game(), list(islice(by_search(evidence_of(pool), 10_000), 25))
    least, spreads = (
        fair_split(game).spread,
        [spread(core_constraints(game), each.shares) for each in standings],
    )
    for standing in standings:
        assert (
            check_core(game, by_member(game.members, standing.shares)).excess <= standing.most_excess + 1e-6
        )
        assert standing.least_spread <= least + 1e-6
    assert spreads[-1] - least < (spreads[0] - least) / 2


def test_members_that_are_alike_pay_the_same_whichever_split_is_proven(monkeypatch):
    load_kw, prices, fleet = estate(3)
    pool = Pool(load_kw.assign(no_battery=load_kw["m00"], twin=load_kw["m01"]), prices, fleet)
    assert data_of(pool).twins.tolist() == [0, 1, 2, 3, 1]
    even, dual_split = pool.split(replace(NO_SHAPLEY, rounds=0)), CostBounds.dual_split
    monkeypatch.setattr(CostBounds, "dual_split", lambda it: np.add(dual_split(it), [0, 1e-3, 0, 0, -1e-3]))
    assert pool.split(replace(NO_SHAPLEY, rounds=0)).shares == pytest.approx(even.shares, abs=1e-9)


def test_a_table_of_a_large_pool_is_not_asked_to_be_completed():
    with pytest.raises(InputError, match=r"at most 20 members.*run study or settle again"):
        Game.from_costs({(f"m{n}",): 1.0 for n in range(21)})


def test_without_nodes_the_search_keeps_the_whole_pools_prices():
    bounds = evidence_of(Pool(*estate(8, 2, fixed_per_period=3100)))
    assert list(islice(by_search(bounds, 0), 10))[-1].shares.tolist() == bounds.dual_split().tolist()


@pytest.mark.parametrize("seed", range(4))
def test_the_milp_and_the_table_agree_with_trying_every_coalition(seed):
    bounds = evidence_of(Pool(*estate(8, seed, fixed_per_period=310)))
    rng, groups = np.random.default_rng(seed), all_coalitions(8)[:-1]
    bounds.add(rng.random((20, 8)) < 0.5)
    shares, groups = bounds.dual_split() + rng.normal(0, 30, 8), groups[groups.sum(axis=1) > 1]
    worst = bounds.excess_bounds(shares, groups).max()

    assert branch_and_bound(bounds, shares, worst + 1e-3, 10_000).proven
    verdict = branch_and_bound(bounds, shares, worst - 1e-3, 10_000)
    assert (verdict.proven, bounds.excess_bounds(shares, verdict.candidates)) == (
        False,
        pytest.approx([worst]),
    )
    worst_single = (shares - bounds.constraints.alone).max()
    assert BoundTable(bounds).worst(shares, 0)[0] == pytest.approx(max(worst, worst_single))


def test_a_milp_that_runs_out_of_nodes_proves_nothing():
    bounds = evidence_of(Pool(*estate(40)))
    # Only a coalition with ten sums near zero would do. No LP rules that out, and no heuristic finds it.
    amounts = np.random.default_rng(0).normal(0, 100, (10, 40))
    bounds.dual_shares = np.vstack([amounts, -amounts])
    verdict = branch_and_bound(bounds, np.zeros(40), -5.0, 3)
    assert (verdict.proven, len(verdict.candidates)) == (False, 0)


def test_a_large_pools_split_is_close_to_its_bound_and_the_same_in_any_order():
    load_kw, prices, fleet = estate(60, fixed_per_period=310)
    pool, limits = Pool(load_kw, prices, fleet), SplitLimits(rounds=8)
    allocation = pool.split(limits)
    assert allocation == Pool(load_kw.iloc[:, ::-1], prices, dict(reversed(fleet.items()))).split(limits)
    assert allocation.spread <= 1.05 * allocation.spread_lower_bound
    groups = np.random.default_rng(0).random((100, 60)) < np.linspace(0.1, 0.95, 100)[:, None]
    excess = groups @ in_order(pool.members, allocation.shares) - solver_of(pool)(groups).costs
    assert excess.max() <= allocation.worst_excess + 1e-6 <= 0.005


@pytest.mark.parametrize("output_kw", [0.0, 5.0])
def test_a_settlement_by_row_generation_is_the_full_tables(output_kw):
    load_kw, prices, fleet = estate(6, 3)
    battery_kw = pd.DataFrame(0.0, load_kw.index, list(fleet))
    battery_kw.loc[load_kw.sum(axis=1).idxmax()] = output_kw
    full = settle(load_kw.sub(battery_kw, fill_value=0), prices, fleet, battery_kw)
    generated = settle(load_kw.sub(battery_kw, fill_value=0), prices, fleet, battery_kw, limits=NO_SHAPLEY)
    assert (full.split.rule, 0 < full.realised < 1) == ("fair-core", bool(output_kw))
    assert (generated.invoices, generated.realised, generated.split.shapley) == (
        full.invoices,
        full.realised,
        None,
    )


def test_the_sum_of_proven_splits_is_stable_in_the_sum_of_their_games():
    months = [Pool(*estate(7, seed)) for seed in (4, 5)]
    both = added_up([prove(data_of(pool), solver_of(pool), NO_SHAPLEY) for pool in months]).split
    game = Game(months[0].members, sum(costs_of(pool.game(), all_coalitions(7)) for pool in months))
    assert check_core(game, both.shares).excess - 1e-6 <= both.worst_excess <= 0.005
    assert both.total == pytest.approx(game.cost())
    assert both.spread_lower_bound - 1e-6 <= fair_split(game).spread <= both.spread + 1e-6


def test_bounds_that_do_not_hold_give_no_split():
    load_kw, prices, _ = estate(2)
    twins = Pool(load_kw.assign(m01=load_kw["m00"]), prices)

    def faulty(coalitions, with_duals):
        solved = solver_of(twins)(coalitions, with_duals)
        return CoalitionCosts(
            solved.costs, np.add(solved.dual_shares, [1, -1]) if with_duals else solved.dual_shares
        )

    with pytest.raises(SolveError, match=r"proof .* off by 1,"):
        prove(data_of(twins), faulty, NO_SHAPLEY)


def test_up_to_the_limit_a_pool_splits_by_algorithm_1():
    pool = Pool(*estate(4))
    assert pool.split() == split(pool.game())


@pytest.mark.parametrize("limits", [{"shapley_max_members": 21}, {"rounds": -1}, {"nodes": 1.5}])
def test_impossible_limits_are_refused(limits):
    with pytest.raises(InputError, match=f"{next(iter(limits))} = .* is impossible"):
        SplitLimits(**limits)


@pytest.mark.parametrize(
    ("size", "cause"), [((2001, 1), "most is 2,000"), ((300, 44640), "longer intervals")]
)
def test_a_game_out_of_reach_is_refused(size, cause):
    with pytest.raises(InputError, match=cause):
        require_within_reach(*size)

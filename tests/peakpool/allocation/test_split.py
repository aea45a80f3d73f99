from decimal import Decimal
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from peakpool import EnergyPrice, Game, InputError, Pool, check_core, fair_split, shapley_value, split
from peakpool.coalitions.game import all_coalitions, named
from tests.support.common import PAPER_COSTS, days, game, load, tariff


def game_of_savings(alone, savings):
    members = sorted(alone)
    groups = [named(members, row) for row in all_coalitions(len(members))]
    return Game.from_costs(
        {group: sum(alone[member] for member in group) - savings.get("".join(group), 0) for group in groups}
    )


def test_the_papers_case_study():
    result = split(game(PAPER_COSTS))
    assert result.shapley == pytest.approx({"1": 24994.33, "2": 20300.83, "3": 20878.83}, abs=0.005)
    assert result.shapley_worst_coalition == ("1", "3")
    assert result.shapley_worst_excess == pytest.approx(22.17, abs=0.005)
    assert result.rule == "fair-core"
    assert result.shares == pytest.approx({"1": 24881.13, "2": 20323.00, "3": 20969.87}, abs=0.005)


def test_a_stable_shapley_value_is_kept_though_the_fair_core_differs():
    # At 20 per kW: alone 100 kW and 60 kW, together 120 kW. The 800 saved is 400 each.
    load_kw = pd.DataFrame({"east": load(days(), 60, {9: 100}), "west": load(days(), 20, {19: 60})})
    costs = Pool(load_kw, tariff(energy=[EnergyPrice(0)])).game()
    result = split(costs)
    assert (result.rule, result.shares) == ("shapley", pytest.approx({"east": 1600, "west": 800}))
    assert result.worst_excess == pytest.approx(-400)
    assert (result.spread, result.spread_lower_bound) == pytest.approx((1 / 3 - 1 / 5, 0), abs=1e-9)
    assert fair_split(costs).shares == pytest.approx({"east": 1500, "west": 900})


def test_the_shapley_value_is_the_mean_over_every_order_of_joining():
    costs = Game(tuple("abcde"), np.random.default_rng(0).uniform(0, 100, 31))
    orders = list(permutations(costs.members))
    expected = {
        member: np.mean(
            [
                costs.cost(order[: order.index(member) + 1]) - costs.cost(order[: order.index(member)])
                for order in orders
            ]
        )
        for member in costs.members
    }
    assert shapley_value(costs) == pytest.approx(expected)


def test_the_tie_break_levels_the_rates_that_the_spread_leaves_open():
    # The core gives a nothing and d at least 20%. However b and c share the rest, that is the spread.
    costs = game_of_savings(
        {"a": 100, "b": 100, "c": 300, "d": 100}, {"ad": 20, "abd": 20, "acd": 20, "bcd": 40, "abcd": 40}
    )
    result = split(costs)
    assert result.shares == pytest.approx({"a": 100, "b": 95, "c": 285, "d": 80})
    assert result.spread == pytest.approx(0.2)


def test_an_exporter_and_a_member_with_only_a_battery_are_measured_against_their_effect():
    # The bases are 1000, 200 and 100, and the 260 saved is 20% of each.
    costs = game_of_savings({"a": 1000, "b": -50, "c": 0}, {"ab": 160, "ac": 110, "abc": 260})
    assert fair_split(costs).shares == pytest.approx({"a": 800, "b": -90, "c": -20})


def test_a_member_with_no_cost_and_no_effect_pays_nothing_and_is_left_out_of_the_spread():
    costs = PAPER_COSTS | {f"{names}+idle": cost for names, cost in PAPER_COSTS.items()} | {"idle": 0}
    result, without = split(game(costs)), split(game(PAPER_COSTS))
    assert result.shares == pytest.approx(without.shares | {"idle": 0})
    assert result.spread == pytest.approx(without.spread)


def test_an_empty_core_gives_the_least_core():
    # Any two save 90, and so do all three: each pair is 30 short at best.
    result = split(game_of_savings(dict.fromkeys("abc", 100), dict.fromkeys(["ab", "ac", "bc", "abc"], 90)))
    assert (result.rule, result.worst_excess) == ("least-core", pytest.approx(30))
    assert result.shares == pytest.approx(dict.fromkeys("abc", 70))


def test_a_core_that_only_rounding_has_emptied_is_still_the_core():
    result = split(game_of_savings(dict.fromkeys("abc", 100), {"ab": 10, "ac": 20, "bc": 30.01, "abc": 30}))
    assert (result.rule, result.worst_excess) == ("fair-core", pytest.approx(0.005, abs=1e-6))


def test_a_game_in_which_nobody_pays_is_split():
    assert fair_split(game({"a": 0, "b": 0, "a+b": 0})).shares == pytest.approx({"a": 0, "b": 0}, abs=1e-9)


def test_the_core_check_names_who_would_leave():
    objection = check_core(game(PAPER_COSTS), {"1": 24000, "2": 21000, "3": 21174})
    assert (objection.coalition, objection.excess, objection.stable) == (("2",), 601, False)


@pytest.mark.parametrize("seed", range(12))
def test_the_fairness_lp_solves_slivers_with_noise_and_members_of_very_different_size(seed):
    rng = np.random.default_rng(seed)
    load_kw = rng.uniform(0, 1, (7, 12)) * 10 ** rng.uniform(0, 4, (7, 1))
    costs = 20 * (all_coalitions(7) @ load_kw).max(axis=1) * (1 + 1e-11 * rng.normal(size=127))
    result = fair_split(Game(tuple("abcdefg"), costs))
    assert result.worst_excess < 1e-3
    assert result.spread == pytest.approx(result.spread_lower_bound, abs=1e-6)


@pytest.mark.parametrize(
    ("costs", "cause"),
    [
        ({("a",): 1, ("b",): 1}, r"coalition a\+b is missing"),
        ({(str(n),): 1 for n in range(60)}, r"0\+1, .* is missing"),
        ({("a",): 1, ("b",): 1, ("a", "b"): 2, ("b", "a"): 3}, "twice"),
        ({("a",): float("nan")}, "not a finite number"),
        ({"ab": 1}, "tuple"),
        ({}, "no coalitions"),
    ],
)
def test_a_table_that_is_no_game_is_refused(costs, cause):
    with pytest.raises(InputError, match=cause):
        Game.from_costs(costs)


@pytest.mark.parametrize(
    ("shares", "cause"),
    [
        ({"a": 0, "b": 0}, "add up to 0.00, but the whole pool costs 8.00"),
        ({"a": 4.5, "b": 3.48}, "add up to 7.98"),
        ({"a": 8}, "no number for 'b'"),
        ({"a": 4, "b": np.nan}, "no number for 'b'"),
        ({"a": 4, "b": 4, "c": 0}, "'c' is not a member"),
    ],
)
def test_the_core_check_refuses_shares_that_are_no_split(shares, cause):
    with pytest.raises(InputError, match=cause):
        check_core(game({"a": 5, "b": 4, "a+b": 8}), shares)


@pytest.mark.parametrize("shares", [(Decimal("4.50"), Decimal("3.83")), (4, 4)])
def test_the_core_check_takes_shares_in_whole_minor_units(shares):
    assert check_core(game({"a": 5, "b": 4, "a+b": 8.334}), dict(zip("ab", shares, strict=True))).stable

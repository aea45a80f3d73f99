"""What must hold for every pool."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peakpool import Game, Pool, bill, fair_split, settle, split
from peakpool.coalitions.game import all_coalitions, costs_of
from peakpool.money import apportion, to_money
from tests.support.strategies import cases


def groups(members):
    return [group for size in range(len(members)) for group in combinations(members, size + 1)]


def operated(case, seed):
    """Meters of a pool whose batteries did anything from the best to the worst."""
    best = case.pool().schedule()
    skill = np.random.default_rng(seed).choice([1, 0.6, 0, -0.5], len(case.batteries))
    battery_kw = (best.discharge_kw - best.charge_kw) * skill
    return case.load_kw.sub(battery_kw, fill_value=0.0), battery_kw


@given(cases())
def test_joining_never_costs_more(case):
    game = case.pool().game()
    for left, right in combinations(groups(game.members), 2):
        if not set(left) & set(right):
            assert game.cost(left + right) <= game.cost(left) + game.cost(right) + 1e-6


@given(cases(least=3, most=5))
def test_the_split_is_in_the_core_and_adds_up_to_the_cent(case):
    game = case.pool().game()
    result = split(game)
    assert result.rule != "least-core"
    for group in groups(game.members):
        assert sum(result.shares[member] for member in group) <= game.cost(group) + 0.005
    rounded = apportion(result.shares, to_money(result.total))
    assert sum(rounded.values()) == to_money(game.cost())
    assert {member: float(share) for member, share in rounded.items()} == pytest.approx(
        result.shares, abs=0.01
    )


@given(cases(least=3), st.randoms())
def test_the_order_of_members_changes_nothing(case, random):
    order = random.sample(list(case.load_kw), case.load_kw.shape[1])
    batteries = {member: case.batteries[member] for member in order if member in case.batteries}
    assert split(Pool(case.load_kw[order], case.tariff, batteries).game()) == split(case.pool().game())


@given(cases(least=4, most=5), st.permutations("abcde"))
def test_names_that_sort_in_another_order_change_no_share(case, names):
    game = case.pool().game()
    alias = dict(zip(game.members, names, strict=False))
    renamed = Game.from_costs(
        {tuple(map(alias.get, group)): game.cost(group) for group in groups(game.members)}
    )
    expected = {alias[member]: share for member, share in fair_split(game).shares.items()}
    assert fair_split(renamed).shares == pytest.approx(expected, abs=1e-4)


@given(cases(least=3), st.sampled_from([1e-3, 0.37, 150, 1e4]))
def test_scaling_every_cost_scales_the_fairness_lps_result(case, factor):
    game = case.pool().game()
    costs = costs_of(game, all_coalitions(len(game.members)))
    scaled = fair_split(Game(game.members, factor * costs)).shares
    assert {member: share / factor for member, share in scaled.items()} == pytest.approx(
        fair_split(game).shares, abs=1e-4
    )


@given(cases(least=2, most=3))
def test_identical_members_pay_the_same_before_rounding(case):
    twin_battery = {"twin": case.batteries["a"]} if "a" in case.batteries else {}
    game = Pool(
        case.load_kw.assign(twin=case.load_kw["a"]), case.tariff, case.batteries | twin_battery
    ).game()
    for result in (split(game), fair_split(game)):
        assert result.shares["twin"] == pytest.approx(result.shares["a"], abs=1e-5)


@given(cases(least=1, most=1), st.integers(0, 99))
def test_a_pool_of_one_pays_its_bill(case, seed):
    net_kw, battery_kw = operated(case, seed)
    (exact,) = bill(net_kw["a"], case.tariff)
    assert settle(net_kw, case.tariff, case.batteries, battery_kw).invoices == {"a": to_money(exact.total)}
    assert split(case.pool().game()).shares == {"a": pytest.approx(case.pool().schedule().cost)}


@given(cases(), st.integers(0, 99), st.none() | st.integers(-500, 90_000))
def test_invoices_add_up_to_what_is_owed_and_their_lines_to_them(case, seed, invoice_total):
    net_kw, battery_kw = operated(case, seed)
    result = settle(net_kw, case.tariff, case.batteries, battery_kw, invoice_total=invoice_total)
    assert float(result.bill) == pytest.approx(bill(net_kw.sum(axis=1), case.tariff)[0].total, abs=0.00501)
    assert sum(result.invoices.values()) == (result.bill if invoice_total is None else invoice_total)
    assert result.split.worst_excess <= 0.005
    for member, lines in result.lines.items():
        assert sum(lines.values()) == result.invoices[member]
        assert abs(lines["rounding"]) <= 0.03

"""Stability under terms that no LP holds, against brute force on exact bills."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from peakpool import Battery, DemandCharge, EnergyPrice, Game, SplitLimits, Tariff, Tier, bill, settle, split
from tests.support.common import days

TIMES = days(minutes=60)
CENTS = 0.03


def random_pool(rng):
    size = rng.integers(2, 6)
    net_kw = pd.DataFrame(rng.normal(rng.uniform(-30, 80, size), 25, (24, size)), TIMES, list("abcde"[:size]))
    energy_tiers = [Tier(price=rng.uniform(0.02, 0.2), above_kwh=rng.uniform(300, 3000))]
    demand_tiers = [Tier(price=rng.uniform(1, 25), above_kw=rng.uniform(40, 200))]
    has = rng.random(4) < 0.5
    return net_kw, Tariff(
        energy=[EnergyPrice(0.1, tiers=energy_tiers * int(has[0]))],
        demand=[DemandCharge(10, tiers=demand_tiers * int(has[1]))],
        minimum_per_day=has[2] * rng.uniform(0, 1500),
        export_price=0.4 if has[3] or not has.any() else 0.03,
    )


def has_a_stable_split(costs, members):
    groups = [group for group in costs if len(group) < len(members)]
    rows = [[member in group for member in members] for group in groups]
    ones, bounds = [[1] * len(members)], [costs[group] for group in groups]
    return linprog(ones[0], rows, bounds, ones, [costs[tuple(members)]], (None, None)).success


def test_nobody_pays_more_than_alone_and_no_group_does_wherever_that_can_be():
    rng, seen = np.random.default_rng(0), []
    for _ in range(25):
        net_kw, tariff = random_pool(rng)
        members = list(net_kw)
        groups = [group for size in range(len(members)) for group in combinations(members, size + 1)]
        costs = {group: bill(net_kw[list(group)].sum(axis=1), tariff)[0].total for group in groups}
        saves = costs[groups[-1]] <= sum(costs[(member,)] for member in members)
        is_possible = has_a_stable_split(costs, members)
        seen.append((saves, is_possible))
        for limits in (SplitLimits(), SplitLimits(shapley_max_members=1)):
            invoices = settle(net_kw, tariff, limits=limits).invoices
            excess = {
                group: float(sum(invoices[member] for member in group)) - costs[group] for group in groups
            }
            assert abs(excess[groups[-1]]) <= 0.005
            assert not saves or max(excess[(member,)] for member in members) <= CENTS
            assert not is_possible or limits.shapley_max_members == 1 or max(excess.values()) <= CENTS
    assert set(seen) == {(True, True), (True, False), (False, False)}


def test_with_batteries_nobody_pays_more_than_with_its_own_at_rest():
    rng, checked = np.random.default_rng(1), 0
    for _ in range(15):
        load_kw, tariff = random_pool(rng)
        output_kw = pd.DataFrame({"a": 0.0}, TIMES)
        output_kw.loc[load_kw.sum(axis=1).idxmax()], output_kw.loc[load_kw.sum(axis=1).idxmin()] = 9.0, -9.0
        battery = {"a": Battery(60, 30, round_trip_efficiency=1.0)}
        settled = settle(load_kw.sub(output_kw, fill_value=0), tariff, battery, output_kw)
        assert sum(settled.invoices.values()) == settled.bill
        if settled.exact:
            checked += 1
            for member, amount in settled.invoices.items():
                own_loss = max(settled.lines[member]["battery_result"], 0)
                assert float(amount - own_loss) <= bill(load_kw[member], tariff)[0].total + CENTS
    assert checked > 5


def test_an_empty_core_asks_nothing_of_a_member_on_its_own():
    costs = {("a",): 100, ("b",): 100, ("c",): 100, ("a", "b"): 190, ("a", "c"): 200, ("b", "c"): 200}
    found = split(Game.from_costs(costs | {("a", "b", "c"): 299}))
    assert (found.rule, found.worst_coalition) == ("least-core", ("a", "b"))
    assert found.shares == pytest.approx({"a": 99.5, "b": 99.5, "c": 100})


def test_a_battery_is_credited_with_the_tier_that_it_keeps_the_pool_out_of():
    tariff = Tariff(
        energy=[EnergyPrice(0.0)], demand=[DemandCharge(10, tiers=[Tier(price=30, above_kw=100)])]
    )
    load_kw = pd.DataFrame({"a": 150.0 * (TIMES.hour == 18), "b": 0.0}, TIMES)
    output_kw = pd.DataFrame({"a": 50.0 * (TIMES.hour == 18) - 25.0 * (TIMES.hour >= 22)}, TIMES)
    battery = {"a": Battery(100, 50, round_trip_efficiency=1.0)}
    settled = settle(load_kw.sub(output_kw, fill_value=0), tariff, battery, output_kw)
    assert (settled.bill, settled.realised) == (1_000, pytest.approx(1))
    assert settled.alone["a"] == pytest.approx(2_500 - 1_500)

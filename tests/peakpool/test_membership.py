"""Members who join or leave."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool import (
    DemandCharge,
    EnergyPrice,
    InputError,
    Pool,
    Ratchet,
    SplitLimits,
    check_core,
    settle,
    split,
)
from peakpool.allocation.algorithm import prove
from peakpool.allocation.ranges import added_up
from peakpool.allocation.split import SplitWithCosts, core_constraints
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period
from peakpool.coalitions.engine.solve import solve_coalitions
from peakpool.coalitions.game import Game, all_coalitions, named
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.simulation.backtest import outcomes, replay_days
from tests.support.common import LOSSLESS, data_of, days, load, tariff

TIMES = days("2024-07-01", "2024-07-03", minutes=60)
FIRST, SECOND, THIRD = (date(2024, 7, day) for day in (1, 2, 3))
RATCHETED = tariff(demand=[DemandCharge(20, ratchet=Ratchet(share=1.0, months=1))])


def test_a_load_counts_from_the_first_day_to_the_last_and_alone_it_pays_the_whole_fixed_charge():
    load_kw = pd.DataFrame({"a": 10.0, "b": np.repeat([900, 50, np.nan], 24)}, TIMES)
    pool = Pool(load_kw, tariff(fixed_per_day=7), joined={"b": SECOND}, left={"b": SECOND})
    assert pool.game().cost("b") == pytest.approx(120 + 1000 + 21)
    assert pool.game().cost() == pytest.approx(192 + 1200 + 21)


@pytest.mark.parametrize(
    ("dates", "peak_kw"),
    [
        ({}, 100),
        ({"joined": {"b": THIRD}}, 150),
        ({"left": {"b": FIRST}}, 150),
        ({"left": {"b": SECOND}}, 100),
    ],
)
def test_a_battery_shaves_only_while_its_owner_is_in_the_pool(dates, peak_kw):
    load_kw = pd.DataFrame({"a": 20.0, "b": 0.0}, TIMES)
    load_kw.iloc[24 + 18, 0] = 150
    pool = Pool(load_kw, tariff(energy=[EnergyPrice(0)]), {"b": LOSSLESS}, **dates)
    assert [pool.game().cost(), pool.schedule().cost] == pytest.approx([20 * peak_kw] * 2)


def test_a_battery_neither_brings_cheap_charge_along_nor_leaves_empty():
    prices = tariff(
        prices=pd.DataFrame({"price": np.repeat([0.0, 1.0, 0.0], 24)}, TIMES), energy=[], demand=[]
    )
    load_kw = pd.DataFrame({"a": 0.0}, TIMES)
    assert Pool(load_kw, prices, {"a": LOSSLESS}).game().cost() == pytest.approx(-100)
    guest = Pool(load_kw, prices, {"a": LOSSLESS}, joined={"a": SECOND}, left={"a": SECOND})
    assert guest.game().cost() == pytest.approx(0, abs=1e-9)


def test_a_member_absent_all_period_is_no_player():
    net_kw = pd.DataFrame({"a": 10.0, "b": np.nan}, TIMES)
    result = settle(net_kw, tariff(), {"b": LOSSLESS}, net_kw[["b"]], joined={"b": date(2024, 8, 1)})
    assert result.invoices == {"a": 272}
    with pytest.raises(InputError, match="No member is in the pool from 2024-07-01 to 2024-07-03"):
        Pool(net_kw[["b"]], tariff(), left={"b": date(2024, 6, 30)})


def test_a_ratchet_forgets_what_a_member_drew_before_it_joined():
    net_kw, past_kw = (
        pd.DataFrame({"a": 10.0, "b": 10.0}, TIMES),
        pd.DataFrame({"b": 500.0}, days("2024-06-10", minutes=60)),
    )
    assert settle(net_kw, RATCHETED, history_kw=past_kw).bill == 144 + 10_000
    assert settle(net_kw, RATCHETED, history_kw=past_kw, joined={"b": date(2024, 6, 11)}).bill == 144 + 400


def test_the_peak_of_a_member_who_has_left_is_still_billed_and_those_who_stay_share_it():
    net_kw = pd.DataFrame({"a": 10.0, "b": 30.0, "gone": np.nan}, TIMES)
    past_kw = pd.DataFrame({"gone": 500.0}, days("2024-06-10", minutes=60))
    result = settle(net_kw, RATCHETED, history_kw=past_kw, left={"gone": date(2024, 6, 10)})
    assert result.bill == sum(result.invoices.values()) == 288 + 10_000
    assert {member: lines["tariff_adjustment"] for member, lines in result.lines.items()} == {
        "a": 2300,
        "b": 6900,
    }


@pytest.mark.parametrize(
    "dates",
    [
        {"joined": {"a": "2024-07-02"}},
        {"left": {"nobody": FIRST}},
        {"joined": {"a": THIRD}, "left": {"a": FIRST}},
    ],
)
def test_impossible_dates_are_refused(dates):
    with pytest.raises(InputError):
        Pool(pd.DataFrame({"a": 1.0}, TIMES), tariff(), **dates)


@pytest.mark.parametrize("listed", [True, False])
def test_a_range_with_changing_members_is_stable_in_the_sum_of_its_games(listed):
    rng = np.random.default_rng(2)
    pools = [
        Pool(pd.DataFrame(rng.uniform(0, 99, (72, 4)), TIMES, list(names)), tariff())
        for names in ("abcd", "bcde")
    ]
    pieces = [
        SplitWithCosts(split(pool.game()), core_constraints(pool.game()))
        if listed
        else prove(
            data_of(pool),
            lambda *asked, pool=pool: solve_coalitions(data_of(pool), *asked),
            SplitLimits(),
        )
        for pool in pools
    ]
    whole, groups = added_up(pieces), [named("abcde", row) for row in all_coalitions(5)]
    game = Game.from_costs(
        {g: sum(pool.game().cost(set(g) & set(pool.members)) for pool in pools) for g in groups}
    )
    assert (whole.split.total, whole.split.shares["a"]) == pytest.approx(
        (game.cost(), pieces[0].split.shares["a"])
    )
    assert check_core(game, whole.split.shares).excess - 1e-6 <= whole.split.worst_excess <= 0.005
    assert whole.constraints.costs == pytest.approx(
        [game.cost(named("abcde", row)) for row in whole.constraints.coalitions]
    )


def test_plans_have_the_load_and_the_batteries_of_each_days_members():
    times = days("2024-06-01", "2024-07-03")
    load_kw = pd.DataFrame({"a": load(times, 100, {18: 150}), "late": 40.0, "early": 1000.0})
    membership = Membership(joined={"late": SECOND}, left={"early": FIRST})
    history = MeterHistory(15, load_kw, *[load_kw.iloc[:, :0]] * 3, membership=membership)
    spec, period = PoolSpec(tariff(), {"late": LOSSLESS}, membership=membership), Period(FIRST, THIRD)
    replayed = replay_days(spec, history, period, guarded=True)
    assert [(list(plan.battery_kw), plan.load_kw.max()) for plan in replayed.plans] == [
        ([], 1150),
        (["late"], 190),
        (["late"], 190),
    ]
    assert replayed.plans[1].peaks.so_far_kw == {"demand": 1150}
    energy_kwh = 3 * 2450 + 2 * 960 + 24_000
    for battery_kw in (replayed.battery_kw * 0, None):
        assert outcomes(spec, history, period, battery_kw)[0].cost == pytest.approx(energy_kwh / 10 + 23_000)

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from peakpool import Battery, DemandCharge, EnergyPrice, InputError, Pool, Ratchet, SolveError
from peakpool.solver import minimise, modelling
from tests.support.common import LOSSLESS, days, load, tariff

TIMES = days()


def test_a_battery_shaves_the_peak_until_recharging_would_make_a_new_one():
    # 50 kWh above 100 kW, spread over 24 hours.
    best = Pool(pd.DataFrame({"a": load(TIMES, 100, {18: 150})}), tariff(), {"a": LOSSLESS}).schedule()
    assert best.grid_kw.max() == pytest.approx(100 + 50 / 24)
    assert best.cost == pytest.approx(0.10 * 2450 + 20 * (100 + 50 / 24))
    assert best.soc_kwh["a"].iloc[-1] == pytest.approx(50)


@pytest.mark.parametrize(
    ("wear", "gain"), [(0.0, 90 * 0.30 - 100 / 0.9 * 0.10), (0.05, 90 * 0.25 - 100 / 0.9 * 0.10), (0.5, 0)]
)
def test_arbitrage_pays_for_losses_each_way_and_for_wear(wear, gain):
    battery = Battery(100, 50, round_trip_efficiency=0.81, wear_per_kwh=wear)
    prices = tariff(energy=[EnergyPrice(0.10), EnergyPrice(0.30, hours="12:00-18:00")], demand=[])
    assert Pool(pd.DataFrame({"a": load(TIMES, 0)}), prices, {"a": battery}).schedule().cost == pytest.approx(
        -gain
    )


def test_one_members_battery_serves_anothers_peak_only_in_a_coalition():
    load_kw = pd.DataFrame({"peaky": load(TIMES, 0, {18: 48}), "depot": load(TIMES, 0)})
    game = Pool(load_kw, tariff(energy=[EnergyPrice(0)]), {"depot": LOSSLESS}).game()
    assert [game.cost("peaky"), game.cost("depot"), game.cost()] == pytest.approx([960, 0, 40])


def test_the_game_is_not_submodular():
    # The paper's Proposition 4: member 3 adds more to a larger coalition than to a smaller one.
    load_kw = pd.DataFrame({"1": [2, 1], "2": [0, 2], "3": [0, 2]}, index=TIMES[:2])
    game = Pool(load_kw, tariff(energy=[EnergyPrice(0)], demand=[DemandCharge(1)])).game()
    assert [game.cost(group) for group in (["1"], ["1", "3"], ["1", "2"], None)] == [2, 3, 3, 5]
    assert game.cost(["1", "3"]) - game.cost(["1"]) < game.cost() - game.cost(["1", "2"])


@pytest.mark.parametrize(("bounds", "status"), [((1, 0), "Infeasible"), ((-np.inf, 0), "Unbounded")])
def test_an_lp_without_an_optimum_gives_no_value(bounds, status):
    x = cp.Variable()
    with modelling(), pytest.raises(SolveError, match=status):
        minimise(x, [x >= bounds[0], x <= bounds[1]])


@pytest.mark.parametrize(
    ("load_kw", "batteries", "cause"),
    [
        (pd.DataFrame({"a": [1.0, 2.0]}), {}, "has no times"),
        (pd.DataFrame({"a": [1.0, np.nan]}, TIMES[:2]), {}, "no number for 'a' at 2024-07-01 00:15"),
        (pd.DataFrame({0: [1.0, 2.0]}, TIMES[:2]), {}, "named by a string"),
        (pd.DataFrame({"a": [1.0, 2.0]}, TIMES[:2]), {"b": LOSSLESS}, "'b' is not a member"),
    ],
)
def test_arrays_that_make_no_pool_are_refused(load_kw, batteries, cause):
    with pytest.raises(InputError, match=cause):
        Pool(load_kw, tariff(), batteries)


def test_history_at_a_longer_step_is_refused_but_stretches_of_it_may_be_absent():
    prices = tariff(demand=[DemandCharge(20, minutes=30, ratchet=Ratchet(share=0.8, months=1))])
    first, last, hourly = days("2024-06-10"), days("2024-06-30"), days("2024-06-20", minutes=60)

    def cost(past):
        load_kw, history_kw = pd.DataFrame({"a": 10.0}, TIMES), pd.DataFrame({"a": 100.0}, past)
        return Pool(load_kw, prices, history_kw=history_kw).schedule().cost

    assert cost(first.union(last)) == pytest.approx(24 + 20 * 80)
    for past in (hourly, hourly.union(last)):
        with pytest.raises(InputError, match="another clock or step"):
            cost(past)

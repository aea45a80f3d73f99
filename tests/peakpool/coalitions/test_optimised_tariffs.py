"""The LPs see the tariff that the bill does."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakpool import DemandCharge, EnergyPrice, InputError, Pool, Ratchet, Tariff, Tier, bill, settle, split
from tests.support.common import LOSSLESS, days, load, plan_for, snapshot_at, tariff
from tests.support.strategies import PAST, SPAN, batteries, exact_tariffs

FREE = [EnergyPrice(0)]
TIMES, LAST_MONTH = days(), days("2024-06-30")
EVENING_PEAK = load(TIMES, 100, {18: 150})


@settings(max_examples=100)
@given(exact_tariffs(), st.none() | exact_tariffs(), st.lists(batteries, max_size=2), st.integers(0, 2**32))
def test_billing_the_best_schedule_gives_the_lps_own_cost(first, later, fleet, seed):
    prices = replace(first, changes={date(2024, 6, 1): later}) if later else first
    rng = np.random.default_rng(seed)
    load_kw = pd.DataFrame(rng.uniform(-80, 120, (len(SPAN), 2)), SPAN, ["a", "b"])
    history_kw = pd.DataFrame(rng.uniform(0, 130, (len(PAST), 2)), PAST, ["a", "b"])
    owned = dict(zip("ab", fleet, strict=False))
    pool = Pool(load_kw, prices, owned, history_kw=history_kw)
    assert pool.inexact_terms == ()
    for coalition in (["a"], ["a", "b"]):
        best = pool.schedule(coalition)
        wear = sum(owned[member].wear_per_kwh * kw.sum() / 2 for member, kw in best.discharge_kw.items())
        # The past is only there for the ratchet, so any price will do for it.
        with_past = Tariff(
            energy=FREE,
            billing_day=24,
            holidays=first.holidays,
            changes={date(2024, 5, 24): first, **prices.changes},
        )
        exact = bill(pd.concat([history_kw[coalition].sum(axis=1), best.grid_kw]), with_past)[-1]
        assert exact.total + wear == pytest.approx(best.cost, abs=1e-5)


def test_each_coalition_is_ratcheted_on_its_own_summed_history():
    history_kw = pd.DataFrame({"a": load(LAST_MONTH, 0, {9: 300}), "b": load(LAST_MONTH, 0, {19: 200})})
    load_kw = pd.DataFrame({"a": load(TIMES, 10), "b": load(TIMES, 10), "new": load(TIMES, 10)})
    ratcheted = tariff(energy=FREE, demand=[DemandCharge(1, ratchet=Ratchet(share=0.5, months=11))])
    game = Pool(load_kw, ratcheted, {"a": LOSSLESS}, history_kw=history_kw).game()
    costs = [game.cost(group) for group in ("a", "b", "new", ["b", "new"], None)]
    assert costs == pytest.approx([150, 100, 10, 100, 150])
    assert split(game).worst_excess <= 0.005


def test_history_on_another_clock_is_refused_and_not_taken_as_missing():
    with pytest.raises(InputError, match="another clock"):
        Pool(
            pd.DataFrame({"a": EVENING_PEAK}),
            tariff(),
            history_kw=pd.DataFrame({"a": 1}, LAST_MONTH.tz_localize(None)),
        )


def test_tiers_enter_the_game_at_the_pools_margin_and_the_rest_comes_last():
    # Alone, each would stay in the first tier. Together they use 960 kWh and peak at 40 kW.
    net_kw = pd.DataFrame({"a": load(TIMES, 30), "b": load(TIMES, 10)})
    energy = [EnergyPrice(0.3, tiers=[Tier(price=0.1, above_kwh=800)])]
    tiered = tariff(energy=energy, demand=[DemandCharge(5, tiers=[Tier(price=2, above_kw=35)])])
    result = settle(net_kw, tiered)
    assert Pool(net_kw, tiered).inexact_terms == ("energy tiers", "demand tiers")
    assert result.split.alone == pytest.approx({"a": 72 + 60, "b": 24 + 20})
    assert (result.bill, result.alone) == (256 + 185, pytest.approx({"a": 216 + 150, "b": 72 + 50}))
    assert result.lines["b"]["tariff_adjustment"] == 122 - 47 / 2 - 44  # each has half of the exact saving


def test_a_minimum_stays_out_of_the_game_and_is_billed():
    net_kw = pd.DataFrame({"a": load(TIMES, 30), "b": load(TIMES, 10)})
    result = settle(net_kw, tariff(demand=[], minimum_per_day=200))
    assert (result.split.total, result.invoices) == (pytest.approx(96), {"a": 100, "b": 100})  # alone, 200


def planned(prices, metered_kw=None, load_kw=EVENING_PEAK, battery=LOSSLESS):
    seen = snapshot_at(TIMES[0], None if metered_kw is None else {"a": metered_kw}, {"a": load_kw})
    return plan_for(seen, batteries={"a": battery}, prices=prices, exact=True)


def ratcheted(share, months=11, price=20, **keys):
    return tariff(demand=[DemandCharge(price, ratchet=Ratchet(share=share, months=months, **keys))])


def test_a_plan_shaves_the_mean_that_is_billed_and_not_the_spike():
    load_kw = load(TIMES, 100)
    load_kw.iloc[49] = 200
    plan = planned(tariff(demand=[DemandCharge(20, minutes=30)]), load_kw=load_kw)
    assert plan.grid_kw.reshape(-1, 2).mean(axis=1).max() == pytest.approx(100 + 25 / 24, abs=0.002)


def test_below_the_ratchets_floor_a_plan_does_not_shave():
    plan = planned(ratcheted(0.8), load(LAST_MONTH, 100, {12: 250}))
    assert (plan.battery_kw["a"].any(), set(plan.peak_cap_kw)) == (False, {200})


@pytest.mark.parametrize(
    ("prices", "peak_kw"),
    [
        (tariff(demand=[DemandCharge(1)]), 150),
        (ratcheted(1.0, months=2, price=1), 150),
        (ratcheted(1.0, price=1), 110),
        (ratcheted(0.8, price=1), 110 / 0.8),
        (ratcheted(1.0, price=1, in_months=[6]), 150),
    ],
)
def test_a_peak_that_costs_for_months_is_worth_wear_that_one_month_would_not_repay(prices, peak_kw):
    # Shaving a kW costs 4 in wear, and saves 1 in each month that bills it. Months peak at 110 kW anyway.
    plan = planned(prices, load(LAST_MONTH, 110), battery=replace(LOSSLESS, wear_per_kwh=4))
    assert plan.grid_kw.max() == pytest.approx(peak_kw, abs=0.002)


def test_a_peak_under_a_floor_that_is_about_to_lapse_still_costs_later():
    metered_kw = pd.concat([load(days("2023-08-10"), 300), load(LAST_MONTH, 120)])
    assert planned(ratcheted(1.0), metered_kw).grid_kw.max() == pytest.approx(120, abs=0.002)


def test_a_plan_prices_energy_at_the_tier_that_the_month_will_reach():
    # A day stays in the first tier, where afternoons are cheaper. The month does not.
    afternoon = EnergyPrice(0.05, hours="12:00-18:00", tiers=[Tier(price=0.5, above_kwh=10_000)])
    plan = planned(tariff(energy=[EnergyPrice(0.1), afternoon], demand=[]))
    assert plan.battery_kw["a"][48:72].sum() / 4 == pytest.approx(100, abs=0.01)


def test_a_plan_does_not_charge_its_way_into_a_dearer_tier():
    energy = [EnergyPrice(0.2), EnergyPrice(0.1, hours="03:00-04:00")]
    free_block = DemandCharge(0, tiers=[Tier(price=20, above_kw=100)])
    plan = planned(tariff(energy=energy, demand=[free_block]), load_kw=load(TIMES, 90))
    assert (plan.grid_kw.max(), set(plan.peak_cap_kw)) == (100, {100})


@pytest.mark.filterwarnings("error")
def test_many_batteries_scenarios_and_ratchet_levels_make_no_unwieldy_model():
    past = days("2023-07-01", "2024-06-30")
    seen = snapshot_at(TIMES[0], {"a": load(past, 100, {18: 150}) + past.month * 20.0 + past.day})
    fleet = {f"m{n}": replace(LOSSLESS, power_kw=5 + n) for n in range(12)}
    assert plan_for(seen, batteries=fleet, prices=ratcheted(0.9)).status == "optimal"

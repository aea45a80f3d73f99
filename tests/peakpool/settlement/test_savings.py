"""What the reports say beside the split."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from peakpool import DemandCharge, EnergyPrice, Pool, Tier, bill, settle
from peakpool.coalitions.game_data import idle_costs
from peakpool.settlement.adherence import adherence
from peakpool.settlement.periods import saving_sources, usual_splits
from tests.support.common import LOSSLESS, data_of, days, load, tariff
from tests.support.strategies import intricate_pools

TIMES = days()
LOAD_KW = pd.DataFrame({"east": load(TIMES, 60, {9: 100}), "west": load(TIMES, 10, {19: 70, 20: 70, 21: 70})})


def test_the_saving_is_divided_by_its_source():
    load_kw = LOAD_KW.assign(roof=load(TIMES, 0, {12: -50}))
    pool = Pool(load_kw, tariff(fixed_per_day=5, export_price=0.04))
    # Peaks of 100 and 70 become 130, two fixed charges go, and 50 kWh are worth 0.10 instead of 0.04.
    assert saving_sources(data_of(pool)) == pytest.approx(
        {"peaks": 800, "fixed_charge": 10, "exports": 3}, abs=1e-6
    )


@given(intricate_pools())
def test_the_sources_add_up_to_the_saving_and_the_usual_splits_to_the_total(pool):
    split = pool.split()
    sources, singles = saving_sources(data_of(pool)).values(), np.eye(len(pool.members), dtype=bool)
    *apart, together = idle_costs(data_of(pool), np.vstack([singles, singles.any(axis=0)]))
    assert sum(sources) == pytest.approx(sum(apart) - together, abs=1e-6)
    assert min(sources) > -1e-6
    for shares in usual_splits(data_of(pool), split.total).values():
        assert sum(shares.values()) == pytest.approx(split.total, abs=1e-6)
    assert {member: pool._period.best_run(member)[0] for member in pool.members} == pytest.approx(
        split.alone, abs=1e-5
    )


def test_the_usual_splits_go_by_energy_by_own_peak_and_by_the_load_at_the_pools_peak():
    # 1,480 and 420 kWh. The pool's 130 kW are 60 of east's and 70 of west's.
    shares = usual_splits(data_of(Pool(LOAD_KW, tariff())), total=190 + 2600)
    assert shares["kwh"]["east"] == pytest.approx(2790 * 1480 / 1900)
    assert shares["own_peak"]["east"] == pytest.approx(148 + 2600 * 100 / 170)
    assert shares["pool_peak"] == pytest.approx({"east": 148 + 1200, "west": 42 + 1400})


def test_on_its_own_a_member_pays_its_own_tiers_and_not_the_pools():
    tiered = tariff(energy=[EnergyPrice(0.1, tiers=[Tier(above_kwh=1500, price=0.5)])], demand=[])
    pool = Pool(LOAD_KW, tiered)
    split = pool.split()
    assert split.alone["west"] == pytest.approx(420 * 0.5)
    assert (
        settle(LOAD_KW, tiered).alone["west"] == bill(LOAD_KW["west"], tiered)[0].total == pytest.approx(42)
    )


def test_a_billed_peak_is_the_mean_of_its_block_and_a_members_part_of_it_too():
    own_kw = pd.Series(np.where(TIMES.strftime("%R") == "12:15", 200.0, 100.0), TIMES)
    pool = Pool(own_kw.to_frame("a"), tariff(demand=[DemandCharge(20, minutes=30), DemandCharge(0)]))
    [peak] = pool._period.billed_peaks
    assert (f"{peak.at:%R}", peak.peak_kw, peak.amount, peak.part_kw(own_kw / 2)) == ("12:00", 150, 3000, 75)


def test_a_battery_gets_no_credit_for_resting_while_the_plan_does():
    planned_kw = load(TIMES, 0, {3: -40, 18: 40})
    dead, half = (adherence(LOSSLESS, kw, planned_kw) for kw in (planned_kw * 0, planned_kw.clip(upper=30)))
    assert (dead.intervals, dead.on_plan, dead.mean_error_kw) == (8, 0, 40)
    assert (half.days, half.on_plan, half.mean_error_kw) == (1, 4, 5)
    assert adherence(LOSSLESS, planned_kw, planned_kw * np.nan) is None

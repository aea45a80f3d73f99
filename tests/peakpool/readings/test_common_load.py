"""A common load that is implausible, and the fault that is found for it."""

import numpy as np
import pandas as pd
import pytest

from peakpool.readings.common_load import Balance, Fault

HOURS = np.arange(14 * 24)


def park():
    """Two firms that work at the same hours, a roof, and a tenth of common load."""
    rng, by_day = np.random.default_rng(1), (HOURS % 24 >= 7) & (HOURS % 24 < 18)
    table = pd.DataFrame(
        {
            "a": 30 + 120 * by_day + rng.normal(0, 8, len(HOURS)),
            "b": 15 + 70 * by_day + rng.normal(0, 8, len(HOURS)),
            "roof": -40 * np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0) * rng.uniform(0.5, 1, len(HOURS)),
        }
    )
    return table.assign(main=table.sum(axis=1) + rng.normal(13, 1, len(HOURS)))


def imbalance(table, spread=False):
    return Balance(table, "main", np.full(len(table), spread), 60).imbalance()


def test_a_sound_park_has_none_even_with_gaps():
    assert imbalance(park()) is None
    assert imbalance(park().assign(a=lambda table: table["a"].mask(HOURS < 100))) is None


@pytest.mark.parametrize(
    ("site", "spoil", "fault"),
    [
        ("main", lambda kw: kw / 60, Fault("main", "multiplier", 60)),
        ("main", lambda kw: kw * 4, Fault("main", "multiplier", 1 / 4)),
        ("b", lambda kw: kw / 40, Fault("b", "multiplier", 40)),
        ("b", lambda kw: kw * 10, Fault("b", "multiplier", 1 / 10)),
        ("roof", lambda kw: -kw, Fault("roof", "sign", -1)),
        ("main", lambda kw: -kw, Fault("main", "sign", -1)),
        ("a", lambda kw: np.roll(kw, -2), Fault("a", "clock", minutes=120)),
        ("main", lambda kw: np.roll(kw, 1), Fault("main", "clock", minutes=-60)),
    ],
)
def test_the_fault_is_found(site, spoil, fault):
    table = park()
    found = imbalance(table.assign(**{site: spoil(table[site])}))
    assert found.faults[0] == fault
    assert found.is_a_fault


def test_a_meter_behind_another_is_found():
    table = park()
    assert imbalance(table.assign(a=table["a"] + table["b"])).faults[0] == Fault("b", "twice", 0)


def test_a_missing_meter_is_blamed_on_no_other_and_may_be_a_real_common_load():
    found = imbalance(park().drop(columns="b"))
    assert found.share > 0.3
    assert (found.faults, found.is_a_fault) == ([], False)


def test_daily_readings_that_were_spread_count_only_by_their_energy():
    table = park().assign(a=lambda table: table["a"].mean())
    assert imbalance(table) is not None
    assert imbalance(table, spread=True) is None

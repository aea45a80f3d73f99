"""Faults are found with their span, habits are not, and gaps are estimated by the documented rule."""

import numpy as np
import pandas as pd
import pytest

from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from peakpool.readings.checks import screen
from peakpool.readings.gaps import estimate_gaps
from tests.support.common import days, load

TIMES = days("2024-07-01", "2024-07-28")
WORKING = (TIMES.day_of_week < 5) & (TIMES.hour >= 8) & (TIMES.hour < 18)
OFFICE = pd.Series(np.where(WORKING, 400, 100) * np.random.default_rng(0).normal(1, 0.05, len(TIMES)), TIMES)


def found(kw, battery_kw=None):
    batteries = pd.DataFrame({} if battery_kw is None else {"a": battery_kw}, kw.index)
    masks = screen(kw.to_frame("a"), batteries, {}, {}, 15, kw.index[0])
    return {each.kind: list(kw.index[each.where]) for each in masks}


@pytest.mark.parametrize(
    ("kind", "first", "last", "fault"),
    [
        ("dead", "07-10 05:00", "07-12 04:45", lambda kw: kw * 0),
        ("dead", "07-03 00:00", "07-28 23:45", lambda kw: kw / 1000),
        ("stuck", "07-10 09:00", "07-10 16:45", lambda kw: kw * 0 + 73.2),
        ("spike", "07-10 03:00", "07-10 03:00", lambda kw: kw * 20),
        ("unit_jump", "07-22 00:00", "07-28 23:45", lambda kw: kw * 4),
        ("unit_jump", "07-24 13:00", "07-28 23:45", lambda kw: kw / 4),
        ("spike", "07-10 03:00", "07-10 20:45", lambda kw: kw * 1000),
        ("spike", "07-10 03:00", "07-10 04:45", lambda kw: kw * 0 - 39996),
        ("unit_jump", "07-22 00:00", "07-28 23:45", lambda kw: kw * 40),
        ("unit_jump", "07-22 00:00", "07-28 23:45", lambda kw: kw / 20),
        ("unit_jump", "07-22 00:00", "07-28 23:45", lambda kw: -kw),
        ("unit_jump", "07-13 00:00", "07-14 23:45", lambda kw: kw * 1000),
    ],
)
def test_a_fault_is_found_with_its_span(kind, first, last, fault):
    kw, span = OFFICE.copy(), slice(f"2024-{first}", f"2024-{last}")
    kw[span] = fault(kw[span])
    assert found(kw) == {kind: list(kw[span].index)}


HABITS = {
    "office": OFFICE,
    "off outside working hours": OFFICE * WORKING,
    "off at weekends": OFFICE * (TIMES.day_of_week < 5),
    "a holiday": OFFICE.mask((TIMES.day == 4) & WORKING, OFFICE / 4),
    "solar only": -OFFICE * np.sin((TIMES.hour - 6) / 12 * np.pi).to_numpy().clip(0),
    "a daily burst": OFFICE + 2000 * ((TIMES.hour == 6) & (TIMES.minute == 0)),
    "a stated load": load(TIMES, 100, {18: 150}),
    "no load": load(TIMES, 0),
}


@pytest.mark.parametrize("kw", HABITS.values(), ids=HABITS)
def test_a_habit_is_no_fault(kw):
    assert found(kw) == {}


def test_a_meter_that_a_battery_holds_still_is_not_stuck():
    net_kw = OFFICE.mask((TIMES.day == 10) & WORKING, 350)
    assert (found(net_kw, OFFICE - net_kw), list(found(net_kw))) == ({}, ["stuck"])


def test_a_plan_knows_of_a_fault_only_what_had_been_read():
    history = MeterHistory.of_load(OFFICE.mask(TIMES.day > 20, 0).to_frame("a"))
    early, late = (Snapshot(history, TIMES[20 * 96 + 4 * hours]) for hours in (2, 24))
    assert [snapshot.load_kw["a"].isna().sum() for snapshot in (early, late)] == [0, 96]
    assert late.net_kw["a"].notna().all()


def test_a_short_gap_is_a_line_and_a_long_one_the_mean_of_the_four_nearest_similar_days():
    kw = pd.Series(TIMES.day.to_numpy() ** 2.0, TIMES)
    kw["2024-07-02 23:45":"2024-07-03 00:00"] = kw["2024-07-08":"2024-07-08"] = np.nan
    table = kw.to_frame("a")
    filled = estimate_gaps(table, table.isna(), 15, {pd.Timestamp("2024-07-04").date()})["a"].dropna()
    assert list(filled[:2]) == pytest.approx([4 + 5 / 3, 9 - 5 / 3])
    assert list(filled[2:]) == [(5**2 + 9**2 + 10**2 + 11**2) / 4] * 96


def test_a_battery_is_no_spike_on_a_meter_that_it_is_not_behind():
    output_kw = pd.Series(0.0, TIMES).mask((TIMES.day == 20) & (TIMES.hour == 15), 80)
    meter_kw = pd.DataFrame({"main": OFFICE - output_kw, "gate": OFFICE / 100})
    meter_kw.loc[TIMES[500], "gate"] = 200
    masks = screen(
        meter_kw.sum(axis=1).to_frame("a"), output_kw.to_frame("a"), {"a": meter_kw}, {}, 15, TIMES[0]
    )
    assert [(each.meter, each.kind, list(np.flatnonzero(each.where))) for each in masks] == [
        ("gate", "spike", [500])
    ]

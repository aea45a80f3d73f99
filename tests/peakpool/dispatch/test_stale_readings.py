"""A plan for 1 July, made at 18:00 the evening before, from readings that end earlier."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd
import pytest

from peakpool.calendar.membership import Membership
from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from tasks.pages.notices import sentences
from tests.support.common import ZONE, days, load, plan_for, snapshot_at

DAY, EVENING = date(2024, 7, 1), pd.Timestamp("2024-06-30 18:00", tz=ZONE)
LOAD_KW = load(days("2024-06-01", "2024-07-01", minutes=60), 100, {18: 150})
FRESH = LOAD_KW[:"2024-06-29"]


def plan_on(net_kw, forecast_kw=None, **spec):
    return plan_for(snapshot_at(EVENING, net_kw, forecast_kw, minutes=60), DAY, **spec)


@pytest.mark.parametrize(
    ("last_read", "longest_days", "status"),
    [
        ("2024-06-27 17:00", 3, "optimal"),
        ("2024-06-27 16:00", 3, "fallback"),
        ("2024-06-24 23:00", 8, "optimal"),
    ],
)
def test_readings_may_be_late_by_the_longest_delay(last_read, longest_days, status):
    plan = plan_on({"a": LOAD_KW[:last_read]}, longest_delay=timedelta(days=longest_days))
    assert plan.status == status
    assert plan.grid_kw.max() < 140  # either way it shaves the peak


def test_the_first_warning_says_whose_readings_are_stale_and_since_when():
    old = {"b": LOAD_KW[:"2024-06-20"], "c": LOAD_KW[:"2024-06-10"], "d": LOAD_KW[:0]}
    plan = plan_on({"a": FRESH} | old)
    first, *others = sentences(plan.notices)
    assert (plan.status, plan.stale_members) == ("fallback", ["b", "c", "d"])
    assert (
        "there are no recent readings: d; the readings end on 2024-06-10: c; "
        "the readings end on 2024-06-20: b. Put newer meter files in inbox/."
    ) in first
    assert "the readings end" not in " ".join(others)


@pytest.mark.parametrize(("hours", "status"), [(24, "optimal"), (12, "fallback")])
def test_a_forecast_of_the_whole_day_stands_in_for_readings(hours, status):
    plan = plan_on({"a": FRESH, "b": LOAD_KW[:"2024-06-10"]}, {"b": LOAD_KW["2024-07-01"][:hours]})
    assert plan.status == status


@pytest.mark.parametrize(
    ("membership", "stale"),
    [
        (Membership(joined={"b": date(2024, 6, 29)}), []),
        (Membership(joined={"b": date(2024, 6, 20)}), ["b"]),
        (Membership(left={"b": date(2024, 6, 20)}), []),
    ],
)
def test_no_readings_are_due_from_a_member_that_has_just_joined_or_has_left(membership, stale):
    history = MeterHistory.of_load(pd.DataFrame({"a": FRESH, "b": float("nan")}))
    snapshot = Snapshot(replace(history, membership=membership), EVENING, DAY)
    assert plan_for(snapshot, DAY, membership=membership).stale_members == stale


def test_an_expected_overload_is_named_before_stale_readings():
    plan = plan_on({"a": LOAD_KW[:"2024-06-20"]}, connection_limit_kw=90)
    codes = [notice.code for notice in plan.notices]
    assert codes.index("overload_expected") < codes.index("readings_stale")

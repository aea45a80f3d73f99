from datetime import date

import pytest

from peakpool import InputError
from peakpool.calendar.periods import Period
from tests.support.common import days


@pytest.mark.parametrize(
    ("first", "last", "zone", "intervals"),
    [
        ("2024-03-10", None, "America/Los_Angeles", 92),
        ("2024-11-03", None, "America/Los_Angeles", 100),
        ("2024-02-01", "2024-02-29", "America/Los_Angeles", 2784),
        ("2024-09-08", None, "America/Santiago", 92),  # midnight is skipped
        ("2024-11-03", None, "America/Havana", 100),  # midnight comes twice
    ],
)
def test_days_have_as_many_intervals_as_the_clock_gives_them(first, last, zone, intervals):
    assert len(days(first, last, zone)) == intervals


def test_a_month_names_the_billing_period_that_starts_in_it():
    assert Period.parse("2024-12", billing_day=24) == Period(date(2024, 12, 24), date(2025, 1, 23))


def test_a_range_is_cut_at_billing_boundaries():
    pieces = Period.parse("2024-01-20..2024-03-01", 24).split_at(24)
    assert [piece.label(24) for piece in pieces] == [
        "2024-01-20..2024-01-23",
        "2024-01",
        "2024-02-24..2024-03-01",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "July",
        "2024-13",
        "2024-07-01",
        "2024-07-09..2024-07-01",
        "2024-02-30..2024-03-01",
        "0019-07",
        "9999-12",
        "",
    ],
)
def test_what_is_not_a_period_is_refused(text):
    with pytest.raises(InputError, match="period"):
        Period.parse(text, 1)

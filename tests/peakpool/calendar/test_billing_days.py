"""Billing periods for every billing day, also those that some months lack."""

from datetime import date
from itertools import pairwise

import pandas as pd
import pytest

from peakpool import DemandCharge, InputError, Ratchet, bill
from peakpool.calendar.periods import DAY, Period
from peakpool.dispatch.peak_pricing import history_needed
from tasks.service.timetable import settlement_day, settlement_due
from tests.support.common import days, load, tariff
from tests.support.pools import CONFIG, config_of

MONTHS = pd.period_range("2023-01", "2025-12", freq="M")  # with a leap year


@pytest.mark.parametrize(
    ("billing_day", "label", "first", "last"),
    [
        (31, "2025-01", "2025-01-31", "2025-02-27"),
        (31, "2025-02", "2025-02-28", "2025-03-30"),
        (31, "2025-04", "2025-04-30", "2025-05-30"),
        (30, "2024-02", "2024-02-29", "2024-03-29"),
        (29, "2024-01", "2024-01-29", "2024-02-28"),
        (29, "2100-02", "2100-02-28", "2100-03-28"),
    ],
)
def test_in_a_shorter_month_the_period_starts_on_its_last_day(billing_day, label, first, last):
    assert Period.parse(label, billing_day) == Period(date.fromisoformat(first), date.fromisoformat(last))


def test_the_periods_of_every_billing_day_tile_the_calendar():
    labels = [str(month) for month in MONTHS]
    for billing_day in range(1, 32):
        periods = [Period.parse(label, billing_day) for label in labels]
        starts = [date(month.year, month.month, min(billing_day, month.days_in_month)) for month in MONTHS]
        assert [period.first for period in periods] == starts
        assert all(earlier.last + DAY == later.first for earlier, later in pairwise(periods))
        assert [period.label(billing_day) for period in periods] == labels
        assert Period(periods[0].first, periods[-1].last).split_at(billing_day) == periods
        for n, period in enumerate(periods):
            assert {Period.billing(day, billing_day) for day in period.dates()} == {period}
            assert [period.shifted(other - n) for other in range(len(periods))] == periods
            assert period.preceding(n) == Period(periods[0].first, period.first - DAY)


def test_a_ratchet_looks_back_from_a_short_month_to_the_billing_day():
    ratcheted = tariff(demand=[DemandCharge(20, ratchet=Ratchet(share=1, months=1))], billing_day=31)
    load_kw = load(days("2025-01-30", "2025-02-28", minutes=60), 100)
    load_kw["2025-01-30"], load_kw["2025-01-31"] = 300, 200
    billed_kw = {each.period: each.lines[-1].quantity for each in bill(load_kw, ratcheted)}
    assert billed_kw == {"2024-12": 300, "2025-01": 300, "2025-02": 200}
    assert history_needed(ratcheted, date(2025, 3, 5)).first == date(2024, 2, 29)


@pytest.mark.parametrize("billing_day", [29, 30, 31])
@pytest.mark.parametrize("after_days", [0, 3, 27])
def test_a_period_is_settled_soon_after_it_is_due_on_a_day_that_every_month_has(billing_day, after_days):
    keys = f"[service]\nsettle_after_days = {after_days}\n[tariff]\nbilling_day = {billing_day}"
    config = config_of(CONFIG.replace("[tariff]", keys))
    for month in MONTHS:
        period = Period.parse(str(month), billing_day)
        due = settlement_due(config, period).date()
        assert after_days <= (due - period.last - DAY).days <= after_days + 3
        assert due.day == settlement_day(config) <= 28


@pytest.mark.parametrize("billing_day", [0, 32])
def test_a_day_that_no_month_has_is_refused(billing_day):
    with pytest.raises(InputError, match="Give 1 to 31"):
        tariff(billing_day=billing_day)

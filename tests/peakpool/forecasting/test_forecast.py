from datetime import date

import numpy as np
import pandas as pd
import pytest

from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from tasks.pages.notices import sentences
from tests.support.common import ZONE, days, load, snapshot_at

MONDAY = days("2024-07-15")
PAST = days("2024-05-20", "2024-07-14")
WORKING_WEEK = pd.Series(np.where(PAST.day_of_week < 5, 100.0, 40), PAST)


def scenarios(net_kw, forecast_kw=None, day="2024-07-15", as_of=None, holidays=(), exact=False):
    return forecast(snapshot_at(as_of or day, net_kw, forecast_kw), date.fromisoformat(day), holidays, exact)


def band_kw(result):
    low_kw, high_kw = result.quantiles_kw(0.05, 0.95)
    return (high_kw - low_kw).mean()


def noise(size_kw, seed=1):
    return np.random.default_rng(seed).normal(0, size_kw, len(PAST))


def test_what_is_known_holds_nothing_from_later_and_no_link_to_it():
    net_kw = load(MONDAY, 1).to_frame("a")
    issued_at = pd.DataFrame({"a": MONDAY - pd.Timedelta(hours=2)}, MONDAY)
    history = MeterHistory(15, net_kw, net_kw.iloc[:, :0], net_kw, issued_at)
    snapshot = Snapshot(history, pd.Timestamp("2024-07-15 00:40", tz=ZONE))
    assert (len(snapshot.net_kw), len(snapshot.load_kw), snapshot.forecast_kw["a"].count()) == (2, 2, 11)
    for table in (snapshot.net_kw, snapshot.load_kw, snapshot.forecast_kw):
        assert not np.shares_memory(table.to_numpy(), net_kw.to_numpy())


@pytest.mark.parametrize(("day", "expected_kw"), [("2024-07-15", 100), ("2024-07-20", 40)])
def test_a_day_is_forecast_from_days_of_its_type(day, expected_kw):
    result = scenarios({"a": WORKING_WEEK}, day=day, as_of="2024-07-15")
    assert (result.expected_kw, band_kw(result), sentences(result.notices)) == (
        pytest.approx(expected_kw),
        pytest.approx(0),
        [],
    )


def test_a_weekday_with_a_life_of_its_own_is_forecast_from_its_like():
    net_kw = WORKING_WEEK + 100 * (PAST.day_of_week == 0)
    assert scenarios({"a": net_kw}).expected_kw.min() > 180
    assert scenarios({"a": net_kw}, day="2024-07-16", as_of="2024-07-15").expected_kw.max() < 125


@pytest.mark.parametrize(("past_kw", "expected_kw"), [(40, 45), (100, 85)])
def test_a_holiday_is_like_the_holidays_before_it_but_never_sure(past_kw, expected_kw):
    holidays = {date(2024, 6, 19), date(2024, 7, 4), date(2024, 7, 15)}
    net_kw = WORKING_WEEK.mask(np.isin(PAST.date, list(holidays)), past_kw)
    result = scenarios({"a": net_kw}, holidays=holidays)
    assert result.expected_kw == pytest.approx(expected_kw)
    assert set(result.loads_kw.round(6).ravel()) == {40, 100}
    assert scenarios(
        {"a": net_kw}, day="2024-07-16", as_of="2024-07-15", holidays=holidays
    ).expected_kw == pytest.approx(100)


def test_with_no_day_of_that_type_the_others_serve():
    assert scenarios({"a": WORKING_WEEK["2024-07-13":]}).expected_kw == pytest.approx(40)


def test_the_operators_forecast_replaces_history_where_it_has_values():
    result = scenarios(
        {"a": WORKING_WEEK, "b": WORKING_WEEK}, {"a": load(MONDAY, 10), "b": load(MONDAY, 5)[:4]}, exact=True
    )
    assert result.expected_kw[3:5] == pytest.approx([15, 110])
    assert sentences(result.notices)[0].startswith("b: ")


def test_an_operators_forecast_is_widened_and_corrected_by_its_past_errors():
    def with_errors(error_kw):
        return scenarios({"a": WORKING_WEEK}, {"a": pd.concat([WORKING_WEEK + error_kw, load(MONDAY, 200)])})

    assert (band_kw(with_errors(0)), sentences(with_errors(0).notices)) == (pytest.approx(0), [])
    assert band_kw(with_errors(noise(10))) == pytest.approx(33, rel=0.1)  # 90% of a normal lies within 1.645
    assert with_errors(-20).expected_kw == pytest.approx(220)


def test_a_forecast_with_no_record_gets_the_built_in_errors_and_more():
    net_kw = {"a": WORKING_WEEK + noise(3)}
    result = scenarios(net_kw, {"a": load(MONDAY, 100)})
    assert band_kw(result) > 2 * band_kw(scenarios(net_kw)) > 15
    assert "too few past forecasts" in sentences(result.notices)[0]


@pytest.mark.parametrize(
    ("known_kw", "reason"),
    [
        (WORKING_WEEK["2024-07-08":], "the readings begin only on 2024-07-08"),
        (WORKING_WEEK[:"2024-07-12"], "the readings end on 2024-07-12"),
        (WORKING_WEEK[:"2024-07-13"], "the readings end on 2024-07-13"),
        (WORKING_WEEK[PAST.day % 3 > 0], "the last three weeks of readings have gaps"),
    ],
)
def test_less_knowledge_widens_the_band_and_says_why(known_kw, reason):
    result = scenarios({"a": WORKING_WEEK, "b": known_kw})
    assert result.expected_kw == pytest.approx(200)
    assert band_kw(result) > 2
    assert sentences(result.notices) == [f"The plan is more cautious, as {reason}: b."]


def test_the_band_narrows_as_the_record_grows():
    bands_kw = [
        band_kw(scenarios({"a": WORKING_WEEK[f"2024-{first}" :]}))
        for first in ("07-12", "07-08", "07-01", "06-20")
    ]
    assert bands_kw == sorted(set(bands_kw), reverse=True)


def test_readings_a_few_hours_behind_are_no_cause_for_words():
    assert sentences(scenarios({"a": WORKING_WEEK[:"2024-07-14 05:00"]}).notices) == []


def test_a_member_of_whom_nothing_is_known_is_named_and_widens_the_band():
    result = scenarios({"a": WORKING_WEEK, "new": WORKING_WEEK * np.nan})
    assert result.expected_kw == pytest.approx(100)
    assert band_kw(result) > 15
    assert [warning[:4] for warning in sentences(result.notices)] == ["new:"]


def test_errors_that_ignore_the_clock_are_expected_at_any_hour():
    spikes = np.random.default_rng(2).random(len(PAST)) < 0.02
    at_noon = (PAST.hour // 2 == 6) & (np.random.default_rng(2).random(len(PAST)) < 0.25)
    anywhere, by_the_clock = (
        scenarios({"a": WORKING_WEEK + noise(1) + 80 * when}) for when in (spikes, at_noon)
    )
    assert anywhere.time_independent_share > 3 * by_the_clock.time_independent_share


def test_inside_the_day_a_surprise_is_carried_on_only_where_surprises_last():
    times = days("2024-05-20", "2024-07-15")
    by_day_kw = np.random.default_rng(3).normal(0, 10, 57).repeat(96)[: len(PAST)]

    def afternoon_kw(error_kw):
        net_kw = (WORKING_WEEK + error_kw).reindex(times, fill_value=130)
        return scenarios({"a": net_kw, "late": 0 * WORKING_WEEK}, as_of="2024-07-15 12:00").expected_kw[56]

    assert (afternoon_kw(by_day_kw), afternoon_kw(noise(10))) == (
        pytest.approx(130, abs=2),
        pytest.approx(100, abs=8),
    )


@pytest.mark.parametrize(("past", "day"), [("2024-03-10", "2024-11-03"), ("2024-11-03", "2025-03-09")])
def test_history_is_laid_on_the_local_clock_through_both_changes(past, day):
    result = scenarios({"a": load(days(past), 10, {18: 99})}, day=day)
    assert np.isfinite(result.loads_kw).all()
    assert set(days(day)[result.expected_kw > 50].hour) == {18}


def test_complete_readings_are_complete_in_a_zone_off_the_hour():
    times = days("2024-06-01", "2024-07-14", zone="Asia/Kolkata", minutes=60)
    snapshot = snapshot_at(pd.Timestamp("2024-07-15", tz=times.tz), {"a": load(times, 100)}, minutes=60)
    assert sentences(forecast(snapshot, date(2024, 7, 15), ()).notices) == []


def test_with_no_history_a_forecasts_gaps_take_its_highest_value():
    result = scenarios(None, {"a": load(MONDAY, 100, {9: 150})[:48]})
    assert (result.expected_kw[[0, 60]], sentences(result.notices)[0][:2]) == (
        pytest.approx([100, 150]),
        "a:",
    )
    assert band_kw(result) > 20


def test_two_unlike_days_foretell_nothing_beyond_them():
    first, second = days("2024-07-11"), days("2024-07-12")
    result = scenarios({"a": pd.concat([load(first, 10), load(second, 400)])})
    assert result.expected_kw == pytest.approx(205, abs=5)

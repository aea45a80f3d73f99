"""Six weeks of daily operation, on a set clock. The battery follows whatever was published."""

from collections import Counter
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from peakpool.calendar.periods import DAY, Period
from tests.support.common import days, load
from tests.support.daily import catch_up, hourly_pool, tick
from tests.support.pools import drop, query

FIRST_DAY, LAST_DAY = date(2024, 2, 26), date(2024, 4, 6)
SHORT_DAY = date(2024, 3, 10)
DOWNTIME = Period(date(2024, 4, 2), date(2024, 4, 5))
LATE = Period(date(2024, 2, 28), date(2024, 2, 29))  # east's files of these days come on 7 March
SURPRISE = date(2024, 3, 14)  # a peak that no plan expects
CORRECTED = pd.Timestamp("2024-02-14 18:00", tz="America/Los_Angeles")


def metered(day):
    times, plan = days(str(day), minutes=60), Path(f"out/dispatch/{day}.csv")
    battery_kw = load(times, 0)
    if plan.exists():
        setpoints_kw = pd.read_csv(plan)["west.battery_kw"].to_numpy()
        battery_kw.iloc[-len(setpoints_kw) :] = setpoints_kw
    east_kw = load(times, 100, {18: 150 - day.day % 5} | ({11: 112} if day == SURPRISE else {}))
    return pd.DataFrame({"east_kw": east_kw, "west_kw": 20 - battery_kw, "west.battery_kw": battery_kw})


def days_above_the_cap(table):
    """Those with a new peak of their month, over 1% above the cap in the day's file."""
    grid_kw = table["east_kw"] + table["west_kw"]
    plans = pd.concat(pd.read_csv(path, index_col=0) for path in Path("out/dispatch").glob("*.csv"))
    cap_kw = plans["peak_cap_kw"].set_axis(pd.to_datetime(plans.index, utc=True)).reindex(grid_kw.index)
    is_new = grid_kw.groupby(grid_kw.index.month).cummax().diff() != 0
    is_highest_of_day = grid_kw == grid_kw.groupby(grid_kw.index.date).transform("max")
    return sorted(
        {f"{at:%F}" for at in grid_kw.index[is_new & is_highest_of_day & (grid_kw > 1.01 * cap_kw)]}
    )


def invoices(period, revision):
    return pd.read_csv(f"out/settlements/{period}/revision-{revision}/invoices.csv")


def test_six_weeks_through_a_clock_change_with_late_and_corrected_files(clock, receiver, ok, cli):
    hourly_pool()
    truth, settled = {day: metered(day) for day in Period(date(2024, 1, 31), FIRST_DAY - 2 * DAY).dates()}, []
    drop("earlier.csv", pd.concat(truth.values()))
    for day in Period(FIRST_DAY, LAST_DAY).dates():
        table = truth[day - DAY] = metered(day - DAY)
        drop(f"{day - DAY}.csv", table.drop(columns="east_kw") if day - DAY in LATE.dates() else table)
        clock(f"{day} 18:00")
        if day == date(2024, 3, 7):
            drop("late.csv", pd.concat(truth[each][["east_kw"]] for each in LATE.dates()))
        if day == date(2024, 3, 9):
            assert ok("settle", "--period", "2024-02", "--invoice-total", 13000)["revision"] == 3
            ok("approve", "--period", "2024-02")
        if day == date(2024, 3, 20):
            truth[CORRECTED.date()].loc[CORRECTED, "east_kw"] = 200
            drop("corrected.csv", truth[CORRECTED.date()][["east_kw"]])
        if day not in DOWNTIME.dates():
            done = tick() if day.day <= 7 else catch_up()  # then the evening's plan takes in the inbox
            settled += [(str(day), subject) for subject in done if len(subject) == 7]

    assert settled == [
        ("2024-03-04", "2024-02"),
        ("2024-03-07", "2024-02"),
        ("2024-03-20", "2024-02"),
        ("2024-04-06", "2024-03"),
    ]
    unplanned = [date(2024, 4, n) for n in (3, 4, 5)]
    planned = [day for day in Period(FIRST_DAY, LAST_DAY + DAY).dates() if day not in unplanned]
    assert query("SELECT day, status FROM plans ORDER BY plan_id") == [(day, "optimal") for day in planned]
    assert len(pd.read_csv(f"out/dispatch/{SHORT_DAY}.csv")) == 23

    readings = pd.concat(truth.values())
    grid_kw, charge_kwh = readings["east_kw"] + readings["west_kw"], 50 - readings["west.battery_kw"].cumsum()
    assert charge_kwh.between(-0.01, 100.01).all()
    bills = dict(query("SELECT period, arg_max(report->>'bill', revision)::DOUBLE FROM results GROUP BY 1"))
    assert bills == {
        month: pytest.approx(0.10 * grid_kw[month].sum() + 20 * grid_kw[month].max(), abs=0.005)
        for month in ("2024-02", "2024-03")
    }
    assert grid_kw["2024-03"].max() < 140  # 170 with the battery idle
    assert [invoices("2024-02", n)["status"][0] for n in (1, 2)] == ["provisional", "final"]
    # The correction moves money between the members, and the utility's invoice still stands.
    sent, corrected = invoices("2024-02", 3), invoices("2024-02", 4)
    assert (corrected["amount"].sum(), corrected["due"].sum()) == pytest.approx((13000, 0))
    assert (sent["due"] + corrected["due"]).tolist() == pytest.approx(corrected["amount"].tolist())
    assert corrected["due"][0] > 0

    # The corrected peak was five weeks old, and no news.
    peaks = days_above_the_cap(pd.concat(map(metered, truth)))
    assert Counter(receiver.titles()) == {
        "a meter is silent": 1,
        "a new peak above the cap": len(peaks),
        "an approved settlement has a new revision": 1,
    }
    assert [alert["body"][3:13] for alert in receiver.alerts if "peak" in alert["subject"]] == peaks
    assert str(SURPRISE) in peaks
    assert cli("status").status == 0

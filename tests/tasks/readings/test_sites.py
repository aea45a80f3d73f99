"""Assets, a main meter and the year's peak, from the inbox to the readings that are billed."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from peakpool import InputError
from peakpool.calendar.periods import Period, day_starts
from tasks.ingest.loader import load_inbox
from tasks.ingest.steps import check_common_load
from tasks.readers.pool import load_workspace
from tasks.readings.billing import read_billed_readings
from tasks.readings.forecast_errors import forecast_errors
from tasks.readings.late_readings import changed_since
from tasks.readings.series import read_history
from tasks.store.connection import open_store
from tests.support.common import days, load
from tests.support.pools import drop, write_config

POOL = """\
timezone = "America/Los_Angeles"
currency = "USD"
interval_minutes = 60
[tariff]
energy = [{{ price = 0.10 }}]
demand = [{{ name = "peak", price = 120.0{charge} }}]
{tariff}
[[members]]
id = "a"
{a}
[[members]]
id = "b"
{b}
"""
MAIN = '[main_meter]\nid = "grid"\n'
BATTERY = "battery = { capacity_kwh = 100, power_kw = 50, round_trip_efficiency = 1.0 }\n"
STORE = f'[[assets]]\nid = "store"\nowners = {{ a = 0.5, b = 0.5 }}\n{BATTERY}'
YEARLY = ', per = "year"'
FORTNIGHT = "2024-07-01..2024-07-14"
TIMES = days("2024-07-01", "2024-07-14", minutes=60)
WORK_KW = load(TIMES, 0, {3: -40, 18: 40})


def pool(sites="", charge="", tariff="", a="", b=""):
    write_config(POOL.format(charge=charge, tariff=tariff, a=a, b=b) + sites)


def steady(times=TIMES, **kw):
    return pd.DataFrame(
        {f"{site}_kw": value for site, value in ({"a": 100, "b": 50} | kw).items()}, times, dtype=float
    )


def billed(period=FORTNIGHT, settling=True):
    workspace = load_workspace(Path())
    return read_billed_readings(workspace, Period.parse(period, 1), load_inbox(workspace), settling)


def said(readings, words):
    return [warning for warning in readings.warnings if words in warning]


def test_a_forgotten_multiplier_of_the_main_meter_is_named_until_it_is_given():
    pool(MAIN)
    drop("all.csv", steady(grid=2.75))
    workspace = load_workspace(Path())
    [warning] = check_common_load(workspace, load_inbox(workspace))
    assert (
        "multiplier of the main meter (grid) is wrong: its readings would fit if multiplied by 60" in warning
    )
    readings = billed()
    assert said(readings, "multiplied by 60")
    assert readings.provisional_reasons == ["common_load"]
    pool(MAIN + "multiplier = 60")
    assert not said(readings := billed(), "common load")
    assert readings.net_kw.mean().to_dict() == {"a": 100, "b": 50, "grid": 165}


def test_a_gap_in_the_main_meter_is_the_others_sum_plus_the_usual_common_load():
    pool(MAIN)
    table = steady(grid=165)
    table.loc["2024-07-10 12:00", "a_kw"] = 180  # no similar day has this peak
    table.loc["2024-07-10", "grid_kw"] = table.loc["2024-07-03", "b_kw"] = np.nan
    drop("all.csv", table)
    readings = billed()
    assert readings.net_kw["grid"].value_counts().to_dict() == {165: len(TIMES) - 1, 245: 1}
    assert readings.provisional_reasons == ["estimated"]
    assert [warning[:22] for warning in said(readings, "the pool's billed peak")] == [
        "An estimate, of grid, "
    ]


def test_the_main_meters_registers_stay_apart_and_its_history_is_the_import():
    pool(MAIN, YEARLY)
    times = days("2024-06-30", "2024-07-01")
    drop("all.csv", steady(times))
    # In each hour: three quarters at 240 kW, and one that exports 60 kW.
    rows = (f"{at:%F %R},{60 * (at.minute < 45)},{15 * (at.minute == 45)}\n" for at in times)
    drop("grid/utility.csv", "Start,Import kWh,Export kWh\n" + "".join(rows))
    [period] = billed("2024-07-01..2024-07-01").periods
    assert (set(period.net_kw["grid"]), set(period.export_kw)) == ({165}, {15})
    assert set(period.history_kw.loc["2024-06-30", "grid"]) == {180}


def test_before_a_main_meter_is_put_in_it_is_the_sum_of_the_others():
    pool(MAIN + 'meter = { id = "M1", since = 2024-07-08 }')
    drop("all.csv", steady(grid=pd.Series(165, TIMES[7 * 24 :])))
    readings = billed()
    assert (list(readings.net_kw["grid"][:: 7 * 24]), readings.provisional_reasons) == ([150, 165], [])


def test_a_plans_forecast_is_scored_against_the_main_meters_load():
    pool(MAIN, b=BATTERY)
    drop("all.csv", steady(b=50 - WORK_KW, grid=165 - WORK_KW).assign(**{"b.battery_kw": WORK_KW}))
    workspace = load_workspace(Path())
    load_inbox(workspace)
    with open_store(workspace.store) as store:
        history = read_history(store, workspace.config, day_starts(TIMES))
    [error] = forecast_errors(history, pd.DataFrame({"load_kw": 160.0}, TIMES), TIMES)
    assert error.mean_error_kw == 5


def test_a_leavers_readings_are_common_load():
    pool(MAIN, b="left = 2024-07-12")
    drop("all.csv", steady(grid=165))
    readings = billed()
    assert readings.net_kw.iloc[-1].to_dict() == {"a": 100, "b": 0, "grid": 165}
    assert said(readings, "main meter is common load")[0].startswith("b has readings with 2,400.00 kWh")


@pytest.mark.parametrize("column", ["store_kw", "store.battery_kw"])
def test_one_series_is_enough_for_an_asset_that_is_only_a_battery(column):
    pool(MAIN + STORE + "joined = 2024-07-05")
    work_kw = WORK_KW["2024-07-05":]
    table = steady(grid=165 - work_kw.reindex(TIMES, fill_value=0))
    drop("all.csv", table.assign(**{column: work_kw if "battery" in column else -work_kw}))
    readings = billed()
    [period] = readings.periods
    assert list(period.battery_kw["store"]) == list(-period.net_kw["store"]) == [0] * 96 + list(work_kw)
    assert (readings.flags, readings.provisional_reasons, said(readings, "common load")) == ([], [], [])


def test_a_battery_behind_a_members_meter_is_found_to_count_twice():
    pool(MAIN + STORE)
    drop("all.csv", steady(a=100 - WORK_KW, grid=165 - WORK_KW).assign(**{"store.battery_kw": WORK_KW}))
    assert said(billed(), "the common load mirrors store")


def test_a_battery_is_out_on_the_days_whose_plan_it_left_undone(monkeypatch):
    pool(b=BATTERY + 'outages = ["2024-07-09..2024-07-10"]')
    done = {2: 0, 3: 0.05, 4: 0.2, 5: -1, 6: 0, 7: np.nan, 9: 0, 10: np.nan}
    work_kw = WORK_KW * [done.get(day, 1) for day in TIMES.day]
    planned_kw = (WORK_KW * np.where(TIMES.day == 6, 0.01, 1)).to_frame("b")
    monkeypatch.setattr("tasks.readings.billing.published_setpoints", lambda *_: planned_kw)
    drop("all.csv", steady(b=50 - work_kw.fillna(0)).assign(**{"b.battery_kw": work_kw}))
    readings = billed()
    assert readings.days_undone == {"b": [date(2024, 7, day) for day in (2, 3, 5)]}
    works = readings.periods[0].batteries["b"].works_on(pd.date_range("2024-07-01", periods=14))
    assert list(np.flatnonzero(~works) + 1) == [2, 3, 5, 9, 10]
    assert said(readings, "its plan on 2024-07-02..2024-07-03")
    assert [flag.start.day for flag in readings.flags if flag.kind == "battery_gap"] == [7]
    assert readings.adherence["b"].days == 11
    assert billed(settling=False).days_undone == {}


def test_the_utilitys_substitutes_can_be_final():
    drop("b.csv", steady(TIMES[:24])[["b_kw"]])
    drop("a/a.csv", "Start,kWh,Status\n" + "".join(f"{at:%F %R},100,estimated\n" for at in TIMES[:24]))
    for setting, reasons in (("", ["estimated"]), ("substitutes_final = true", [])):
        pool(tariff=setting)
        assert billed("2024-07-01..2024-07-01").provisional_reasons == reasons


def test_a_year_is_one_game_from_the_pools_first_day_and_asks_for_the_peak_so_far():
    pool(charge=YEARLY, b="joined = 2024-12-01")
    drop("all.csv", steady(days("2024-11-01", "2024-12-31", minutes=60)))
    year = billed("2024")
    assert [year.label, *(period.label for period in year.periods)] == ["2024", "2024"]
    assert year.priced == Period(date(2024, 11, 1), date(2024, 12, 31))
    assert year.provisional_reasons == ["year"]
    assert said(year, "peak_so_far")
    assert not said(year, "ratchet")
    # Zeros before b joined would count as months without energy, in the hours of use.
    assert year.periods[0].history_kw.index[0].date() == year.priced.first

    pool(charge=YEARLY + ", peak_so_far = { 2024 = 200 }", b="joined = 2024-12-01")
    assert not said(billed("2024-12"), "peak_so_far")
    drop("correction.csv", steady(days("2024-11-05", minutes=60), a=300))
    workspace = load_workspace(Path())
    load_inbox(workspace)
    with open_store(workspace.store) as store:
        assert [changed_since(store, workspace, label, 1) for label in ("2024-12", "2024", "2025-01")] == [
            24,
            24,
            0,
        ]


def test_a_range_from_january_remembers_it_and_a_running_year_is_provisional():
    pool(charge=YEARLY)
    drop("all.csv", steady(days("2024-01-01", "2024-02-03", minutes=60)))
    _, february = billed("2024-01-01..2024-02-03").periods
    assert february.history_kw.loc["2024-01", "a"].mean() == 100
    assert billed("2024").provisional_reasons == ["unfinished"]


def test_a_main_meter_that_lacks_too_much_is_refused():
    pool(MAIN)
    drop("all.csv", steady())
    with pytest.raises(InputError, match="100% of grid"):
        billed()


def test_a_gap_in_an_earlier_month_is_no_ratchets_and_leaves_a_main_meters_bill_alone():
    table = steady(days("2024-01-01", "2024-02-01", minutes=60), grid=165)
    table.loc["2024-01-10", "a_kw"] = table.loc["2024-01-20", "grid_kw"] = np.nan
    drop("all.csv", table)
    pool(MAIN, YEARLY)
    readings = billed("2024-02")
    of_the_main_meter, of_a_member = said(readings, "earlier months lack readings")
    assert "grid from 2024-01-20" in of_the_main_meter
    assert "peak_so_far" in of_the_main_meter
    assert "a from 2024-01-10" in of_a_member
    assert not said(readings, "ratchet")
    assert set(readings.periods[0].history_kw["grid"]) == {165}

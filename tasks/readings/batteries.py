"""What the batteries did on the days that are billed: their readings, gaps and undone plans."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import listing
from peakpool.settlement.adherence import days_undone, days_worked_in_outages
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from tasks.pages.notices import gap_warnings
from tasks.readings.filling import metered_batteries
from tasks.readings.flags import flags_of_table

IMPLAUSIBLE_POWER = 1.5  # times the rated power: more than metering error or a short overload explains


@dataclass(frozen=True, eq=False)
class BatteryReadings:
    """The batteries' power in one billing period. It has only those with readings, and 0 in their gaps."""

    kw: pd.DataFrame
    flags: list[QualityFlag]
    gap_warnings: list[str]
    unmetered: list[str]


def battery_readings(config: PoolConfig, battery_kw: pd.DataFrame, period: Period) -> BatteryReadings:
    """A battery needs no readings during an outage."""
    times, minutes = config.intervals(period), config.interval_minutes
    kw, days = metered_batteries(battery_kw.loc[times], config), calendar_days(times)
    works = {name: battery.works_on(days) for name, battery in config.batteries.items()}
    for name in kw.columns:
        kw[name] = kw[name].mask(kw[name].isna() & ~works[name], 0.0)
    present = config.membership.among(config.batteries, period)
    return BatteryReadings(
        kw.fillna(0.0),
        flags_of_table(kw.isna(), minutes, "battery_gap"),
        gap_warnings("battery_gaps", kw, minutes),
        [name for name in present if name not in kw and works[name].any()],
    )


def overload_warnings(config: PoolConfig, battery_kw: pd.DataFrame) -> list[str]:
    return [
        f"The battery of {name} reads up to {highest_kw:,.0f} kW, but its power_kw is {battery.power_kw:g}. "
        "Check the unit."
        for name, battery in config.batteries.items()
        if (highest_kw := battery_kw[name].abs().max()) > IMPLAUSIBLE_POWER * battery.power_kw
    ]


def undone_plans(
    config: PoolConfig, battery_kw: pd.DataFrame, planned_kw: pd.DataFrame
) -> dict[str, list[date]]:
    """The days whose plan each battery left undone, for those that have any."""
    hours = config.interval_minutes / 60
    found = {
        name: days_undone(config.batteries[name], battery_kw[name], planned_kw[name], hours)
        for name in battery_kw.columns
    }
    return {name: days for name, days in found.items() if days}


def unpaid_day_warnings(
    config: PoolConfig, battery_kw: pd.DataFrame, undone: dict[str, list[date]]
) -> list[str]:
    """Warnings that name the days for which a battery earns nothing, though pool.toml or its plan differs."""
    warnings = [
        f"The battery of {name} did less than a tenth of its plan on {_in_words(days)}, so it earns nothing "
        "for that time. If it did work, correct its readings."
        for name, days in undone.items()
    ]
    for name in battery_kw.columns:
        if days := days_worked_in_outages(config.batteries[name], battery_kw[name]):
            warnings.append(
                f"The battery of {name} worked on {_in_words(days)}, within its outages in pool.toml, so it "
                "earns nothing for that time. Check the dates."
            )
    return warnings


def _in_words(days: list[date]) -> str:
    """The days, with each run of them as a range."""
    runs: list[Period] = []
    for day in days:
        first = runs.pop().first if runs and (day - runs[-1].last).days == 1 else day
        runs.append(Period(first, day))
    return listing([f"{run.first}..{run.last}" if run.days > 1 else str(run.first) for run in runs], most=16)

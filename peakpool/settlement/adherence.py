"""How closely a battery followed the published plans."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from peakpool.calendar.periods import calendar_days
from peakpool.storage.battery import Battery

SETPOINT_TOLERANCE = 0.05  # of the battery's power
LEAST_DONE = 0.1  # of a day's plan, for the day to count as worked
LEAST_PLANNED = 0.05  # of the battery's capacity: a plan that moves less asks for next to nothing


@dataclass(frozen=True)
class Adherence:
    """How often a battery kept to its setpoints.

    Intervals in which plan and battery both rest do not count, or a dead battery would score well. Nor do
    the days of its outages.
    """

    days: int  # that have both a plan and readings
    intervals: int
    on_plan: int
    tolerance_kw: float
    mean_error_kw: float


def adherence(battery: Battery, metered_kw: pd.Series, planned_kw: pd.Series) -> Adherence | None:
    both = _compared(battery, metered_kw, planned_kw)
    if both.empty:
        return None
    tolerance_kw = SETPOINT_TOLERANCE * battery.power_kw
    error_kw = (both["metered"] - both["planned"]).abs()[(both.abs() > tolerance_kw).any(axis=1)]
    return Adherence(
        days=calendar_days(pd.DatetimeIndex(both.index)).nunique(),
        intervals=len(error_kw),
        on_plan=int((error_kw <= tolerance_kw).sum()),
        tolerance_kw=tolerance_kw,
        mean_error_kw=round(float(error_kw.mean()), 3) if len(error_kw) else 0.0,
    )


def days_undone(
    battery: Battery, metered_kw: pd.Series, planned_kw: pd.Series, step_hours: float
) -> list[date]:
    """The days on which the battery moved less than a tenth of the plan's energy in the planned direction."""
    both = _compared(battery, metered_kw, planned_kw)
    done_kw = (both["metered"] * np.sign(both["planned"])).clip(lower=0)
    days = pd.DatetimeIndex(both.index).date
    done_kwh, planned_kwh = (kw.groupby(days).sum() * step_hours for kw in (done_kw, both["planned"].abs()))
    is_undone = (planned_kwh > LEAST_PLANNED * battery.capacity_kwh) & (done_kwh < LEAST_DONE * planned_kwh)
    return list(is_undone.index[is_undone])


def days_worked_in_outages(battery: Battery, metered_kw: pd.Series) -> list[date]:
    times = pd.DatetimeIndex(metered_kw.index)
    moves = metered_kw.abs().to_numpy() > SETPOINT_TOLERANCE * battery.power_kw
    return sorted(set(times[moves & ~battery.works_on(calendar_days(times))].date))


def _compared(battery: Battery, metered_kw: pd.Series, planned_kw: pd.Series) -> pd.DataFrame:
    """The intervals that have both a reading and a setpoint, outside the battery's outages."""
    both = pd.DataFrame({"metered": metered_kw, "planned": planned_kw}).dropna()
    return both.loc[battery.works_on(calendar_days(pd.DatetimeIndex(both.index)))]

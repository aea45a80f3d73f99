"""How closely a battery followed the published plans."""

from dataclasses import dataclass

import pandas as pd

from peakpool.calendar.periods import calendar_days
from peakpool.storage.battery import Battery

SETPOINT_TOLERANCE = 0.05  # of the battery's power


@dataclass(frozen=True)
class Adherence:
    """How often a battery kept to its setpoints.

    Intervals in which plan and battery both rest do not count, or a dead battery would score well.
    """

    days: int  # that have both a plan and readings
    intervals: int
    on_plan: int
    tolerance_kw: float
    mean_error_kw: float


def adherence(battery: Battery, metered_kw: pd.Series, planned_kw: pd.Series) -> Adherence | None:
    both = pd.DataFrame({"metered": metered_kw, "planned": planned_kw}).dropna()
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

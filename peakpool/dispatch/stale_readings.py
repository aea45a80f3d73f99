"""Whose readings are too old to plan on."""

from datetime import date, timedelta

import pandas as pd

from peakpool.calendar.periods import DAY, midnight
from peakpool.forecasting.snapshot import Snapshot

USUAL_DELAY = 3 * DAY  # utilities' files come a day or two late, or after the weekend


def stale_readings(
    snapshot: Snapshot, times: pd.DatetimeIndex, longest_delay: timedelta
) -> dict[str, date | None]:
    """The sites whose readings are overdue, each with the last day read, or None if the snapshot has none.

    Nothing is overdue from a member that has only just joined, or whose forecast covers all of `times`.
    Behind a main meter, only its own readings can be.
    """
    due_until, step = snapshot.as_of - longest_delay, timedelta(minutes=snapshot.minutes)
    sites = [snapshot.main_meter] if snapshot.main_meter else snapshot.load_kw.columns
    is_forecast = snapshot.forecast_kw.reindex(index=times, columns=sites).notna().all()
    last_days = {}
    for member in is_forecast.index[~is_forecast]:
        read, joined = snapshot.net_kw[member].dropna().index, snapshot.membership.joined.get(member)
        is_new = joined and midnight(joined, times.tz) >= due_until
        if not is_new and (read.empty or read[-1] + step < due_until):
            last_days[member] = None if read.empty else read[-1].date()
    return last_days

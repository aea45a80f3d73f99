"""Whether the batteries have a plan to follow. This reads the store, and starts no Prefect."""

from datetime import date

import pandas as pd

from peakpool.periods import DAY
from schemas.results import StatusReport
from tasks.folder import PoolFolder
from tasks.store import plans, series
from tasks.store.connection import open_store


def pool_status(pool: PoolFolder, now: pd.Timestamp) -> StatusReport:
    planned: dict[date, str] = {}
    span = None
    if pool.store.exists():
        with open_store(pool.store) as store:
            planned, span = plans.status_by_day(store, now), series.metered_span(store, pool.config, now)
    today = now.date()
    problems = [
        f"The plan for {day} is a fallback. Read the warnings of its run."
        for day, status in planned.items()
        if day >= today and status == "fallback"
    ]
    unplanned = max((day for day in planned if day <= today), default=today)
    while unplanned in planned:
        unplanned += DAY
    if unplanned <= today and pool.site.batteries_on(today):
        problems.insert(0, f"Today has no plan. Make one: peakpool dispatch --date {today} --as-of now")
    return StatusReport(
        as_of=now.to_pydatetime(),
        last_plan=max(planned, default=None),
        first_unplanned=unplanned,
        readings_until=span[1].to_pydatetime() if span else None,
        problems=problems,
    )

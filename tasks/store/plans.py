"""Published plans, and each battery's state of charge as planned and as measured."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import pandas as pd

from peakpool.dispatch.plan import BATTERY_COLUMNS, POOL_COLUMNS, Plan
from schemas.results.dispatch import DispatchReport
from tasks.store.connection import Store, last_id, scalar
from tasks.store.forecasts import by_member, register_cutoffs


@dataclass(frozen=True)
class PublishedPlan:
    """A stored plan. `text` is the day's CSV file as that plan left it."""

    plan_id: int
    as_of: datetime
    status: str
    minutes: int
    text: str


def last_published(store: Store, day: date) -> PublishedPlan | None:
    query = (
        "SELECT plan_id, as_of, status, minutes, published FROM plans WHERE day = ? ORDER BY 1 DESC LIMIT 1"
    )
    return next((PublishedPlan(*row) for row in store.execute(query, [day]).fetchall()), None)


def add_plan(store: Store, plan: Plan, report: DispatchReport, text: str) -> None:
    """Store a plan, unless it only repeats the day's last one."""
    last = last_published(store, report.date)
    if last and (last.as_of, last.status, last.text) == (report.as_of.astimezone(UTC), report.status, text):
        return
    plan_id = last_id(store, "plans", "plan_id") + 1
    document = report.model_dump_json(exclude={"file", "picture", "delivered"})
    store.execute(
        "INSERT INTO plans VALUES (?, ?, ?, ?, ?, now(), ?, ?)",
        [plan_id, report.date, report.as_of, report.status, round(plan.step_hours * 60), document, text],
    )
    rows = pd.DataFrame({"plan_id": plan_id, "start": plan.times.tz_convert("UTC")})
    columns = {name: getattr(plan, name) for name in POOL_COLUMNS}
    store.append("plan_grid", rows.assign(**columns), by_name=True)
    for member in plan.battery_kw:
        columns = {name: getattr(plan, name)[member] for name in BATTERY_COLUMNS}
        store.append("plan_setpoints", rows.assign(member=member, **columns), by_name=True)


def published_rows_before(store: Store, day: date, until: pd.Timestamp, as_of: pd.Timestamp) -> pd.DataFrame:
    """The day's intervals before `until` as last published by `as_of`, with the columns of a plan's file."""
    query = """
        SELECT * FROM {} JOIN plans USING (plan_id) WHERE day = ? AND start < ? AND as_of <= ?
        QUALIFY plan_id = max(plan_id) OVER (PARTITION BY start) ORDER BY start
    """
    grid, setpoints = (
        store.execute(query.format(table), [day, until, as_of]).df().set_index("start").tz_convert(until.tz)
        for table in ("plan_grid", "plan_setpoints")
    )
    batteries = [
        rows[list(BATTERY_COLUMNS)].add_prefix(f"{member}.") for member, rows in setpoints.groupby("member")
    ]
    return pd.concat([grid[list(POOL_COLUMNS)], *batteries], axis=1)


def planned_load(store: Store, cutoffs: pd.Series) -> pd.DataFrame:
    """The load and its band in each interval, as the last plan made by its cutoff expected them."""
    register_cutoffs(store, cutoffs)
    query = """
        SELECT start, load_kw, load_low_kw, load_high_kw
        FROM plan_grid JOIN plans USING (plan_id) JOIN cutoffs USING (start) WHERE as_of <= cutoff
        QUALIFY plan_id = max(plan_id) OVER (PARTITION BY start) ORDER BY start
    """
    return store.execute(query).df().set_index("start").tz_convert(cutoffs.dt.tz)


def published_setpoints(store: Store, times: pd.DatetimeIndex, minutes: int) -> pd.DataFrame:
    """Each battery's setpoint in kW: the one in force when the interval began, or else a later one."""
    query = """
        SELECT start, member, battery_kw FROM plan_setpoints JOIN plans USING (plan_id)
        WHERE start BETWEEN ? AND ? AND minutes = ?
        QUALIFY 1 = row_number() OVER (
            PARTITION BY member, start ORDER BY created_at <= start DESC, plan_id DESC
        )
    """
    rows = store.execute(query, [times[0], times[-1], minutes]).df()
    return by_member(rows, "battery_kw", times)


def unmetered_batteries(
    store: Store, since: pd.Timestamp, as_of: pd.Timestamp, main_meter: str | None = None
) -> list[str]:
    """Batteries that were not read while they had work to do, though their meter or the main meter was."""
    query = """
        SELECT planned.member FROM plan_setpoints planned JOIN raw_readings metered USING (start)
        WHERE metered.member IN (planned.member, ?)
            AND start >= ? AND start + to_minutes(minutes) <= ? AND battery_kw <> 0
        GROUP BY 1 HAVING NOT bool_or(quantity = 'battery_kw') ORDER BY 1
    """
    return [member for (member,) in store.execute(query, [main_meter, since, as_of]).fetchall()]


def published_caps(store: Store, times: pd.DatetimeIndex) -> pd.Series:
    """The peak cap in kW of each interval's last plan, or NaN where there is none."""
    query = """
        SELECT start, peak_cap_kw FROM plan_grid JOIN plans USING (plan_id) WHERE start BETWEEN ? AND ?
        QUALIFY plan_id = max(plan_id) OVER (PARTITION BY start)
    """
    rows = store.execute(query, [times[0], times[-1]]).df()
    return rows.set_index("start")["peak_cap_kw"].tz_convert(times.tz).reindex(times).astype(float)


def measured_soc(store: Store, member: str, as_of: pd.Timestamp) -> tuple[pd.Timestamp, float] | None:
    """When the state of charge was last measured by `as_of`, and its value in kWh."""
    query = """
        SELECT start + to_minutes(minutes) AS measured_at, value FROM raw_readings
        WHERE member = ? AND quantity = 'soc_kwh' AND measured_at <= ?
        ORDER BY measured_at DESC, rank DESC LIMIT 1
    """
    rows = store.execute(query, [member, as_of]).fetchall()
    return (pd.Timestamp(rows[0][0]).tz_convert(as_of.tz), rows[0][1]) if rows else None


def planned_soc(store: Store, member: str, until: pd.Timestamp, as_of: pd.Timestamp) -> float | None:
    """The state of charge in kWh that the plans known at `as_of` last expected before `until`."""
    query = """
        SELECT soc_kwh FROM plan_setpoints JOIN plans USING (plan_id)
        WHERE member = ? AND start < ? AND as_of <= ? ORDER BY start DESC, plan_id DESC LIMIT 1
    """
    soc_kwh: float | None = scalar(store, query, member, until, as_of)
    return soc_kwh


def published_power(
    store: Store, member: str, since: pd.Timestamp, until: pd.Timestamp, as_of: pd.Timestamp
) -> pd.Series:
    """A battery's setpoints in kW between two times, as last published by `as_of`."""
    query = """
        SELECT start, arg_max(battery_kw, plan_id) AS power_kw FROM plan_setpoints JOIN plans USING (plan_id)
        WHERE member = ? AND as_of <= ? AND start >= ? AND start < ? GROUP BY start
    """
    return store.execute(query, [member, as_of, since, until]).df().set_index("start")["power_kw"]

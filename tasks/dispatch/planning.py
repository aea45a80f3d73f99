"""Make a day's plan, check it, and publish it."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from prefect.artifacts import create_table_artifact

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY, Period
from peakpool.dispatch.plan import TOLERANCE_KWH, Plan, check_plan
from peakpool.dispatch.planner import plan_day
from peakpool.errors import listing
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.storage.battery import roll_forward
from schemas.config.pool import PoolConfig
from schemas.results.common import ForecastError
from schemas.results.dispatch import DispatchReport
from tasks.dispatch.chart import plan_chart
from tasks.dispatch.report import plan_report, plan_summary
from tasks.notify import alert_messages
from tasks.notify.alerts import raise_alerts
from tasks.pages.artifacts import artifact_key, show_summary
from tasks.pages.charts import data_uri
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.flags import flag_warnings, flags_of_findings
from tasks.readings.history import read_history
from tasks.readings.series import of_batteries
from tasks.step import in_a_run, step
from tasks.store import plans
from tasks.store.connection import Store, open_store, transaction
from tasks.store.plans import add_plan, rows_before
from tasks.workspace.files import timed_csv
from tasks.workspace.requests import PlanRequest, needs_a_plan
from tasks.workspace.writing import remove_drafts, write_atomically

WARNED_OF = pd.Timedelta(days=7)  # older suspect readings stay out of the forecast without a word
STALE = 3 * DAY


@dataclass(frozen=True, eq=False)
class StartSoc:
    start_kwh: dict[str, float]
    warnings: list[str]


@step("forecast the load")
def forecast_load(
    workspace: LoadedWorkspace, request: PlanRequest, known: Snapshot, exact: bool
) -> LoadScenarios:
    return forecast(known, request.day, workspace.tariff.holidays, exact)


@step("plan the day")
def make_plan(workspace: LoadedWorkspace, known: Snapshot, outlook: LoadScenarios, charges: StartSoc) -> Plan:
    plan = plan_day(workspace.spec, known, outlook, charges.start_kwh)
    marks = flags_of_findings(known.findings, pd.DatetimeIndex(known.net_kw.index), known.minutes)
    recent = [mark for mark in marks if mark.end > known.as_of - WARNED_OF]
    return replace(plan, warnings=plan.warnings + charges.warnings + flag_warnings(recent))


@step("check the plan")
def checked(workspace: LoadedWorkspace, plan: Plan) -> Plan:
    check_plan(plan, workspace.spec.batteries_on(plan.times[0].date()))
    return plan


@step("publish the plan")
def publish_plan(
    workspace: LoadedWorkspace,
    request: PlanRequest,
    plan: Plan,
    errors: list[ForecastError],
    warnings: list[str],
) -> DispatchReport:
    report = plan_report(workspace, request, plan, errors, warnings)
    table = pd.DataFrame(plan.columns(), plan.times)
    # A controller may still be in the interval before a re-plan's first.
    with open_store(workspace.store) as store:
        if len(earlier := rows_before(store, request.day, request.begins, request.as_of)):
            table = pd.concat([earlier.reindex(columns=table.columns), table])
    text, picture = timed_csv(table), plan_chart(workspace, report, table)
    remove_drafts(Path(report.file).parent)
    # Later plans assume that this one was followed, so it is stored only if its file was written.
    with open_store(workspace.store) as store, transaction(store):
        add_plan(store, plan, report, text)
        write_atomically(Path(report.picture), picture)
        write_atomically(Path(report.file), text)
    if plan.status == "fallback" and needs_a_plan(workspace.config, request.day):
        raise_alerts(workspace, [alert_messages.fallback(request.day, report.warnings[0])])
    show_plan(workspace, report, table, picture)
    return report


def show_plan(workspace: LoadedWorkspace, report: DispatchReport, table: pd.DataFrame, picture: str) -> None:
    if not in_a_run():
        return
    show_summary(workspace, "plan", plan_summary(report), f"\n\n![The plan]({data_uri(picture)})")
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    create_table_artifact(
        [
            {"timestamp": start.isoformat()} | {str(column): value for column, value in row.items()}
            for start, row in zip(table.index, rows, strict=True)
        ],
        key=artifact_key(workspace, "setpoints"),
        description=f"Setpoints for {report.date}",
    )


@step("gather what is known")
def take_snapshot(workspace: LoadedWorkspace, request: PlanRequest) -> Snapshot:
    with open_store(workspace.store) as store:
        day = Period(request.day, request.day)
        record = read_history(store, workspace, day, request.as_of, ended_by=request.as_of)
    return Snapshot(record, request.as_of, request.day)


@step("find the batteries' charge")
def find_start_soc(workspace: LoadedWorkspace, request: PlanRequest) -> StartSoc:
    start_kwh, warnings, batteries = {}, [], workspace.spec.batteries_on(request.day)
    with open_store(workspace.store) as store:
        unmetered = plans.unmetered(store, request.as_of - 7 * DAY, request.as_of)
        if members := [member for member in unmetered if member in batteries]:
            warnings.append(
                f"{listing(members)}: there are no readings of <id>.battery_kw. If the plans were followed, "
                "the batteries' work is mistaken for load, and later plans save far less. Add that column."
            )
        for member, battery in batteries.items():
            charge_kwh, measured_at = _charge(store, workspace.config, member, request)
            if measured_at and request.as_of - measured_at > STALE:
                warnings.append(
                    f"The charge of {member} was last measured on {measured_at:%F}, and may be off."
                )
            start_kwh[member] = min(charge_kwh, battery.capacity_kwh)
            if not battery.min_kwh - TOLERANCE_KWH <= charge_kwh <= battery.max_kwh + TOLERANCE_KWH:
                warnings.append(
                    f"The battery of {member} holds {charge_kwh:,.1f} kWh, outside its limits of "
                    f"{battery.min_kwh:,.1f} to {battery.max_kwh:,.1f} kWh. The plan starts from "
                    f"{start_kwh[member]:,.1f} kWh."
                )
    return StartSoc(start_kwh, warnings)


def _charge(
    store: Store, config: PoolConfig, member: str, request: PlanRequest
) -> tuple[float, pd.Timestamp | None]:
    """The charge when the plan begins, and when it was last measured."""
    battery, step_hours = config.batteries[member], config.interval_minutes / 60
    if measured := plans.measured_soc(store, member, request.as_of):
        measured_at, charge_kwh = measured
        power_kw = _power_since(store, config, member, measured_at, request)
        return roll_forward(battery, charge_kwh, power_kw, step_hours), measured_at
    planned_kwh = plans.planned_soc(store, member, request.begins, request.as_of)
    return battery.target_kwh if planned_kwh is None else planned_kwh, None


def _power_since(
    store: Store, config: PoolConfig, member: str, since: pd.Timestamp, request: PlanRequest
) -> Floats:
    """The battery's power until the plan begins: as metered, or else as last published."""
    times = config.intervals(Period(since.date(), max(since, request.begins).date()))
    times = times[(times >= since) & (times < request.begins)]
    metered_kw = of_batteries(store, config, "battery_kw", times, request.as_of, [member])[member]
    published_kw = plans.published_power(store, member, since, request.begins, request.as_of)
    power_kw = metered_kw.tz_convert("UTC").combine_first(published_kw)
    return power_kw.dropna().sort_index().to_numpy(dtype=float)

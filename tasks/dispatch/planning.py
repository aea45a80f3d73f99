"""The steps of `dispatch`: read the inputs, forecast the load, plan the day, and publish the plan."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd
from prefect.artifacts import create_table_artifact

from peakpool.arrays import Floats
from peakpool.calendar.periods import DAY, Period, calendar_days
from peakpool.dispatch.plan import TOLERANCE_KWH, Plan, check_plan
from peakpool.dispatch.planner import plan_day
from peakpool.errors import listing
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.scenarios import LoadScenarios
from peakpool.forecasting.snapshot import Snapshot
from peakpool.storage.battery import roll_forward
from schemas.config.pool import PoolConfig, needs_a_plan
from schemas.results.common import ForecastError
from schemas.results.dispatch import DispatchReport
from schemas.results.ingest import IngestReport
from tasks.dispatch.report import plan_chart, plan_report, plan_summary
from tasks.notify import alert_messages
from tasks.notify.alerts import raise_alerts
from tasks.pages.artifacts import artifact_key, show_summary
from tasks.pages.charts import data_uri
from tasks.pages.notices import sentence
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.flags import flag_warnings, flags_of_masks
from tasks.readings.series import battery_series, planning_history
from tasks.step import in_a_run, step
from tasks.store import plans
from tasks.store.connection import Store, open_store, transaction
from tasks.workspace.arguments import PlanRequest
from tasks.workspace.files import remove_drafts, time_series_csv, write_atomically

WARNING_HORIZON = pd.Timedelta(days=7)  # older suspect readings stay out of the forecast without a warning
STALE = 3 * DAY  # for a measured state of charge


@dataclass(frozen=True, eq=False)
class PlanInputs:
    """What the store knew at the time of the request, with the warnings about it."""

    request: PlanRequest
    snapshot: Snapshot
    start_kwh: dict[str, float]
    warnings: list[str]


@step("read the history and the state of charge")
def read_inputs(workspace: LoadedWorkspace, request: PlanRequest, ingested: IngestReport) -> PlanInputs:
    day = Period(request.day, request.day)
    with open_store(workspace.store) as store:
        history = planning_history(store, workspace, day, request.as_of, live=True)
        start_kwh, warnings = _start_soc(store, workspace, request)
    snapshot = Snapshot(history, request.as_of, request.day)
    flags = flags_of_masks(snapshot.flagged, pd.DatetimeIndex(snapshot.net_kw.index), snapshot.minutes)
    warnings += flag_warnings([flag for flag in flags if flag.end > request.as_of - WARNING_HORIZON])
    return PlanInputs(request, snapshot, start_kwh, warnings + ingested.all_warnings)


@step("forecast the load")
def forecast_load(workspace: LoadedWorkspace, inputs: PlanInputs, exact: bool) -> LoadScenarios:
    return forecast(inputs.snapshot, inputs.request.day, workspace.tariff.holidays, exact)


@step("plan the day")
def make_plan(workspace: LoadedWorkspace, inputs: PlanInputs, scenarios: LoadScenarios) -> Plan:
    """A plan that has passed its check."""
    plan = plan_day(workspace.spec, inputs.snapshot, scenarios, inputs.start_kwh)
    check_plan(plan, workspace.spec.batteries_on(inputs.request.day))
    return plan


@step("publish the plan")
def publish_plan(
    workspace: LoadedWorkspace, inputs: PlanInputs, plan: Plan, errors: list[ForecastError]
) -> DispatchReport:
    """Store the plan, write its file and its chart, and raise an alert if it is a fallback."""
    request = inputs.request
    report = plan_report(workspace, request, plan, errors, inputs.warnings)
    table = pd.DataFrame(plan.columns(), plan.times)
    # A controller may still be in the interval before a re-plan's first.
    with open_store(workspace.store) as store:
        if len(earlier := plans.published_rows_before(store, request.day, request.begins, request.as_of)):
            table = pd.concat([earlier.reindex(columns=table.columns), table])
            table = table.fillna({f"{name}.outage": 1 for name in plan.out_of_service})  # for the whole day
    text, picture = time_series_csv(table), plan_chart(workspace, report, table)
    remove_drafts(Path(report.file).parent)
    # Later plans assume that this one was followed, so it is stored only if its file was written.
    with open_store(workspace.store) as store, transaction(store):
        plans.add_plan(store, plan, report, text)
        write_atomically(Path(report.picture), picture)
        write_atomically(Path(report.file), text)
    if plan.fallback_reason and needs_a_plan(workspace.config, request.day):
        raise_alerts(workspace, [alert_messages.fallback(request.day, sentence(plan.fallback_reason))])
    if in_a_run():
        _show_plan(workspace, report, table, picture)
    return report


def _show_plan(workspace: LoadedWorkspace, report: DispatchReport, table: pd.DataFrame, picture: str) -> None:
    show_summary(workspace, "plan", plan_summary(report), f"\n\n![The plan]({data_uri(picture)})")
    cells = table.astype(object).where(table.notna(), None)
    cells.insert(0, "timestamp", [start.isoformat() for start in table.index])
    rows = cast(list[dict[str, Any]], cells.to_dict("records"))
    create_table_artifact(rows, artifact_key(workspace, "setpoints"), f"Setpoints for {report.date}")


def _start_soc(
    store: Store, workspace: LoadedWorkspace, request: PlanRequest
) -> tuple[dict[str, float], list[str]]:
    """Each battery's state of charge when the plan begins, and the warnings about it."""
    start_kwh, warnings, batteries = {}, [], workspace.spec.batteries_on(request.day)
    main_meter = workspace.config.sharing.main_meter
    unmetered = plans.unmetered_batteries(store, request.as_of - 7 * DAY, request.as_of, main_meter)
    week = workspace.config.intervals(Period(request.as_of.date() - 7 * DAY, request.as_of.date()))
    read_kw = battery_series(
        store,
        workspace.config,
        "battery_kw",
        week,
        request.as_of,
        [name for name in unmetered if name in batteries],
    )
    # The meter of an asset that is only a battery stands for that battery.
    if members := [
        name
        for name in read_kw.columns
        if name not in workspace.config.sharing.owners or read_kw[name].isna().all()
    ]:
        warnings.append(
            f"{listing(members)}: there are no readings of <id>.battery_kw. If the plans were followed, "
            "the batteries' work is mistaken for load, and later plans save far less. Add that column."
        )
    for member, battery in batteries.items():
        if measured := plans.measured_soc(store, member, request.as_of):
            at, measured_kwh = measured
            power_kw = _power_since(store, workspace.config, member, at, request)
            soc_kwh = roll_forward(battery, measured_kwh, power_kw, workspace.config.interval_minutes / 60)
            if request.as_of - at > STALE:
                warnings.append(
                    f"The state of charge of {member} was last measured on {at:%F}, and may be off."
                )
        else:
            planned_kwh = plans.planned_soc(store, member, request.begins, request.as_of)
            soc_kwh = battery.target_kwh if planned_kwh is None else planned_kwh
        start_kwh[member] = min(soc_kwh, battery.capacity_kwh)
        if not battery.min_kwh - TOLERANCE_KWH <= soc_kwh <= battery.max_kwh + TOLERANCE_KWH:
            warnings.append(
                f"The battery of {member} holds {soc_kwh:,.1f} kWh, outside its limits of "
                f"{battery.min_kwh:,.1f} to {battery.max_kwh:,.1f} kWh. The plan starts from "
                f"{start_kwh[member]:,.1f} kWh."
            )
    return start_kwh, warnings


def _power_since(
    store: Store, config: PoolConfig, member: str, since: pd.Timestamp, request: PlanRequest
) -> Floats:
    """The battery's power until the plan begins: as metered, or else as last published."""
    times = config.intervals(Period(since.date(), max(since, request.begins).date()))
    times = times[(times >= since) & (times < request.begins)]
    metered_kw = battery_series(store, config, "battery_kw", times, request.as_of, [member])[member]
    published_kw = plans.published_power(store, member, since, request.begins, request.as_of)
    # A plan may have been published before the outage was entered.
    days = calendar_days(pd.DatetimeIndex(published_kw.index).tz_convert(config.timezone))
    published_kw = published_kw[config.batteries[member].works_on(days)]
    power_kw = metered_kw.tz_convert("UTC").combine_first(published_kw)
    return power_kw.dropna().sort_index().to_numpy(dtype=float)

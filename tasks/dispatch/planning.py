"""Make a day's plan, check it, and publish it."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from peakpool.dispatch.plan import Plan, check_plan
from peakpool.dispatch.planner import plan_day
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.scenarios import Outlook
from peakpool.forecasting.snapshot import Known
from schemas.results.settlement import DispatchReport, ForecastError
from tasks.dispatch.chart import plan_chart
from tasks.dispatch.report import plan_report
from tasks.dispatch.starting_state import Charges
from tasks.notify import alert_messages as troubles
from tasks.notify.alerts import raise_alerts
from tasks.pages.artifacts import show_plan
from tasks.readers.pool import PoolFolder
from tasks.readings.flags import in_words, marks_of_findings
from tasks.service.timetable import needs_a_plan
from tasks.step import step
from tasks.store.connection import open_store, transaction
from tasks.store.plans import add_plan, rows_before
from tasks.workspace.files import timed_csv
from tasks.workspace.requests import PlanRequest
from tasks.workspace.writing import remove_drafts, write_atomically

WARNED_OF = pd.Timedelta(days=7)  # older suspect readings stay out of the forecast without a word


@step("forecast the load")
def forecast_load(pool: PoolFolder, request: PlanRequest, known: Known, exact: bool) -> Outlook:
    return forecast(known, request.day, pool.tariff.holidays, exact)


@step("plan the day")
def make_plan(pool: PoolFolder, known: Known, outlook: Outlook, charges: Charges) -> Plan:
    plan = plan_day(pool.site, known, outlook, charges.start_kwh)
    marks = marks_of_findings(known.findings, pd.DatetimeIndex(known.net_kw.index), known.minutes)
    recent = [mark for mark in marks if mark.end > known.as_of - WARNED_OF]
    return replace(plan, warnings=plan.warnings + charges.warnings + in_words(recent))


@step("check the plan")
def checked(pool: PoolFolder, plan: Plan) -> Plan:
    check_plan(plan, pool.site.batteries_on(plan.times[0].date()))
    return plan


@step("publish the plan")
def publish_plan(
    pool: PoolFolder, request: PlanRequest, plan: Plan, errors: list[ForecastError], warnings: list[str]
) -> DispatchReport:
    report = plan_report(pool, request, plan, errors, warnings)
    table = pd.DataFrame(plan.columns(), plan.times)
    # A controller may still be in the interval before a re-plan's first.
    with open_store(pool.store) as store:
        if len(earlier := rows_before(store, request.day, request.begins, request.as_of)):
            table = pd.concat([earlier.reindex(columns=table.columns), table])
    text, picture = timed_csv(table), plan_chart(pool, report, table)
    remove_drafts(Path(report.file).parent)
    # Later plans assume that this one was followed, so it is stored only if its file was written.
    with open_store(pool.store) as store, transaction(store):
        add_plan(store, plan, report, text)
        write_atomically(Path(report.picture), picture)
        write_atomically(Path(report.file), text)
    if plan.status == "fallback" and needs_a_plan(pool.config, request.day):
        raise_alerts(pool, [troubles.fallback(request.day, report.warnings[0])])
    show_plan(pool, report, table, picture)
    return report

"""The text of every alert: what happened, and what to do. The journal holds the keys, so keep them."""

import hashlib
import re
from datetime import date, datetime, tzinfo
from pathlib import Path

from peakpool.errors import PeakpoolError
from schemas.journal import Alert, Attempt, Delivery, SettlementSummary
from schemas.results.common import Rejection

ACTIVITIES = {"ingest": "Ingesting the", "dispatch": "Planning", "settle": "Settling"}


def failed_run(run: Attempt) -> Alert:
    is_refused = run.outcome == "refused"
    remedy = "The service tries again while this is due. If it lasts, read the run's log in the Prefect UI."
    return Alert(
        kind="run.failed",
        key=f"{run.job} {run.subject} {run.failing_since} {is_refused}",
        title="a run failed",
        fact=f"{ACTIVITIES[run.job]} {run.subject} failed: {run.message}",
        remedy="Mend that input. Trying again will not help until it changes." if is_refused else remedy,
    )


def fallback(day: date, reason: str) -> Alert:
    return Alert(
        kind="plan.fallback",
        key=str(day),
        title="a plan is a fallback",
        fact=f"The plan for {day} is a fallback: {reason}",
        remedy=f"Once that is mended, plan again: peakpool dispatch --date {day} --as-of now",
    )


def no_plan(day: date, today: date, last_failure: str) -> Alert:
    return Alert(
        kind="plan.missing",
        key=str(day),
        title="no plan by the deadline",
        fact=f"{day} has no plan. {last_failure}".strip(),
        remedy=f"Make one, which works without Prefect too: peakpool dispatch --date {day}"
        + " --as-of now" * (day == today),
    )


def undelivered(day: date, delivery: Delivery) -> Alert:
    then = "The service tries again." if delivery.outcome == "failed" else "Plan again to send it again."
    return Alert(
        kind="plan.undelivered",
        key=f"{day} {delivery.key} {delivery.outcome}",
        title="a plan was not delivered",
        fact=f"The plan for {day} was not delivered: {delivery.message}",
        remedy=f"Check the receiver, or hand over out/dispatch/{day}.csv yourself. {then}",
    )


def silent_meter(who: str, last: datetime | None) -> Alert:
    return Alert(
        kind="meter.silent",
        key=f"{who} {last and last.timestamp()}",
        title="a meter is silent",
        fact=f"{who} has no readings" + (f" after {last:%F %R}." if last else "."),
        remedy="Check the meter, and whatever brings its files to inbox/. If they only come late, raise "
        "silent_hours in pool.toml.",
    )


def silent_main_meter(who: str, last: datetime | None) -> Alert:
    alert = silent_meter(who, last)
    return alert.model_copy(
        update={
            "title": "the main meter is silent",
            "fact": f"The main meter {alert.fact}",
            "remedy": f"The bill and the peak so far rest on the main meter. {alert.remedy}",
        }
    )


def peak_above_cap(charge: str, at: datetime, peak_kw: float, cap_kw: float) -> Alert:
    return Alert(
        kind="peak.above-cap",
        key=f"{charge} {at:%F}",
        title="a new peak above the cap",
        fact=f"At {at:%F %R} the pool set a new peak of {peak_kw:,.1f} kW for the charge {charge!r}, "
        f"above the plan's cap of {cap_kw:,.1f} kW.",
        remedy="Check that the batteries followed the plan, and which load rose. If the reading is wrong, "
        "correct it, as it is billed. Later plans take the new peak into account.",
    )


def rejected_file(rejection: Rejection) -> Alert:
    return Alert(
        kind="file.rejected",
        key=f"{rejection.file} {hashlib.sha256(rejection.reason.encode()).hexdigest()[:8]}",
        title="a file was rejected",
        fact=f"Not ingested: {rejection.reason}",
        remedy="Until it is mended or removed, new settlements are provisional.",
    )


def revised_settlement(settled: SettlementSummary) -> Alert:
    period, number = settled.period, settled.revision
    return Alert(
        kind="settlement.revised",
        key=f"{period} {number}",
        title="an approved settlement has a new revision",
        fact=f"Revision {number} of {period} bills the difference to the approved {settled.compared_with}.",
        remedy=f"Read out/settlements/{period}/report.html. If you send its statements: "
        f"peakpool approve --period {period} --revision {number}",
    )


def no_ingest(since: datetime, zone: tzinfo) -> Alert:
    return Alert(
        kind="service.fault",
        key=f"ingest {since.timestamp()}",
        title="the inbox is not being ingested",
        fact=f"No ingest has begun or ended since {since.astimezone(zone):%F %R}.",
        remedy="In the Prefect UI, look for a run that hangs or a deployment that is paused.",
    )


def stuck_run(run: Attempt, zone: tzinfo) -> Alert:
    return Alert(
        kind="service.fault",
        key=f"stuck {run.job} {run.subject} {run.at.timestamp()}",
        title="a run does not end",
        fact=f"{ACTIVITIES[run.job]} {run.subject} has been under way since {run.at.astimezone(zone):%F %R}.",
        remedy="Read its log in the Prefect UI. If it hangs, as without Dask workers, cancel it there.",
    )


def prefect_down(since: datetime) -> Alert:
    return Alert(
        kind="service.fault",
        key=f"prefect {since.timestamp()}",
        title="Prefect is down",
        fact=f"The Prefect server has not answered since {since:%F %R}.",
        remedy="Start it, or see its log. Until then the service makes only the plans.",
    )


def disk_fault(folder: Path, fault: str, today: date) -> Alert:
    return Alert(
        kind="service.fault",
        key=f"disk {folder} {today}",
        title="the disk needs attention",
        fact=fault,
        remedy="Free some space or mend the permissions, or no plan can be published.",
    )


def damaged_store(message: str, file_state: str) -> Alert:
    fact, _, remedy = message.rpartition("\n")
    return Alert(
        kind="service.fault",
        key=f"store {file_state}",
        title="the store is damaged",
        fact=f"{fact} Until it is restored, nothing is ingested, planned or settled.",
        remedy=remedy,
    )


def describe_error(error: BaseException) -> str:
    text = str(error) if isinstance(error, PeakpoolError) else f"{type(error).__name__}: {error}"
    return without_passwords(text)


def without_passwords(text: str) -> str:
    return re.sub(r"(?<=://)[^/\s]*@", "", text)

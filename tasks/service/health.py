"""What is fresh, stale or missing. `status` shows these findings, and the service sends their alerts."""

import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

from peakpool.calendar.periods import DAY, Period, midnight
from peakpool.errors import listing
from schemas.journal import Alert, Job, Journal, StoreSummary
from schemas.results.operations import Check
from tasks.notify import alert_messages
from tasks.service import timetable
from tasks.workspace.folder import Workspace
from tasks.workspace.requests import needs_a_plan

GRACE = timedelta(minutes=30)  # for the service to do what has just become due
LONGEST_SETTLEMENT = timedelta(hours=6)
LEAST_FREE_BYTES = 50_000_000

Finding = Check | Alert


@dataclass(frozen=True, eq=False)
class Health:
    workspace: Workspace
    standing: StoreSummary
    journal: Journal
    now: pd.Timestamp

    def findings(self) -> Iterator[Finding]:
        today = self.now.date()
        yield from self._readings()
        yield from self._inbox()
        for day in (today, today + DAY):
            yield from self._plan(day)
            yield from self._delivery(day)
        periods = timetable.periods_due(self.workspace.config, self.standing, self.journal, self.now)
        for period in periods:
            yield from self._settlement(period, is_latest=period == periods[-1])
        yield from self._disk()
        for channel, fault in self.journal.alert_faults.items():
            problem = f"Alerts cannot be sent to {channel}: {fault} Then try: peakpool serve --test-alerts"
            yield Check(part="alerts", subject=channel, state="failed", problem=problem)

    def _readings(self) -> Iterator[Finding]:
        until = timetable.readings_until(self.workspace.config, self.standing)
        detail = f"until {until:%F %R}" if until else "none"
        alerts = [
            alert_messages.silent_meter(*each) for each in silences(self.workspace, self.standing, self.now)
        ]
        if not alerts:
            yield Check(part="readings", state="fresh" if until else "not due", detail=detail)
            return
        problem = f"{listing([alert.fact.rstrip('.') for alert in alerts])}. {alerts[0].remedy}"
        detail += f"; {len(alerts):,} silent"
        yield Check(part="readings", state="stale" if until else "missing", detail=detail, problem=problem)
        yield from alerts

    def _inbox(self) -> Iterator[Finding]:
        for rejection in self.journal.rejected:
            if (self.workspace.root / rejection.file).exists():
                yield (alert := alert_messages.rejected_file(rejection))
                yield Check(part="inbox", subject=rejection.file, state="failed", problem=alert.in_words)
        last, since = self.journal.attempt("ingest", "inbox"), self.journal.unattended_since
        if not since:
            return
        detail = f"looked at {last.at.astimezone(self.workspace.zone):%F %R}" if last else ""
        patience = GRACE + timedelta(minutes=self.workspace.config.service.ingest_minutes)
        if self.now - max(since, last.at if last else since) > patience:
            yield (alert := alert_messages.no_ingest(last.at if last else since, self.workspace.zone))
            yield Check(part="inbox", state="stale", detail=detail, problem=alert.in_words)
        elif last and last.went_wrong:
            yield Check(
                part="inbox", state="failed", detail=detail, problem=alert_messages.failed_run(last).in_words
            )
        else:
            yield Check(part="inbox", state="fresh", detail=detail)

    def _plan(self, day: date) -> Iterator[Finding]:
        config, plan, subject = self.workspace.config, self.standing.plans.get(day), str(day)
        deadline = timetable.plan_deadline(config, day)
        if not needs_a_plan(config, day):
            yield Check(part="plan", subject=subject, state="not due", detail="no battery")
        elif plan and plan.fallback:
            yield (alert := alert_messages.fallback(day, plan.fallback))
            yield Check(
                part="plan", subject=subject, state="failed", detail="fallback", problem=alert.in_words
            )
        elif plan:
            yield Check(part="plan", subject=subject, state="fresh", detail="optimal")
        elif self.now < deadline:
            yield Check(part="plan", subject=subject, state="not due", detail=f"deadline {deadline:%R}")
        else:
            alert = alert_messages.no_plan(day, self.now.date(), self._why_not("dispatch", day))
            yield Check(part="plan", subject=subject, state="missing", problem=alert.in_words)
            # A new service has missed no deadline.
            if self.journal.first_served and self.now > self.journal.first_served + GRACE:
                yield alert

    def _delivery(self, day: date) -> Iterator[Finding]:
        delivery = self.journal.deliveries.get(day)
        if not (delivery and self.workspace.config.service.delivery_url_env):
            return
        if delivery.outcome == "done":
            yield Check(part="delivery", subject=str(day), state="fresh")
        else:
            yield (alert := alert_messages.undelivered(day, delivery))
            yield Check(part="delivery", subject=str(day), state="failed", problem=alert.in_words)

    def _settlement(self, period: Period, is_latest: bool) -> Iterator[Finding]:
        label = period.label(self.workspace.config.billing_day)
        settled, last = self.standing.settlements.get(label), self.journal.attempt("settle", label)
        why_not, remedy = self._why_not("settle", label), f"Run: peakpool settle --period {label}"
        is_under_way = bool(last and last.outcome == "running")
        if last and is_under_way and self.now - last.at > LONGEST_SETTLEMENT:
            yield (alert := alert_messages.stuck(last, self.workspace.zone))
            yield Check(part="settlement", subject=label, state="stale", problem=alert.in_words)
            return
        if not settled:
            is_late = why_not or self.now > timetable.settlement_due(self.workspace.config, period) + GRACE
            problem = (
                f"{label} has not been settled. {why_not}{remedy}" if is_late and not is_under_way else None
            )
            detail = "under way" if is_under_way else ""
            yield Check(part="settlement", subject=label, state="missing", detail=detail, problem=problem)
            return
        facts = ["provisional"] * settled.provisional + ["approved" if settled.approved else "not approved"]
        check = Check(
            part="settlement",
            subject=label,
            state="fresh",
            detail=", ".join([f"revision {settled.revision}", *facts]),
        )
        if settled.invoice_total is not None:
            remedy += f" --invoice-total {settled.invoice_total:.{self.workspace.config.decimals}f}"
        if settled.late_readings:
            problem = (
                f"{settled.late_readings:,} of the readings behind {label} have changed. {why_not}{remedy}"
            )
            yield check.model_copy(update={"state": "stale", "problem": None if is_under_way else problem})
        elif last and last.outcome in ("failed", "crashed") and self.journal.unattended_since:
            yield check.model_copy(
                update={"state": "failed", "problem": alert_messages.failed_run(last).in_words}
            )
        elif is_latest or not settled.approved:
            yield check
        if settled.compared_with and not settled.approved and not is_under_way:
            yield alert_messages.revised(settled)

    def _disk(self) -> Iterator[Finding]:
        out = self.workspace.out if self.workspace.out.exists() else self.workspace.root
        for folder in dict.fromkeys([self.workspace.root, out]):
            if (free := shutil.disk_usage(folder).free) < LEAST_FREE_BYTES:
                fault = f"The disk of {folder} has only {free // 10**6} MB free."
            elif not (folder.is_dir() and os.access(folder, os.W_OK)):
                fault = f"{folder} cannot be written."
            else:
                continue
            yield (alert := alert_messages.disk(folder, fault, self.now.date()))
            yield Check(part="disk", state="failed", problem=alert.in_words)
            return

    def _why_not(self, job: Job, subject: object) -> str:
        last = self.journal.attempt(job, subject)
        return f"The last attempt ended so: {last.message} " if last and last.went_wrong else ""


def silences(
    workspace: Workspace, standing: StoreSummary, now: pd.Timestamp
) -> Iterator[tuple[str, datetime | None]]:
    """Each with the end of its last reading. Only meters that pool.toml lists are told apart."""
    config, today = workspace.config, now.date()
    limit = now - pd.Timedelta(hours=config.service.silent_hours)

    def is_new(*firsts: date | None) -> bool:
        return any(first and midnight(first, config.timezone) > limit for first in firsts)

    for name in config.membership.among(config.member_ids, Period(today, today)):
        member, ends = config.by_id[name], standing.readings_until.get(name, {})
        expected = {} if member.meter or is_new(member.joined) else {name: list(ends.values())}
        for meter in member.meter:
            if not is_new(member.joined, meter.since) and today <= (meter.until or today):
                who = f"{name} (meter {meter.id})" if len(member.meter) > 1 else name
                expected[who] = [end for key, end in ends.items() if key in (meter.key, "")]
        for who, own in expected.items():
            if not own or max(own) < limit:
                yield who, max(own).astimezone(workspace.zone) if own else None

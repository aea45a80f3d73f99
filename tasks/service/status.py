"""A pool's status: what is fresh, stale or missing. To answer at once, it imports no Prefect or solver."""

import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

import pandas as pd

from peakpool.calendar.periods import DAY, Period, midnight
from peakpool.errors import PeakpoolError, listing
from schemas.config.pool import needs_a_plan
from schemas.journal import Alert, Job, Journal, StoreSummary
from schemas.results.operations import Check, ServeReport, StatusReport
from tasks.notify import alert_messages
from tasks.pages.summary import Summary
from tasks.service import timetable
from tasks.service.attempts import record_crashes
from tasks.store.connection import StoreBusyError
from tasks.store.summary import read_summary
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import is_locked, read_journal

STORE_WAIT_SECONDS = 0.1
GRACE = timedelta(minutes=30)  # for the service to do what has just become due
LONGEST_SETTLEMENT = timedelta(hours=6)
LEAST_FREE_BYTES = 50_000_000

Finding = Check | Alert


@dataclass(frozen=True, eq=False)
class Health:
    """A pool as it stands at one moment."""

    workspace: Workspace
    summary: StoreSummary
    journal: Journal
    now: pd.Timestamp

    def findings(self) -> Iterator[Finding]:
        """A check for each part of the pool, and an alert for each problem that someone must hear of."""
        today = self.now.date()
        yield from self._readings()
        yield from self._inbox()
        for day in (today, today + DAY):
            yield from self._plan(day)
            yield from self._delivery(day)
        periods = timetable.periods_due(self.workspace.config, self.summary, self.journal, self.now)
        for period in periods:
            yield from self._settlement(period, is_latest=period.last == periods[-1].last)
        yield from self._disk()
        for channel, fault in self.journal.alert_faults.items():
            problem = f"Alerts cannot be sent to {channel}: {fault} Then try: peakpool serve --test-alerts"
            yield Check(part="alerts", subject=channel, state="failed", problem=problem)

    def _readings(self) -> Iterator[Finding]:
        until = timetable.readings_until(self.workspace.config, self.summary)
        detail = f"until {until:%F %R}" if until else "none"
        alerts = list(self._silent_meters())
        if not alerts:
            yield Check(part="readings", state="fresh" if until else "not due", detail=detail)
            return
        problem = f"{_in_short([alert.fact for alert in alerts])} {alerts[0].remedy}"
        detail += f"; {len(alerts):,} silent"
        yield Check(part="readings", state="stale" if until else "missing", detail=detail, problem=problem)
        yield from alerts

    def _silent_meters(self) -> Iterator[Alert]:
        """Alerts for sites without recent readings, or for their listed meters. The main meter is first."""
        config, today = self.workspace.config, self.now.date()
        limit = self.now - pd.Timedelta(hours=config.service.silent_hours)

        def is_new(*first_days: date | None) -> bool:
            return any(day and midnight(day, config.timezone) > limit for day in first_days)

        sites, main = (
            config.membership.among(config.site_ids, Period(today, today)),
            config.sharing.main_meter,
        )
        for name in sorted(sites, key=lambda site: site != main) if set(sites) - {main} else []:
            member, ends = config.by_id[name], self.summary.readings_until.get(name, {})
            joined = config.membership.joined.get(name)
            if member.battery and name in config.sharing.owners and not (ends or member.meter):
                if not member.battery.works_on(pd.DatetimeIndex([today]))[0]:
                    continue
                ends = (
                    {"": end} if (end := self.summary.battery_until.get(name)) else {}
                )  # it is only a battery
            expected = {} if member.meter or is_new(joined) else {name: list(ends.values())}
            for meter in member.meter:
                if not is_new(joined, meter.since) and today <= (meter.until or today):
                    who = f"{name} (meter {meter.id})" if len(member.meter) > 1 else name
                    expected[who] = [end for key, end in ends.items() if key in (meter.key, "")]
            for who, own_ends in expected.items():
                last = max(own_ends).astimezone(self.workspace.zone) if own_ends else None
                if not last or last < limit:
                    yield (alert_messages.silent_main_meter if name == main else alert_messages.silent_meter)(
                        who, last
                    )

    def _inbox(self) -> Iterator[Finding]:
        for rejection in self.journal.rejected:
            if (self.workspace.root / rejection.file).exists():
                yield (alert := alert_messages.rejected_file(rejection))
                yield Check(part="inbox", subject=rejection.file, state="failed", problem=alert.in_words)
        last, since = self.journal.attempt("ingest", "inbox"), self.journal.unattended_since
        if not since:
            return
        detail = f"looked at {last.at.astimezone(self.workspace.zone):%F %R}" if last else ""
        check = partial(Check, part="inbox", detail=detail)
        longest_wait = GRACE + timedelta(minutes=self.workspace.config.service.ingest_minutes)
        if self.now - max(since, last.at if last else since) > longest_wait:
            yield (alert := alert_messages.no_ingest(last.at if last else since, self.workspace.zone))
            yield check(state="stale", problem=alert.in_words)
        elif last and last.went_wrong:
            yield check(state="failed", problem=alert_messages.failed_run(last).in_words)
        else:
            yield check(state="fresh")

    def _plan(self, day: date) -> Iterator[Finding]:
        plan, deadline = self.summary.plans.get(day), timetable.plan_deadline(self.workspace.config, day)
        check = partial(Check, part="plan", subject=str(day))
        if not needs_a_plan(self.workspace.config, day):
            yield check(state="not due", detail="no battery")
        elif plan and plan.fallback:
            yield (alert := alert_messages.fallback(day, plan.fallback))
            yield check(state="failed", detail="fallback", problem=alert.in_words)
        elif plan:
            yield check(state="fresh", detail="optimal")
        elif self.now < deadline:
            yield check(state="not due", detail=f"deadline {deadline:%R}")
        else:
            alert = alert_messages.no_plan(day, self.now.date(), self._last_failure("dispatch", day))
            yield check(state="missing", problem=alert.in_words)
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
        config = self.workspace.config
        label = config.label(period)
        settled, last = self.summary.settlements.get(label), self.journal.attempt("settle", label)
        failure, remedy = self._last_failure("settle", label), f"Run: peakpool settle --period {label}"
        check = partial(Check, part="settlement", subject=label)
        is_under_way = bool(last and last.outcome == "running")
        if last and is_under_way and self.now - last.at > LONGEST_SETTLEMENT:
            yield (alert := alert_messages.stuck_run(last, self.workspace.zone))
            yield check(state="stale", problem=alert.in_words)
        elif not settled and is_under_way:
            yield check(state="missing", detail="under way")
        elif not settled:
            is_late = failure or self.now > timetable.settlement_due(config, period) + GRACE
            problem = f"{label} has not been settled. {failure}{remedy}"
            if config.is_one_year(period):
                fact = f"The year {label} is still to be settled: its months were paid on account."
                problem, is_late = f"{fact} {failure}{remedy}", True
            yield check(state="missing", problem=problem if is_late else None)
        else:
            detail = f"revision {settled.revision}" + ", provisional" * settled.provisional
            detail += ", approved" if settled.approved else ", not approved"
            if changed := settled.late_readings:
                problem = f"{changed:,} of the readings behind {label} have changed. {failure}{remedy}"
                yield check(state="stale", detail=detail, problem=None if is_under_way else problem)
            elif last and last.outcome in ("failed", "crashed") and self.journal.unattended_since:
                yield check(state="failed", detail=detail, problem=alert_messages.failed_run(last).in_words)
            elif is_latest or not settled.approved:
                yield check(state="fresh", detail=detail)
            if settled.compared_with and not settled.approved and not is_under_way:
                yield alert_messages.revised_settlement(settled)

    def _disk(self) -> Iterator[Finding]:
        out = self.workspace.out if self.workspace.out.exists() else self.workspace.root
        for folder in dict.fromkeys([self.workspace.root, out]):
            if (free := shutil.disk_usage(folder).free) < LEAST_FREE_BYTES:
                fault = f"The disk of {folder} has only {free // 10**6} MB free."
            elif not (folder.is_dir() and os.access(folder, os.W_OK)):
                fault = f"{folder} cannot be written."
            else:
                continue
            yield (alert := alert_messages.disk_fault(folder, fault, self.now.date()))
            yield Check(part="disk", state="failed", problem=alert.in_words)
            return

    def _last_failure(self, job: Job, subject: object) -> str:
        last = self.journal.attempt(job, subject)
        return f"The last attempt ended so: {last.message} " if last and last.went_wrong else ""


def _in_short(silences: list[str]) -> str:
    """The facts of silent meters as one sentence, which names together those that stopped together."""
    by_end: dict[str, list[str]] = {}
    for who, _, end in (fact.rstrip(".").rpartition(" has no readings") for fact in silences):
        by_end.setdefault(end, []).append(who)
    parts = [f"{listing(who)} {'have' if who[1:] else 'has'} no readings{end}" for end, who in by_end.items()]
    return f"{listing(parts)}."


def pool_status(workspace: Workspace, now: pd.Timestamp) -> StatusReport:
    """The report of `peakpool status`. If the store is busy, it rests on the journal's last summary."""
    with suppress(PeakpoolError):  # the folder may not be ours to write
        record_crashes(workspace.root)
    journal = read_journal(workspace.root)
    try:
        summary: StoreSummary | None = read_summary(workspace, now, STORE_WAIT_SECONDS)
    except StoreBusyError:
        summary = journal.standing
    if summary:
        findings = Health(workspace, summary, journal, now).findings()
        checks = [each for each in findings if isinstance(each, Check)]
    else:
        problem = "The store is in use, and no run has finished yet. Ask again when one has."
        checks = [Check(part="readings", state="missing", problem=problem)]
    checks.append(_service_check(workspace, journal))
    planned_days = list(summary.plans) if summary else []
    until = timetable.readings_until(workspace.config, summary) if summary else None
    return StatusReport(
        as_of=now.to_pydatetime(),
        store_read_at=summary.as_of.astimezone(workspace.zone) if summary else None,
        last_plan=max(planned_days, default=None),
        first_unplanned=_first_unplanned(planned_days, now.date()),
        readings_until=until and until.to_pydatetime(),
        checks=checks,
        problems=[check.problem for check in checks if check.problem],
    )


def _first_unplanned(planned_days: list[date], today: date) -> date:
    day = max((day for day in planned_days if day <= today), default=today)
    while day in planned_days:
        day += DAY
    return day


def _service_check(workspace: Workspace, journal: Journal) -> Check:
    if not journal.serving:
        return Check(part="service", state="off")
    since = f"{journal.serving.since.astimezone(workspace.zone):%F %R}"
    if is_locked(workspace.root, "serve"):
        return Check(part="service", state="fresh", detail=f"running since {since}")
    problem = f"The service that began at {since} has died. Start it again: peakpool serve"
    return Check(part="service", state="failed", problem=problem)


def status_summary(report: StatusReport) -> Summary:
    rows = [[f"{check.part} {check.subject}".strip(), check.state, check.detail] for check in report.checks]
    sentences = [*report.problems]
    if (day := report.first_unplanned) < report.as_of.date():
        sentences.append(f"The plans stop after {day - DAY}: {day} has no plan.")
    if report.store_read_at and report.store_read_at.timestamp() != report.as_of.timestamp():
        sentences.append(f"The store is in use. This is as it was at {report.store_read_at:%F %R}.")
    title = "The pool needs attention" if report.problems else "Nothing needs attention"
    return Summary(title, sentences, [], [["what", "state", ""], *rows], text_columns=3, has_total=False)


def service_summary(report: ServeReport) -> Summary:
    sentences = [f"{pool.name}: {pool.schedule}" for pool in report.pools]
    title = f"Serving. The Prefect UI is at {report.ui_url}"
    return Summary(title, [*sentences, "Ctrl-C stops it."], report.warnings)

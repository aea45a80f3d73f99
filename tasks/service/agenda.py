"""What should have been done by now, and may be tried."""

from collections.abc import Callable
from datetime import date, timedelta

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from schemas.journal import Attempt, Journal, SettlementSummary, StoreSummary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.late_readings import changed_since
from tasks.service import timetable
from tasks.service.attempts import config_digest, notice_crashes
from tasks.store.connection import open_store
from tasks.store.summary import summarise_store
from tasks.workspace.journal import read_journal
from tasks.workspace.requests import needs_a_plan, now

MINUTE = timedelta(minutes=1)
LONGEST_WAITS = {"dispatch": 15 * MINUTE, "settle": 360 * MINUTE}  # after a fault
TIME_TO_PLAN = 2 * MINUTE


class Agenda:
    def __init__(self, workspace: LoadedWorkspace) -> None:
        notice_crashes(workspace.root)
        self._workspace, self._config = workspace, workspace.config
        self._standing: StoreSummary = summarise_store(workspace)
        self._journal: Journal = read_journal(workspace.root)
        self._now, self._circumstances = now(workspace.config), config_digest(workspace, self._journal)

    def next_day(self) -> date | None:
        """Today comes first, as tomorrow's plan starts from where it ends."""
        today = self._now.date()
        return next((day for day in (today, today + DAY) if self._wants_a_plan(day)), None)

    def next_period(self) -> str | None:
        periods = timetable.periods_due(self._config, self._standing, self._journal, self._now)
        labels = [period.label(self._config.billing_day) for period in periods]
        return next((label for label in labels if self._wants_settling(label)), None)

    def is_planned(self, day: date) -> bool:
        """By anyone, since the plan fell due and since the service last failed at it."""
        plan, last = self._standing.plans.get(day), self._journal.attempt("dispatch", day)
        since = last.at if last and last.outcome != "done" else timetable.plan_due(self._config, day)
        return plan is not None and not plan.outdated and plan.as_of >= since

    def _wants_a_plan(self, day: date) -> bool:
        last_interval: pd.Timestamp = self._config.intervals(Period(day, day))[-1]
        if not timetable.plan_due(self._config, day) <= self._now <= last_interval - TIME_TO_PLAN:
            return False
        if not needs_a_plan(self._config, day) or self.is_planned(day):
            return False
        plan, last = self._standing.plans.get(day), self._journal.attempt("dispatch", day)
        if last and last.outcome != "done":
            return self._may_retry(last, lambda: last.file_id != self._standing.last_file_id)
        return not plan or plan.outdated

    def _wants_settling(self, period: str) -> bool:
        settled, last = self._standing.settlements.get(period), self._journal.attempt("settle", period)
        is_wanted = not settled or settled.late_readings > 0 or self._may_become_final(settled, last)
        if not last or last.outcome == "done":
            return is_wanted
        # A run that broke off may have stored its revision, and not yet written the files.
        is_wanted |= last.outcome != "refused"
        return is_wanted and self._may_retry(last, lambda: self._has_new_readings(last))

    def _may_become_final(self, settled: SettlementSummary, last: Attempt | None) -> bool:
        is_open = settled.provisional and not settled.approved
        return is_open and (not last or last.circumstances != self._circumstances)

    def _may_retry(self, last: Attempt, has_new_readings: Callable[[], bool]) -> bool:
        """Bad input waits until it changes. A fault waits twice as long each time."""
        if last.outcome == "running":
            return False
        if last.outcome == "interrupted" or last.circumstances != self._circumstances:
            return True
        if last.outcome == "refused":
            return has_new_readings()
        return self._now >= last.at + min(MINUTE * 2 ** min(last.failures - 1, 10), LONGEST_WAITS[last.job])

    def _has_new_readings(self, last: Attempt) -> bool:
        with open_store(self._workspace.store) as store:
            return changed_since(store, self._workspace, last.subject, last.file_id) > 0

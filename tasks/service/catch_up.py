"""Find the plans and settlements that are overdue, and start runs of the pool's deployments for them."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment, flow_run

from peakpool.calendar.periods import DAY, Period
from peakpool.errors import InputError
from schemas.config.pool import needs_a_plan
from schemas.journal import Attempt, SettlementSummary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.late_readings import changed_since
from tasks.readings.priced_days import default_period, require_just_ended
from tasks.service import timetable
from tasks.service.attempts import config_digest, record_crashes
from tasks.step import in_a_run, step
from tasks.store.connection import open_store
from tasks.store.summary import summarise_store
from tasks.workspace.clock import now
from tasks.workspace.journal import edit_journal, is_locked, locked, read_journal

CATCH_UP_TAG = "catch-up"
MINUTE = timedelta(minutes=1)
LONGEST_RETRY_WAITS = {"dispatch": 15 * MINUTE, "settle": 360 * MINUTE}
TIME_TO_PLAN = 2 * MINUTE
TIME_TO_START = 5 * MINUTE  # by then a run has taken its lock, or is dead


class Agenda:
    """The work that is due at this moment and may be tried, according to the store and the journal."""

    def __init__(self, workspace: LoadedWorkspace) -> None:
        record_crashes(workspace.root)
        self._workspace, self._config = workspace, workspace.config
        self._summary = summarise_store(workspace)
        self._journal = read_journal(workspace.root)
        self._now, self._config_digest = now(workspace.config), config_digest(workspace, self._journal)

    def next_day(self) -> date | None:
        """The next day to plan. Today comes first, as tomorrow's plan starts from where it ends."""
        today = self._now.date()
        return next((day for day in (today, today + DAY) if self._should_plan(day)), None)

    def next_period(self) -> str | None:
        """The label of the oldest billing period to settle."""
        periods = timetable.periods_due(self._config, self._summary, self._journal, self._now)
        labels = [self._config.label(period) for period in periods]
        return next((label for label in labels if self._should_settle(label)), None)

    def is_planned(self, day: date) -> bool:
        """Whether anyone has planned the day since it fell due, and since the service last failed at it."""
        plan, last = self._summary.plans.get(day), self._journal.attempt("dispatch", day)
        since = last.at if last and last.outcome != "done" else timetable.plan_due(self._config, day)
        return plan is not None and not plan.outdated and plan.as_of >= since

    def _should_plan(self, day: date) -> bool:
        last_interval = self._config.intervals(Period(day, day))[-1]
        if not timetable.plan_due(self._config, day) <= self._now <= last_interval - TIME_TO_PLAN:
            return False
        if not needs_a_plan(self._config, day) or self.is_planned(day):
            return False
        plan, last = self._summary.plans.get(day), self._journal.attempt("dispatch", day)
        if last and last.outcome != "done":
            return self._may_retry(last, lambda: last.file_id != self._summary.last_file_id)
        return not plan or plan.outdated

    def _should_settle(self, period: str) -> bool:
        settled, last = self._summary.settlements.get(period), self._journal.attempt("settle", period)
        is_wanted = not settled or settled.late_readings > 0 or self._may_become_final(settled, last)
        if not last or last.outcome == "done":
            return is_wanted
        # A run that broke off may have stored its revision, and not yet written the files.
        is_wanted |= last.outcome != "refused"
        return is_wanted and self._may_retry(last, lambda: self._has_new_readings(last))

    def _may_become_final(self, settled: SettlementSummary, last: Attempt | None) -> bool:
        is_open = settled.provisional and not settled.approved
        return is_open and (not last or last.circumstances != self._config_digest)

    def _may_retry(self, last: Attempt, has_new_readings: Callable[[], bool]) -> bool:
        """Refused input is retried once it has changed, and a fault after a wait that doubles each time."""
        if last.outcome == "running":
            return False
        if last.outcome == "interrupted" or last.circumstances != self._config_digest:
            return True
        if last.outcome == "refused":
            return has_new_readings()
        wait = min(MINUTE * 2 ** min(last.failures - 1, 10), LONGEST_RETRY_WAITS[last.job])
        return self._now >= last.at + wait

    def _has_new_readings(self, last: Attempt) -> bool:
        with open_store(self._workspace.store) as store:
            return changed_since(store, self._workspace, last.subject, last.file_id) > 0


def is_automatic() -> bool:
    """Whether a schedule or a catch-up started this run. If so, it does only what is still due."""
    return in_a_run() and not {"auto-scheduled", CATCH_UP_TAG}.isdisjoint(flow_run.tags)


def day_to_plan(workspace: LoadedWorkspace, today: date) -> date:
    """The day after the run was scheduled for, even if it starts after midnight, but never a past day."""
    if not in_a_run():
        return today + DAY
    # By way of a timestamp, as Prefect's own kind of date is Pendulum's, and deprecated.
    scheduled = datetime.fromtimestamp(flow_run.scheduled_start_time.timestamp(), workspace.zone)
    return max(scheduled.date() + DAY, today)


def period_to_settle(workspace: LoadedWorkspace, asked: str | None, total: float | None) -> str | None:
    """The label of the period asked for, or else of the default one. None if nothing is due."""
    label = asked or (Agenda(workspace).next_period() if is_automatic() else default_period(workspace))
    if not label:
        return None
    if not asked and total is not None:
        require_just_ended(workspace.config, label)
    with suppress(InputError):  # the settlement refuses it, and that is recorded in the journal
        label = workspace.config.label(Period.parse(label, workspace.config.billing_day))
    return label


@step("catch up")
def catch_up(workspace: LoadedWorkspace) -> None:
    """Start a run for the next overdue day, and one for the next period. Each of them ends here again."""
    if not deployment.name:
        return
    with edit_journal(workspace.root) as journal:
        if not journal.unattended_since:
            journal.worker_since = now(workspace.config).to_pydatetime()
            journal.first_served = journal.first_served or journal.worker_since
    with locked(workspace.root, "catch-up"), get_client(sync_client=True) as client:

        def start(target: DeploymentResponse, parameter: str, subject: object) -> None:
            name, parameters = f"{workspace.config.name} {subject}", {parameter: str(subject)}
            client.create_flow_run_from_deployment(
                target.id, parameters=parameters, name=name, tags=[CATCH_UP_TAG]
            )

        # Asked before the agenda is drawn up, or a run that ends in between would be repeated.
        planner, settler = (_idle_deployment(client, workspace, job) for job in ("dispatch", "settle"))
        agenda = Agenda(workspace)
        if planner and (day := agenda.next_day()):
            start(planner, "date", day)
        if settler and (period := agenda.next_period()):
            start(settler, "period", period)


def _idle_deployment(
    client: SyncPrefectClient, workspace: LoadedWorkspace, job: str
) -> DeploymentResponse | None:
    """The job's deployment, unless it is missing or paused, or another run is under way or about to be."""
    found = find_deployment(client, job, deployment.name)
    if not found or found.paused or (found.schedules and not any(each.active for each in found.schedules)):
        return None
    moment = datetime.now(UTC)  # the server's clock
    runs = runs_due_by(client, found, moment + MINUTE, ["SCHEDULED", "PENDING", "RUNNING"])
    states = [run.state for run in runs if run.state and str(run.id) != flow_run.id]
    is_starting = any(state.is_scheduled() or state.timestamp > moment - TIME_TO_START for state in states)
    return None if is_starting or is_locked(workspace.root, f"{job}-attempt") else found


def find_deployment(client: SyncPrefectClient, job: str, name: str) -> DeploymentResponse | None:
    with suppress(ObjectNotFound):
        return client.read_deployment_by_name(f"{job}/{name}")
    return None


def runs_due_by(
    client: SyncPrefectClient, target: DeploymentResponse, moment: datetime, states: list[str]
) -> list[FlowRun]:
    """The deployment's runs that were expected to start by that moment, and are in one of those states."""
    wanted = {
        "deployment_id": {"any_": [target.id]},
        "state": {"type": {"any_": states}},
        "expected_start_time": {"before_": moment},
    }
    return client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))

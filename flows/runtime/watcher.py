"""What the service does for one pool outside any run, so that it holds when no run can start."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import cast
from uuid import UUID

import pandas as pd

from flows import scheduled
from flows.runtime.deployments import deployments_of, schedule_in_words
from peakpool.errors import InputError, PeakpoolError
from schemas.journal import Serving
from tasks.dispatch.delivery import deliver_the_rest
from tasks.notify import alert_messages
from tasks.notify.alert_messages import describe_error
from tasks.notify.alerts import Raised
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.service.agenda import Agenda
from tasks.service.attempts import log
from tasks.service.watch import watch
from tasks.workspace.journal import editing
from tasks.workspace.locks import if_free
from tasks.workspace.requests import now

PATIENCE = timedelta(minutes=2)  # with a Prefect server that does not answer, before an alert


@contextmanager
def claim(workspace: LoadedWorkspace) -> Iterator[None]:
    with if_free(workspace.root, "serve", wait_seconds=2) as is_free:
        if not is_free:
            raise PeakpoolError(f"{workspace.root} is already being served. Stop that service first.")
        yield


class Watcher:
    def __init__(self, workspace: LoadedWorkspace) -> None:
        self.workspace, self.name = (
            workspace,
            workspace.slug,
        )  # its deployments keep the name that they began with
        self._has_begun, self._deployed, self._complaint = False, "", ""
        self._down_since: pd.Timestamp | None = None
        self._alerts: Raised = {}

    def begin(self, own_api_url: str | None) -> None:
        with editing(self.workspace.root) as journal:
            journal.serving = Serving(
                since=now(self.workspace.config).to_pydatetime(), own_api_url=own_api_url
            )
            journal.first_served = journal.first_served or journal.serving.since
            journal.worker_since = None
        self._has_begun, self._alerts = True, journal.alerts

    def end(self) -> None:
        if self._has_begun:
            with suppress(PeakpoolError), editing(self.workspace.root) as journal:
                journal.serving = None
            log(self.workspace, "stopped")

    def deploy(self) -> UUID:
        """Returns the id of the ingest's deployment."""
        ids = {job: each.apply() for job, each in deployments_of(self.workspace, self.name).items()}
        self._deployed = schedule_in_words(self.workspace)
        return cast(UUID, ids["ingest"])

    def look(self, prefect_is_up: bool) -> None:
        # The next ingest reports a broken pool.toml. The last good one still says whom to tell.
        with suppress(InputError):
            self.workspace = load_workspace(self.workspace.root)
        moment = now(self.workspace.config)
        self._down_since = None if prefect_is_up else self._down_since or moment
        is_long = self._down_since and moment - self._down_since > PATIENCE
        others = [alert_messages.prefect_down(self._down_since)] if self._down_since and is_long else []
        with self._surviving():
            if not prefect_is_up:
                self._plan_without_prefect()
            elif schedule_in_words(self.workspace) != self._deployed:
                self.deploy()
                log(self.workspace, f"now {self._deployed}")
        with self._surviving():
            before = set(self._alerts)
            watch(self.workspace, others, self._alerts)
            for key, alert in self._alerts.items():
                if key not in before:
                    log(self.workspace, alert.in_words)

    def complain(self, text: str) -> None:
        """Not in every round."""
        if text != self._complaint:
            log(self.workspace, text)
        self._complaint = text

    def _plan_without_prefect(self) -> None:
        if day := Agenda(self.workspace).next_day():
            scheduled.dispatch.fn(self.workspace.root, day)
        elif self.workspace.config.service.delivery_url_env:
            deliver_the_rest(self.workspace)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.complain(describe_error(error))

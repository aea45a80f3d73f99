"""`peakpool serve`: keep a Prefect server and its runners alive, and watch the pools."""

import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import cast
from uuid import UUID

import pandas as pd
from prefect import get_client
from prefect.settings import PREFECT_API_URL, Settings, get_current_settings, temporary_settings

from flows import scheduled
from flows.runtime.child_process import Child
from flows.runtime.deployments import clear_the_backlog, deployments_of, require_own_name, schedule_in_words
from flows.runtime.server import address_of, listen, require_answer, server_fault, start_server
from peakpool.errors import InputError, PeakpoolError
from schemas.journal import Serving
from schemas.results.operations import ServedPool, ServeReport
from schemas.settings import environment
from tasks.dispatch.delivery import deliver_pending
from tasks.notify.alert_messages import describe_error, prefect_down, without_passwords
from tasks.notify.alerts import RaisedAlerts
from tasks.notify.channels import alert_channels
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.service.catch_up import CATCH_UP_TAG, Agenda
from tasks.service.unattended import log, raise_due_alerts
from tasks.workspace.clock import now
from tasks.workspace.files import explaining_write_errors
from tasks.workspace.journal import edit_journal, try_lock

ROUND_SECONDS = 30
OUTAGE_BEFORE_ALERT = timedelta(minutes=2)  # of the Prefect server


def serve(
    workspaces: list[LoadedWorkspace], host: str, port: int, announce: Callable[[ServeReport], None]
) -> None:
    """Serve the pools until SIGTERM or Ctrl-C. When this returns, every process that it started has ended."""
    _stop_on_signals()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        url, listener = get_current_settings().api.url, None
        if url:
            require_answer(url)
        for workspace in workspaces:
            stack.enter_context(serve_lock(workspace))
        if not url:
            listener = stack.enter_context(listen(host, port))
            url = f"{address_of(listener)}/api"
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        service = Service([Watcher(workspace) for workspace in workspaces], url, listener)
        stack.callback(service.stop)
        service.start()
        announce(service.report())
        while True:
            service.wait()
            service.check()


@contextmanager
def serve_lock(workspace: LoadedWorkspace) -> Iterator[None]:
    with try_lock(workspace.root, "serve", wait_seconds=2) as is_free:
        if not is_free:
            raise PeakpoolError(f"{workspace.root} is already being served. Stop that service first.")
        yield


class Watcher:
    """Keeps a pool's deployments current, raises its alerts, and plans for it while Prefect is down."""

    def __init__(self, workspace: LoadedWorkspace) -> None:
        self.workspace = workspace
        self.name = workspace.slug  # its deployments keep this name, even if pool.toml changes
        self.deployment_ids: dict[str, UUID] = {}
        self._has_begun, self._schedule, self._last_fault = False, "", ""
        self._down_since: pd.Timestamp | None = None
        self._alerts: RaisedAlerts = {}

    def begin(self, own_api_url: str | None) -> None:
        """Record in the journal that the pool is being served."""
        since = now(self.workspace.config).to_pydatetime()
        with edit_journal(self.workspace.root) as journal:
            journal.serving = Serving(since=since, own_api_url=own_api_url)
            journal.first_served = journal.first_served or since
            journal.worker_since = None
        self._has_begun, self._alerts = True, journal.alerts

    def end(self) -> None:
        if self._has_begun:
            with suppress(PeakpoolError), edit_journal(self.workspace.root) as journal:
                journal.serving = None
            log(self.workspace, "stopped")

    def deploy(self) -> None:
        for job, deployment in deployments_of(self.workspace, self.name).items():
            self.deployment_ids[job] = cast(UUID, deployment.apply())
        self._schedule = schedule_in_words(self.workspace)

    def check(self, prefect_is_up: bool) -> None:
        """Do one round: follow changes in pool.toml, plan if Prefect is down, and raise and log alerts."""
        # The next ingest reports a broken pool.toml. The last good one still says whom to tell.
        with suppress(InputError):
            self.workspace = load_workspace(self.workspace.root)
        moment = now(self.workspace.config)
        self._down_since = None if prefect_is_up else self._down_since or moment
        is_long = self._down_since and moment - self._down_since > OUTAGE_BEFORE_ALERT
        others = [prefect_down(self._down_since)] if self._down_since and is_long else []
        with self._logging_faults():
            if not prefect_is_up:
                self._plan_without_prefect()
            elif schedule_in_words(self.workspace) != self._schedule:
                self.deploy()
                log(self.workspace, f"now {self._schedule}")
        with self._logging_faults():
            before = set(self._alerts)
            raise_due_alerts(self.workspace, others, self._alerts)
            for key, alert in self._alerts.items():
                if key not in before:
                    log(self.workspace, alert.in_words)

    def log_fault(self, text: str) -> None:
        """Log a fault, unless it repeats the last one."""
        if text != self._last_fault:
            log(self.workspace, text)
        self._last_fault = text

    def _plan_without_prefect(self) -> None:
        if day := Agenda(self.workspace).next_day():
            scheduled.dispatch.fn(self.workspace.root, day)
        elif self.workspace.config.service.delivery_url_env:
            deliver_pending(self.workspace)

    @contextmanager
    def _logging_faults(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.log_fault(describe_error(error))


class Service:
    """The supervisor of the runners and, if it has a socket to listen on, of its own Prefect server."""

    def __init__(self, watchers: list[Watcher], url: str, listener: socket.socket | None) -> None:
        self._watchers, self._url, self._listener = watchers, url, listener
        self._home = get_current_settings().home.resolve()
        self._server: Child | None = None
        self._runner: Child | None = None

    def start(self) -> None:
        self._start_server()
        with get_client(sync_client=True) as client:
            for watcher in self._watchers:
                require_own_name(client, watcher.workspace)
        for watcher in self._watchers:
            watcher.begin(self._url if self._listener else None)
        self._start_runner()

    def stop(self) -> None:
        for child in (self._runner, self._server):  # in this order, so that the runs' end is recorded
            if child:
                child.stop()
        for watcher in self._watchers:
            watcher.end()

    def wait(self) -> None:
        """Sleep until the next round, or until a child dies."""
        alive = [child for child in (self._server, self._runner) if child and child.is_alive]
        deadline = time.monotonic() + ROUND_SECONDS
        while time.monotonic() < deadline and all(child.is_alive for child in alive):
            time.sleep(0.5)

    def check(self) -> None:
        """Do one round: restart dead children, and check each pool. No fault in it ends the service."""
        try:
            is_up = self._restart_children()
        except Exception as error:
            self._watchers[0].log_fault(describe_error(error))
            is_up = False
        for watcher in self._watchers:
            watcher.check(is_up)

    def report(self) -> ServeReport:
        api_url = without_passwords(self._url)
        ui_url = api_url.removesuffix("/").removesuffix("/api")
        pools = [
            ServedPool(
                name=each.workspace.config.name,
                folder=str(each.workspace.root),
                schedule=schedule_in_words(each.workspace),
                deployments={job: str(uuid) for job, uuid in each.deployment_ids.items()},
            )
            for each in self._watchers
        ]
        warnings = [
            f"The alerts of {each.workspace.config.name} go only to this log. Set PEAKPOOL_ALERT_URLS."
            for each in self._watchers
            if not alert_channels(each.workspace)
        ]
        return ServeReport(ui_url=ui_url, api_url=api_url, pools=pools, warnings=warnings)

    def _restart_children(self) -> bool:
        """Restart the server or the runner if it has died. Returns whether Prefect is up."""
        if self._server and not self._server.is_alive:
            self._watchers[0].log_fault("The Prefect server has died, and is started again.")
            self._server.stop()
            self._start_server()
        if server_fault(self._url):
            return False
        if self._runner and not self._runner.is_alive:
            self._watchers[0].log_fault("Prefect's runner has died, and is started again.")
            self._runner.stop()
            self._start_runner()
        return True

    def _start_server(self) -> None:
        if self._listener:
            descriptor, variables = self._listener.fileno(), server_variables(self._home, self._listener)
            self._server, _ = start_server(self._home, "peakpool-serve.log", descriptor, variables)

    def _start_runner(self) -> None:
        # Prefect puts a run's folder first on its path, where a stray tasks.py would hide ours.
        empty = self._home / "peakpool-runs"
        with explaining_write_errors(empty):
            empty.mkdir(parents=True, exist_ok=True)
        variables = environment() | get_current_settings().to_environment_variables(exclude_unset=True)
        variables |= {"PREFECT_HOME": str(self._home)}
        with get_client(sync_client=True) as client:
            for watcher in self._watchers:
                clear_the_backlog(client, watcher.name)
                watcher.deploy()
                client.create_flow_run_from_deployment(watcher.deployment_ids["ingest"], tags=[CATCH_UP_TAG])
        served = [deployments_of(watcher.workspace, watcher.name) for watcher in self._watchers]
        self._runner = Child("flows.runtime.runner_process", served, environment=variables, folder=empty)
        if not self._runner.await_ready():
            raise PeakpoolError("Prefect's runner did not start. PEAKPOOL_DEBUG=1 shows why.")


def server_variables(home: Path, listener: socket.socket) -> dict[str, str]:
    """The environment of the service's own Prefect server: our defaults, under the user's settings."""
    defaults = {
        "PREFECT_SERVER_UI_API_URL": "/api",  # by whatever name a browser reached it
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "peakpool-ui"),
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address_of(listener),
    }
    # Prefect keeps runs for ever. It is asked, as a variable would outrank its profiles and prefect.toml.
    if "enabled" not in Settings().server.services.db_vacuum.model_fields_set:
        defaults["PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"] = "events,flow_runs"
    return defaults | environment()


def _stop_on_signals() -> None:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in numbers:
        signal.signal(number, stop)

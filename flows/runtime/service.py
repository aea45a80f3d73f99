"""`peakpool serve`: keep a Prefect server and its runners alive, and watch the pools."""

import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from prefect import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from flows.runtime import deployments
from flows.runtime.child_process import Child
from flows.runtime.listening import address_of, listen
from flows.runtime.server import fault_of, require_answer, start_server
from flows.runtime.watcher import Watcher, claim
from peakpool.errors import PeakpoolError
from schemas.results.operations import ServedPool, ServeReport
from schemas.settings import environment
from tasks.notify.alert_messages import describe_error, without_passwords
from tasks.notify.channels import channels
from tasks.readers.pool import LoadedWorkspace
from tasks.workspace.writing import writing

ROUND_SECONDS = 30


def serve(
    workspaces: list[LoadedWorkspace], host: str, port: int, announce: Callable[[ServeReport], None]
) -> None:
    """Returns after SIGTERM or Ctrl-C, when every process that it started has ended."""
    _stop_on_signals()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        url, listener = get_current_settings().api.url, None
        if url:
            require_answer(url)
        for workspace in workspaces:
            stack.enter_context(claim(workspace))
        if not url:
            listener = stack.enter_context(listen(host, port))
            url = f"{address_of(listener)}/api"
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        service = Service([Watcher(workspace) for workspace in workspaces], url, listener)
        stack.callback(service.stop)
        service.start()
        announce(service.report())
        while True:
            service.rest()
            service.look_around()


class Service:
    def __init__(self, watchers: list[Watcher], url: str, listener: socket.socket | None) -> None:
        self._watchers, self._url, self._listener = watchers, url, listener
        self._home = get_current_settings().home.resolve()
        self._server: Child | None = None
        self._runner: Child | None = None

    def start(self) -> None:
        self._start_server()
        with get_client(sync_client=True) as client:
            for watcher in self._watchers:
                deployments.require_own_name(client, watcher.workspace)
        for watcher in self._watchers:
            watcher.begin(self._url if self._listener else None)
        self._start_runner()

    def stop(self) -> None:
        for child in (self._runner, self._server):  # in this order, so that the runs' end is recorded
            if child:
                child.stop()
        for watcher in self._watchers:
            watcher.end()

    def rest(self) -> None:
        """Until the next round, or until a child dies."""
        alive = [child for child in (self._server, self._runner) if child and child.is_alive]
        deadline = time.monotonic() + ROUND_SECONDS
        while time.monotonic() < deadline and all(child.is_alive for child in alive):
            time.sleep(0.5)

    def look_around(self) -> None:
        """Nothing that goes wrong here may end the service."""
        try:
            is_up = self._revive()
        except Exception as error:
            self._watchers[0].complain(describe_error(error))
            is_up = False
        for watcher in self._watchers:
            watcher.look(is_up)

    def report(self) -> ServeReport:
        api_url = without_passwords(self._url)
        ui_url = api_url.removesuffix("/").removesuffix("/api")
        with get_client(sync_client=True) as client:
            pools = [
                ServedPool(
                    name=each.workspace.config.name,
                    folder=str(each.workspace.root),
                    schedule=deployments.schedule_in_words(each.workspace),
                    deployments={
                        job: str(client.read_deployment_by_name(f"{job}/{each.name}").id)
                        for job in deployments.FLOWS
                    },
                )
                for each in self._watchers
            ]
        warnings = [
            f"The alerts of {each.workspace.config.name} go only to this log. Set PEAKPOOL_ALERT_URLS."
            for each in self._watchers
            if not channels(each.workspace)
        ]
        return ServeReport(ui_url=ui_url, api_url=api_url, pools=pools, warnings=warnings)

    def _revive(self) -> bool:
        """Returns whether Prefect is at work."""
        if self._server and not self._server.is_alive:
            self._watchers[0].complain("The Prefect server has died, and is started again.")
            self._server.stop()
            self._start_server()
        if fault_of(self._url):
            return False
        if self._runner and not self._runner.is_alive:
            self._watchers[0].complain("Prefect's runner has died, and is started again.")
            self._runner.stop()
            self._start_runner()
        return True

    def _start_server(self) -> None:
        if self._listener:
            defaults = {
                "PREFECT_SERVER_UI_API_URL": "/api",  # by whatever name a browser reached it
                "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self._home / "peakpool-ui"),
                "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": address_of(self._listener),
            }
            variables = defaults | environment()
            self._server, _ = start_server(
                self._home, "peakpool-serve.log", self._listener.fileno(), variables
            )

    def _start_runner(self) -> None:
        # Prefect puts a run's folder first on its path, where a stray tasks.py would hide ours.
        empty = self._home / "peakpool-runs"
        with writing(empty):
            empty.mkdir(parents=True, exist_ok=True)
        variables = environment() | get_current_settings().to_environment_variables(exclude_unset=True)
        variables |= {"PREFECT_HOME": str(self._home)}
        with get_client(sync_client=True) as client:
            for watcher in self._watchers:
                deployments.clear_the_backlog(client, watcher.name)
                client.create_flow_run_from_deployment(watcher.deploy(), tags=["catch-up"])
        served = [deployments.deployments_of(watcher.workspace, watcher.name) for watcher in self._watchers]
        self._runner = Child("flows.runtime.runner_process", served, environment=variables, folder=empty)
        if not self._runner.answer():
            raise PeakpoolError("Prefect's runner did not start. PEAKPOOL_DEBUG=1 shows why.")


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

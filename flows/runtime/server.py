"""Find, start and check a Prefect server, and choose where the service's own listens."""

import os
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING

import httpx
from filelock import FileLock

from flows.runtime.child_process import Child
from peakpool.errors import InputError, PeakpoolError
from schemas.settings import environment, read_settings
from tasks.notify.alert_messages import without_passwords
from tasks.workspace.journal import is_locked, read_journal

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

RECORDING_SECONDS = 10
ANSWER_SECONDS = 20
AUTH = "PREFECT_SERVER_API_AUTH_STRING"
WILDCARDS = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}


class PrefectDownError(PeakpoolError):
    """No Prefect server answers, or none can be started."""


def prepare_prefect() -> None:
    """Set Prefect's logging and credentials. Call this before its import, as it reads them only once."""
    if not read_settings().debug:
        # Only the terminal is silenced. The log still reaches the server, and the UI shows it.
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL", "CRITICAL")
    variables = environment()
    secret = variables.get(AUTH)
    if secret and "PREFECT_API_AUTH_STRING" not in variables:
        os.environ["PREFECT_API_AUTH_STRING"] = secret


@contextmanager
def prefect_server(root: Path) -> Iterator[None]:
    """A server for one command: the configured one, that of the pool's service, or else a temporary one."""
    prepare_prefect()
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    settings = get_current_settings()
    with ExitStack() as stack:
        if url := settings.api.url:
            require_answer(url)
        elif not (url := _service_api_url(root)):
            server, port = start_server(settings.home, "peakpool-server.log")
            stack.callback(server.stop)
            url = f"http://127.0.0.1:{port}/api"
            stack.callback(_await_recording, url)
        if url != settings.api.url:
            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        stack.callback(_flush_events_and_logs)
        try:
            yield
        except Exception as error:
            if isinstance(error, PeakpoolError) or not (fault := server_fault(url)):
                raise
            raise PeakpoolError(
                f"The Prefect server at {without_passwords(url)} went away during the run: it {fault}. Run "
                "the command again. Nothing that was stored is lost."
            ) from None


def require_answer(url: str) -> None:
    if fault := server_fault(url):
        raise PrefectDownError(
            f"The Prefect server at {without_passwords(url)} {fault}. Mend that, or unset PREFECT_API_URL to "
            "do without it."
        )


def server_fault(url: str) -> str | None:
    """What is wrong with the server, if anything. It asks in a thread, as a client can hang for minutes."""
    faults = ["does not answer (timeout)"]
    asking = threading.Thread(
        target=copy_context().run, args=[lambda: faults.append(_probe(url))], daemon=True
    )
    asking.start()
    asking.join(ANSWER_SECONDS)
    return faults[-1] or None


def _probe(url: str) -> str:
    """Make a request that needs the database and the password, as the health route proves neither."""
    try:
        with _client(url) as client:
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        if error.response.status_code in (401, 403):
            return "refuses the credentials in PREFECT_API_AUTH_STRING or PREFECT_API_KEY"
        return f"answers {error.response.status_code}"
    except Exception as error:
        return f"does not answer ({type(error).__name__})"
    return ""


def _client(url: str) -> "SyncPrefectClient":
    from prefect.client.orchestration import SyncPrefectClient
    from prefect.settings import get_current_settings

    api = get_current_settings().api
    auth, key = (secret.get_secret_value() if secret else None for secret in (api.auth_string, api.key))
    return SyncPrefectClient(url, auth_string=auth, api_key=key)


def start_server(
    home: Path, log_name: str, descriptor: int | None = None, variables: Mapping[str, str] | None = None
) -> tuple[Child, int]:
    """Start a server on a socket's descriptor, or else a temporary one on loopback. Also returns its port."""
    log, descriptors = home / log_name, [] if descriptor is None else [descriptor]
    try:
        home.mkdir(parents=True, exist_ok=True)
        # Two servers that build the same new database at once would break it.
        with FileLock(home / "peakpool-server.lock"), log.open("w") as errors, ExitStack() as on_failure:
            server = Child(
                "flows.runtime.server_process", descriptor, errors, variables, descriptors=descriptors
            )
            on_failure.callback(server.stop)
            if not (port := server.await_ready()):
                raise PrefectDownError(f"The Prefect server did not start. {log} says why.")
            on_failure.pop_all()
    except OSError as error:
        raise PrefectDownError(
            f"Prefect cannot use {home}: {error.strerror}. Set PREFECT_HOME to a folder that can be written."
        ) from None
    return server, int(port)


def _service_api_url(root: Path) -> str | None:
    serving = read_journal(root).serving
    url = serving.own_api_url if serving and is_locked(root, "serve") else None
    return url if url and not server_fault(url) else None


def _flush_events_and_logs() -> None:
    """Send the queued task runs and logs now. At exit they would find the server gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=RECORDING_SECONDS, at_exit=False)
    APILogWorker.drain_all(timeout=RECORDING_SECONDS, at_exit=False)


def _await_recording(url: str) -> None:
    """Wait until the server has stored the task runs that it accepted. It drops the rest when it stops."""
    from prefect.client.schemas.sorting import TaskRunSort

    deadline, before = time.monotonic() + RECORDING_SECONDS, None
    with suppress(httpx.HTTPError), _client(url) as client:
        while time.monotonic() < deadline:
            newest = client.read_task_runs(sort=TaskRunSort.EXPECTED_START_TIME_DESC, limit=200)
            states = [(run.id, run.state_id) for run in newest]
            if states == before:
                return
            before = states
            time.sleep(0.3)


def require_protection(host: str) -> None:
    """Refuse any host but loopback without a password, as whoever reaches the API can run code here."""
    user, _, password = environment().get(AUTH, "").partition(":")
    if not _is_loopback(host) and not (user and password):
        raise InputError(
            f"--host {host} would open the Prefect server to other machines, and whoever reaches it can run "
            f"code here. Set {AUTH} to user:password, or leave --host out."
        )


def listen(host: str, port: int) -> socket.socket:
    host = "127.0.0.1" if host == "localhost" else host
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise PeakpoolError(
            f"The service cannot listen on {host}, port {port}: {str(error.strerror).partition(' (')[0]}. "
            "Choose another --port. If a Prefect server is there, set PREFECT_API_URL to use it."
        ) from None


def address_of(listener: socket.socket) -> str:
    """The URL by which this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = WILDCARDS.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"

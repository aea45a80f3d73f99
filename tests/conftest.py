"""The test run's settings, and the fixtures that all tests share."""

import json
import os
import shutil
import sqlite3
import sys
import tempfile
import uuid
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path

import certifi
import httpx
import pytest
from hypothesis import HealthCheck, settings

from tasks import collect_rarely
from tests.support import server
from tests.support.receiver import Receiver

RAM_DISK, RAM_DISK_BYTES = Path("/dev/shm"), 2e9

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Before Prefect is imported: a home of its own, no server of the developer's, and no telemetry."""
    config.addinivalue_line("markers", "end_to_end: runs a command or a server, so `make quick` skips it")
    collect_rarely()
    home = _temporary_folder(config)
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(home)
    os.environ["PREFECT_API_URL"] = ""  # outranks a .env in the checkout
    os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "false"  # a test that needs a server asks for `api_url`
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    os.environ["SSL_CERT_FILE"] = _one_certificate(home)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["DO_NOT_TRACK"] = "1"
    os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
    has_workers = getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput")
    if has_workers and "not end_to_end" not in config.option.markexpr:
        server.launch(config)  # one for all workers


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the end-to-end tests and run them first, so that no worker waits for a long one at the end."""
    for item in items:
        if {"api_url", "cli", "clock", "receiver"} & set(item.fixturenames):
            item.add_marker("end_to_end")
    items.sort(key=lambda item: not item.get_closest_marker("end_to_end"))


def _temporary_folder(config):
    """Holds the tests' folders until the run ends. In memory if there is room, as the product syncs often.

    To keep them, give pytest `--basetemp`.
    """
    has_room = os.access(RAM_DISK, os.W_OK) and shutil.disk_usage(RAM_DISK).free > RAM_DISK_BYTES
    folder = tempfile.mkdtemp(prefix="peakpool-tests-", dir=RAM_DISK if has_room else None)
    config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    config.option.basetemp = config.option.basetemp or Path(folder, "tests")
    return Path(folder)


def _one_certificate(folder):
    """No test uses TLS, but each HTTP client would load all the authorities, a sixth of a command's time."""
    (folder / "one.pem").write_text("".join(certifi.contents().partition("END CERTIFICATE-----")[:2]))
    return str(folder / "one.pem")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def _own_settings(monkeypatch, tmp_path):
    """No variable or .env of the developer's reaches a test."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("PEAKPOOL_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PEAKPOOL_QUIET_SECONDS", "0")


@pytest.fixture(autouse=True)
def _only_what_is_asked_for(request, monkeypatch):
    """Prefect and the rendering of charts take most of a command's time, so a test asks for them by fixture.

    Without `api_url`, a flow is its plain function, as when Prefect is down. Without `charts`, a chart is
    built but saved blank. Neither holds for a command in a process of its own.
    """
    if not request.node.get_closest_marker("end_to_end"):
        return
    if "api_url" in request.fixturenames:
        request.getfixturevalue("api_url")  # before any other fixture runs a command
    else:
        monkeypatch.setattr("flows.runtime.server.prefect_server", nullcontext)
        monkeypatch.setattr("prefect.Flow.__call__", lambda flow, *args, **kwargs: flow.fn(*args, **kwargs))
    if "charts" not in request.fixturenames:
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", _save_blank)


def _save_blank(figure, file, **_):
    """No two are alike, so that a test which compares charts cannot pass on blank ones."""
    file.write(f'<svg id="{uuid.uuid4()}"/>')


@pytest.fixture
def charts():
    """Charts are rendered in full."""


@pytest.fixture
def api_url(pytestconfig):
    """The address of the shared Prefect server, against which this test's flows run."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if server.ADDRESS not in os.environ:
        server.launch(pytestconfig)
    url = os.environ[server.ADDRESS]
    try:
        httpx.get(f"{url}/health", timeout=180).raise_for_status()
    except httpx.HTTPError:
        pytest.fail(Path(os.environ[server.HOME], "server.log").read_text())
    with temporary_settings({PREFECT_API_URL: url}):
        yield url


@pytest.fixture
def used_home(api_url):
    """./prefect-home with the tables in place and no runs, which spares a new server ten seconds."""
    Path("prefect-home").mkdir()
    source = sqlite3.connect(Path(os.environ[server.HOME], "prefect.db"))
    with closing(source), closing(sqlite3.connect("prefect-home/prefect.db")) as copy, copy:
        source.backup(copy)
        for table in ("task_run", "flow_run", "deployment", "deployment_schedule", "artifact", "log"):
            copy.execute(f"DELETE FROM {table}")


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process, which spares each test the seconds that the imports take."""
    from flows.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["peakpool", *map(str, arguments)])
        status = 0
        try:
            main()
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def clock(monkeypatch):
    """Sets the pipeline's time, on a local clock."""
    import pandas as pd

    from tests.support.common import ZONE

    def set_to(text, zone=ZONE):
        monkeypatch.setattr(
            "tasks.workspace.clock.utc_now", lambda: pd.Timestamp(text, tz=zone).tz_convert("UTC")
        )

    return set_to


@pytest.fixture
def receiver(monkeypatch):
    """A webhook on loopback. Alerts go to it, and so do the plans of a pool that names PLAN_URL."""
    with Receiver() as running:
        monkeypatch.setenv("PEAKPOOL_ALERT_URLS", f"{running.url}/alerts/secret-path")
        monkeypatch.setenv("PLAN_URL", f"{running.url}/plans/secret-path")
        monkeypatch.setenv("PLAN_TOKEN", "secret-token")
        monkeypatch.setattr("tasks.dispatch.delivery.WAITS_SECONDS", (0, 0, 0))
        yield running


@pytest.fixture
def ok(cli):
    """The JSON of a command that must succeed."""

    def run(*arguments):
        outcome = cli(*arguments, "--json")
        assert outcome.status == 0, outcome.err
        return outcome.json

    return run


@pytest.fixture
def refused(cli):
    """The message of a command that must blame its input."""

    def run(*arguments):
        outcome = cli(*arguments)
        assert outcome.status == 2, outcome
        assert "Traceback" not in outcome.err
        return outcome.err

    return run

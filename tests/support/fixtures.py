import json
import os
import sqlite3
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import httpx
import pandas as pd
import pytest

from tests.support import server
from tests.support.common import ZONE
from tests.support.receiver import Receiver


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


@pytest.fixture(scope="session")
def api_url(pytestconfig):
    """From here on, it is this process's Prefect server."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if server.ADDRESS not in os.environ:
        server.launch(pytestconfig)
    url = os.environ[server.ADDRESS]
    try:
        httpx.get(f"{url}/health", timeout=180).raise_for_status()
    except httpx.HTTPError:
        pytest.fail(Path(os.environ["TESTS_PREFECT_HOME"], "server.log").read_text())
    with temporary_settings({PREFECT_API_URL: url}):
        yield url


@pytest.fixture
def used_home(api_url):
    """./prefect-home with the tables in place and no runs, which spares a new server ten seconds."""
    Path("prefect-home").mkdir()
    source = sqlite3.connect(Path(os.environ["TESTS_PREFECT_HOME"], "prefect.db"))
    with closing(source), closing(sqlite3.connect("prefect-home/prefect.db")) as copy, copy:
        source.backup(copy)
        for table in ("task_run", "flow_run", "deployment", "deployment_schedule", "artifact", "log"):
            copy.execute(f"DELETE FROM {table}")


@pytest.fixture
def cli(api_url, monkeypatch, capsys):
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

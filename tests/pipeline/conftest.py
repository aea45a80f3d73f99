"""One real Prefect server on loopback serves the whole test run."""

import json
import os
import socket
import subprocess
import sys
import time
from dataclasses import dataclass

import httpx
import pytest

# Writing down each task run on its own takes the server as long as the tests themselves.
FRUGAL = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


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
def api_url(tmp_path_factory):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}/api", tmp_path_factory.mktemp("server") / "server.log"
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with (
        log.open("w") as file,
        subprocess.Popen([*command, "--no-ui"], stdout=file, stderr=file, env=os.environ | FRUGAL) as server,
    ):
        try:
            _await_health(url, server, log)
            yield url
        finally:
            server.terminate()


def _await_health(url, server, log):
    deadline = time.monotonic() + 180
    while server.poll() is None and time.monotonic() < deadline:
        try:
            return httpx.get(f"{url}/health").raise_for_status()
        except httpx.HTTPError:
            time.sleep(0.3)
    return pytest.fail(f"The Prefect server did not start:\n{log.read_text()}")


@pytest.fixture
def cli(api_url, monkeypatch, capsys):
    """Run the command in this process, which spares each test the seconds that the imports take."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from flows.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["peakpool", *map(str, arguments)])
        status = 0
        with temporary_settings({PREFECT_API_URL: api_url}):
            try:
                main()
            except SystemExit as stop:
                status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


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

"""`peakpool serve` as a process, with its own server, runners and runs."""

import json
import os
import signal
import sqlite3
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from prefect.client.base import PrefectHttpxSyncClient

from flows.runtime.server import AUTH, require_protection
from flows.runtime.service import serve_lock
from peakpool import InputError, PeakpoolError
from tasks.readers.pool import load_workspace
from tests.support.common import ZONE
from tests.support.daily import DELIVERED, hourly_pool, readings
from tests.support.pools import query, write_config
from tests.support.processes import start, wait_for
from tests.support.server import FRUGAL

# With its scheduler on, a server adds an ingest whenever the wall clock passes a pool's interval.
OWN_SERVER = FRUGAL | {
    "PREFECT_SERVER_UI_ENABLED": "true",
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
}


@contextmanager
def serving(*arguments, **variables):
    """Yields the process, and what it says once it is ready.

    Leave the runners' rate of polling alone. Each poll writes to SQLite, and Prefect fails to create a run if
    a write comes in between, so on a busy machine fast polling would keep runs from being created at all.
    """
    with start("serve", *arguments, "--json", **variables) as process:
        try:
            lines = list(iter(lambda: process.stdout.readline() or "}\n", "}\n"))
            assert lines, process.stderr.read()
            yield process, json.loads("".join([*lines, "}"]))
        finally:
            process.kill()


def left_behind():
    here = str(Path.cwd())
    processes = psutil.process_iter(["cwd", "cmdline"])
    return [
        each.info
        for each in processes
        if (each.info["cwd"] or "").startswith(here) and each.pid != os.getpid()
    ]


def test_the_service_takes_a_file_to_a_plan_and_to_statements(used_home, receiver, cli):
    # A zone in which it is about noon, so that today's plan is overdue and tomorrow's is not yet due.
    now = datetime.now(UTC)
    hours = 12 - now.hour
    zone, today = f"Etc/GMT{-hours:+}", (now + timedelta(hours=hours)).date()
    first, last, day = (str(today + timedelta(days)) for days in (-7, -1, 3))
    hourly_pool(f"ingest_minutes = 1440\n{DELIVERED}")
    write_config(Path("pool.toml").read_text().replace(ZONE, zone))
    Path("other").mkdir()
    Path("other/pool.toml").write_text(
        Path("pool.toml").read_text().replace("Test", "Other").partition("battery")[0]
    )
    Path("tasks.py").write_text("raise SystemExit('a stray tasks.py')")
    Path(".env").write_text(f"{AUTH}=me:secret-word\nPLAN_TOKEN={os.environ.pop('PLAN_TOKEN')}\n")

    with serving("--pool", ".", "--pool", "other", "--port", "0", **OWN_SERVER) as (process, ready):
        assert ready["ui_url"].startswith("http://127.0.0.1:")
        page = httpx.get(ready["ui_url"], headers={"Accept": "text/html"}, follow_redirects=True)
        assert "Prefect" in page.text
        assert httpx.post(f"{ready['api_url']}/flow_runs/filter").status_code == 401

        # Prefect's own client, as it repeats a request that finds the database locked.
        api = PrefectHttpxSyncClient(base_url=ready["api_url"], auth=("me", "secret-word"), timeout=60)

        def post(path, **body):
            return api.post(path, json=body).json()

        def ended(count):
            runs = post("flow_runs/filter", flow_runs={"end_time": {"is_null_": False}})
            return len(runs) >= count and sorted((run["name"], run["state_type"]) for run in runs)

        # With nothing known, it catches up with a fallback for today.
        wait_for(lambda: receiver.plans)  # first this, as polling the API keeps a core busy
        wait_for(lambda: ended(3))
        assert "a plan is a fallback" in receiver.titles()
        Path("pool.toml").write_text(
            Path("pool.toml").read_text().replace("[service]", '[service]\ndispatch_time = "19:00"')
        )

        readings(first, last, zone=zone)
        ids = ready["pools"][0]["deployments"]
        for job, parameters in {
            "ingest": {},
            "settle": {"period": f"{last}..{last}"},
            "dispatch": {"date": day},
        }.items():
            post(f"deployments/{ids[job]}/create_flow_run", parameters=parameters)
        wait_for(Path(f"out/dispatch/{day}.csv").exists)
        assert cli("backup", "copy.duckdb").status == 0
        wait_for(lambda: len(receiver.plans) >= 3)
        runs = wait_for(lambda: ended(7))
        assert {state for _, state in runs} == {"COMPLETED"}
        assert len(post("flow_runs/filter")) == 7  # no other has begun, or is waiting
        assert [name for name, _ in runs if "inbox" not in name] == [
            f"Test pool {subject}" for subject in (f"{last}..{last}", today, today, day)
        ]
        artifacts = {artifact["key"]: artifact["data"] for artifact in post("artifacts/filter")}
        assert {
            f"test-pool-{key}" for key in ("plan", "setpoints", "peak", "data-quality", "settlement")
        } <= set(artifacts)
        assert "18:00 | 170.0 | no plan |" in artifacts["test-pool-peak"]
        assert "Stability check" in artifacts["test-pool-settlement"]
        assert cli("status").status == 0
        with pytest.raises(PeakpoolError, match="already being served"), serve_lock(load_workspace(Path())):
            pass
        wait_for(lambda: "0 19 * * *" in json.dumps(post("deployments/filter")))

        process.terminate()
        _, log = process.communicate(timeout=60)
    assert (process.returncode, left_behind(), "Traceback" in log) == (0, [], False)
    assert len(list(Path("out/settlements").glob("*/statements/*.html"))) == 2
    assert sorted((plan["date"], plan["status"]) for _, plan in receiver.plans) == [
        (str(today), "fallback"),
        (str(today), "optimal"),
        (day, "optimal"),
    ]
    with closing(sqlite3.connect("prefect-home/prefect.db")) as database:
        recorded = "".join(database.iterdump())
    texts = [
        path.read_text() for path in [*Path("prefect-home").glob("*.log"), Path(".service/journal.json")]
    ]
    assert [
        text
        for text in ("secret-word", "secret-token", "secret-path")
        if text in "".join([log, recorded, *texts])
    ] == []
    Path("copy.duckdb").replace("peakpool.duckdb")
    assert query("SELECT count(*) FROM raw_readings WHERE member = 'east'") == [(7 * 24,)]


def test_a_service_that_is_killed_leaves_no_process_and_status_says_so(api_url, cli):
    hourly_pool(name="Killed pool")
    with serving(PREFECT_API_URL=api_url) as (process, ready):
        assert ready["api_url"] == api_url
        # The runner and a run. A scheduled ingest may be a third.
        wait_for(lambda: len(psutil.Process(process.pid).children(recursive=True)) >= 2)
        process.send_signal(signal.SIGKILL)
        wait_for(lambda: not left_behind(), seconds=60)
    assert "has died" in cli("status").out


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "localhost.example"])
def test_any_address_but_loopback_needs_a_password(host, monkeypatch):
    for secret in ("", "me:", "me"):
        monkeypatch.setenv(AUTH, secret)
        with pytest.raises(InputError, match=f"Set {AUTH}"):
            require_protection(host)
    monkeypatch.setenv(AUTH, "me:word")
    require_protection(host)


def test_the_address_is_judged_before_all_else(refused):
    assert AUTH in refused("serve", "--host", "0.0.0.0")  # there is no pool here, so nothing could listen
    assert "no pool.toml" in refused("serve", "--host", "::1")


def test_two_pools_of_one_name_are_refused(refused):
    hourly_pool()
    Path("other").mkdir()
    Path("other/pool.toml").write_text(Path("pool.toml").read_text().replace("Test pool", "test-pool"))
    assert "would both be test-pool" in refused("serve", "--pool", ".", "--pool", "other", "--test-alerts")

import json
import subprocess
import sys
from pathlib import Path

import pytest

from flows.runtime.service import Watcher, serve_lock
from tasks.readers.pool import load_workspace
from tests.support.common import days, load
from tests.support.daily import hourly_pool, readings, tick
from tests.support.pools import drop, export, with_east
from tests.support.processes import run
from tests.tasks.store.test_store import HOLD


def states(outcome):
    checks = outcome.json["checks"]
    return {f"{check['part']} {check['subject']}".strip(): check["state"] for check in checks}


def test_status_names_the_day_whose_plan_failed(ok, cli):
    hourly_pool()
    readings("2024-03-25", "2024-03-31")
    ok("dispatch", "--date", "2024-04-01")
    Path("out/dispatch/2024-04-02.csv").mkdir()
    assert cli("dispatch", "--date", "2024-04-02").status == 1
    assert cli("status", "--as-of", "2024-04-01T20:00").status == 0
    for as_of in ("2024-04-01T21:00", "2024-04-02T08:00", "now"):
        outcome = cli("status", "--as-of", as_of)
        assert (outcome.status, "2024-04-02 has no plan" in outcome.out) == (1, True)


def test_status_makes_no_store(cli):
    hourly_pool()
    outcome = cli("status", "--json")
    assert (outcome.status, outcome.json["last_plan"], list(Path().iterdir())) == (
        1,
        None,
        [Path("pool.toml")],
    )


def test_what_was_fresh_goes_stale_and_then_missing(cli, clock):
    hourly_pool()
    readings("2024-05-01", "2024-06-30")
    clock("2024-07-01 08:00")
    assert tick() == ["2024-07-01", "2024-05"]
    outcome = cli("status", "--json")
    assert (outcome.status, states(outcome)) == (
        0,
        {
            "readings": "fresh",
            "plan 2024-07-01": "fresh",
            "plan 2024-07-02": "not due",
            "settlement 2024-05": "fresh",
            "service": "off",
        },
    )
    clock("2024-07-04 08:00")
    outcome = cli("status", "--json")
    expected = {"readings": "stale", "plan 2024-07-04": "missing", "settlement 2024-06": "missing"}
    assert (outcome.status, len(outcome.json["problems"])) == (1, 3)
    assert states(outcome).items() >= expected.items()


@pytest.mark.parametrize(
    ("keys", "silent"),
    [
        ('meter = ["A1", "B2"]', "east (meter B2) has no readings after 2024-07-02 00:00"),
        ('meter = ["A1", { id = "B2", until = 2024-07-01 }]', None),
        ('meter = ["A1", { id = "B2", until = 2024-07-01 }, { id = "C3", since = 2024-07-05 }]', None),
        ('meter = ["B2", "A1"]\nleft = 2024-07-03', None),
    ],
)
def test_a_listed_meter_is_silent_only_while_it_is_in_service(cli, ok, keys, silent):
    with_east(keys)
    week = days("2024-07-01", "2024-07-05")
    drop("a.csv", export(10, week, "A1"))
    drop("b.csv", export(10, days(), "B2"))
    drop("west.csv", {"west_kw": load(week, 5)})
    ok("ingest")
    check = cli("status", "--as-of", "2024-07-06T08:00", "--json").json["checks"][0]
    assert (check["problem"] and check["problem"].partition(". Check")[0]) == silent


def test_a_service_that_has_died_or_stalled_needs_attention(cli, clock):
    hourly_pool()
    readings("2024-06-03", "2024-06-09")
    clock("2024-06-10 08:00")
    watcher = Watcher(pool := load_workspace(Path()))
    with serve_lock(pool):
        watcher.begin(None)
        tick()
        assert cli("status").status == 0
        clock("2024-06-10 09:00")
        assert states(cli("status", "--json"))["inbox"] == "stale"
    assert "has died" in cli("status").out
    watcher.end()
    assert cli("status").status == 0


def test_status_waits_for_no_store_and_imports_no_solver_and_no_prefect(ok):
    hourly_pool()
    readings("2024-06-03", "2024-06-09")
    ok("dispatch", "--date", "2024-06-10")
    with subprocess.Popen(
        [sys.executable, "-c", HOLD], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        answers = [run("status", *flags, PYTHONPROFILEIMPORTTIME="1") for flags in (["--json"], [])]
    assert json.loads(answers[0].stdout)["last_plan"] == "2024-06-10"
    assert "The store is in use" in answers[1].stdout
    imported = {line.rpartition("|")[2].strip() for line in answers[1].stderr.splitlines()}
    assert imported & {"duckdb", "prefect", "cvxpy", "scipy", "pandera", "matplotlib"} == {"duckdb"}


def test_help_imports_no_large_library():
    lines = run("--help", PYTHONPROFILEIMPORTTIME="1").stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert imported & {"click", "numpy", "pydantic", "prefect", "rich"} == {"click"}


def test_meters_that_stopped_together_are_named_together(ok, cli):
    with_east("")
    drop("readings.csv", {"east_kw": load(days(), 10), "west_kw": load(days(), 10)})
    ok("ingest")
    problems = cli("status", "--as-of", "2024-07-05T08:00", "--json").json["problems"]
    assert problems[0].startswith("east, west have no readings after 2024-07-02 00:00. Check")

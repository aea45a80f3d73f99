"""Kills, rivals, a full disk and a server that is down, each with real processes."""

import json
import os
import shutil
import signal
import socket
from functools import partial
from pathlib import Path

import pytest

from tasks.service.attempts import attempt
from tests.support.daily import hourly_pool, readings, tick
from tests.support.kills import COMMANDS, Trial
from tests.support.pools import query
from tests.support.processes import (
    Forked,
    limit_files_to,
    pause_at_the_invoices,
    wait_for,
    without_privileges,
)

DISPATCH, SETTLE = COMMANDS["dispatch"], COMMANDS["settle"]


@pytest.fixture(autouse=True)
def _pool(charts):
    hourly_pool()
    readings("2024-05-27", "2024-06-02")


@pytest.mark.parametrize(
    ("job", "shares"), [("ingest", [0.2, 0.5]), ("dispatch", [0.7, 0.85]), ("settle", [0.45, 0.8])]
)
def test_after_a_kill_the_next_run_finishes_the_job(api_url, ok, job, shares):
    trial = Trial(api_url, job)
    for share in shares:
        trial.kill_and_finish(round(share * trial.points), ok)


def die_in_a_plan():
    with attempt(Path(), "dispatch", "2024-06-03", None):
        os.kill(os.getpid(), signal.SIGKILL)


def test_the_service_notices_a_run_that_was_killed_and_makes_it_again(api_url, clock, receiver):
    assert Forked(api_url, before=die_in_a_plan).wait()[0] == -signal.SIGKILL
    clock("2024-06-03 08:00")
    assert (tick(), receiver.titles()) == (["2024-06-03"], ["a run failed"])
    assert "Planning 2024-06-03 failed: It was killed" in receiver.alerts[0]["body"]


def test_commands_at_once_all_succeed_and_nothing_is_doubled(api_url):
    commands = [Forked(api_url, *command) for command in (["ingest"], DISPATCH, DISPATCH)]
    assert [command.wait()[0] for command in commands] == [0, 0, 0]
    assert query("SELECT (SELECT count(*) FROM files), (SELECT count(*) FROM plans)") == [(1, 1)]


def test_a_long_settlement_holds_up_another_but_not_the_plan(api_url, ok):
    first = Forked(api_url, *SETTLE, "--json", before=pause_at_the_invoices)
    wait_for(Path("paused").exists)
    second = Forked(api_url, *SETTLE, "--json")
    readings("2024-06-02", name="mended.csv", peak_kw=160)
    assert (ok(*DISPATCH)["status"], query("FROM results")) == ("optimal", [])
    Path("paused").unlink()
    statuses, outputs = zip(first.wait(), second.wait(), strict=True)
    assert statuses == (0, 0)
    reports = [json.loads(output) for output in outputs]
    # The first was overtaken by the correction, and has taken it in. So the second finds nothing new.
    assert (reports[0], reports[1]["revision"]) == (reports[1], 1)


def test_on_a_full_disk_a_command_says_so_and_the_store_stays_whole(api_url, ok):
    ok(*DISPATCH)
    before = query("FROM raw_readings"), Path("out/dispatch/2024-06-03.csv").read_text()
    readings("2024-06-03", "2024-08-30")
    for command in (["ingest"], ["backup", "copy"]):
        status, output = Forked(api_url, *command, before=partial(limit_files_to, 20_000)).wait()
        assert (status, len(output.splitlines()), "Check the free space" in output) == (1, 1, True), output
    assert (query("FROM raw_readings"), Path("out/dispatch/2024-06-03.csv").read_text()) == before
    assert [path.name for path in Path().iterdir() if "copy" in path.name or ".tmp" in path.name] == []
    assert ok("ingest")["files"] == 1


def test_an_unwritable_out_is_named_and_the_next_run_publishes(api_url, ok):
    Path("out").mkdir(mode=0o555)
    for command, name in ((DISPATCH, "out/dispatch/2024-06-03"), (SETTLE, "out/settlements/")):
        status, output = Forked(api_url, *command, before=without_privileges).wait()
        assert status == 1
        assert name in output
        assert "cannot be written: Permission denied" in output
    assert query("FROM plans") == []
    Path("out").chmod(0o755)
    assert (ok(*SETTLE)["revision"], len(list(Path("out").rglob("revision-1/statements/*")))) == (1, 2)


def test_with_prefect_down_there_is_a_clear_message_and_still_a_plan():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        commands = [Forked(f"http://me:secret@{address}/api", *command) for command in (SETTLE, DISPATCH)]
        (refusal, message), (status, output) = (command.wait() for command in commands)
    assert (refusal, len(message.splitlines()), status, "secret" in message + output) == (1, 1, 0, False)
    assert f"http://{address}/api does not answer" in message
    assert ("made without Prefect" in output, query("SELECT status FROM plans")) == (True, [("optimal",)])


def test_a_backup_restores_the_readings_the_plans_and_the_statements(api_url, ok, refused):
    ok(*DISPATCH)
    settled = ok(*SETTLE)
    statement = Path(settled["folder"], "statements/east.html").read_text()
    ok("backup", "it's/a.duckdb")
    assert "already exists" in refused("backup", "peakpool.duckdb")
    assert "outside inbox/" in refused("backup", "inbox/a.duckdb")
    for folder in ("inbox", "out", ".cache", ".service"):
        shutil.rmtree(folder)
    Path("inbox").mkdir()
    shutil.copy("it's/a.duckdb", "peakpool.duckdb")
    assert (ok(*SETTLE), Path(settled["folder"], "statements/east.html").read_text()) == (settled, statement)
    assert ok("dispatch", "--date", "2024-06-04")["status"] == "optimal"

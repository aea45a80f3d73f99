"""A real Dask scheduler and two workers, all on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import pytest
from distributed import Client

from peakpool.coalitions.game_data import GameData
from tasks.fanout.cluster import Cluster
from tests.support.pools import batch_files, many_members

SETTLE = "settle", "--period", "2024-07-01..2024-07-01"
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
# With their profiler and their 50 ticks a second, Dask's processes are busy even while they wait.
FRUGAL = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "false",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}

pytestmark = pytest.mark.usefixtures("api_url")


@contextmanager
def running(*arguments):
    command = [Path(sys.executable).with_name("dask"), *arguments, *LOOPBACK]
    with (
        Path("dask.log").open("a") as log,
        subprocess.Popen(command, env=os.environ | FRUGAL, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, Path("dask.log").read_text()
        time.sleep(0.02)


@pytest.fixture
def scheduler():
    """A client of a scheduler that has no workers yet."""
    file = Path("scheduler.json")
    with running("scheduler", "--port", "0", "--scheduler-file", file):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        with Client(json.loads(file.read_text())["address"], set_as_default=False) as client:
            yield client


def test_a_cluster_gives_the_same_invoices_even_if_a_worker_is_killed(ok, cli, scheduler, monkeypatch):
    address, expected, shipped = scheduler.scheduler.address, {}, []
    monkeypatch.setattr("tasks.fanout.batches.MOST_WORK", 1e5)
    limits = "", "[split]\nshapley_max_members = 3"
    with ExitStack() as stack:
        workers = {
            name: stack.enter_context(
                running("worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
            )
            for name in ("first", "second")
        }
        for text in limits:
            many_members(9, text)
            expected[text] = ok(*SETTLE) | {"revision": None, "folder": None}
        scheduler.wait_for_workers(2, timeout=120)
        monkeypatch.setenv("PEAKPOOL_DASK_ADDRESS", address)
        monkeypatch.setattr(GameData, "__getstate__", lambda problem: shipped.append(1) or vars(problem))

        # Many rounds of tasks, but the month's data leaves this machine once.
        shutil.rmtree(".cache")
        assert ok(*SETTLE) | {"revision": None, "folder": None} == expected[limits[1]]
        assert (len(shipped), len(batch_files()) > 4) == (1, True)
        executed = scheduler.run(lambda dask_worker: dask_worker.state.executed_count)
        assert (len(executed), sum(executed.values())) == (2, len(batch_files()))
        assert "peakpool" not in str(scheduler.run(lambda dask_worker: list(dask_worker.plugins)))

        [doomed] = [key for key, it in scheduler.scheduler_info()["workers"].items() if it["name"] == "first"]

        def kill_in_mid_run():
            wait_for(lambda: batch_files() and scheduler.processing()[doomed])
            workers["first"].kill()

        shutil.rmtree(".cache")
        many_members(9, limits[0])
        threading.Thread(target=kill_in_mid_run, daemon=True).start()
        assert ok(*SETTLE) | {"revision": None, "folder": None} == expected[limits[0]]
        assert workers["first"].poll() == -9

        shutil.rmtree(".cache")
        monkeypatch.setattr("tasks.fanout.cluster.engine_digest", lambda: "another version")
        outcome = cli(*SETTLE)
        assert (outcome.status, "has another engine" in outcome.err, batch_files()) == (1, True, [])


def test_a_cluster_that_cannot_work_is_named(cli, scheduler, monkeypatch):
    many_members(2)
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        silent.bind(("127.0.0.1", 0))  # ours, and not listening
        for address, status, cause in [
            (scheduler.scheduler.address, 1, "has no workers"),
            (f"tcp://127.0.0.1:{silent.getsockname()[1]}", 1, "does not answer"),
            ("tcp://127.0.0.1:port", 2, "is no scheduler's address"),
        ]:
            monkeypatch.setenv("PEAKPOOL_DASK_ADDRESS", address)
            outcome = cli(*SETTLE)
            assert (outcome.status, cause in outcome.err) == (status, True), outcome.err


def test_a_scheduler_that_stops_in_mid_run_is_named(cli, scheduler, monkeypatch):
    many_members(2)
    address, submit = scheduler.scheduler.address, Cluster.submit
    monkeypatch.setenv("PEAKPOOL_DASK_ADDRESS", address)
    monkeypatch.setattr(Client, "wait_for_workers", lambda *_: None)  # without any, the batch stays pending
    monkeypatch.setattr(Cluster, "submit", lambda *batch: (submit(*batch), scheduler.shutdown())[0])
    with dask.config.set({"distributed.comm.timeouts.connect": "3s"}):
        outcome = cli(*SETTLE)
    assert (outcome.status, f"cluster at {address} broke down" in outcome.err) == (1, True), outcome.err


def test_without_the_extra_the_setting_says_how_to_install_it(refused, monkeypatch):
    many_members(2)
    monkeypatch.setenv("PEAKPOOL_DASK_ADDRESS", "inproc://nowhere")
    monkeypatch.setitem(sys.modules, "prefect_dask", None)
    assert 'pip install ".[dask]"' in refused(*SETTLE)

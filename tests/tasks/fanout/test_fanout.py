"""Finished batches, and worker processes on this machine."""

import os
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from tasks.fanout import batches, cache
from tests.support.pools import batch_files, drop, many_members, write_config

SETTLE = "settle", "--period", "2024-07-01..2024-07-01"


@pytest.fixture
def solved(api_url, monkeypatch):
    """Gives the number of coalitions that reached the engine since it was last asked."""
    counts, engine = [], batches.solve_coalitions

    def counting(problem, coalitions, *arguments, **options):
        counts.append(len(coalitions))
        return engine(problem, coalitions, *arguments, **options)

    monkeypatch.setattr(batches, "solve_coalitions", counting)
    return lambda: sum(counts.pop() for _ in range(len(counts)))


@pytest.mark.parametrize("limits", ["", "[split]\nshapley_max_members = 3"], ids=["table", "rows"])
def test_a_repeated_settlement_solves_nothing_whatever_the_workers(ok, solved, monkeypatch, limits):
    many_members(6, limits)
    first = ok(*SETTLE)
    assert solved() == first["coalitions_solved"]
    monkeypatch.setenv("PEAKPOOL_WORKERS", "5")
    assert (ok(*SETTLE), solved()) == (first, 0)


def test_only_lost_and_damaged_batches_are_solved_again(ok, solved, monkeypatch):
    monkeypatch.setenv("PEAKPOOL_WORKERS", "4")
    many_members(7)
    first, (lost, cut, altered, *kept) = ok(*SETTLE), batch_files()
    assert solved() == 127
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:-40])
    content = bytearray(altered.read_bytes())
    content[content.index(b"costs.npy") + 130] ^= 1
    altered.write_bytes(content)
    still_known = sum(len(np.load(path)["costs"]) for path in kept)
    assert still_known
    assert (ok(*SETTLE), solved()) == (first, 127 - still_known)


def test_a_changed_reading_tariff_or_engine_meets_no_old_cost(ok, solved, monkeypatch):
    table = many_members(4)
    bills = [ok(*SETTLE)["bill"]]
    drop("correction.csv", table[["m01_kw"]].iloc[:1] + 0.1)
    ok(*SETTLE)
    write_config(Path("pool.toml").read_text().replace("20.0", "21.0"))
    bills.append(ok(*SETTLE)["bill"])
    monkeypatch.setattr(cache, "engine_digest", lambda: "corrected")
    ok(*SETTLE)
    assert solved() == 4 * 15
    assert bills[0] < bills[1]


def test_a_game_that_was_long_unused_is_removed(ok):
    many_members(2)
    ok(*SETTLE)
    batches_before = batch_files()
    [old] = {path.parent for path in batches_before}
    os.utime(old, (0, 0))
    ok(*SETTLE)
    assert batch_files() == batches_before
    os.utime(old, (0, 0))
    many_members(3)
    ok(*SETTLE)
    assert not old.exists()


def test_a_cache_that_cannot_be_written_is_named(cli):
    many_members(2)
    Path(".cache").touch()
    assert "cannot hold the solved coalitions: Not a directory" in cli(*SETTLE).err


def workers():
    children = psutil.Process().children()
    return [
        child for child in children if child.status() != "zombie" and "LokyProcess" in str(child.cmdline())
    ]


def test_a_worker_process_that_dies_fails_the_run_and_the_next_run_finishes_it(cli, solved, monkeypatch):
    monkeypatch.setenv("PEAKPOOL_WORKERS", "2")
    monkeypatch.setattr(batches, "WORTH_PROCESSES", 0)
    monkeypatch.setattr("tasks.fanout.batches.MOST_WORK", 5e4)
    many_members(9)

    def kill_one():
        deadline = time.monotonic() + 120
        while not batch_files() and time.monotonic() < deadline:
            time.sleep(0.01)
        workers()[0].kill()

    threading.Thread(target=kill_one, daemon=True).start()
    outcome = cli(*SETTLE)
    assert (outcome.status, Path("out").exists(), workers()) == (1, False, [])
    assert "A worker process died" in outcome.err

    monkeypatch.setenv("PEAKPOOL_WORKERS", "1")
    assert cli(*SETTLE).status == 0
    assert 0 < solved() < 511

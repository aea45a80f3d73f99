"""A truncated or corrupt store is called that, and is left as it is."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import pytest

from flows import scheduled
from flows.runtime.service import Watcher
from tasks.readers.pool import load_workspace
from tasks.store.connection import copy_store, open_store, scalar
from tasks.store.damage import StoreDamagedError
from tests.support.daily import hourly_pool, readings

PATH, WAL = Path("peakpool.duckdb"), Path("peakpool.duckdb.wal")
HEADERS_BYTES, BLOCK_BYTES = 3 * 4096, 256 * 1024
NUMBER = b"\x15\xcd\x5b\x07"  # 123456789, which only the table of warnings holds


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A store's bytes, and those of a log with two more commits, as a kill would leave it."""
    path = tmp_path_factory.mktemp("whole") / PATH
    with open_store(path) as store:
        store.execute("INSERT INTO files VALUES (1, 'inbox/a.csv', 'readings', '', 1, '', '', now())")
        store.execute("INSERT INTO file_warnings VALUES (123456789, 'a'), (-987654321, 'b')")
    with open_store(path) as store:
        for _ in range(2):
            store.execute("INSERT INTO file_warnings VALUES (1, 'late')")
        wal = path.with_name(WAL.name).read_bytes()
        data = path.read_bytes()
    return data, wal


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :]


def files():
    return {path: path.read_bytes() for path in (PATH, WAL) if path.exists()}


def refusal():
    before = files()
    with pytest.raises(StoreDamagedError, match=r"peakpool\.duckdb is damaged.*\n.*backup") as caught:
        open_store(PATH).__enter__()
    assert files() == before
    return str(caught.value)


@pytest.mark.parametrize("length", [0, 100, HEADERS_BYTES, HEADERS_BYTES + BLOCK_BYTES, -1])
def test_a_store_that_is_cut_short(whole, length):
    PATH.write_bytes(whole[0][:length])
    assert "truncated" in refusal()


@pytest.mark.parametrize("at", [0, 9, 4100, 8200])
def test_a_store_with_a_bad_header(whole, at):
    PATH.write_bytes(flipped(whole[0], at))
    assert "corrupt" in refusal()


def test_any_bad_block_is_found_before_the_log_is_written_into_the_store(whole):
    data, wal = whole
    WAL.write_bytes(wal)
    for block, at in enumerate(range(HEADERS_BYTES + 500, len(data), BLOCK_BYTES)):
        PATH.write_bytes(flipped(data, at))
        os.utime(PATH, (block, block))
        assert "corrupt" in refusal()
    assert block >= 2  # the catalogue, values and an index


@pytest.mark.parametrize("at", [0, 13, 30, -16])
def test_a_bad_log_loses_no_commit_in_silence(whole, at):
    data, wal = whole
    PATH.write_bytes(data)
    WAL.write_bytes(flipped(wal, at % len(wal)))
    assert "its log" in refusal()


def test_a_log_without_its_store_is_no_empty_pool(whole):
    WAL.write_bytes(whole[1])
    assert "missing" in refusal()


@pytest.mark.parametrize(("length", "rows"), [(None, 4), (-3, 3), (3, 2)])
def test_a_log_that_a_kill_left_unfinished_is_no_damage(whole, length, rows):
    PATH.write_bytes(whole[0])
    WAL.write_bytes(whole[1][:length])
    with open_store(PATH) as store:
        assert scalar(store, "SELECT count(*) FROM file_warnings") == rows


@pytest.mark.parametrize("connect", [sqlite3.connect, duckdb.connect])
def test_another_programs_database(connect):
    with closing(connect(str(PATH))) as other:
        other.execute("CREATE TABLE recipes (name TEXT)")
    refusal()


def test_damage_that_comes_while_the_store_is_copied_is_the_stores_and_replaces_no_copy(whole):
    PATH.write_bytes(whole[0])
    Path("copy").write_text("the good one")

    def copy():
        with open_store(PATH) as store:
            store.execute("INSERT INTO inbox_seen VALUES ('a', 'b')")
            PATH.write_bytes(flipped(whole[0], whole[0].rindex(NUMBER)))
            copy_store(store, Path("copy"))

    with pytest.raises(StoreDamagedError, match=r"peakpool\.duckdb is damaged"):
        copy()
    assert Path("copy").read_text() == "the good one"
    assert PATH.read_bytes() == flipped(whole[0], whole[0].rindex(NUMBER))


def test_every_command_says_so_and_the_advice_restores_the_pool(cli, ok):
    hourly_pool()
    readings("2024-06-03")
    ok("ingest")
    ok("backup", "good.duckdb")
    readings("2024-06-04")
    PATH.write_bytes(PATH.read_bytes()[: PATH.stat().st_size // 2])
    before = files()
    for command in (
        "ingest",
        "dispatch --date 2024-06-05",
        "settle",
        "study --period 2024-06",
        "backtest --from 2024-06-04 --to 2024-06-04",
        "approve --period 2024-06",
        "status",
        "backup bad.duckdb",
        "serve --test-alerts",
    ):
        outcome = cli(*command.split(), "--json")
        assert outcome.status == 1
        assert outcome.json["error"].startswith(f"The store {PATH.resolve()} is damaged: it is truncated.")
    assert (files(), Path("bad.duckdb").exists()) == (before, False)
    PATH.rename("damaged.duckdb")
    PATH.write_bytes(Path("good.duckdb").read_bytes())
    assert ok("ingest")["files"] == 1


def test_the_service_raises_one_alert_for_it(clock, receiver, cli):
    hourly_pool()
    readings("2024-06-09")
    clock("2024-06-10 08:00")
    scheduled.ingest.fn(Path.cwd())
    watcher, good = Watcher(load_workspace(Path())), PATH.read_bytes()
    PATH.write_bytes(b"")
    assert cli("serve", "--test-alerts").status == 1
    assert receiver.titles() == ["the store is damaged"]
    for flow in (scheduled.ingest, scheduled.dispatch):
        with pytest.raises(StoreDamagedError):
            flow.fn(Path.cwd())
        watcher.check(prefect_is_up=True)
    PATH.write_bytes(good)
    watcher.check(prefect_is_up=True)
    [alert] = receiver.alerts
    assert (str(PATH.resolve()) in alert["body"], "copy your latest backup" in alert["body"]) == (True, True)

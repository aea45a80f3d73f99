import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from peakpool import InputError, PeakpoolError
from tasks.store import connection
from tasks.store.connection import open_store, scalar
from tasks.store.migrations import MIGRATIONS
from tests.support.pools import query

PATH = Path("peakpool.duckdb")
CONNECT = "import duckdb; store = duckdb.connect('peakpool.duckdb')"
HOLD = f"import sys; {CONNECT}; print(flush=True); sys.stdin.read()"


@pytest.fixture(autouse=True)
def _store_with_a_file(_own_settings):
    with open_store(PATH) as store:
        store.execute("INSERT INTO files VALUES (1, 'inbox/a.csv', 'readings', '', 1, '', '', now())")


def test_a_new_store_has_the_current_format():
    assert query("FROM store_format") == [(len(MIGRATIONS),)]
    assert query("SELECT tags['storage_version'] FROM duckdb_databases() WHERE NOT internal") == [
        ("v1.2.0+",)
    ]


def test_an_older_store_is_backed_up_and_migrated(monkeypatch):
    monkeypatch.setattr(
        connection, "MIGRATIONS", [*MIGRATIONS, "ALTER TABLE files ADD note VARCHAR DEFAULT 'new'"]
    )
    with open_store(PATH) as store:
        assert store.execute("SELECT path, note FROM files").fetchall() == [("inbox/a.csv", "new")]
    assert query("FROM store_format") == [(len(MIGRATIONS) + 1,)]
    Path(f"{PATH}.format-{len(MIGRATIONS)}.backup").replace(PATH)
    assert (query("FROM store_format"), query("SELECT path FROM files")) == (
        [(len(MIGRATIONS),)],
        [("inbox/a.csv",)],
    )


def test_a_migration_that_fails_leaves_the_store_as_it_was(monkeypatch):
    monkeypatch.setattr(connection, "MIGRATIONS", [*MIGRATIONS, "DELETE FROM files; SELECT no_such_column"])
    with pytest.raises(duckdb.Error), open_store(PATH):
        pass
    assert (query("FROM store_format"), query("SELECT count(*) FROM files")) == ([(len(MIGRATIONS),)], [(1,)])


def test_a_newer_store_is_refused_untouched():
    with open_store(PATH) as store:
        store.execute("UPDATE store_format SET version = 99")
    before = PATH.read_bytes()
    with pytest.raises(InputError, match=r"format 99.*Upgrade peakpool"), open_store(PATH):
        pass
    assert PATH.read_bytes() == before


def test_a_newer_store_that_was_left_unfinished_is_refused_untouched():
    crash = f"import os; {CONNECT}; store.execute('UPDATE store_format SET version = 99'); os._exit(0)"
    subprocess.run([sys.executable, "-c", crash], check=True)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match="format 99"), open_store(PATH):
        pass
    assert (len(before), {path: path.read_bytes() for path in Path().iterdir()}) == (2, before)


def test_a_file_that_is_no_store_is_refused_untouched():
    PATH.write_text("not a database " * 2000)
    with pytest.raises(PeakpoolError, match="is damaged"), open_store(PATH):
        pass
    assert PATH.read_text() == "not a database " * 2000


def test_a_store_in_use_is_waited_for(monkeypatch):
    with subprocess.Popen(
        [sys.executable, "-c", HOLD], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        monkeypatch.setenv("PEAKPOOL_STORE_WAIT_SECONDS", "0")
        with pytest.raises(PeakpoolError, match="held by another program"), open_store(PATH):
            pass
        monkeypatch.delenv("PEAKPOOL_STORE_WAIT_SECONDS")
        holder.stdin.close()
        with open_store(PATH) as store:
            assert scalar(store, "SELECT count(*) FROM files") == 1

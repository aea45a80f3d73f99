"""kill -9 at a chosen point of a command, and what must hold after it. `benchmarks.kills` tries them all."""

import os
import re
import shutil
import signal
from functools import partial
from pathlib import Path

from tests.support.daily import hourly_pool, readings
from tests.support.pools import query
from tests.support.processes import Forked, kill_at

COMMANDS = {
    "ingest": ["ingest"],
    "dispatch": ["dispatch", "--date", "2024-06-03"],
    "settle": ["settle", "--period", "2024-06-01..2024-06-02"],
    "approve": ["approve", "--period", "2024-06-01..2024-06-02"],
}
APPROVED = "\n1,TIME,TIME,"  # in the log of revisions, as `_published` gives it
STORED = [
    "SELECT path, sha256, rank FROM files",
    "FROM file_warnings",
    "FROM raw_readings",
    "FROM revisions",
    "SELECT plan_id, day, published FROM plans",
    "FROM plan_setpoints",
    "SELECT period, revision, fingerprint FROM results",
    "FROM result_members",
    "FROM result_files",
    "SELECT result_id FROM approvals",
]


class Trial:
    """It works in the current folder. The run that nobody kills shows what the others must come to."""

    def __init__(self, api_url, job):
        self._api_url, self._command = api_url, COMMANDS[job]
        self._reset()
        self._before = _published()
        status, output = Forked(api_url, *self._command, before=partial(kill_at, 0)).wait()
        assert status == 0, output
        self.points = len(re.findall(r"^point \d+$", output, re.MULTILINE))
        self._files, self._stored = _published(), _stored()

    def kill_and_finish(self, point, finish):
        self._reset()
        status, output = Forked(self._api_url, *self._command, before=partial(kill_at, point)).wait()
        assert status == -signal.SIGKILL, output
        whole = {*self._before.values(), *self._files.values()}
        assert set(_published().values()) <= whole, "a file is half-written"
        if any(APPROVED in text for text in _published().values()):
            assert query("FROM approvals"), "out/ shows an approval that the store lacks"
        finish(*self._command)
        assert (_published(), _stored()) == (self._files, self._stored)

    def _reset(self):
        for path in Path().iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        hourly_pool()
        files = readings("2024-05-27", "2024-06-02"), readings("2024-06-02", name="mended.csv", peak_kw=160)
        for modified, path in enumerate(files, start=1):
            os.utime(path, (modified, modified))
        if self._command == COMMANDS["approve"]:
            status, output = Forked(self._api_url, *COMMANDS["settle"]).wait()
            assert status == 0, output


def _published():
    """Hidden files too. Only the log of revisions says when it was made and approved."""
    files = {path: path.read_text() for path in Path("out").rglob("*") if path.is_file()}
    return {
        path: re.sub(r"\d{4}-[-\d]+T[^,]+", "TIME", text) if text.startswith("revision,") else text
        for path, text in files.items()
    }


def _stored():
    return [sorted(query(sql), key=repr) for sql in STORED]

"""Every version must open the stores in tests/stores, with all that is in them.

Each `format-N` holds the same history, on generated readings: a file that was replaced, a forecast, a plan,
a study, a settlement that was approved, and its revision after a correction. Each `format-N-tiers` holds a
study and an approved settlement with tiers, ratchets, a URDB rate, an estimate and a battery with a plan.
There is no inbox and no out/.
"""

import lzma
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from peakpool import Ratchet, Tier
from peakpool.settlement.adherence import Adherence
from schemas.results.settlement import SettleReport
from tasks.readers.pool import load_workspace
from tasks.store import results
from tasks.store.connection import open_store
from tasks.store.forecasts import supplied_forecasts
from tasks.store.migrations import MIGRATIONS
from tasks.store.plans import last_published
from tests.support.common import days
from tests.support.pools import query

STORES = Path(__file__).parents[2] / "stores"
PERIOD = "2024-06-01..2024-06-02"
TIERED_PERIOD = "2024-06-01..2024-06-03"


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1), ids="format-{}".format)
def restore(request):
    def unpack(suffix=""):
        shutil.copytree(STORES / f"format-{request.param}{suffix}", ".", dirs_exist_ok=True)
        Path("peakpool.duckdb").write_bytes(lzma.decompress(Path("peakpool.duckdb.xz").read_bytes()))
        Path("inbox").mkdir()

    return unpack


def test_its_readings_forecast_plan_and_study_are_there(restore):
    restore()
    workspace, day = load_workspace(Path()), days("2024-06-03", minutes=60)
    with open_store(workspace.store) as store:
        peaks = "SELECT value FROM raw_readings WHERE member = 'east' AND value > 100 ORDER BY start, rank"
        assert [kw for (kw,) in store.execute(peaks).fetchall()] == [150] * 8 + [160]
        forecast_kw, _ = supplied_forecasts(store, workspace.config, pd.Series(day[0], day))
        assert forecast_kw.sum().to_dict() == {"east": 2450, "west": 480}
        rows = last_published(store, date(2024, 6, 3)).text.splitlines()
        assert (len(rows), rows[1].split(",")[:3]) == (25, ["2024-06-03T00:00:00-07:00", "-1.414", "51.414"])
        assert results.latest_study(store, PERIOD)[0] == 1


def test_its_statements_come_back_and_what_was_sent_is_not_billed_again(restore, ok):
    restore()
    report = ok("settle", "--period", PERIOD, "--invoice-total", 4400)
    assert (report["revision"], report["differences"]) == (2, {"east": 26.29, "west": -26.29})
    for revision, due in ((1, [3852.48, 547.52]), (2, [26.29, -26.29])):
        folder = Path("out/settlements", PERIOD, f"revision-{revision}")
        assert pd.read_csv(folder / "invoices.csv")["due"].tolist() == due
        assert f"{due[0]:,.2f}" in (folder / "statements/east.html").read_text()


def test_an_upgrade_makes_no_revision_and_corrects_no_tariff(restore, ok):
    restore("-tiers")
    ok("study", "--period", TIERED_PERIOD)
    report = ok("settle", "--period", TIERED_PERIOD)
    assert (report["revision"], report["approved"], report["bill"]) == (1, True, 3627.18)
    assert query("SELECT kind, revision FROM results ORDER BY kind") == [("settle", 1), ("study", 1)]

    report = ok("settle", "--period", TIERED_PERIOD, "--invoice-total", 3700)
    assert (report["revision"], [cause[:21] for cause in report["causes"]]) == (2, ["The members' amounts "])
    # A later version must give the same, or it would revise what this one stored.
    assert query("SELECT fingerprint FROM results WHERE revision = 2") == [
        ("2:138ccbbaf0c4ce12acbb3e6b9fdef5bcc5a26db35c4591034f5130d9002596d1",)
    ]


def test_a_renamed_class_or_a_new_field_makes_no_revision(restore, ok, monkeypatch):
    restore("-tiers")
    for kind in (Tier, Ratchet, Adherence):
        monkeypatch.setattr(kind, "__repr__", lambda _: "Renamed()")
    dump = SettleReport.model_dump
    monkeypatch.setattr(SettleReport, "model_dump", lambda *given, **keys: dump(*given, **keys) | {"new": 0})
    assert ok("settle", "--period", TIERED_PERIOD)["revision"] == 1

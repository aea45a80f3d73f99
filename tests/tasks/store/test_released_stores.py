"""Every version must open the stores in tests/stores, with all that is in them.

Each `format-N` holds the same history, on generated readings: a file that was replaced, a forecast, a plan,
a study, a settlement that was approved, and its revision after a correction. Each `format-N-tiers` holds a
study and an approved settlement with tiers, ratchets, a URDB rate, an estimate and a battery with a plan.
`format-1-one-member` and `format-1-resting-battery` hold one approved settlement each. There is no inbox and
no out/.
"""

import json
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
from tasks.settlement import publish
from tasks.settlement.revisions.causes import EXACT_TARIFF, WORK_DONE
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


def unpack(name):
    shutil.copytree(STORES / name, ".", dirs_exist_ok=True)
    Path("peakpool.duckdb").write_bytes(lzma.decompress(Path("peakpool.duckdb.xz").read_bytes()))
    Path("inbox").mkdir()


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1), ids="format-{}".format)
def restore(request):
    return lambda suffix="": unpack(f"format-{request.param}{suffix}")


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


def test_the_corrected_split_of_tiers_is_the_only_cause_of_a_new_revision(restore, ok):
    restore("-tiers")
    report = ok("settle", "--period", TIERED_PERIOD)
    assert (report["revision"], report["bill"], report["causes"]) == (2, 3627.18, [EXACT_TARIFF])
    assert report["differences"]["east"] == -report["differences"]["west"] != 0
    # A later version must give the same, or it would revise what this one stored.
    assert query("SELECT fingerprint FROM results WHERE revision = 2") == [
        ("2:fdbbea6661eb0dd5e272e5e0b06b0b24221341c4e20799a254389f753f3af94c",)
    ]


def test_a_battery_that_never_moved_gets_a_revision_that_names_the_method(ok):
    unpack("format-1-resting-battery")
    report = ok("settle", "--period", TIERED_PERIOD)
    assert (report["revision"], report["causes"]) == (2, [WORK_DONE])
    assert report["differences"]["b"] > 0


def test_an_upgrade_that_changes_no_invoice_makes_no_revision_though_other_figures_move(ok):
    unpack("format-1-one-member")
    report = ok("settle", "--period", TIERED_PERIOD)
    assert (report["revision"], report["approved"]) == (1, True)
    assert json.loads(Path(report["folder"], "result.json").read_text())["realised"] != report["realised"]
    assert Path(report["folder"], "statements/a.html").exists()


def test_a_renamed_class_or_a_new_field_makes_no_revision(restore, ok, monkeypatch):
    restore("-tiers")
    for kind in (Tier, Ratchet, Adherence):
        monkeypatch.setattr(kind, "__repr__", lambda _: "Renamed()")
    dump = SettleReport.model_dump
    monkeypatch.setattr(SettleReport, "model_dump", lambda *given, **keys: dump(*given, **keys) | {"new": 0})

    def with_its_old_invoices(workspace, readings, report, provenance, old, repeats=publish.repeats):
        report = report.model_copy(update={"invoices": old.report.invoices})
        return repeats(workspace, readings, report, provenance, old)

    monkeypatch.setattr(publish, "repeats", with_its_old_invoices)  # as if the method had not been corrected
    assert ok("settle", "--period", TIERED_PERIOD)["revision"] == 1

"""Every version must open the stores in tests/stores, with all that is in them.

Each holds the same history, on generated readings: a file that was replaced, a forecast, a plan, a study,
a settlement that was approved, and its revision after a correction. There is no inbox and no out/.
"""

import lzma
import shutil
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from tasks.folder import open_pool
from tasks.store import results
from tasks.store.connection import open_store
from tasks.store.forecasts import forecasts
from tasks.store.migrations import MIGRATIONS
from tasks.store.plans import last_published
from tests.common import days

STORES = Path(__file__).parents[1] / "stores"
PERIOD = "2024-06-01..2024-06-02"


@pytest.fixture(autouse=True, params=range(1, len(MIGRATIONS) + 1), ids="format-{}".format)
def _released_store(request, _own_settings):
    folder = STORES / f"format-{request.param}"
    shutil.copy(folder / "pool.toml", ".")
    Path("peakpool.duckdb").write_bytes(lzma.decompress((folder / "peakpool.duckdb.xz").read_bytes()))
    Path("inbox").mkdir()


def test_its_readings_forecast_plan_and_study_are_there():
    pool, day = open_pool(Path()), days("2024-06-03", minutes=60)
    with open_store(pool.store) as store:
        peaks = "SELECT value FROM raw_readings WHERE member = 'east' AND value > 100 ORDER BY start, rank"
        assert [kw for (kw,) in store.execute(peaks).fetchall()] == [150] * 8 + [160]
        forecast_kw, _ = forecasts(store, pool.config, pd.Series(day[0], day))
        assert forecast_kw.sum().to_dict() == {"east": 2450, "west": 480}
        rows = last_published(store, date(2024, 6, 3)).text.splitlines()
        assert (len(rows), rows[1].split(",")[:3]) == (25, ["2024-06-03T00:00:00-07:00", "-1.414", "51.414"])
        assert results.latest_study(store, PERIOD)[0] == 1


def test_its_statements_come_back_and_what_was_sent_is_not_billed_again(ok):
    assert ok("settle", "--period", PERIOD, "--invoice-total", 4400)["differences"] == {
        "east": 26.29,
        "west": -26.29,
    }
    for revision, due in ((1, [3852.48, 547.52]), (2, [26.29, -26.29])):
        folder = Path("out/settlements", PERIOD, f"revision-{revision}")
        assert pd.read_csv(folder / "invoices.csv")["due"].tolist() == due
        assert f"{due[0]:,.2f}" in (folder / "statements/east.html").read_text()

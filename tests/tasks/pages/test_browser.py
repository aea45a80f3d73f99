"""Every kind of page in a real browser: on a desktop, on a phone and on paper, with hostile names."""

import io
import json
import shutil
from pathlib import Path

import httpx
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

from tests.support.common import days
from tests.support.pools import drop, many_members, query, write_config

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
NAMES = ["=1+1<script>alert(1)</script>", "../x", "'); DROP TABLE results; -- $^$ \x07" + "W" * 60]
PERIOD = "--period", "2024-07-01..2024-07-09"
A4_POINTS = 595, 842
LOOK = """() => ({
    overflows: document.documentElement.scrollWidth > innerWidth,
    cut_off: [...document.querySelectorAll('.scroll')].some(box => box.scrollWidth > box.clientWidth),
    misspaced: document.body.innerText.match(/[a-z0-9][.,][A-Z]|\\w [.,] /),
    scripts: document.scripts.length,
    broken: [...document.images].filter(image => !image.naturalWidth).length,
    shrunk: [...document.images].some(image => image.width && image.width < 0.65 * image.naturalWidth),
})"""


@pytest.fixture
def published(api_url, charts, ok):
    """A second revision, with an estimate, a study and a backtest."""
    table = many_members(3, times=days("2024-07-01", "2024-07-09"))
    text = Path("pool.toml").read_text().replace('"Test pool"', json.dumps(NAMES[0]))
    for n, name in enumerate(NAMES):
        text = text.replace(f'id = "m0{n}"', f'id = "m0{n}"\nname = {json.dumps(name)}')
    write_config(text.replace('"peak"', json.dumps(NAMES[0])))
    table.iloc[50:54, 1] = None
    drop("readings.csv", table)
    ok("settle", *PERIOD)
    ok("approve", *PERIOD)
    drop("fix.csv", "timestamp,m00_kw\n2024-07-01T09:00:00-07:00,1\n")
    reports = ok("settle", *PERIOD, "--invoice-total", 9000), ok("study", *PERIOD)
    reports += (ok("backtest", "--from", "2024-07-09", "--to", "2024-07-09"),)
    return [Path(report["folder"]) for report in reports]


def test_names_stay_text_in_cells_artifacts_the_store_and_file_names(published, api_url):
    for table in ("invoices.csv", "shares.csv"):
        assert pd.read_csv(published[0] / table)["name"].tolist() == [f"'{NAMES[0]}", *NAMES[1:]]
    assert sorted(path.name for path in (published[0] / "statements").iterdir()) == [
        f"m0{n}.html" for n in range(3)
    ]
    assert {path.name for path in Path().iterdir()} == {
        ".cache",
        ".service",
        "inbox",
        "out",
        "peakpool.duckdb",
        "pool.toml",
    }
    assert query("SELECT basis->>'$.members.m02.name' FROM results") == [(NAMES[2],)] * 3
    keys = {"artifacts": {"key": {"like_": "1-1-script-alert-1-script-settlement"}}}
    artifacts = httpx.post(f"{api_url}/artifacts/filter", json=keys).raise_for_status().json()
    shown = "".join(MarkdownIt().render(artifact["data"]) for artifact in artifacts)
    assert ("=1+1&lt;script&gt;" in shown, "<script" in shown) == (True, False)


@pytest.mark.skipif(not BROWSER, reason="no Chromium or Chrome is on the PATH")
def test_every_page_works_offline_on_a_desktop_on_a_phone_and_on_a4(published):
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
        for event in ("console", "dialog", "pageerror"):
            page.on(event, lambda fault: faults.append(fault))
        for path in [path for folder in published for path in sorted(folder.rglob("*.html"))]:
            for width in (1280, 360):
                page.set_viewport_size({"width": width, "height": 740})
                page.goto(path.as_uri())
                look = page.evaluate(LOOK)
                assert not any(look.values()), (path, width, look)
                assert page.locator("img").count() >= 2
                assert NAMES[0] in page.inner_text("header")
                assert page.locator(".cards .main").bounding_box()["y"] < 740 - 100

            sheets = PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
            assert len(sheets) <= (2 if path.parent.name == "statements" else 4), path
            for sheet in sheets:
                assert (sheet.mediabox.width, sheet.mediabox.height) == pytest.approx(A4_POINTS, abs=1)
                assert ("PROVISIONAL" in sheet.extract_text()) == (path.parent.name != "backtest"), path
        browser.close()
    assert faults == []

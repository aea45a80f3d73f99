"""The manual's examples work, and its reference tables are complete."""

import re
from pathlib import Path

import pytest

import peakpool
from schemas.config.errors import SECTIONS
from schemas.results import common, dispatch, ingest, operations, settlement, tariff
from schemas.settings import Settings
from tasks.commands.init import starter_config
from tasks.commands.tariff import view_tariff
from tasks.readers.game_table import split_table
from tasks.readers.tariff import open_tariff
from tests.support.pools import routed

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
A_TARIFF = "\n[tariff]\nenergy = [{ price = 0.1 }]\n"  # for an example of another table


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def examples(language):
    return [pytest.param(text, id=page.name) for page in PAGES for text in blocks(page, language)]


def undocumented(names, *pages):
    text = "".join((ROOT / "docs" / page).read_text() for page in pages)
    return [name for name in names if not re.search(rf"`[\[\w.]*\b{name}\b", text)]


@pytest.mark.parametrize("code", examples("python"))
def test_a_python_example_prints_what_its_comments_say(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall("^# (.*)", code, re.MULTILINE)


@pytest.mark.parametrize("text", examples("toml"))
def test_a_toml_example_has_a_price_for_every_hour(text, tmp_path):
    (tmp_path / "pool.toml").write_text(text if "[tariff]" in text else text + A_TARIFF)
    assert view_tariff(open_tariff(tmp_path), 2025).warnings == []


@pytest.mark.parametrize("text", examples("csv"))
def test_a_csv_example_is_read(text, tmp_path):
    if text.startswith("coalition"):
        (tmp_path / "game.csv").write_text(text)
        assert split_table(tmp_path / "game.csv")[0].shares
    else:
        assert routed(text, "example", starter_config("paper"))


def test_every_key_setting_and_public_name_is_in_the_manual():
    keys = [key for section in SECTIONS.values() for key in section.model_fields]
    reports = [
        model
        for module in (dispatch, ingest, operations, settlement, tariff)
        for model in vars(module).values()
        if isinstance(model, type) and issubclass(model, common.Report)
    ]
    json_keys = [key for report in reports for key in report.model_fields]
    settings = [f"PEAKPOOL_{name.upper()}" for name in Settings.model_fields]
    assert undocumented(keys, "reference/pool-toml.md", "reference/tariffs.md") == []
    assert undocumented(json_keys, "reference/json.md") == []
    assert undocumented(settings, "reference/settings.md") == []
    assert undocumented(peakpool.__all__, "library.md") == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"`((?:peakpool|schemas|tasks|flows|tests)/[\w/.]*)`", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []

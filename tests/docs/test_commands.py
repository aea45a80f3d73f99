"""The manual's commands, run as a reader of the tutorial would."""

import re
import shlex
from pathlib import Path

import pandas as pd

from flows.cli import cli as commands
from tests.docs.test_examples import PAGES, ROOT, blocks
from tests.support.common import days, load
from tests.support.pools import drop, export

TUTORIAL = ROOT / "docs" / "tutorial.md"
REFERENCE = ROOT / "docs" / "reference" / "commands.md"


def commands_of(page):
    lines = [shlex.split(line, comments=True) for text in blocks(page, "sh") for line in text.splitlines()]
    return [tuple(words[1:]) for words in lines if words[:1] == ["peakpool"]]


def is_endless(arguments):
    return arguments[0] == "serve" and "--test-alerts" not in arguments


def ingest_and_remove(file, cli):
    times = days("2025-05-01", "2025-05-01", "Europe/Berlin")
    drop(str(file.relative_to("inbox")), export(load(times, 40, {10: 90}), times))
    assert cli("ingest").status == 0
    file.unlink()


def test_the_tutorial_leads_to_statements_and_every_other_command_works_there(
    api_url, charts, cli, clock, receiver, monkeypatch
):
    clock("2025-07-01 00:00", "Europe/Berlin")
    first, *others = commands_of(TUTORIAL)
    assert cli(*first).status == 0
    monkeypatch.chdir(first[-1])
    Path("pool.toml").write_text(blocks(TUTORIAL, "toml")[0])
    times = days("2025-06-01", "2025-06-30", "Europe/Berlin")
    drop("office/june.csv", export(load(times, 40, {10: 90}), times))
    drop("workshop/june.csv", export(load(times, 50, {15: 140}), times))
    Path("game.csv").write_text(blocks(REFERENCE, "csv")[0])

    others += [arguments for page in PAGES for arguments in commands_of(page)]
    for arguments in dict.fromkeys(others):
        if "--withdraw" in arguments:
            ingest_and_remove(Path(arguments[-1]), cli)
        # The demo takes a minute, and has a test of its own.
        # A year's settlement needs a year of readings, and has its own tests too.
        if arguments not in (first, ("demo",)) and not is_endless(arguments) and "2025" not in arguments:
            outcome = cli(*arguments)
            assert outcome.status == 0, (arguments, outcome)

    invoices = pd.read_csv("out/settlements/2025-06/revision-2/invoices.csv")
    assert (invoices["member"].tolist(), invoices["amount"].sum()) == (["office", "workshop"], 15000)
    assert Path("out/settlements/2025-06/statements/office.html").exists()
    assert receiver.titles() == ["a test"]


def test_every_command_has_its_options_and_an_example_in_the_reference():
    assert set(re.findall(r"generated: command (\w+)", REFERENCE.read_text())) == set(commands.commands)
    assert {arguments[0] for arguments in commands_of(REFERENCE)} == set(commands.commands)


def test_serve_takes_the_options_that_the_manual_gives_it():
    lines = [list(each[1:]) for page in PAGES for each in commands_of(page) if is_endless(each)]
    contexts = [commands.commands["serve"].make_context("serve", options) for options in lines]
    assert {len(context.params["folders"]) for context in contexts} == {0, 2}

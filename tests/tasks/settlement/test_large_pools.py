"""Pools above the limit for the Shapley value."""

from pathlib import Path

import pandas as pd
import pytest

from tests.support.common import days
from tests.support.pools import CONFIG, many_members, query, write_config

DAY = "2024-07-01..2024-07-01"
NO_SHAPLEY = "[split]\nshapley_max_members = 3\n"


@pytest.mark.parametrize(("command", "folder"), [("study", "studies"), ("settle", "settlements")])
def test_above_the_limit_the_fair_core_is_the_same_without_the_shapley_value(ok, command, folder):
    many_members(8)
    full = ok(command, "--period", DAY)
    many_members(8, NO_SHAPLEY)
    report = ok(command, "--period", DAY)

    assert (full["rule"], report["rule"], report["warnings"]) == ("fair-core", "fair-core", [])
    for key in ("total", "alone", "shares", "spread", "spread_lower_bound", "invoices", "realised"):
        assert report.get(key) == full.get(key)
    assert [report[key] for key in ("shapley", "shapley_worst_excess", "worst_excess")] == [None, None, 0]
    assert pd.read_csv(f"out/{folder}/{DAY}/shares.csv")["shapley"].isna().all()
    assert len(pd.read_csv(f"out/{folder}/{DAY}/coalitions.csv")) == report["coalitions_solved"] < 255
    assert query("SELECT count(shapley), count(*) FROM result_members WHERE result_id = 2") == [(0, 8)]
    redone = ok("split", f"out/{folder}/{DAY}/coalitions.csv")
    assert (redone["shares"], "checked against those alone" in redone["warnings"][0]) == (
        report["shares"],
        True,
    )


def test_thirteen_members_are_above_the_default_limit_and_the_summary_says_so(cli):
    many_members(13)
    outcome = cli("settle", "--period", DAY)
    assert (outcome.status, outcome.err) == (0, "")
    assert "It is proven that no member or group would gain by leaving" in outcome.out
    assert "The Shapley value was skipped" in outcome.out


def test_a_budget_that_ends_first_is_said_in_words(ok, refused):
    many_members(7, f"{NO_SHAPLEY}rounds = 0")
    report = ok("settle", "--period", DAY)
    assert report["spread_lower_bound"] < report["spread"]
    assert report["worst_excess"] <= 0
    assert sum(report["invoices"].values()) == pytest.approx(report["bill"])
    [warning] = report["warnings"]
    assert "the budget ended" in warning
    assert f"{100 * report['spread']:.2f} points apart" in warning
    assert "is missing" in refused("split", f"out/settlements/{DAY}/coalitions.csv")


def test_a_bill_depends_neither_on_the_workers_nor_on_the_members_order(api_url, ok, monkeypatch, tmp_path):
    reports = []
    for workers, step in ((1, 1), (3, -1)):
        (tmp_path / str(workers)).mkdir()
        monkeypatch.chdir(tmp_path / str(workers))
        monkeypatch.setenv("PEAKPOOL_WORKERS", str(workers))
        monkeypatch.setattr("tasks.fanout.batches.WORTH_PROCESSES", 0)
        many_members(30, "[split]\nrounds = 3")
        top, *members = Path("pool.toml").read_text().split("[[members]]")
        write_config("[[members]]".join([top, *members[::step]]))
        reports.append(ok("settle", "--period", DAY) | {"folder": None})
    assert reports[0] == reports[1]


def test_a_range_is_the_sum_of_its_proven_pieces(ok):
    many_members(6, NO_SHAPLEY, days("2024-06-30", "2024-07-01"))
    report = ok("settle", "--period", "2024-06-30..2024-07-01")
    june, july = report["pieces"]
    assert report["shares"] == pytest.approx(
        {id: june["shares"][id] + july["shares"][id] for id in june["shares"]}
    )
    assert (report["shapley"], report["worst_excess"], report["warnings"]) == (None, 0, [])


@pytest.mark.parametrize(
    ("size", "minutes", "cause"), [(2001, 60, "the most is 2,000"), (300, 1, "44,640 intervals each")]
)
def test_a_pool_out_of_reach_is_refused_before_anything_is_read(refused, size, minutes, cause):
    members = "".join(f'[[members]]\nid = "m{n}"\n' for n in range(size))
    write_config(CONFIG.split("[[members]]")[0].replace("= 15", f"= {minutes}") + members)
    assert cause in refused("settle")
    assert cause in refused("dispatch")
    assert not Path("peakpool.duckdb").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("shapley_max_members = 21", "pool.toml, split: shapley_max_members = 21 is impossible"),
        ("rounds = 1.5", "split.rounds: 1.5 does not fit here"),
        ("node = 5", "Did you mean 'nodes'?"),
    ],
)
def test_a_slip_in_the_limits_is_named(refused, line, message):
    many_members(2, f"[split]\n{line}")
    assert message in refused("study", "--period", DAY)

"""The remembered invoice total, days that are invoiced twice, and an approval that fails."""

import errno
import os
import shutil
from datetime import date
from pathlib import Path

import duckdb
import pytest

from flows import scheduled
from peakpool.calendar.periods import Period
from tasks.settlement.revisions.overlaps import Overlaps
from tests.support.common import days, load
from tests.support.pools import CONFIG, drop, query, write_config

DAY, NEXT_DAY, BOTH = "2024-07-01..2024-07-01", "2024-07-02..2024-07-02", "2024-07-01..2024-07-02"
SETTLE, APPROVE = ("settle", "--period", DAY), ("approve", "--period", DAY)
LOG = Path("out/settlements", DAY, "revisions.csv")


@pytest.fixture(autouse=True)
def _pool(monkeypatch):
    """Each day's bill is 2,600. Pages take most of a settlement's time, and are tested elsewhere."""
    monkeypatch.setattr("tasks.settlement.publish.statements", lambda _: {"statements/east.html": ""})
    monkeypatch.setattr("tasks.settlement.publish.operator_page", lambda _: "")
    write_config()
    times = days("2024-07-01", "2024-07-02")
    drop("readings.csv", {"east_kw": load(times, 60, {9: 100}), "west_kw": load(times, 20, {19: 60})})


def correct(power_kw):
    drop(f"fix-{power_kw}.csv", f"timestamp,east_kw\n2024-07-01T09:00:00-07:00,{power_kw}\n")


def outdated(report):
    return [warning for warning in report["warnings"] if "may be outdated" in warning]


def test_an_invoice_total_holds_until_it_is_replaced_or_dropped(ok, cli, refused):
    ok(*SETTLE, "--invoice-total", 3000)
    ok(*APPROVE)
    correct(101)  # 20.03 more, which is under 1%
    second = ok(*SETTLE)
    assert (second["invoice_total"], second["invoice_total_from"], outdated(second)) == (3000, 1, [])
    assert sum(second["differences"].values()) == pytest.approx(0)

    correct(102)  # small steps add up
    outcome = cli(*SETTLE)
    assert "3,000.00. That total is carried over from revision 1." in outcome.out
    assert "has since gone from 2,600.00 to 2,640.05" in outcome.err

    assert ok(*SETTLE, "--invoice-total", 3050)["invoice_total_from"] is None
    again = ok(*SETTLE)
    assert (again["revision"], again["invoice_total"], again["invoice_total_from"]) == (4, 3050, 4)

    assert "contradict" in refused(*SETTLE, "--invoice-total", 3000, "--drop-invoice-total")
    scheduled.settle(Path.cwd(), DAY, drop_invoice_total=True)
    after = ok(*SETTLE)
    assert (after["revision"], after["invoice_total"]) == (5, None)
    assert sum(after["invoices"].values()) == pytest.approx(2640.05)


def test_a_total_that_an_older_version_forgot_is_taken_up_again_unless_it_is_dropped(ok):
    ok(*SETTLE, "--invoice-total", 3000)
    ok(*SETTLE, "--drop-invoice-total")
    with duckdb.connect("peakpool.duckdb") as store:
        store.execute(
            """UPDATE results SET basis = json_merge_patch(basis, '{"drops_invoice_total": null}')"""
        )
    shutil.copy("peakpool.duckdb", "older")
    assert ok(*SETTLE)["invoice_total"] == 3000
    shutil.copy("older", "peakpool.duckdb")
    ok(*SETTLE, "--drop-invoice-total")
    assert ok(*SETTLE)["invoice_total"] is None


def test_a_total_is_not_carried_into_another_currency_or_over_two_invoices(ok, refused):
    ok("settle", "--period", BOTH, "--invoice-total", 3000)
    write_config(CONFIG.replace("USD", "EUR"))
    assert "currency is now EUR" in refused("settle", "--period", BOTH)
    write_config(CONFIG.replace("[tariff]", "[tariff]\nbilling_day = 2"))
    assert "no longer one invoice's" in refused("settle", "--period", BOTH)


def test_days_that_are_invoiced_are_refused_and_the_rest_can_be_billed(ok, cli, refused):
    ok(*SETTLE)
    shutil.copy("peakpool.duckdb", "backup")
    ok(*APPROVE)
    outcome = cli("settle", "--period", "2024-07")
    assert "Do not send these statements" in outcome.err
    message = refused("approve", "--period", "2024-07")
    assert f"already invoiced under {DAY} (2024-07-01 to 2024-07-01)" in message
    assert f"peakpool settle --period {NEXT_DAY}." in message
    assert "charged its peak in full" in ok("settle", "--period", NEXT_DAY)["warnings"][0]
    assert ok("settle", "--period", NEXT_DAY, "--invoice-total", 200)["overlaps"] == []
    ok("approve", "--period", NEXT_DAY)
    assert query("SELECT sum(invoice) FROM result_members JOIN approvals USING (result_id)") == [(2800,)]

    shutil.copy("backup", "peakpool.duckdb")
    ok("settle", "--period", BOTH)
    assert "the store does not know that" in refused("approve", "--period", BOTH)


def july(first, last):
    return Period(date(2024, 7, first), date(2024, 7, last))


def test_the_days_left_are_those_around_all_that_is_invoiced():
    invoiced = {each.label(1): each for each in (july(5, 10), july(8, 9), july(20, 31))}
    assert (
        "peakpool settle --period 2024-07-01..2024-07-04 and peakpool settle --period 2024-07-11..2024-07-19."
        in Overlaps("2024-07", july(1, 31), invoiced, 1).refusal()
    )
    inside = Overlaps(DAY, july(1, 1), {"2024-07": july(1, 31)}, 1).refusal()
    assert (
        "None of its days is left to invoice. To correct the days that are invoiced, settle 2024-07" in inside
    )
    assert Overlaps(NEXT_DAY, july(2, 2), {DAY: july(1, 1)}, 1).warnings() == []


def test_after_a_new_billing_day_the_days_of_the_old_period_are_not_billed_again():
    june = Period(date(2024, 6, 15), date(2024, 7, 14))
    message = Overlaps("2024-07", july(1, 31), {"2024-06": june}, 1).refusal()
    assert "under 2024-06 (2024-07-01 to 2024-07-14)" in message
    assert "--period 2024-07-15..2024-07-31" in message
    assert "put the old billing_day back" in message
    assert "first settle and approve 2024-06 under the new billing_day" in message


def test_days_that_an_older_version_approved_twice_can_still_be_corrected_but_no_more_added():
    twice = Overlaps("2024-07", july(1, 31), {DAY: july(1, 1), "2024-07": july(1, 31)}, 1)
    assert (twice.blocking, "billed twice" in twice.warnings()[0]) == ([], True)
    so_far = {"2024-07": july(1, 1), NEXT_DAY: july(2, 2)}
    assert Overlaps("2024-07", july(1, 31), so_far, 1).blocking == [NEXT_DAY]


def approvals():
    """How many the store has, and how many out/ shows."""
    rows = LOG.read_text().splitlines()[1:] if LOG.is_file() else []
    return len(query("FROM approvals")), sum(bool(row.split(",")[2]) for row in rows)


def test_whichever_write_fails_the_exit_status_and_the_store_agree(ok, cli, monkeypatch):
    ok(*SETTLE)
    shutil.copy("peakpool.duckdb", "unapproved")
    outcomes, replace = [], os.replace
    for writes in range(5):
        shutil.copy("unapproved", "peakpool.duckdb")
        for path in LOG.parent.rglob("invoices.csv"):  # two files to write again, before the log's two writes
            path.unlink()
        LOG.write_text(LOG.read_text().splitlines()[0])
        left = iter(range(writes))

        def until_full(*paths, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            replace(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", until_full)
            outcome = cli(*APPROVE)
        outcomes.append((outcome.status, *approvals(), "was not approved" in outcome.err))
    assert outcomes == [(1, 0, 0, True)] * 3 + [(0, 1, 0, False), (0, 1, 1, False)]


def test_a_folder_in_the_way_approves_nothing_and_settle_says_what_it_stored(ok, cli):
    LOG.mkdir(parents=True)
    outcome = cli(*SETTLE)
    assert (outcome.status, f"Revision 1 of {DAY} is stored" in outcome.err) == (1, True)
    assert (cli(*APPROVE).status, approvals()) == (1, (0, 0))
    LOG.rmdir()
    assert (ok(*APPROVE)["warnings"], approvals()) == ([], (1, 1))

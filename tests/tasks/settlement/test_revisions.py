"""`approve`, and what a later settlement of the same period then says."""

import shutil
from decimal import Decimal
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from tasks.ingest.steps import ingest_inbox
from tasks.readers.pool import load_workspace
from tasks.settlement import publish
from tests.support.common import days, load
from tests.support.pages import amounts, files_in, source, statement, text_of
from tests.support.pools import CONFIG, drop, query, write_config

DAY = "2024-07-01..2024-07-01"
SETTLE, APPROVE = ("settle", "--period", DAY), ("approve", "--period", DAY)


@pytest.fixture(autouse=True)
def _pool():
    """Alone 2,148 and 1,252, together 2,600."""
    write_config()
    drop("readings.csv", {"east_kw": load(days(), 60, {9: 100}), "west_kw": load(days(), 20, {19: 60})})


def correct(power_kw):
    drop(f"fix-{power_kw}.csv", f"timestamp,east_kw\n2024-07-01T09:00:00-07:00,{power_kw}\n")


def exact(amounts):
    return sum(Decimal(str(amount)) for amount in amounts.values())


def test_after_a_correction_the_differences_add_up_to_the_change_and_the_first_revision_is_intact(ok):
    first = ok(*SETTLE)
    published, stored = files_in(first["folder"]), query("FROM results")
    assert ok(*APPROVE)["revision"] == 1
    assert ok(*SETTLE) == first | {"approved": True}

    correct(110)
    second = ok(*SETTLE)
    assert (second["revision"], second["compared_with"], second["approved"]) == (2, 1, False)
    assert second["differences"] == {"east": 200.25, "west": 0}
    assert exact(second["differences"]) == Decimal(str(second["bill"])) - Decimal(str(first["bill"]))
    assert (files_in(first["folder"]), query("FROM results WHERE revision = 1")) == (published, stored)
    assert ok(*SETTLE) == second

    east, west = (text_of(statement(second, member)) for member in ("east", "west"))
    assert "Amount due 200.25 USD 1,948.25 for the period, less the 1,748.00 of revision 1" in east
    assert "corrected in 1 interval between 2024-07-01 09:00 and 2024-07-01 09:15" in east
    assert ("Another member's meter readings were corrected" in west, "110" in west) == (True, False)
    for table in ("lines", "changes"):
        *lines, total = amounts(statement(second, "east"), table)
        assert sum(lines) == total == Decimal("200.25")
    invoices = pd.read_csv(f"out/settlements/{DAY}/invoices.csv", index_col="member", dtype=str)
    assert invoices.loc["east", ["amount", "already_invoiced", "due"]].tolist() == [
        "1948.25",
        "1748.00",
        "200.25",
    ]
    log = pd.read_csv(f"out/settlements/{DAY}/revisions.csv")
    assert (log["invoiced"].tolist(), log["approved_at"].notna().tolist()) == ([2600, 2800.25], [True, False])


def test_each_revision_bills_what_has_changed_since_the_last_one_that_was_sent(ok):
    ok(*SETTLE)
    ok(*APPROVE)
    correct(110)
    ok(*SETTLE)
    correct(120)
    assert ok(*SETTLE)["differences"]["east"] == 400.5
    ok(*APPROVE)
    correct(100)
    back = ok(*SETTLE)
    assert (back["revision"], back["compared_with"], back["differences"]["east"]) == (4, 3, -400.5)
    assert text_of(statement(back, "east")).startswith("Test pool Credit note")


def test_approving_an_earlier_revision_calls_for_one_that_takes_it_off(ok, refused):
    assert "has not been settled" in refused(*APPROVE)
    ok(*SETTLE)
    correct(110)
    ok(*SETTLE)
    assert f"These have: {DAY}" in refused("approve", "--period", "2024-07")
    assert "no revision 3" in refused(*APPROVE, "--revision", 3)
    assert "Revision 2 is later" in ok(*APPROVE, "--revision", 1)["warnings"][0]
    assert "does not take off what revision 1 invoiced" in refused(*APPROVE)
    assert ok(*SETTLE)["differences"] == {"east": 200.25, "west": 0}
    first, again = ok(*APPROVE), ok(*APPROVE)
    assert (first["revision"], again["approved_at"]) == (3, first["approved_at"])
    assert "the earlier 2 cannot be" in refused(*APPROVE, "--revision", 2)


def test_only_an_edit_that_bears_on_the_period_makes_a_revision_and_none_changes_an_old_one(ok):
    first = ok(*SETTLE)
    ok(*APPROVE)
    published = files_in(first["folder"])
    later = '[[members]]\nid = "new"\njoined = 2025-01-01\n'
    write_config(f"connection_limit_kw = 500  # a comment\n{CONFIG}{later}")
    assert ok(*SETTLE)["revision"] == 1

    write_config(CONFIG.replace("20.0", "21.0").replace("Test pool", "Renamed"))
    shutil.rmtree("out")
    second = ok(*SETTLE)
    assert exact(second["differences"]) == 120
    assert second["causes"] == [
        "The tariff was corrected: the demand price 'peak' went from 20 to 21 per kW."
    ]
    assert files_in(first["folder"]) == published
    assert source(first, "inputs/pool.toml") == CONFIG

    Path(second["folder"], "invoices.csv").write_text("saved by a spreadsheet")
    assert "no longer as it was published" in ok(*SETTLE)["warnings"][-1]


def test_one_who_was_invoiced_and_is_no_member_any_more_gets_it_all_back(ok):
    ok(*SETTLE)
    ok(*APPROVE)
    write_config(CONFIG.replace('id = "west"', 'id = "west"\nleft = 2024-06-30'))
    report = ok(*SETTLE)
    assert (report["invoices"], report["differences"]) == ({"east": 2148}, {"east": 400, "west": -852})
    assert "Owed to you 852.00 USD" in text_of(statement(report, "west"))
    assert "west" not in text_of(statement(report, "east"))
    assert amounts(source(report, "report.html"), "changes") == [400, -852, -452]


def test_a_bill_so_far_is_followed_by_the_rest_and_by_the_utilitys_invoice(ok):
    period = "--period", "2024-07-01..2024-07-02"
    assert "so far Provisional" in text_of(statement(ok("settle", *period), "east"))
    assert "provisional" in ok("approve", *period)["warnings"][0]
    drop("more.csv", {"east_kw": load(days("2024-07-02"), 10), "west_kw": load(days("2024-07-02"), 10)})
    report = ok("settle", *period, "--invoice-total", 3000)
    assert exact(report["differences"]) == 400
    assert report["causes"] == [
        "The days covered were 2024-07-01 to 2024-07-01, and are now 2024-07-01 to 2024-07-02.",
        "The members' amounts added up to the bill under the tariff, and now add up to the utility's invoice "
        "of 3,000.00.",
        "The figures are no longer provisional.",
    ]
    dropped = ok("settle", *period, "--drop-invoice-total")
    assert "settle again with --invoice-total 3000" in dropped["warnings"][0]
    assert "already invoiced under 2024-07-01..2024-07-02" in ok(*SETTLE)["warnings"][0]


def test_a_store_that_has_lost_an_approval_never_bills_it_again(ok, refused):
    first = ok(*SETTLE)
    shutil.copy("peakpool.duckdb", "backup")
    ok(*APPROVE)
    shutil.copy("backup", "peakpool.duckdb")
    correct(110)
    assert f"Approve it again: peakpool approve --period {DAY} --revision 1" in refused(*SETTLE)
    ok(*APPROVE, "--revision", 1)
    assert ok(*SETTLE)["differences"] == {"east": 200.25, "west": 0}

    shutil.copy("backup", "peakpool.duckdb")
    ok(*APPROVE, "--revision", 1)
    published = files_in(Path(first["folder"]).with_name("revision-2"))
    assert (ok(*SETTLE)["revision"], {path: path.read_bytes() for path in published}) == (3, published)
    Path("peakpool.duckdb").unlink()
    assert "Restore the store that made it" in refused(*SETTLE)


def test_after_a_restore_a_later_revision_cannot_be_approved_over_a_lost_approval(ok, refused):
    ok(*SETTLE)
    ok(*SETTLE, "--invoice-total", 3000)
    shutil.copy("peakpool.duckdb", "backup")
    ok(*APPROVE, "--revision", 1)
    shutil.copy("backup", "peakpool.duckdb")
    assert "says that revision 1 was approved" in refused(*APPROVE)


@pytest.fixture
def meanwhile(monkeypatch):
    """Each of these happens when a settlement is solved, and not yet published."""
    events = []

    def provenance_of(*arguments, original=publish.provenance_of):
        if events:
            events.pop(0)()
        return original(*arguments)

    monkeypatch.setattr(publish, "provenance_of", provenance_of)
    return events


def test_a_run_that_an_edit_has_overtaken_publishes_nothing(cli, meanwhile):
    meanwhile.append(partial(write_config, CONFIG.replace("20.0", "21.0")))
    outcome = cli(*SETTLE)
    assert (outcome.status, "out of date" in outcome.err, query("FROM results")) == (1, True, [])


def test_a_run_that_a_correction_has_overtaken_starts_again_once(ok, cli, meanwhile):
    def ingest(power_kw):
        correct(power_kw)
        ingest_inbox.fn(load_workspace(Path()))

    meanwhile += [partial(ingest, 120), partial(ingest, 130)]
    outcome = cli(*SETTLE)
    assert (outcome.status, "keep changing" in outcome.err, query("FROM results")) == (1, True, [])
    meanwhile.append(partial(ingest, 110))
    assert ok(*SETTLE)["bill"] == 2800.25


def test_an_invoice_is_not_put_on_an_earlier_period_whose_readings_are_the_last(refused, clock):
    clock("2024-09-04 10:00")
    assert "2024-08 has no readings, so the last period is 2024-07" in refused("settle", "--invoice-total", 9)


def test_days_that_a_new_billing_day_takes_out_of_a_period_are_pointed_out(ok):
    drop("more.csv", {"east_kw": load(days("2024-07-02"), 10), "west_kw": load(days("2024-07-02"), 10)})
    ok("settle", "--period", "2024-07")
    ok("approve", "--period", "2024-07")
    write_config(CONFIG.replace("[tariff]", "[tariff]\nbilling_day = 2"))
    assert (
        "lacks some of those days, and pays them back" in ok("settle", "--period", "2024-07")["warnings"][0]
    )


def test_amounts_in_another_currency_are_not_set_against_each_other(ok, refused):
    ok(*SETTLE)
    ok(*APPROVE)
    write_config(CONFIG.replace("USD", "JPY"))
    assert "more than the 0 decimals of JPY" in refused(*SETTLE, "--invoice-total", 2601.5)
    report = ok(*SETTLE, "--invoice-total", 2601)
    assert (report["differences"], report["invoices"]) == (None, {"east": 1749, "west": 852})
    assert "Cancel its invoices" in report["warnings"][0]
    assert "Amount due 1,749 JPY" in text_of(statement(report, "east"))


def test_a_correction_in_a_month_that_the_ratchet_remembers_is_named_as_the_cause(ok):
    write_config(CONFIG.replace("price = 20.0", "price = 20.0, ratchet = { share = 1.0, months = 1 }"))
    ok(*SETTLE)
    ok(*APPROVE)
    drop("june.csv", {"west_kw": load(days("2024-06-10"), 0, {19: 130})})
    report = ok(*SETTLE)
    assert (exact(report["differences"]), len(report["causes"])) == (200, 1)
    assert "Your readings or days in the pool have changed in earlier" in text_of(statement(report, "west"))
    assert "Billed as 130.0 kW: the ratchet's floor" in text_of(statement(report, "east"))

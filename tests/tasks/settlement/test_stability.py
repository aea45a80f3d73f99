"""No report says that nobody would leave, where a member pays more than alone."""

import json
import re
from pathlib import Path

import pytest

from tests.support.common import days, load
from tests.support.pages import source, statement, text_of
from tests.support.pools import CONFIG, drop, write_config

DAY = "2024-07-01..2024-07-01"
CLAIM = re.compile(
    r"stable|nobody|no member,|no member or|no group|reason to leave|proven|gain by staying", re.I
)


@pytest.fixture(autouse=True)
def _no_charts(monkeypatch):
    monkeypatch.setattr("tasks.pages.charts.svg", lambda *_, **__: "")


@pytest.fixture
def run(cli):
    """A command's result, and all that it says: in the terminal, to the operator, and to each member."""

    def result_and_texts(*arguments):
        outcome = cli(*arguments)
        assert outcome.status == 0, outcome.err
        [folder] = Path("out").glob("*/*")
        report = json.loads((folder / "result.json").read_text()) | {"folder": folder}
        said = {member: text_of(statement(report, member)) for member in report.get("invoices", [])}
        return report, said | {
            "terminal": outcome.out + outcome.err,
            "report": text_of(source(report, "report.html")),
        }

    return result_and_texts


def claims(said):
    return {reader: CLAIM.findall(text) for reader, text in said.items() if CLAIM.search(text)}


def worse_off(report):
    return {each["member"]: (each["amount"], *each["causes"]) for each in report["worse_off"]}


@pytest.mark.parametrize(
    ("command", "split"), [("settle", ""), ("study", "[split]\nshapley_max_members = 1\n")]
)
def test_a_pool_that_loses_an_exporters_premium_is_told_that_it_does_not_save(run, command, split):
    # Alone, west earns 0.30 on 240 kWh. In the pool they replace imports at 0.10.
    write_config(CONFIG.replace('demand = [{ name = "peak", price = 20.0 }]', "export_price = 0.3") + split)
    drop("readings.csv", {"east_kw": load(days(), 100), "west_kw": load(days(), -10)})
    report, said = run(command, "--period", DAY)
    assert (report["stable"], worse_off(report)) == (False, {"east": (48, "export price above import price")})
    assert claims(said) == {}
    for reader in ("terminal", "report"):
        assert "east by 48.00 USD. That is because exports earn more" in said[reader]
        assert "The pool as a whole costs 48.00 USD more" in said[reader]


def test_an_owner_whose_battery_lost_money(run):
    # Nothing is saved by pooling flat loads. The battery charges for an hour, and adds 50 kW to the peak.
    write_config()
    output_kw = load(days(), 0, {9: -50, 10: 50})
    drop("r.csv", {"east_kw": load(days(), 100), "west_kw": 60 - output_kw, "west.battery_kw": output_kw})
    report, said = run("settle", "--period", DAY)
    assert (report["stable"], worse_off(report), claims(said)) == (
        False,
        {"west": (1000, "battery loss")},
        {},
    )
    assert "You are 1,000.00 USD worse off than you would have been alone" in said["west"]
    assert ("not every member can say so" in said["east"], "west" in said["east"]) == (True, False)


def test_a_joiner_who_shares_the_fixed_charge_of_days_before_it_came(run):
    # West pays half of 300 for its one day in three. Alone it would pay 100.
    text = CONFIG.replace('demand = [{ name = "peak", price = 20.0 }]', "fixed_per_day = 100")
    write_config(text.replace('id = "west"', 'id = "west"\njoined = 2024-07-03'))
    times = days("2024-07-01", "2024-07-03")
    drop("readings.csv", {"east_kw": load(times, 10), "west_kw": load(times, 10)})
    report, said = run("settle", "--period", "2024-07-01..2024-07-03")
    assert (report["stable"], worse_off(report), claims(said)) == (
        False,
        {"west": (50, "fixed charge")},
        {},
    )


def test_taxes_that_lift_an_invoice_above_the_cost_alone_are_named(run):
    # Alone 2,148 and 1,252, and shares of 1,748 and 852. A quarter on top makes 2,185 and 1,065.
    write_config()
    drop("readings.csv", {"east_kw": load(days(), 60, {9: 100}), "west_kw": load(days(), 20, {19: 60})})
    report, said = run("settle", "--period", DAY, "--invoice-total", 3250)
    assert (report["stable"], report["worse_off"]) == (None, [])
    for reader in ("terminal", "report"):
        assert "above the cost alone at the tariff: east by 37.00. That cost has no taxes" in said[reader]
    assert "your amount is 37.00 USD above your cost alone at the tariff" in said["east"]
    assert "Groups of members were checked only before taxes and levies" in said["west"]
    assert claims(said) == {"report": ["gain by staying"]}  # under a heading that says: before taxes


@pytest.mark.parametrize(("split", "stable"), [("", True), ("[split]\nshapley_max_members = 1\n", None)])
def test_under_a_term_that_the_game_lacks_only_the_exact_table_proves_stability(run, split, stable):
    write_config(CONFIG.replace("[tariff]", "[tariff]\nminimum_per_day = 10") + split)
    drop("readings.csv", {"east_kw": load(days(), 60, {9: 100}), "west_kw": load(days(), 20, {19: 60})})
    report, said = run("settle", "--period", DAY)
    assert (report["stable"], report["worse_off"]) == (stable, [])
    assert {"only at the pool's prices" in text for text in said.values()} == {not stable}


@pytest.mark.parametrize("command", ["settle", "study"])
def test_where_the_exact_tariff_has_no_stable_split_the_group_is_named(run, command):
    # East and west peak at 60 kW each, and at 60 together: they save 600. With north's steady 50 kW the pool
    # reaches the dear tier, and pays 1,500 against 1,700 alone. So the two can be given only 200.
    tiers = "price = 10, tiers = [{ above_kw = 100, price = 50 }] }]\nminimum_per_day = 1"
    write_config(CONFIG.replace("price = 20.0 }]", tiers).split("battery")[0] + '[[members]]\nid = "north"')
    peaks_kw = {"east_kw": load(days(), 0, {9: 60}), "west_kw": load(days(), 0, {19: 60})}
    drop("readings.csv", peaks_kw | {"north_kw": load(days(), 50)})
    report, said = run(command, "--period", DAY)
    assert (report["stable"], report["worse_off"], report["exact"]["rule"]) == (False, [], "least-core")
    assert report["savings"] == {"east": 100, "north": 0, "west": 100}
    for reader in ("terminal", "report"):
        words = " ".join(said[reader].split())
        assert "east + west would pay 612.00 USD, which is 400.00 less than in the pool" in words
        assert "because the pool's joint peak can fall in dearer tiers" in words
        assert not re.search("pays a minimum charge|no member or group would|nobody", words, re.I)


def test_in_a_table_without_a_core_only_a_group_gains_by_leaving(ok):
    rows = "a,100 b,100 c,100 a+b,190 a+c,200 b+c,200 a+b+c,299"
    Path("game.csv").write_text("\n".join(["coalition,cost", *rows.split()]))
    report = ok("split", "game.csv")
    assert report["shares"] == {"a": 99.5, "b": 99.5, "c": 100}
    assert "at most its cost alone, but a + b would save 9.00 by leaving" in report["warnings"][0]


@pytest.mark.parametrize("sufficient", ["no", "yes"])
def test_a_table_without_a_core_names_those_who_pay_more(cli, sufficient):
    rows = [f"{row},{sufficient}\n" for row in ("a,10", "b,10", "a+b,30")]
    Path("game.csv").write_text("coalition,cost,sufficient\n" + "".join(rows))
    outcome = cli("split", "game.csv")
    assert (outcome.status, CLAIM.findall(outcome.out)) == (0, [])
    assert "some pay more than they would alone: a by 5.00, b by 5.00" in outcome.err

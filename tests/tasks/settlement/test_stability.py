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
def test_an_exporter_that_loses_its_premium(run, command, split):
    # Alone, west earns 0.30 on 240 kWh. In the pool they replace imports at 0.10.
    write_config(CONFIG.replace('demand = [{ name = "peak", price = 20.0 }]', "export_price = 0.3") + split)
    drop("readings.csv", {"east_kw": load(days(), 100), "west_kw": load(days(), -10)})
    report, said = run(command, "--period", DAY)
    assert (report["stable"], worse_off(report)) == (False, {"west": (48, "export price above import price")})
    assert claims(said) == {}
    for reader in ("terminal", "report"):
        assert "west by 48.00 USD. That is because exports earn more" in said[reader]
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


def test_under_a_term_that_the_game_lacks_nothing_is_promised_for_groups(run):
    write_config(CONFIG.replace("[tariff]", "[tariff]\nminimum_per_day = 10"))
    drop("readings.csv", {"east_kw": load(days(), 60, {9: 100}), "west_kw": load(days(), 20, {19: 60})})
    report, said = run("settle", "--period", DAY)
    assert (report["stable"], report["worse_off"]) == (None, [])
    assert [reader for reader, text in said.items() if "only at the pool's prices" not in text] == []


@pytest.mark.parametrize("sufficient", ["no", "yes"])
def test_a_table_without_a_core_names_those_who_pay_more(cli, sufficient):
    rows = [f"{row},{sufficient}\n" for row in ("a,10", "b,10", "a+b,30")]
    Path("game.csv").write_text("coalition,cost,sufficient\n" + "".join(rows))
    outcome = cli("split", "game.csv")
    assert (outcome.status, CLAIM.findall(outcome.out)) == (0, [])
    assert "some pay more than they would alone: a by 5.00, b by 5.00" in outcome.err

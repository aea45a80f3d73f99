"""What the pages of a settlement and a study say."""

import re
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from peakpool import DemandCharge, EnergyPrice, bill
from peakpool.tariffs.period_tariff import PeriodTariff
from tasks.pages.bill_lines import Wording, period_bill
from tests.support.common import days, load, tariff
from tests.support.meter_files import nem12
from tests.support.pages import amounts, source, statement, text_of
from tests.support.pools import CONFIG, drop, export, four_members, many_members, with_east, write_config

DAY = "2024-07-01..2024-07-01"


def test_every_statement_adds_up_and_shows_nothing_of_another_member(charts, ok):
    many_members(4)
    tiered = "{ price = 0.10, tiers = [{ above_kwh = 2000, price = 0.07 }] }"
    text = Path("pool.toml").read_text().replace("{ price = 0.10 }", tiered)
    write_config(text.replace("power_kw = 30", "power_kw = 30, wear_per_kwh = 0.3"))
    report = ok("settle", "--period", DAY, "--invoice-total", 9876.54)
    for member, invoice in report["invoices"].items():
        page = statement(report, member)
        *lines, total = amounts(page, "lines")
        assert sum(lines) == total == Decimal(str(invoice))
        due, alone, saving = (Decimal(card.replace(",", "")) for card in re.findall(r"<strong>(\S+)", page))
        assert (due, float(saving)) == (total, report["savings"][member])
        assert float(alone) == report["alone_idle"][member]
        for other in set(report["invoices"]) - {member}:
            secrets = [
                other,
                *(f"{report[key][other]:,.2f}" for key in ("invoices", "shares", "alone_exact")),
            ]
            assert [secret for secret in secrets if secret in re.sub('"data:[^"]*"', "", page)] == []
    for table in ("bill", "invoices"):
        *lines, total = amounts(source(report, "report.html"), table)
        assert sum(lines) == total == Decimal("9876.54")
    assert sum(report["saving_sources"].values()) == pytest.approx(sum(report["savings"].values()))


def test_a_line_shows_the_hours_that_are_left_to_it_and_the_price_that_the_tariff_states():
    rules = [
        EnergyPrice(0.1),
        EnergyPrice(0.2, hours="09:00-21:00"),
        EnergyPrice(0.3, hours="12:00-18:00", days="weekdays"),
    ]
    prices = tariff(energy=rules, changes={date(2024, 7, 7): tariff(demand=[DemandCharge(2, per_day=True)])})
    times = days("2024-07-05", "2024-07-07")
    [exact] = bill(load(times, 1), prices)
    lines = Wording(PeriodTariff(prices, times)).explain(period_bill(exact, 2).lines)
    assert [(each.name.partition(" (")[0], each.hours) for each in lines[:2]] == [
        ("other hours", "00:00-09:00, 21:00-24:00"),
        ("weekdays 09:00-12:00, 18:00-21:00; weekends 09:00-21:00", ""),
    ]
    assert [(each.price, each.days) for each in lines if each.line.kind == "demand"] == [
        (20, "6/31 days"),
        (2, "25 days"),
    ]


def test_where_tiers_make_the_pool_dearer_no_page_says_that_nobody_would_leave(ok):
    write_config(
        CONFIG.replace("{ price = 0.10 }", "{ price = 0.10, tiers = [{ above_kwh = 2400, price = 1 }] }")
    )
    drop("readings.csv", {"east_kw": load(days(), 100), "west_kw": load(days(), 100)})
    report, study = ok("settle", "--period", DAY), ok("study", "--period", DAY)
    assert report["savings"] == study["savings"] == {"east": -1080, "west": -1080}
    assert "some pay more than they would alone" in report["warnings"][-1]
    page = text_of(statement(report, "east"))
    assert "More than alone 1,080.00" in page
    assert "The pool did not save in this period." in page
    assert "no member" not in page
    for each in (report, study):
        assert "Under the exact tariff, east, west would do better alone" in text_of(
            source(each, "report.html")
        )


def test_the_operator_sees_who_would_have_left_and_who_is_now_closest(ok):
    four_members()
    report = ok("settle", "--period", DAY)
    page = text_of(source(report, "report.html"))
    leavers, gain = " + ".join(report["shapley_worst_coalition"]), report["shapley_worst_excess"]
    assert f"{leavers} would have paid {gain:,.2f} USD less" in page
    # Peaks of 200, 300, 250 and 40 kW make one of 590.
    assert "Peaks that do not coincide" in page
    assert report["saving_sources"] == {
        "peaks": 4000,
        "fixed_charge": 0,
        "exports": 0,
        "batteries": 0,
        "tariff": 0,
        "rounding": 0,
    }
    costs = pd.read_csv(Path(report["folder"], "coalitions.csv"), index_col="coalition")["cost"][:-1]
    excess = {
        names: sum(report["shares"][m] for m in names.split("+")) - cost for names, cost in costs.items()
    }
    closest = report["closest_to_leaving"]
    assert [group["excess"] for group in closest] == pytest.approx(sorted(excess.values())[:-6:-1], abs=0.02)
    assert [excess["+".join(group["members"])] for group in closest] == pytest.approx(
        [group["excess"] for group in closest], abs=0.02
    )


def test_a_battery_that_earns_money_gets_a_credit_note_that_holds_it_against_the_plan(ok):
    write_config()
    drop("forecasts/load.csv", {"east_kw": load(days(), 100, {18: 150}), "west_kw": load(days(), 0)})
    plan = pd.read_csv(ok("dispatch", "--date", "2024-07-01", "--exact")["file"])["west.battery_kw"]
    output_kw = pd.Series(plan.to_numpy(), days())
    drop(
        "read.csv",
        {"east_kw": load(days(), 100, {18: 150}), "west_kw": -output_kw, "west.battery_kw": output_kw},
    )
    report = ok("settle", "--period", DAY)
    page = text_of(statement(report, "west"))
    assert page.startswith("Test pool Credit note west")
    assert f"Owed to you {-report['invoices']['west']:,.2f} USD" in page
    assert "the pool's bill would have been 958.3" in page  # 150 kW, less 102.08, at 20
    assert (
        "plan for 1 of your 1 day. Whenever it was working or meant to be, it kept to the plan 100%" in page
    )
    documents = pd.read_csv(Path(report["folder"], "invoices.csv"))["document"]
    assert documents.tolist() == ["statement", "credit note"]


def test_estimates_are_listed_for_their_member_and_make_every_page_provisional(ok):
    write_config()
    table = pd.DataFrame({"east_kw": load(days(), 60, {9: 100}), "west_kw": load(days(), 20, {19: 60})})
    table.iloc[8:12, 0] = None
    drop("readings.csv", table)
    report, study = ok("settle", "--period", DAY), ok("study", "--period", DAY)
    east, west = (text_of(statement(report, member)) for member in ("east", "west"))
    assert "estimated from your other readings: 1 Jul 2024, 02:00 to 03:00." in east
    assert ("None is estimated" in west, "02:00" in west) == (True, False)
    for page in (east, west, *(text_of(source(each, "report.html")) for each in (report, study))):
        assert "These figures are provisional. Some of the pool's meter readings are estimates." in page


def test_a_study_sets_the_usual_splits_beside_ours_with_who_would_leave(ok):
    write_config()
    drop("readings.csv", {"east_kw": load(days(), 100), "west_kw": load(days(), 0, {19: 90})})
    report = ok("study", "--period", DAY)
    assert report["alone_idle"] == {"east": 2240, "west": 1809}
    assert report["alone"] == {"east": 2240, "west": 809}
    by_kwh = report["usual_splits"]["kwh"]
    assert by_kwh["shares"]["east"] == pytest.approx(report["total"] * 2400 / 2490, abs=0.01)
    assert (by_kwh["worst_coalition"], by_kwh["worse_off"]) == (["east"], ["east"])
    assert by_kwh["worst_excess"] == pytest.approx(by_kwh["shares"]["east"] - 2240)
    page = text_of(source(report, "report.html"))
    assert "This study assumes hindsight" in page
    assert "peakpool backtest --from 2024-07-01 --to 2024-07-01" in page
    assert "at rest, the members together draw up to 190 kW" in page
    assert "for the pool, it is 140 kW" in page


def test_members_come_and_go_inside_a_range(ok, refused):
    guests = '[[members]]\nid = "june"\nleft = "2024-06-30"\n[[members]]\nid = "late"\njoined = 2024-07-02\n'
    write_config(
        CONFIG.replace('id = "east"', 'id = "east"\njoined = 2024-06-30').replace(
            'id = "west"', 'id = "west"\njoined = 2024-07-01'
        )
        + guests
    )
    times = days("2024-06-30", "2024-07-02")
    readings_kw = {"east_kw": load(times, 10), "west_kw": load(times, 10), "june_kw": load(times, 100)}
    drop("readings.csv", readings_kw | {"late_kw": load(days("2024-07-02"), 50)})
    period = "--period", "2024-06-30..2024-07-02"
    report = ok("settle", *period)
    assert report["invoices"] == {"east": 472, "june": 2240, "late": 1120, "west": 248}
    assert [list(piece["shares"]) for piece in report["pieces"]] == [
        ["east", "june"],
        ["east", "late", "west"],
    ]
    assert (report["provisional"], report["marks"]) == (False, [])
    assert "In the pool 2 Jul 2024 to 2 Jul 2024" in text_of(statement(report, "late"))
    assert "110.0 kW" not in statement(report, "late")  # the peak of two others, in June
    assert ok("study", *period)["alone_idle"] == report["alone_idle"]

    plans = [pd.read_csv(ok("dispatch", "--date", day)["file"]) for day in ("2024-06-30", "2024-07-02")]
    assert ["west.battery_kw" in plan for plan in plans] == [False, True]
    assert plans[1]["load_kw"].max() < 100
    write_config(CONFIG.replace('id = "', 'left = 2024-06-30\nid = "'))
    assert "No member is in the pool on 2024-07-02" in refused("dispatch", "--date", "2024-07-02")
    assert "No member is in the pool" in refused("settle", "--period", "2024-07")


def test_readings_from_after_a_member_left_do_not_make_a_period_look_finished(ok):
    write_config(CONFIG.replace('id = "east"', 'id = "east"\nleft = 2024-07-01'))
    drop(
        "r.csv",
        {
            "east_kw": load(days("2024-07-01", "2024-07-05"), 9),
            "west_kw": load(days("2024-07-01", "2024-07-02"), 9),
        },
    )
    report = ok("settle", "--period", "2024-07-01..2024-07-05")
    assert (report["last_day"], report["provisional"]) == ("2024-07-02", True)


def test_no_estimate_goes_by_readings_from_outside_a_members_days(ok):
    with_east('meter = ["A", "B"]\njoined = 2024-07-02')
    times = days("2024-07-01", "2024-07-04")
    read_kw = pd.Series(np.where(times.day == 1, 500.0, 10.0), times)
    gap = (times.day == 3) & (times.hour < 6)
    drop("a.csv", export(read_kw[~gap], times[~gap], meter="A"))
    drop("b.csv", export(read_kw[~gap | (times.hour < 3)], times[~gap | (times.hour < 3)], meter="B"))
    drop("west.csv", {"west_kw": load(times, 0)})
    report = ok("settle", "--period", "2024-07-01..2024-07-04")
    assert (report["bill"], {mark["kind"] for mark in report["marks"]}) == (144 + 400, {"estimated"})


def test_the_utilitys_estimates_and_a_month_without_battery_readings_are_named(ok):
    with_east('clock = "America/Phoenix"')  # the pool's summer time, which NEM12 does not follow
    for day, quality in (("20240630", "A"), ("20240701", "E52")):
        content = nem12(("NMI1", "E1", "kWh", 15, [5] * 96), day=day)
        drop(f"east/{day}.csv", content.replace(",A,", f",{quality},"))
    times = days("2024-06-30", "2024-07-01")
    drop("west.csv", {"west_kw": load(times, 5), "west.battery_kw": load(days(), 0)})
    report = ok("settle", "--period", "2024-06-30..2024-07-01")
    assert (report["provisional"], [mark["kind"] for mark in report["marks"]]) == (True, ["utility_estimate"])
    assert "Estimated by the utility: 1 Jul 2024, 00:00 to 2 Jul" in text_of(statement(report, "east"))
    assert "30 Jun 2024: it has no readings" in text_of(statement(report, "west"))

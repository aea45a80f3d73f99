"""One hour of 48 kW at 20 per kW costs 960. A battery that spreads it over the day leaves 2 kW, or 40."""

from dataclasses import replace
from decimal import Decimal

import pandas as pd
import pytest

from peakpool import EnergyPrice, InputError, settle
from tests.support.common import LOSSLESS, days, load, tariff

TIMES = days()
PEAK_ONLY = tariff(energy=[EnergyPrice(0)])
LOAD_KW = pd.DataFrame({"peaky": load(TIMES, 0, {18: 48}), "depot": load(TIMES, 0)})
PERFECT_KW = load(TIMES, -2, {18: 46})


def settled(battery_kw, load_kw=LOAD_KW, battery=LOSSLESS, **options):
    battery_kw = pd.DataFrame(battery_kw)
    net_kw = load_kw.sub(battery_kw, fill_value=0.0)
    return settle(net_kw, PEAK_ONLY, dict.fromkeys(battery_kw, battery), battery_kw, **options)


@pytest.mark.parametrize(("skill", "bill", "reward"), [(1, 40, 460), (0.5, 500, 230), (0, 960, 0)])
def test_a_battery_earns_its_part_of_what_it_really_saved(skill, bill, reward):
    result = settled({"depot": skill * PERFECT_KW})
    assert (result.bill, result.realised) == (bill, pytest.approx(skill))
    assert result.invoices == {"depot": -reward, "peaky": 960 - reward}


def test_the_bill_is_on_the_net_meter_and_the_game_on_the_load():
    result = settled({"a": load(TIMES, -30)}, pd.DataFrame({"a": load(TIMES, 100)}))
    assert (result.bill, result.split.alone) == (20 * 130, {"a": pytest.approx(20 * 100)})


def test_a_battery_that_raised_the_bill_pays_for_it_and_one_that_helped_does_not():
    battery_kw = {"depot": load(TIMES, 0, {3: 10, 18: -10}), "peaky": load(TIMES, 0, {4: -4, 18: 4})}
    result = settled(battery_kw)
    assert (result.bill, result.realised) == (20 * 54, 0)
    assert result.invoices == {"depot": 120, "peaky": 960}
    assert result.lines["depot"]["battery_result"] == 120


def test_a_saving_beyond_hindsight_from_running_a_battery_down_goes_to_its_owner():
    result = settled({"depot": load(TIMES, 0, {18: 48})})
    assert (result.bill, result.realised) == (0, 1)
    assert result.lines["depot"]["battery_result"] == -40
    assert result.invoices == {"depot": -500, "peaky": 500}


def test_a_loss_that_no_one_battery_caused_goes_by_capacity():
    # Each sets a peak of 50 kW, so idling either alone would change nothing.
    battery_kw = pd.DataFrame({"depot": load(TIMES, 0, {3: -50}), "peaky": load(TIMES, 0, {5: -50})})
    batteries = {"depot": replace(LOSSLESS, capacity_kwh=300), "peaky": LOSSLESS}
    result = settle(LOAD_KW - battery_kw, PEAK_ONLY, batteries, battery_kw)
    assert {member: lines["battery_result"] for member, lines in result.lines.items()} == {
        "depot": 30,
        "peaky": 10,
    }


def test_wear_is_a_cost_of_the_pool_that_the_owner_has_already_paid():
    result = settled({"depot": PERFECT_KW}, battery=replace(LOSSLESS, wear_per_kwh=1))
    assert (result.bill, result.split.total) == (40, pytest.approx(86))
    assert result.lines["depot"]["own_wear"] == -46
    assert result.invoices == {"depot": -437 - 46, "peaky": 960 - 437}


def test_a_battery_without_readings_is_part_of_its_owners_load():
    result = settle(LOAD_KW, PEAK_ONLY, {"depot": LOSSLESS})
    assert (result.realised, result.invoices) == (0, {"depot": 0, "peaky": 960})


def test_an_export_price_above_the_import_price_is_billed_exactly_on_a_line_of_its_own():
    net_kw = pd.DataFrame({"roof": load(TIMES, 0, {12: -110}), "shop": load(TIMES, 10)})
    result = settle(net_kw, tariff(demand=[], export_price=0.30))
    assert result.bill == 23 - 30
    assert result.split.shares == pytest.approx({"roof": -11, "shop": 24})
    # The roof keeps what it would earn alone. The pool loses the premium on what the shop uses.
    assert [lines["tariff_adjustment"] for lines in result.lines.values()] == [-22, 2]


def test_taxes_on_the_utilitys_invoice_fall_on_the_positive_shares():
    net_kw = pd.DataFrame({"a": load(TIMES, 30), "b": load(TIMES, 10), "roof": load(TIMES, -5)})
    result = settle(net_kw, tariff(demand=[]), invoice_total=104)
    assert (result.bill, result.invoices) == (84, {"a": 72 + 15, "b": 24 + 5, "roof": -12})


def test_with_no_positive_share_they_fall_on_all_alike():
    net_kw = pd.DataFrame({"a": load(TIMES, -5), "b": load(TIMES, -10)})
    assert settle(net_kw, tariff(), invoice_total=-30).invoices == {"a": -9, "b": -21}


def test_a_currency_without_cents_is_rounded_to_whole_units():
    net_kw = pd.DataFrame(dict.fromkeys("abc", load(TIMES, 1)))
    invoices = settle(net_kw, tariff(demand=[]), decimals=0).invoices
    assert invoices == {"a": Decimal(3), "b": Decimal(2), "c": Decimal(2)}


def test_readings_of_a_battery_that_is_not_described_are_refused():
    with pytest.raises(InputError, match="'depot', which is no member with a battery"):
        settle(LOAD_KW, PEAK_ONLY, {}, pd.DataFrame({"depot": PERFECT_KW}))


def test_a_battery_of_nobody_is_refused_even_without_readings():
    with pytest.raises(InputError, match="'dpeot' is not a member"):
        settle(LOAD_KW, PEAK_ONLY, {"dpeot": LOSSLESS})


def test_the_invoices_total_may_be_a_decimal_but_must_be_an_amount():
    assert settle(LOAD_KW, PEAK_ONLY, invoice_total=Decimal("1000.10")).invoices["peaky"] == Decimal(
        "1000.10"
    )
    with pytest.raises(InputError, match="nan is no amount"):
        settle(LOAD_KW, PEAK_ONLY, invoice_total=float("nan"))

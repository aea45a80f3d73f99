"""Price files whose names, notes and rows could mislead. The nth interval costs n + 20.5 per MWh."""

from pathlib import Path

import pytest

from peakpool import InputError
from schemas.config.meter import ReadOptions
from tasks.commands.bill import bill_file
from tasks.readers.cells.context import ParseContext
from tasks.readers.prices.checks import check_price_file
from tasks.readers.prices.reader import read_prices
from tests.tasks.readers.test_price_checks import FILE, load
from tests.tasks.readers.test_price_files import (
    AUTUMN,
    BERLIN,
    SPRING,
    SUMMER,
    assert_prices,
    read,
    starts,
    table,
)

DELIVERY = "Delivery Start ({0});Delivery End ({0});SE3 Price ({1});SE4 Price ({1})"
SPAN = "{a:%d.%m.%Y %T};{b:%d.%m.%Y %T}"


def warnings_of(text, currency="EUR"):
    context = ParseContext("p.csv", BERLIN)
    file = read_prices(text.encode(), context, currency)
    return context.warnings + check_price_file(file, None, currency, BERLIN)


@pytest.mark.parametrize(
    ("header", "row", "clock", "currency", "column"),
    [
        (DELIVERY.format("CET", "SEK"), SPAN + ";1;{p}", BERLIN, "SEK", "SE4"),
        (DELIVERY.format("EET", "EUR"), SPAN + ";{p};1", "Europe/Helsinki", "EUR", "SE3"),
        (DELIVERY.format("UTC", "EUR"), SPAN + ";{p};1", "UTC", "EUR", "SE3"),
        ("Delivery period (CET);NO1 (NOK);NO2 (NOK)", "{a:%F %R} - {b:%R};1;{p}", BERLIN, "NOK", "NO2"),
        ("Ajatempel (UTC);Kuupäev;NPS Soome", "{a.value};{a:%d.%m.%Y %R};{p}", "Europe/Tallinn", "EUR", None),
        ("", "{a:%FT%TZ},{a:%R},M,Yorkshire,{c}", "UTC", "GBP", None),
        ("Dato;Time;øre/kWh", "{a:%F};Kl. {a:%H}-{b:%H};{c}", BERLIN, "NOK", None),
        ("Datum;Tid;SEK/MWh", "{a:%F};{a:%H.%M}-{b:%H.%M};{p}", BERLIN, "SEK", None),
        ("Time,Hind (s/kWh)", "{a},{c}", BERLIN, "EUR", None),
        ("Time,GBp/kWh", "{a},{c}", BERLIN, "GBP", None),
        ("Time,R/MWh", "{a},{p}", BERLIN, "ZAR", None),
        ("Time,Zone,EUR/MWh", "{a:%F %R},EET,{p}", "Europe/Helsinki", "EUR", None),
        ("Last updated at noon EET\nTime,EUR/MWh", "{a:%F %R},{p}", BERLIN, "EUR", None),
        ("Times mark the end of each interval\nTime,EUR/MWh", "{b},{p}", BERLIN, "EUR", None),
    ],
)
def test_zone_unit_and_clock_are_found(header, row, clock, currency, column):
    times = starts(SUMMER, zone=clock)
    assert_prices(read(table(header, row, times), currency=currency, column=column), times)


def test_footnotes_give_the_clock_and_the_unit_but_a_fee_does_not():
    times = starts(SUMMER, zone="UTC")
    notes = "All times are in UTC\nPrices in EUR/MWh\nA fee of 2 ct/kWh is extra\n"
    assert_prices(read(table("Time,Price", "{a:%F %R},{p}", times) + notes), times)


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
def test_times_that_follow_a_clock_change_have_no_fixed_offset(day):
    for times in (starts(day), starts(day, zone="Etc/GMT-1")):
        assert_prices(read(table("Date (GMT+1),EUR/MWh", "{a:%F %R},{p}", times)), times)


def test_quarter_hours_may_be_numbered_beside_their_hour():
    rows = [f"2025-06-03;{n // 4 + 1};{n + 1};{n + 20.5}\n" for n in range(96)]
    assert_prices(read("Data;Ora;Periodo;€/MWh\n" + "".join(rows)), starts(SUMMER, 15))


@pytest.mark.parametrize(
    ("header", "row", "column", "export_price"),
    [
        ("Time,Direction,ct/kWh", "{a},Import,{c}\n{a},Export,4", None, 0.04),
        ("Zeit,Arbeitspreis ct/kWh,Vergütung ct/kWh", "{a},{c},4", None, 0.04),
        ("Time,Rate (c/kWh),Buy-back (c/kWh)", "{a},{c},4", None, 0.04),
        ("Time,DK1 (ct/kWh),DK2 (ct/kWh),DK2 export (ct/kWh)", "{a},{c},9,4", "DK1", None),
    ],
)
def test_exports_get_the_prices_of_their_own_zone(header, row, column, export_price):
    times = starts(AUTUMN)
    prices = read(table(header, row, times), column=column)
    assert_prices(prices, times)
    assert (prices["export_price"].dropna().tolist() if "export_price" in prices else [None] * 25) == [
        export_price
    ] * 25


@pytest.mark.parametrize(
    ("header", "row", "column", "message"),
    [
        ("Start,Use (kWh),Cost (ct),Standing charge (ct)", "{a},2,{c},1", None, "no column holds prices"),
        ("Time,Direction,ct/kWh", "{a},Export,{c}", None, "only prices for exports"),
        ("Zeit,Deutschland €/MWh,∅ Anrainer DE/LU €/MWh", "{a},{p},7", "DE-LU", "fits none"),
        ("From,To,EUR/MWh", "{b:%F %R},{a:%F %R},{p}", None, "name its own in the header"),
    ],
)
def test_other_amounts_do_not_pass_for_prices(header, row, column, message):
    with pytest.raises(InputError, match=message):
        read(table(header, row, starts(SUMMER)), column=column)


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("Time,Price (mills/kWh)", "{a},{k}", "'mills' in 'Price (mills/kWh)' is no known money"),
        ("Time,Wert", "{a},{k}", "names neither a price nor a unit"),
        ("Time,EUR/MWh", "{b},{p}", "They are taken as starts"),
        ("timestamp,price,export_price", "{a},{k},-{k}", "so exports cost money"),
    ],
)
def test_doubt_is_warned_of(header, row, warning):
    (found,) = warnings_of(table(header, row, starts(SUMMER)))
    assert warning in found


@pytest.mark.parametrize("currency", ["AUD", "EUR", "GBP", "USD"])
def test_the_own_layout_is_only_warned_of_up_to_25(currency):
    (found,) = warnings_of(table("timestamp,price", "{a},25", starts(SUMMER)), currency)
    assert "a typical price is 25" in found
    with pytest.raises(InputError, match="a typical price is 26"):
        warnings_of(table("timestamp,price", "{a},26", starts(SUMMER)), currency)


def test_a_last_row_without_a_time_is_left_out_only_if_it_is_the_sum():
    times = starts(SUMMER)
    text = table("timestamp,price", "{a},{k}", times)
    assert_prices(read(text + ",0.768\n"), times)
    with pytest.raises(InputError, match="row 26, column timestamp"):
        read(text + ",0.05\n")


def test_a_remark_before_the_time_does_not_make_its_row_a_summary():
    times = starts(SUMMER)
    assert_prices(read(table("note,timestamp,price", "{n},{a},{k}", times).replace("\n9,", "\npeak,")), times)


@pytest.mark.parametrize(
    ("terms", "power_kw", "is_warned_of"),
    [
        ("price_plus = 0.05", -3, True),
        ("price_plus = 0.05", 3, False),
        ('price_plus = 0.05\nexport_price = "net"', -3, False),
        ("changes = [{ starts = 2025-06-01, price_plus = 0.05 }]", -3, True),
        ("changes = [{ starts = 2025-07-01, price_plus = 0.05 }]", -3, False),
    ],
)
def test_exports_that_earn_the_surcharge_unasked_are_warned_of(terms, power_kw, is_warned_of):
    Path("m.csv").write_text(table("timestamp,a_kw", f"{{a}},{power_kw}", starts(SUMMER)))
    report = bill_file(load(FILE, terms), Path("m.csv"), None, ReadOptions())
    assert any("price_plus = 0.05" in warning for warning in report.warnings) == is_warned_of

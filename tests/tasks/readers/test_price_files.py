"""Price files in the markets' layouts. All values are invented: the nth interval costs n + 20.5 per MWh."""

import numpy as np
import pandas as pd
import pytest

from peakpool import InputError, Tariff, bill
from tasks.readers.cells.context import ParseContext
from tasks.readers.prices.reader import read_prices
from tests.support.meter_files import workbook

BERLIN = "Europe/Berlin"
SPRING, SUMMER, AUTUMN = "2025-03-30", "2025-06-03", "2025-10-26"


def starts(day, minutes=60, zone=BERLIN, days=1):
    end = pd.Timestamp(day) + pd.Timedelta(days=days)
    return pd.date_range(day, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def table(header, row, times):
    """`row` formats an interval's edges a and b, its number n, and its price: p per MWh, k, or c in cents."""
    step = times[1] - times[0]
    rows = [
        row.format(a=a, b=a + step, p=n + 20.5, k=(n + 20.5) / 1000, c=(n + 20.5) / 10, n=n + 1)
        for n, a in enumerate(times)
    ]
    return "\n".join([header, *rows, ""])


def read(content, zone=BERLIN, currency="EUR", column=None, **options):
    data = content if isinstance(content, bytes) else content.encode()
    return read_prices(data, ParseContext("p.csv", zone), currency, column, **options).prices


def assert_prices(prices, times):
    prices = prices["price"].dropna()
    assert list(prices.index) == list(times)
    assert prices.to_numpy() == pytest.approx((np.arange(len(times)) + 20.5) / 1000)


def cost_of_one_kw(prices, times):
    return sum(each.total for each in bill(pd.Series(1.0, times), Tariff(prices=prices)))


ENTSOE = (
    '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
    '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"',
    '"{a:%d/%m/%Y %T} - {b:%d/%m/%Y %T}","BZN|BE","Without Sequence","{p}","",""',
)
SMARD = "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen", "{a:%d.%m.%Y %R};{b:%d.%m.%Y %R};{p}"
LAYOUTS = {
    "ENTSO-E": ENTSOE,
    "ENTSO-E with marks": (ENTSOE[0], ENTSOE[1].replace("%T}", "%T (%Z)}")),
    "SMARD in English": (
        "Start date;End date;Belgium [€/MWh] Original resolutions",
        "{a:%b %-d, %Y %-I:%M %p};{b:%b %-d, %Y %-I:%M %p};{p}",
    ),
    "Nord Pool": (
        "Delivery Start (CET);Delivery End (CET);FI Price (EUR)",
        "{a:%d.%m.%Y %T};{b:%d.%m.%Y %T};{p}",
    ),
    "numbered": ("Date,Period,EUR/MWh", "{a:%F},{n},{p}"),
    "OMIE": ("MARGINALPDBC;", "{a:%Y;%m;%d};{n};7;{p};"),
}


@pytest.mark.parametrize(("day", "minutes"), [(SPRING, 60), (AUTUMN, 60), (AUTUMN, 15)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_download_is_read_through_both_clock_changes(layout, day, minutes):
    times = starts(day, minutes)
    prices = read(table(*LAYOUTS[layout], times), column="ES" if layout == "OMIE" else None)
    assert_prices(prices, times)


@pytest.mark.parametrize(
    ("header", "row", "currency"),
    [
        ("Datum;Anfang;Ende;Preis [ct/kWh]", "{a:%d.%m.%Y;%R};{b:%R};{c}", "EUR"),
        ('Datum (MEZ),Day Ahead Auktion\n,"Preis (EUR/MWh, EUR/tCO2)"', "{a:%FT%R%z},{p}", "EUR"),
        ("timestamp,price\n,EUR/MWh", "{a:%F %R},{p}", "EUR"),
        ("timestamp,price\n,€", "{a:%F %R},{k}", "EUR"),
        ("timestamp,price,unit", "{a:%F %R},{p},Eur/MWh", "EUR"),
        ("timestamp,price", "{a:%F %R},{c} ct", "EUR"),
        ("timestamp,price", "{a:%F %R} - {b:%F %R},{k}", "EUR"),
        ("time,price_eur_per_mwh,Volume (MWh)", "{a:%F %R},{p},{n}", "EUR"),
        ("Hour ending,Price ($/MWh),Band", "{b:%F %R},{p},Peak", "CAD"),
        ("Tid;Pris (öre/kWh)", "{a:%F %R};{c}", "SEK"),
        ("Spotpriser i øre/kWh\nDato;Time;NO1", "{a:%d.%m.%Y;%H}-{b:%H};{c}", "NOK"),
        ("Zeit;Rp./kWh", "{a:%F %R};{c}", "CHF"),
        ("Time,Rp/kWh", "{a:%F %R},{k}", "IDR"),
        ("Time,Price,Currency\n,p/kWh,", "{a:%F %R},{c},GBP", "GBP"),
        ("Prices in EUR/MWh\nTime,GR", "{a:%F %R},{p}", "EUR"),
    ],
)
def test_the_unit_is_found_wherever_it_stands(header, row, currency):
    times = starts(SUMMER)
    assert_prices(read(table(header, row, times), currency=currency), times)


@pytest.mark.parametrize("header", ["timestamp,price", "Time,EUR/kWh"])
def test_serial_dates_summaries_and_workbooks(header):
    rows = [[45811 + n / 24, (n + 20.5) / 1000] for n in range(24)]
    book = workbook([header.split(","), *rows, ["Min", 0.0205], ["Max", 0.0435], ["Average", 0.032]])
    assert_prices(read(book), starts(SUMMER))


@pytest.mark.parametrize("zone", ["Europe/Helsinki", "Europe/London"])
def test_a_file_follows_the_clock_that_it_names_or_that_its_market_keeps(zone):
    times = starts(AUTUMN)
    assert_prices(read(table(*ENTSOE, times), zone), times)
    old = table("Elspot Prices in EUR/MWh;;;\n;Hours;SYS;FI", "{a:%d-%m-%Y;%H}\xa0-\xa0{b:%H};1;{p}", times)
    assert_prices(read(old.replace("02\xa0-\xa002", "02 - 03").replace(".", ","), zone, column="fi"), times)


def test_the_hour_that_spring_skips_may_have_an_empty_row_but_no_price():
    times = starts(SPRING)
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|AT"'
    text = table(header, '"{a:%d.%m.%Y %R} - {b:%d.%m.%Y %R}","{p}","EUR"', times)
    with_row = text.replace(
        '03:00","21.5","EUR"', '02:00","21.5","EUR"\n"30.03.2025 02:00 - 30.03.2025 03:00","",""'
    )
    assert_prices(read(with_row, column="AT"), times)
    with pytest.raises(InputError, match="row 4: it has a price for a time that Europe/Berlin skips"):
        read(with_row.replace('"",""', '"9","EUR"'))


@pytest.mark.parametrize(
    "layout", [SMARD, ("Time (Europe/Oslo),EUR/MWh", "{a:%F %R},{p}"), ("timestamp,price", "{a},{k}")]
)
@pytest.mark.parametrize("zone", ["Europe/Helsinki", "Europe/London"])
def test_a_market_may_move_to_quarter_hours_in_the_middle_of_the_pools_day(layout, zone):
    header, row = layout
    hours, quarters = starts("2025-09-29", days=2), starts("2025-10-01", 15)
    prices = read(table(header, row, hours) + table("", row, quarters), zone)
    expected = (np.sum(np.arange(48) + 20.5) + np.sum(np.arange(96) + 20.5) / 4) / 1000
    for minutes in (5, 60):
        times = starts("2025-09-29", minutes, days=3).tz_convert(zone)
        assert cost_of_one_kw(prices, times) == pytest.approx(expected)


@pytest.mark.parametrize("blank", ["n/e", "-", "N/A", ""])
@pytest.mark.parametrize("layout", [SMARD, ("timestamp;price", "{a};{p}")])
def test_an_unpublished_price_is_missing_and_not_free(layout, blank):
    times = starts(SUMMER)
    prices = read(table(*layout, times).replace(";43.5", f";{blank}"))
    assert prices["price"].count() == 23
    with pytest.raises(InputError, match="has no price for the intervals that start at 2025-06-03T23:00"):
        cost_of_one_kw(prices, times)


def test_a_quarter_hours_price_does_not_last_an_hour_where_the_file_ends():
    prices = read(table(*SMARD, starts(SUMMER, 15, days=2)[:97]))
    with pytest.raises(InputError, match="2025-06-04T00:15"):
        cost_of_one_kw(prices, starts("2025-06-04", 15)[:4])


def test_a_remark_does_not_make_its_row_a_summary():
    times = starts(SUMMER)
    assert_prices(
        read(table("timestamp,note,price", "{a},,{k}", times).replace(",,0.03", ",peak,0.03")), times
    )


def test_zones_in_rows_are_asked_for_and_the_pools_currency_is_taken():
    times = starts(AUTUMN)
    header = "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR"
    rows = [
        f"{at.tz_convert('UTC'):%F %R};{at:%F %R};{zone};{price:.6f};1,5".replace(".", ",")
        for n, at in enumerate(times)
        for zone, price in (("DK1", 3), ("DK2", n + 20.5))
    ]
    text = "\n".join([header, *reversed(rows), ""])
    assert_prices(read(text, currency="DKK", column="DK2"), times)
    with pytest.raises(InputError, match=r"Set price_column .*'DK2', 'DK1'"):
        read(text, currency="DKK")


def test_of_two_auctions_the_named_one_is_taken():
    times = starts(SUMMER, 15)
    first, second = (ENTSOE[1].replace("Without Sequence", f"Sequence Sequence {n}") for n in "12")
    text = table(ENTSOE[0], first + "\n" + second.replace("{p}", "5"), times)
    assert_prices(read(text, column="Sequence 1"), times)
    with pytest.raises(InputError, match="several series"):
        read(text)


def test_octopus_has_pence_an_export_rate_and_columns_with_and_without_vat():
    times = starts(SUMMER, 30, "Europe/London")
    header = "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)"
    text = table(header, "{a:%d/%m/%Y %R},{b:%d/%m/%Y %R},{c},4", times)
    prices = read(text, "Europe/London", "GBP")
    assert_prices(prices, times)
    assert set(prices["export_price"].dropna()) == {0.04}
    assert "export_price" not in read(text, "Europe/London", "GBP", with_export=False)
    text = table(
        "value_exc_vat,value_inc_vat,valid_from,valid_to",
        "{c},99,{a:%FT%TZ},{b:%FT%TZ}",
        times.tz_convert("UTC"),
    )
    assert_prices(read(text, "Europe/London", "GBP", "exc vat"), times)
    with pytest.raises(InputError, match="'value_exc_vat', 'value_inc_vat'"):
        read(text, "Europe/London", "GBP")


def test_aemo_stamps_ends_on_a_clock_without_summer_time():
    times = starts("2025-01-15", 30, "Australia/Brisbane")
    text = table(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", "VIC1,{b:%Y/%m/%d %T},5000,{p},TRADE", times
    )
    assert_prices(read(text, "Australia/Melbourne", "AUD"), times)


@pytest.mark.parametrize(
    ("header", "row", "column", "message"),
    [
        ("Time,DK1,System price", "{a},{k},1", None, "'DK1', 'System price'"),
        ("Time,DK1,DK2", "{a},{k},1", "SE3", "'SE3' fits none of its series"),
        ("Time,Area,Price", "{a},DK1,{k}", "DK2", "'DK2' fits none of its series"),
        ("timestamp,price", "{a},{k}", "DK2", "it has no column 'DK2'"),
        ("Time,Consumption (kWh)", "{a},{k}", None, "no column holds prices"),
        ("Time,Export rate", "{a},{k}", None, "only prices for exports"),
        ("Time,EUR/MWh,Currency", "{a},{p},PLN", None, "both EUR and PLN"),
        ("Time,EUR/MWh", "{a},{c} ct/kWh", None, "both MWh and kWh"),
        ("Time,EUR/MWh", "{a},{p}\n{a},1", None, "rows 2 and 3: they give two prices for one time"),
        ("Time,EUR/MWh", "{b:%F %R},{p}", None, "could be starts or ends"),
        ("Time,EUR/MWh", "{a},{p}\n{a},soon", None, "row 3, column EUR/MWh: 'soon' is not a number"),
        ("Some", "words", None, "no row has both a time and a price"),
    ],
)
def test_doubt_is_refused_with_its_cause(header, row, column, message):
    with pytest.raises(InputError, match=r"^p\.csv") as error:
        read(table(header, row, starts(SUMMER)), column=column)
    assert message in str(error.value)

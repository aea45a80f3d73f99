import contextlib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakpool import InputError
from tasks.readers.cells.context import ParseContext
from tasks.readers.forecasts import read_forecasts
from tasks.readers.game_table import split_table
from tasks.readers.prices.reader import read_prices
from tests.support.meter_files import workbook
from tests.support.pools import config_of, routed

CONFIG = config_of()
CLEAN = """\
timestamp,east_kw,west_kw,west.soc_kwh
2024-11-03T01:45:00-07:00,10.5,20,
2024-11-03T01:00:00-08:00,-1.25,1234.5,50
"""
EXPECTED = {
    ("east", "net", "08:45", 10.5),
    ("west", "net", "08:45", 20),
    ("east", "net", "09:00", -1.25),
    ("west", "net", "09:00", 1234.5),
    ("west", "soc_kwh", "09:00", 50),
}
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)


def read(content):
    rows = [
        (member, each.quantity, f"{pd.Timestamp(start_s, unit='s'):%H:%M}", value)
        for member, channels in routed(content, "a.csv").items()
        for each in channels
        for start_s, value in zip(each.start_s, each.values, strict=True)
    ]
    assert len(rows) == len(set(rows))
    return set(rows)


def forecast(text):
    return read_forecasts(text.encode(), ParseContext("a.csv", CONFIG.timezone), CONFIG)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n") + ",,,,,\n\n",
        ("Zählerexport\n\n" + CLEAN).encode("cp1252"),
        HEADER.upper() + SECOND + FIRST,
        CLEAN + CLEAN,
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN + "Total,9.25,1254.5,\nExported by hand\n",
        workbook([line.split(",") for line in CLEAN.splitlines()]),
        CLEAN.replace("-1.25", "\N{MINUS SIGN}1.25"),
        CLEAN.replace("\n", ",Remarks\n"),
        CLEAN.replace("20,\n", "20,N/A\n"),
        HEADER + ",kW,[kW],kWh\n" + FIRST + SECOND.replace("\n", "\n2024-11-03T09:15Z,-,nan,#N/A\n"),
        CLEAN.replace("2024-11-03T01:45:00-07:00", "2024-11-03 08:45Z"),
        HEADER + FIRST.replace(",20,", ",,") + SECOND + FIRST.replace("10.5", ""),
    ],
)
def test_the_same_readings_however_they_were_saved(content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("east_kw", "eats_kw"),
            "row 1: the column 'eats_kw' names an unknown member. Did you mean 'east'?",
        ),
        (CLEAN.replace("east_kw", "east_kwh"), "'east_kwh' is not in kW. Convert its values"),
        (CLEAN.replace("west.soc", "east.soc"), "east has none in pool.toml"),
        (CLEAN.replace("west.soc_kwh", "issued_at"), "Move the file to inbox/forecasts/"),
        (CLEAN.replace("west_kw", "East_kw"), "'east_kw' occurs twice"),
        (CLEAN.replace("east_kw", ""), "values but no name"),
        (CLEAN.replace("timestamp", "time"), "--stamps"),
        (CLEAN.replace("-1.25", "off"), "row 3, column east_kw: 'off' is not a number. Write it like"),
        ("Title\n\n" + CLEAN.replace("-1.25", "12 kW"), "row 5, column east_kw: '12 kW' is not a number"),
        *[
            (CLEAN.replace("20,", f"{text},"), "row 2, column west_kw")
            for text in ("inf", "1_0", "1e999", "9.9e37")
        ],
        (HEADER + '2024-11-03T01:45:00-07:00,"1,234",20,\n', "could set off thousands or decimals"),
        ("timestamp;east_kw\n2024-11-03T01:45:00-07:00;1.234\n", "could set off thousands or decimals"),
        (CLEAN.replace(",50", ",-50"), "row 3, column west.soc_kwh: '-50' is a negative state of charge"),
        (CLEAN.replace("-07:00", ""), "01:45 comes twice in America/Los_Angeles"),
        (CLEAN.replace("2024-11-03T01:45:00-07:00", "03/11/2024 01:45"), "its dates fit either order"),
        (CLEAN.replace("11-03T01:45", "11-31T01:45"), "row 2, column timestamp"),
        (CLEAN.replace("2024-11-03T01:45:00-07:00", ""), "row 2, column timestamp"),
        (
            CLEAN.replace("01:45", "01:50"),
            "row 2, column timestamp: '2024-11-03T01:50:00-07:00' does not start a 15",
        ),
        (CLEAN.replace("01:45:00", "01:45:30"), "does not start a 15"),
        (
            CLEAN + FIRST.replace("10.5", "11"),
            "rows 2 and 4: conflicting values for east_kw at 2024-11-03T01:45:00-07:00 (10.5 and 11). Keep",
        ),
        (CLEAN + "2024-11-03T08:45:00Z,10.5,21,\n", "rows 2 and 4: conflicting values for west_kw"),
        (CLEAN[:-8], "row 3: it has 3 cells, but the header has 4"),
        (CLEAN.replace("10.5", "10,5").replace("20,", "20,7"), "row 2: it has 5 cells"),
        (
            "timestamp,east_kw\n" + "".join(f"2024-07-0{day}T07:00Z,5\n" for day in "12345"),
            "1440 minutes apart",
        ),
        (
            "timestamp,east_kw,west_kw\n"
            + "".join(f"2024-07-01T0{n // 4}:{n % 4 * 15:02}Z,5,{'' if n % 2 else 5}\n" for n in range(8)),
            "column west_kw: the values are 30 minutes apart",
        ),
        (HEADER + ",kWh,kW,kWh\n" + FIRST, "row 2, column east_kw: 'kWh' is not kW"),
        (HEADER + "UTC,kW,kW,kWh\n2024-07-01 00:00,1,2,3\n", "names the clock 'UTC'"),
        (HEADER, "no rows"),
        (HEADER + "2024-11-03T01:45:00-07:00,,,\n", "every value is empty"),
        ("", "is empty"),
        (b"PK\x03\x04\x14\x00\x00\x00\xff", "not a whole zip file"),
        (b"\x89PNG\x00\x01\x02\xff", "is a picture"),
    ],
)
def test_a_fault_is_named_with_file_row_and_cause(content, message):
    with pytest.raises(InputError) as error:
        read(content)
    assert str(error.value).startswith("a.csv")
    assert message in str(error.value)


def test_a_forecast_may_hold_several_issues_of_one_interval():
    stamp = "2024-07-01T00:00Z"
    text = (
        f"timestamp,issued_at,east_kw\n{stamp},2024-06-29T12:00Z,1\n{stamp},2024-06-30T12:00Z,2\n{stamp},,3\n"
    )
    values = forecast(text)
    assert values["value"].tolist() == [1, 2, 3]
    assert [None if pd.isna(issued) else issued.day for issued in values["issued_at"]] == [29, 30, None]


def test_a_forecast_that_a_spreadsheet_rewrote_is_on_the_pools_clock():
    values = forecast("timestamp;issued_at;east_kw\n13.07.2024 00:15;12.07.2024 18:00;1,5\n")
    expected = [pd.Timestamp("2024-07-13 07:15Z"), pd.Timestamp("2024-07-13 01:00Z"), "east", 1.5]
    assert values.iloc[0].tolist() == expected


def test_serial_dates_are_on_the_pools_clock():
    values = forecast("timestamp;issued_at;east_kw\n45486,0104167;45485,75;1,5\n")
    expected = [pd.Timestamp("2024-07-13 07:15Z"), pd.Timestamp("2024-07-13 01:00Z"), "east", 1.5]
    assert values.iloc[0].tolist() == expected
    assert read("timestamp,east_kw\n45486.5,1\n45486.51042,2\n") == {
        ("east", "net", "19:00", 1),
        ("east", "net", "19:15", 2),
    }


def test_a_forecast_must_be_at_the_pools_interval():
    with pytest.raises(InputError, match="60 minutes apart"):
        forecast("timestamp,east_kw\n" + "".join(f"2024-07-01T0{hour}:00Z,5\n" for hour in range(6)))


def test_a_forecast_has_no_battery_columns():
    with pytest.raises(InputError, match="a forecast has only loads"):
        forecast(CLEAN)


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=4) | st.text('",;.\n:T-+ 0e', max_size=4).map(str.encode),
)
def test_a_damaged_file_gives_finite_readings_or_a_clear_error(position, lost, junk):
    with contextlib.suppress(InputError):
        rows = read(CLEAN.encode()[:position] + junk + CLEAN.encode()[position + lost :])
        assert all(abs(value) <= 1e7 for *_, value in rows)


def test_money_may_have_its_currency_sign():
    Path("game.csv").write_text('coalition,cost\na,"$2,000.50"\nb,-$5\na+b,"$1,500.25"\n')
    assert split_table(Path("game.csv"))[0].total == 1500.25
    prices = read_prices("timestamp;price\n2024-07-01 00:00;0,25 €\n".encode(), ParseContext("p.csv", "UTC"))
    assert list(prices.prices["price"]) == [0.25]

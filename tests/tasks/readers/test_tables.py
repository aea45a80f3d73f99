"""One series in many layouts."""

import numpy as np
import pandas as pd
import pytest

from tests.support.common import days
from tests.support.meter_files import (
    AUTUMN,
    QUARTER,
    SPRING,
    TIMES,
    by_start,
    day_rows,
    documents,
    kwh,
    read,
    table,
    workbook,
    zipped,
)

IMPORT, EXPORT = by_start(kwh()), by_start(kwh(seed=1))
PLAIN = table("Start,kWh", "{s:%F %R},{v}")
GERMAN = table("Zählpunkt;AT001\n\nDatum;Uhrzeit;Verbrauch [kWh]", "{s:%d.%m.%Y};{s:%R};{c}")
ENDS = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(15, 1441, 15)]
NAIVE = list(zip(TIMES.tz_localize(None).to_pydatetime(), kwh(), strict=True))

LAYOUTS = {
    "plain": PLAIN,
    **{encoding: GERMAN.encode(encoding) for encoding in ("utf-8-sig", "cp1252", "utf-16", "utf-16-le")},
    "tabs and CRLF": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "bars": PLAIN.replace(",", " | "),
    "quoted decimal commas": table("Start,kWh", '"{s:%F %R}","{c}"'),
    "title, blank rows and total": f"Usage report\n\n{PLAIN}\n,\nTotal,{kwh().sum()}\nThank you\n",
    "newest first": table("Start,kWh", "{s:%F %R},{v}", order=-1),
    "twice over": PLAIN + PLAIN,
    "12-hour clock": table("Date,Start Time,Usage,Units,Cost", "{s:%m/%d/%Y},{s:%I:%M %p},{v},kWh,$0.12"),
    "month names": table("From,Consumption (kWh)", "{s:%d-%b-%y %R},{v}"),
    "ends by header": table("Interval End,kWh", "{e:%F %R},{v}"),
    "ends by whole days": table("Messzeitpunkt;Verbrauch (kWh)", "{e:%d.%m.%Y %R};{c}"),
    "24:00": table("Date,Time,kWh", "{s:%F},{e:%R},{v}").replace(",00:00,", ",24:00,"),
    "midnight under the old date": table("Date,Time,kWh", "{s:%F},{e:%R},{v}"),
    "from and to": table("Datum;von;bis;Bezug kWh", "{s:%d.%m.%Y};{s:%R};{e:%R};{c}"),
    "a span in one cell": table("Period,Usage (kWh)", "{s:%F %T} to {e:%F %T},{v}"),
    "offsets": table("Début;Énergie (kWh)", "{s:%FT%T%z};{c}"),
    "parts of a date": table("Year,Month,Day,Time,kWh", "{s:%Y},{s.month},{s.day},{s:%R},{v}"),
    "unix time": "start,kWh\n" + "".join(f"{start},{value}\n" for start, value in IMPORT.items()),
    "UTC in the header": "Start (UTC),kWh\n"
    + kwh().tz_convert("UTC").to_csv(header=False, date_format="%F %R"),
    "kW": table("Start,Power (kW)", "{s:%F %R},{p}"),
    "W, said above": table("Unité;W\nHorodate;Valeur", "{e:%FT%T%z};{p}e3"),
    "Wh": table("Start,Wh", "{s:%F %R},{v}e3"),
    "a unit in two words": table("Start,Import K Wh", "{s:%F %R},{v}"),
    "a unit spelled out": table("Start,KiloWattHours", "{s:%F %R},{v}"),
    "a price per unit": table("Start,Demand (kW),Rate (per kWh)", "{s:%F %R},{p},{w}"),
    "least, mean and most": table("Start,Min kW,Avg kW,Max kW", "{s:%F %R},0,{p},{w}"),
    "gas in other rows": table("Start,Utility,kWh", "{s:%F %R},Natural Gas,{w}\n{s:%F %R},Electricity,{v}"),
    "of, not from": table("Datum van meting;kWh", "{e:%F %R};{c}"),
    **{title: f"{title}\n\n{PLAIN}" for title in ("Data export", "Export", "Pacific Gas and Electric")},
    **{
        fact: f"{fact}\n\n{PLAIN}"
        for fact in ("File Type,Export", "Rate Type,TOU Solar", "Supplier,Acme Gas")
    },
    "the download's clock": f"Download time,2024-06-01 10:00 UTC\n\n{PLAIN}",
    "a zone with summer time": f"Time zone,(UTC+01:00) Vienna\n\n{PLAIN}",
    **{
        header: f"{header},kWh\n" + kwh().tz_convert("UTC").to_csv(header=False, date_format="%F %R")
        for header in ("StartUtc", "All times are in UTC\n\nStart", "Zeitbasis,GMT\n\nStart")
    },
    **{
        f"an offset in {place}": header + kwh().tz_convert("Etc/GMT-1").to_csv(header=False, date_format=form)
        for place, header, form in (
            ("the header", "Start (UTC+0100),kWh\n", "%F %R"),
            ("brackets", "Start (+01:00),kWh\n", "%F %R"),
            ("the preamble", "Time zone,+01:00\n\nStart,kWh\n", "%F %R"),
        )
    },
    **{
        f"the local clock as {zone}": table("Start,Timezone,kWh", f"{{s:%F %R}},{zone},{{v}}")
        for zone in ("2", "120", "Europe/Berlin", "Local")
    },
    "an offset in a column": table("Start,Timezone,kWh", "{s:%F %R},+0000,{v}", TIMES.tz_convert("UTC")),
    "the local clock in the header": PLAIN.replace("Start", "Start (CET/CEST)"),
    "two units in the cells": "Start,Usage\n"
    + "".join(f"{s:%F %R},{f'{v} kWh' if v > 1 else f'{1000 * v:g} Wh'}\n" for s, v in NAIVE),
    "MW": table("Start,MW", "{s:%F %R},{p}e-3"),
    "MWh": table("Start,MWh", "{s:%F %R},{v}e-3"),
    "unit in the cell": table("Start,Usage", "{s:%F %R},{v} kWh"),
    "reactive and other columns": table("Start,kVArh,kWh,Voltage,Max kW", "{s:%F %R},{w},{v},230,{w}"),
    "reactive rows": table("Start,Value,Unit", "{s:%F %R},{w},kvarh\n{s:%F %R},{v},kWh"),
    "energy and power": table("Start,kWh,kW", "{s:%F %R},{v},{p}"),
    "day rows by their ends": day_rows(f"Unit: kWh\nDate,Total,{','.join(ENDS)}", "{d},{total}"),
    "day rows, numbered": day_rows(f"Date,{','.join(f'kWh_{n}' for n in range(1, 97))}", "{d:%d/%m/%Y}"),
    "a column for each day": "kWh\nStart,2024-05-13,2024-05-14\n"
    + "".join(f"{s:%R},{kwh()[s]},{kwh().iloc[n + 96]}\n" for n, s in enumerate(TIMES[:96])),
    "beside a table of days": "From,kWh,From,kWh\n"
    + "".join(f"{f'2024-05-{13 + n},9' if n < 2 else ','},{s:%F %R},{v}\n" for n, (s, v) in enumerate(NAIVE)),
    "workbook": workbook([["Read me"]], [["Start", "kWh"], *NAIVE]),
    "workbook with dates and times apart": workbook(
        [["Date", "Time", "kWh"], *[(s.date(), s.time(), v) for s, v in NAIVE]]
    ),
    "zip": zipped(a=table("Start,kWh", "{s:%F %R},{v}", TIMES[:96]), b=PLAIN, readme="Your data."),
}


@pytest.mark.parametrize("content", LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_readings(content):
    assert list(read(content).values()) == [IMPORT]


BOTH_WAYS = {
    "columns": table("Start,Import kWh,Export kWh", "{s:%F %R},{v},{w}"),
    "own-looking columns": table("timestamp,import_kwh,export_kwh", "{s:%FT%T%z},{v},{w}"),
    "a negative export": table("Start,Bezug kWh,Einspeisung kWh", "{s:%F %R},{v},-{w}"),
    "register codes": table("Start,1-1:1.29.0 kWh,1-1:2.29.0 kWh,1-1:5.29.0", "{s:%F %R},{v},{w},3"),
    "rows": table(
        "Start,Register,Volume,Unit", "{s:%F %R},Offtake Day,{v},kWh\n{s:%F %R},Injection Day,{w},kWh"
    ),
    "blocks": table("Start,Delivered kWh", "{s:%F %R},{v}") + table("\nStart,Received kWh", "{s:%F %R},{w}"),
    "beside the house's own": table(
        "Start,Load kWh,PV kWh,From grid kWh,To grid kWh", "{s:%F %R},9,8,{v},{w}"
    ),
    "a phase's letter, not amperes": table("Start,Energy kWh (A),Returned kWh (A)", "{s:%F %R},{v},{w}"),
    "letters": table("Start,Import/Export,kWh", "{s:%F %R},I,{v}\n{s:%F %R},E,{w}"),
    "British codes": table("Start,AI kWh,AE kWh", "{s:%F %R},{v},{w}"),
    "Spanish codes": table("Start,AE_kWh,AS_kWh", "{s:%F %R},{v},{w}"),
    **{
        f"blocks under {key}titles": table(f"{key}Import\nStart,kWh", "{s:%F %R},{v}")
        + table(f"\n{key}Export\nStart,kWh", "{s:%F %R},{w}")
        for key in ("", "Channel,")
    },
    "merged cells": table(
        ",Import,,Export,\nStart,Day kWh,Night kWh,Day kWh,Night kWh", "{s:%F %R},0,{v},0,{w}"
    ),
    "only the export says so": table("Start,Tariff 1 kWh,Tariff 1 returned kWh,Gas", "{s:%F %R},{v},{w},2"),
}


@pytest.mark.parametrize("content", BOTH_WAYS.values(), ids=BOTH_WAYS)
def test_import_and_export_are_kept_apart(content):
    assert read(content) == {("", "import"): IMPORT, ("", "export"): EXPORT}


@pytest.mark.parametrize(
    "content",
    [
        table("Start,HT kWh,NT kWh", "{s:%F %R},{v},{w}"),
        table("Start,Type,kWh", "{s:%F %R},Consumption,{v}\n{s:%F %R},Controlled Load,{w}"),
        table("Start,Register,kWh", "{s:%F %R},77#E1,{v}\n{s:%F %R},77#E2,{w}"),
    ],
)
def test_registers_add_up(content):
    assert read(content) == {("", "import"): by_start(kwh() + kwh(seed=1))}


@pytest.mark.parametrize(
    "content",
    [
        table("MPAN,Start,kWh", "A100001,{s:%F %R},{v}\nA100002,{s:%F %R},{w}"),
        table("Start,A100001 kWh,A100002 kWh", "{s:%F %R},{v},{w}"),
        table("Meter: A100001\nStart,kWh", "{s:%F %R},{v}")
        + table("Meter: A100002\nStart,kWh", "{s:%F %R},{w}"),
    ],
)
def test_several_meters_are_kept_apart(content):
    assert read(content) == {("A100001", "import"): IMPORT, ("A100002", "import"): EXPORT}


@pytest.mark.parametrize("times", [SPRING, AUTUMN], ids=["spring", "autumn"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Start,kWh", "{s:%F %R},{v}"),
        ("End,kWh", "{e:%F %R},{v}"),
        ("Date,From,To,kWh", "{s:%F},{s:%R},{e:%R},{v}"),
    ],
)
def test_a_local_clock_is_followed_through_its_changes(times, order, header, row):
    assert read(table(header, row, times, order)) == {("", "import"): by_start(kwh(times))}


def test_the_two_autumn_hours_may_be_interleaved():
    header, *rows = table("Start,kWh", "{s:%F %R},{v}", AUTUMN).splitlines(keepends=True)
    interleaved = sorted(rows, key=lambda row: row[:16])
    assert read("".join([header, *interleaved])) == {("", "import"): by_start(kwh(AUTUMN))}


def test_numbered_hours_run_on_through_a_change_of_the_clock():
    hours = kwh(days("2024-10-26", "2024-10-28", "Europe/Madrid", 60))
    numbers = hours.groupby(hours.index.date).cumcount() + 1
    rows = "".join(f"{s:%d/%m/%Y};{n};{v}\n" for (s, v), n in zip(hours.items(), numbers, strict=True))
    assert read(f"Fecha;Hora;Consumo_kWh\n{rows}", "Europe/Madrid") == {("", "import"): by_start(hours)}


def test_a_fixed_clock_is_taken_from_the_option_or_where_only_utc_fits():
    times = days("2024-03-30", "2024-04-01", "UTC")
    content, expected = table("Start,kWh", "{s:%F %R},{v}", times), {("", "import"): by_start(kwh(times))}
    assert read(content, clock="UTC") == read(content, "Europe/London") == expected


def test_no_header_needs_only_the_unit():
    assert read(table("", "{s:%F %R},{v}"), unit="kwh") == {("", "import"): IMPORT}


def test_a_register_is_differenced_and_a_reset_leaves_a_gap():
    states = (50_000 + kwh().cumsum()).set_axis(TIMES + QUARTER)
    states.iloc[100:] -= 49_000
    content = "Time,Import kWh\n" + states.to_csv(header=False, date_format="%F %R")
    assert read(content) == {("", "import"): by_start(kwh().drop(TIMES[[0, 100]]))}
    assert "falls" in documents(content)[0].context.warnings[0]


def test_blanks_are_missing_and_the_utilitys_estimates_are_marked():
    rows = "00:00,1,Actual", "00:15,,", "00:30,0,Missing", "00:45,2,Estimated", "01:00,-,", "01:15,0,Actual"
    content = "Start,kWh,Status\n" + "".join(f"2024-05-13 {row}\n" for row in rows)
    [channel] = documents(content)[0].channels
    assert (list(channel.values), list(channel.estimated), set(channel.minutes)) == (
        [1, 2, 0],
        [0, 1, 0],
        {15},
    )


def test_an_interval_that_changes_within_the_file_is_followed():
    times = days("2024-05-12", zone="Europe/Vienna", minutes=60).append(TIMES)
    [channel] = documents(table("Start,kWh", "{s:%F %R},{v}", times))[0].channels
    assert list(channel.minutes) == list(np.repeat([60, 15], [24, 192]))


@pytest.mark.parametrize("minutes", [1, 2, 5, 10, 20, 60])
@pytest.mark.parametrize("header", ["Time", "Start"])
def test_any_interval_that_divides_an_hour_is_read(minutes, header):
    times = pd.date_range(TIMES[0], periods=1440 // minutes, freq=f"{minutes}min")
    energy_kwh = pd.Series(np.arange(len(times)) % 7 + 0.5, times)
    content = f"{header},kWh\n" + energy_kwh.to_csv(header=False, date_format="%F %R")
    assert read(content) == {("", "import"): by_start(energy_kwh)}


def test_a_value_that_is_called_invalid_is_a_gap():
    rows = (
        "00:00,1,Unknown",
        "00:15,999.9,invalid",
        "00:30,0,Unknown",
        "00:45,2,Missing: estimated",
        "01:00,3,ok",
    )
    [document] = documents("Start,kWh,Status\n" + "".join(f"2024-05-13 {row}\n" for row in rows))
    assert list(document.channels[0].values) == [1, 2, 3]
    assert "invalid or missing, first in row 3" in document.context.warnings[0]


def test_an_interval_that_is_an_hour_longer_on_an_ordinary_day_stays_so():
    content = table("Start,End,kWh", "{s:%F %R},{e:%F %R},{v}", TIMES.delete(range(41, 45)))
    [channel] = documents(content.replace(",2024-05-13 10:15", ",2024-05-13 11:15"))[0].channels
    assert list(channel.minutes[39:42]) == [15, 75, 15]


@pytest.mark.parametrize("zone", ["Europe/Vienna", "UTC"])
def test_an_interval_between_two_offsets_has_its_true_length(zone):
    content = table("Start,End,kWh", "{s:%FT%R%z},{e:%FT%R%z},{v}", SPRING.append(AUTUMN))
    assert read(content, zone) == {("", "import"): by_start(kwh(SPRING.append(AUTUMN)))}


@pytest.mark.parametrize(("header", "row"), [("Start,kWh", "{s:%F %R},2"), ("End,kWh", "{e:%F %R},2")])
def test_a_few_rows_that_may_be_of_hours_are_left_out(header, row):
    hours = TIMES[168::4] if header.startswith("Start") else TIMES[171::4]
    [document] = documents(table(header, row, TIMES[:168].append(hours)))
    assert list(document.channels[0].start_s) == list(IMPORT)[:168]
    assert "6 of its readings" in document.context.warnings[0]


@pytest.mark.parametrize(
    ("header", "minutes"),
    [("Interval length: 15 min\nDate,Interval", 15), ("Date,Settlement period", 30), ("Date,Hour", 60)],
)
def test_a_lone_day_of_numbered_intervals_has_the_length_that_it_states(header, minutes):
    rows = "".join(f"2024-05-13,{n + 1},2\n" for n in range(24 if minutes == 60 else 48))
    [channel] = documents(f"{header},kWh\n{rows}")[0].channels
    assert set(channel.minutes) == set(np.diff(channel.start_s) // 60) == {minutes}


@pytest.mark.parametrize("zone", ["Asia/Shanghai", "America/Regina"])
def test_a_clocks_short_name_means_what_it_does_there(zone):
    times = days("2024-05-13", zone=zone)
    assert read(table("Start,kWh", "{s:%F %R} CST,{v}", times), zone) == {
        ("", "import"): by_start(kwh(times))
    }


def test_a_kind_holds_for_the_next_meter_only_if_it_stood_above_the_first():
    content = f"Type,Export\nMeter,A100001\n{PLAIN}\nMeter,A100002\n{PLAIN}"
    assert set(read(content)) == {("A100001", "export"), ("A100002", "export")}
    content = f"Meter,A100001\nType,Gas\n{PLAIN}\nMeter,A100002\n{PLAIN.replace('kWh', 'Import kWh')}"
    assert set(read(content)) == {("A100002", "import")}

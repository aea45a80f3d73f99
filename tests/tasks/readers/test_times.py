"""Notes on starts and ends, rows across a clock change, sums among the intervals, and serial dates."""

from itertools import pairwise

import pandas as pd
import pytest

from peakpool import InputError
from tasks.readers.meters.table.edge_notes import edge_notes
from tests.support.common import days
from tests.support.meter_files import (
    AUTUMN,
    QUARTER,
    SPRING,
    TIMES,
    ZONE,
    by_start,
    documents,
    kwh,
    read,
    table,
    workbook,
)

DAY = TIMES[:96]
FROM_MIDNIGHT, TO_MIDNIGHT = (table("Time,kWh", f"{{{edge}:%F %R}},{{v}}", DAY) for edge in "se")
ENDS, STARTS = "Times are interval ends.", "Times are interval starts."


def imported(values):
    return {("", "import"): by_start(values)}


NOTES = {
    "end": [
        "Timestamps refer to the end of each 15-minute period",
        "All times are hour ending, and local",
        "Times are ends, not starts",
        "The time is not the start but the end of the interval",
        "Time stamp = interval end (00:15 is 00:00 to 00:15)",
        "Each value covers the preceding half hour",
        "Usage is for the 15 minutes up to the time shown",
        "Der Zeitstempel bezeichnet das Ende der Viertelstunde",
        "Zeitangabe: Intervallende",
        "De tijd is het einde van het kwartier",
        "L'horodate correspond à la fin du pas de mesure",
        "La hora indica el final del intervalo",
        "A hora corresponde ao fim do período",
        "L'orario indica la fine del quarto d'ora",
        "Tidspunktet angiver periodens slutning",
        "Tidsstämpeln avser slutet av perioden",
        "Aikaleima on mittausjakson loppu",
        "Czas oznacza koniec okresu",
        "Čas označuje konec intervalu",
        "Az időpont az időszak vége",
    ],
    "start": ["Readings are labelled with the start of the interval", "Zeitstempel: Beginn der Messperiode"],
    "": [
        "End of report",
        "End time 23:45",
        "Data for the period ending 30 June 2024",
        "Readings may be revised until the end of the billing period",
        "Daylight saving time ends in October",
        "Start and end times of each interval are local",
        "Values are higher than in the previous billing period",
        "Site: West End",
        "Consumption in the previous period 312 kWh",
        "Meter reading at end of period 48211.5",
        "Data is updated at the end of each hour",
        "Time of use periods end at 9pm",
        "Zeitraum Ende 30.06.2024",
    ],
}


@pytest.mark.parametrize(("text", "edge"), [(text, edge) for edge, texts in NOTES.items() for text in texts])
def test_a_note_is_understood(text, edge):
    assert "".join(note.edge for note in edge_notes([text]) if note.is_plain) == edge


@pytest.mark.parametrize(
    "content",
    [
        f"{ENDS}\n\n{FROM_MIDNIGHT}",
        f"Timestamp convention,End\n\n{FROM_MIDNIGHT}",
        f"Note, that every time in this table, as usual, marks the end of its interval\n{FROM_MIDNIGHT}",
        f"{FROM_MIDNIGHT}\n* {ENDS}\n",
        FROM_MIDNIGHT.replace("kWh", "kWh (period ending)"),
        FROM_MIDNIGHT.replace("Time", "Zeitstempel (Intervallende)"),
    ],
    ids=["above", "a key", "cut by commas", "below", "the values' header", "the times' header"],
)
def test_a_note_that_times_are_ends_is_obeyed(content):
    assert read(content) == imported(kwh(DAY).shift(freq=-QUARTER))


def test_a_note_settles_a_part_of_a_day():
    part = DAY[9:50]
    assert read(f"{STARTS}\n" + table("Time,kWh", "{s:%F %R},{v}", part)) == imported(kwh(part))


@pytest.mark.parametrize(
    ("content", "stamps"),
    [
        (f"{STARTS}\n{TO_MIDNIGHT}", "end"),
        (f"{STARTS}\n{FROM_MIDNIGHT}{ENDS}\n", "start"),
        (f"{ENDS}\n{FROM_MIDNIGHT.replace('Time', 'Start')}", "start"),
        (f"Period ending\n{FROM_MIDNIGHT}", "start"),
    ],
    ids=["the times", "another note", "the header", "a vague note"],
)
def test_a_note_that_is_contradicted_is_asked_about(content, stamps):
    with pytest.raises(InputError, match=f"says '.*--stamps {stamps}"):
        read(content)
    assert read(content, stamps=stamps) == imported(kwh(DAY))


def test_an_option_does_not_overrule_a_note():
    with pytest.raises(InputError, match=r"interval ends.*given as start"):
        read(f"{ENDS}\n{FROM_MIDNIGHT}", stamps="start")


def wall(moment, on_the_clock_of):
    return (moment.tz_convert(None) + on_the_clock_of.utcoffset()).strftime("%F %R")


SECOND = pd.Timedelta(seconds=1)
CONVENTIONS = {
    "each on its own clock": lambda s, e: f"{wall(s, s)},{wall(e, e)}",
    "both on the start's": lambda s, e: f"{wall(s, s)},{wall(e, s)}",
    "both on the end's": lambda s, e: f"{wall(s, e)},{wall(e, e)}",
    "the change on the old clock": lambda s, e: f"{wall(s, s - SECOND)},{wall(e, e - SECOND)}",
    "an end on the clock of an hour ago": lambda s, e: f"{wall(s, s)},{wall(e, e - 4 * QUARTER)}",
    "only starts, so": lambda s, _: f"{wall(s, s - SECOND)},",
}
CHANGES = [  # the first moment on the new clock, and the interval
    ("America/Chicago", "2024-11-03 07:00", 15),
    ("Europe/London", "2024-03-31 01:00", 30),
    ("Europe/Berlin", "2024-10-27 01:00", 60),
    ("America/Santiago", "2024-04-07 03:00", 15),
    ("America/Havana", "2024-03-10 05:00", 60),
    ("Australia/Lord_Howe", "2024-04-06 15:00", 15),
]


@pytest.mark.parametrize("cells", CONVENTIONS.values(), ids=CONVENTIONS)
@pytest.mark.parametrize(("zone", "change", "minutes"), CHANGES)
def test_every_row_around_a_clock_change_is_kept(zone, change, minutes, cells):
    step = pd.Timedelta(minutes=minutes)
    values = kwh(
        pd.date_range(pd.Timestamp(change, tz="UTC") - 10 * step, periods=20, freq=step).tz_convert(zone)
    )
    rows = "".join(f"{cells(s, s + step)},{v}\n" for s, v in values.items())
    assert read(f"From,To,kWh\n{rows}", zone) == imported(values)


@pytest.mark.parametrize(
    ("content", "zone"),
    [
        (table("Start,kWh", "{s:%F %R},{v}", AUTUMN), "America/Chicago"),
        (table("Start,kWh", "{s:%FT%R}+01:00,{v}", AUTUMN), ZONE),
        (table("From,To,kWh", "{s:%F %R},{e:%F %R},{v}", AUTUMN), "UTC"),
    ],
    ids=["another zone", "one offset all year", "backwards"],
)
def test_a_repeated_hour_on_another_clock_is_not_to_be_deleted(content, zone):
    with pytest.raises(InputError, match="--clock ZONE") as error:
        read(content, zone)
    assert "Keep the right one" not in str(error.value)


def with_sums(times, *sums):
    """The kWh and the warnings of a table with these rows below it."""
    content = table("From,To,kWh", "{s:%F %R},{e:%F %R},{v}", times) + "".join(f"{row}\n" for row in sums)
    [document] = documents(content)
    [channel] = document.channels
    return channel, " ".join(document.context.warnings)


@pytest.mark.parametrize(
    ("times", "rows"),
    [
        (
            TIMES,
            [f"2024-05-13 00:00,2024-05-14 00:00,{kwh()[:96].sum()}", f"2024-05-01,2024-06-01,{kwh().sum()}"],
        ),
        (TIMES, [f"2024-05-13,2024-05-14,{kwh().sum()}"]),
        (TIMES, [f"2024-05-13 00:00,2024-05-14 23:59,{kwh().sum()}"]),
        (TIMES, [f"2024-05-13 08:00,2024-05-13 09:00,{kwh()[32:36].sum()}"]),
        (AUTUMN, [f"2024-10-27 00:00,2024-10-28 00:00,{kwh(AUTUMN)[96:].sum()}"]),
    ],
    ids=["a day and a month", "up to the last day", "up to 23:59", "an hour", "a day of 25 hours"],
)
def test_sums_that_the_intervals_add_up_to_are_left_out(times, rows):
    channel, warnings = with_sums(times, *rows)
    assert (list(channel.values), warnings) == (list(kwh(times)), "")


def test_a_sum_under_a_label_of_its_own_is_left_out():
    content = table("Meter,From,To,kWh", "A100001,{s:%F %R},{e:%F %R},{v}", DAY)
    found = read(f"{content}Total,2024-05-13 00:00,2024-05-14 00:00,{kwh(DAY).sum()}\n")
    assert found == {("A100001", "import"): by_start(kwh(DAY))}


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("2024-05-13 00:00,2024-05-14 00:00,2000", f"add up to {kwh(DAY).sum():,.3f} kWh"),
        ("2024-04-01 00:00,2024-05-01 00:00,2000", "720 hours, with no intervals. It was left out"),
    ],
)
def test_a_sum_that_the_intervals_do_not_account_for_is_named(row, warning):
    channel, warnings = with_sums(DAY, row)
    assert list(channel.values) == list(kwh(DAY))
    assert "row 98 gives 2,000.000 kWh" in warnings
    assert warning in warnings


@pytest.mark.parametrize("label", ["A100002,import", "A100001,export"])
def test_another_meters_or_directions_sum_is_no_sum_of_the_intervals(label):
    content = table("Meter,Direction,From,To,kWh", "A100001,import,{s:%F %R},{e:%F %R},{v}", DAY)
    found = read(f"{content}{label},2024-05-13 00:00,2024-05-14 00:00,77\n")
    assert found[tuple(label.split(","))] == {DAY[0].timestamp(): 77}


@pytest.mark.parametrize(("quarter", "day"), [("PT15M", "P1D"), ("15", "1440")])
def test_a_sum_is_known_by_its_stated_length(quarter, day):
    content = table("Start,Resolution,kWh", f"{{s:%F %R}},{quarter},{{v}}", DAY)
    assert read(f"{content}2024-05-13 00:00,{day},{kwh(DAY).sum()}\n") == imported(kwh(DAY))


def test_a_few_intervals_are_found_among_many_sums():
    edges = pd.date_range("2024-01-01", "2024-05-13")
    channel, _ = with_sums(DAY, *(f"{first:%F},{end:%F},5" for first, end in pairwise(edges)))
    assert list(channel.values) == [5] * 133 + list(kwh(DAY))


def test_a_day_that_has_only_its_sum_counts_as_a_steady_load():
    channel, warnings = with_sums(days("2024-04-01", zone=ZONE), "2024-03-31 00:00,2024-04-01 00:00,46")
    assert (channel.start_s[0], channel.minutes[0], channel.power_kw[0]) == (
        SPRING[96].timestamp(),
        23 * 60,
        2,
    )
    assert "hides any peak" in warnings


@pytest.mark.parametrize("cell", ["0.00", "ERR", "9.9e37"])
def test_any_value_that_is_called_invalid_is_warned_of(cell):
    rows = "00:00,1,valid", f"00:15,{cell},invalid", "00:30,,missing", "00:45,2,valid", "01:00,3,valid"
    [document] = documents("Start,kWh,Status\n" + "".join(f"2024-05-13 {row}\n" for row in rows))
    assert list(document.channels[0].values) == [1, 2, 3]
    assert "calls 1 of the values of 'kWh' invalid or missing, first in row 3" in document.context.warnings[0]


def serial(header, row):
    """`row` formats d (the day), s and e (start and end as shares of it), t and u (serial), and v."""
    times = [(45_425, n / 96, (n + 1) / 96, v) for n, v in enumerate(kwh(DAY))]  # 13 May 2024
    rows = [row.format(d=d, s=s, e=e % 1, t=d + s, u=d + e, v=v) for d, s, e, v in times]
    return "\n".join([header, *rows, ""])


SERIAL = {
    **{f"{places} decimals": serial("Start,kWh", f"{{t:.{places}f}},{{v}}") for places in (2, 3, 5, 11)},
    "decimal commas": serial("Zeit;Verbrauch kWh", "{t:.6f};{v}").replace(".", ","),
    "thousands": serial("Start\tkWh", "{t:,.5f}\t{v}"),
    "from and to": serial("From,To,kWh", "{t},{u},{v}"),
    "date and time": serial("Date,Time,kWh", "{d},{s:.3f},{v}"),
    "date, from and to": serial("Date,From,To,kWh", "{d},{s},{e},{v}"),
    "a row of units": serial("Date,Time,Usage\n,,kWh", "{d},{s},{v}"),
    "a written date": serial("Date,End,kWh", "2024-05-13,{e},{v}"),
    "an unknown name": serial("Když,Import kWh", "{t},{v}"),
    "a date above": serial("Printed,Date\nonce,45430\n\nNote,Start,kWh", "A,{t},{v}"),
    "day rows": f"Unit,kWh\nDate,{','.join(str(n / 96) for n in range(96))}\n"
    f"45425,{','.join(map(str, kwh(DAY)))}\n",
    "a column for each day": "kWh\nStart,45425,45426\n"
    + "".join(f"{s:%R},{v},\n" for s, v in kwh(DAY).items()),
    "number cells": workbook(
        [["Date", "Time", "kWh"], *[(45_425, n / 96, v) for n, v in enumerate(kwh(DAY))]]
    ),
}


@pytest.mark.parametrize("content", SERIAL.values(), ids=SERIAL)
def test_serial_dates_are_read(content):
    assert read(content) == imported(kwh(DAY))


def test_a_damaged_serial_date_is_named():
    with pytest.raises(InputError, match=r"row 26, column Start: '4542\.25"):
        read(serial("Start,kWh", "{t},{v}").replace("45425.25,", "4542.25,"))

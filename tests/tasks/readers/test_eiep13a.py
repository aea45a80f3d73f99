"""New Zealand's EIEP13A."""

import re

import pytest

from peakpool import InputError
from tests.support.common import days
from tests.support.meter_files import by_start, documents, eiep13a, kwh, read

ZONE = "Pacific/Auckland"
DAY = days("2024-02-03", zone=ZONE, minutes=30)
LOAD, OTHER = kwh(DAY), kwh(DAY, 1)
PLAIN = eiep13a(("M1,X,UN", LOAD))
HEADER, RECORDS = PLAIN.split("\n", 1)
TITLES = "DET,code,icp,response,nzdt,serial,flow,content,hours,start,end,status,kwh,kvarh\n"
DAILY = "DET,,ICP1,000,,{},24,03/02/2024 00:00:01,04/02/2024 00:00:00,RD,{},\n"
SPELLINGS = {
    "plain": PLAIN,
    "titles above": TITLES + PLAIN,
    "titles alone": TITLES + RECORDS,
    "24:00": PLAIN.replace("04/02/2024 00:00:00", "03/02/2024 24:00:00"),
    "saved by a spreadsheet": re.sub(r"(:\d\d):0\d", r"\1", PLAIN)
    .replace(",000,", ",0,")
    .replace("/02/", "/2/"),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "standard time": eiep13a(("M1,X,UN", LOAD.tz_convert("Etc/GMT-12")), adjustment="NZST"),
    "day and night": eiep13a(("M1,X,D", LOAD[14:46]), ("M1,X,N", LOAD.drop(DAY[14:46]))),
    "a meter's exchange": eiep13a(("M1,X,UN", LOAD[:20]), ("M2,X,UN", LOAD[20:])),
    "with the day's sum": PLAIN + DAILY.format("M1,X,UN", LOAD.sum()),
}


def warnings_of(content):
    return " ".join(documents(content, ZONE)[0].context.warnings)


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_readings(name):
    assert read(SPELLINGS[name], ZONE) == {("ICP1", "import"): by_start(LOAD)}
    assert not warnings_of(SPELLINGS[name])


def test_registers_add_up_and_injection_is_the_export():
    content = eiep13a(("M1,X,UN", LOAD), ("M1,X,CN", OTHER), ("M1,I,EG", OTHER))
    assert read(content, ZONE) == {
        ("ICP1", "import"): by_start(LOAD + OTHER),
        ("ICP1", "export"): by_start(OTHER),
    }


def test_a_half_hour_that_one_register_lacks_is_a_gap():
    content = eiep13a(("M1,X,UN", LOAD.drop(DAY[5])), ("M1,X,CN", OTHER))
    assert read(content, ZONE) == {("ICP1", "import"): by_start((LOAD + OTHER).drop(DAY[5]))}
    assert "lack one of these registers" in warnings_of(content)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("day", ["2024-04-07", "2024-09-29"])
def test_a_change_of_the_clocks_loses_nothing(day, order):
    load = kwh(days(day, zone=ZONE, minutes=30))
    assert read(eiep13a(("M1,X,UN", load[::order])), ZONE) == {("ICP1", "import"): by_start(load)}


def test_standard_time_that_is_not_marked_shows_when_the_clocks_change():
    spring, autumn = (kwh(days(day, zone="Etc/GMT-12", minutes=30)) for day in ("2024-09-29", "2024-04-07"))
    with pytest.raises(InputError, match="--clock"):
        read(eiep13a(("M1,X,UN", spring)), ZONE)
    assert read(eiep13a(("M1,X,UN", spring)), ZONE, clock="Etc/GMT-12")["ICP1", "import"] == by_start(spring)
    assert "is listed once" in warnings_of(eiep13a(("M1,X,UN", autumn)))


def test_estimates_are_marked():
    [channel] = documents(PLAIN.replace(",RD,", ",ES,", 2), ZONE)[0].channels
    assert list(channel.estimated) == [True] * 2 + [False] * 46


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (PLAIN + DAILY.format("M2,X,CN", 12), "12.0 kWh of X CN24 M2 of ICP1"),
        (PLAIN + "DET,,ICP2,002,,,,,,,,,,\n", "not given the readings of ICP2 (code 002)"),
        (PLAIN.replace(",X,", ",I,"), "is read as an export"),
        (eiep13a(("M1,X,UN", LOAD), ("M1,X,CN", OTHER[:9])), "ends early"),
    ],
    ids=lambda value: value[-12:],
)
def test_what_is_missing_is_warned_of(content, warning):
    assert warning in warnings_of(content)


FAULTS = {
    "counts 48 records, but it has 47": PLAIN[: PLAIN.rindex("DET")],
    "not given the readings of ICP1": PLAIN.replace(",000,", ",001,"),
    "only daily or longer sums": DAILY.format("M1,X,UN", 12),
    "row 2, column 7: 'Z' is neither X nor I": PLAIN.replace(",X,", ",Z,", 1),
    "row 2, column 13: .* is no number": PLAIN.replace(",RD,", ",RD,x", 1),
    "is not a date and time": PLAIN.replace("04/02/2024", "34/02/2024"),
    "seem swapped": eiep13a(("M1,I,UN", LOAD), ("M1,X,EG", OTHER)),
    "conflicting values": eiep13a(("M1,X,UN", LOAD), ("M1,X,UN", OTHER)),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message], ZONE)

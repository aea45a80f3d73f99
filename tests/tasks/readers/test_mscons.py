"""EDIFACT MSCONS."""

import gzip
import re

import pytest

from peakpool import InputError
from tests.support.meter_files import (
    AUTUMN,
    SPRING,
    TIMES,
    by_start,
    documents,
    kwh,
    mscons,
    mscons_line,
    read,
)

LOAD, OTHER = kwh(TIMES[:12]), kwh(TIMES[:12], 1)
PLAIN = mscons(("DE1", mscons_line(LOAD)))
EXPECTED = {("DE1", "import"): by_start(LOAD)}


def of_lines(*lines, location="DE1"):
    return mscons((location, [segment for line in lines for segment in line]))


def warnings_of(content):
    return " ".join(documents(content)[0].context.warnings)


SPELLINGS = {
    "plain": PLAIN,
    "no UNA": PLAIN[9:],
    "a segment a line": re.sub("(?<![?])'", "'\r\n", PLAIN),
    "wrapped": re.sub("(.{71})", "\\1\n", PLAIN),
    "other marks": PLAIN.replace("?+0", "?@0").translate(str.maketrans("+'?@", "*~\\+")).replace("\\+", "+"),
    "decimal comma": re.sub(r"(QTY\+220:\d+|UNA:\+)\.", r"\1,", PLAIN),
    "UTC": of_lines(mscons_line(LOAD.tz_convert("UTC"))),
    "seconds": of_lines(mscons_line(LOAD, stamp="{:%Y%m%d%H%M%S%z}")).replace(":303", ":304"),
    "no unit": of_lines(mscons_line(LOAD, "1-1?:1.10.0", "")),
    "kW": of_lines(mscons_line(4 * LOAD, "1-1?:1.5.0", ":KWT")),
    "Austrian": of_lines(mscons_line(LOAD, "1-1?:1.9.0 P.01"), mscons_line(OTHER, "1-1?:1.9.0 G.02")),
    "tariffs": of_lines(
        mscons_line(LOAD - 0.125, "1-1?:1.29.1"), mscons_line(0 * LOAD + 0.125, "1-1?:1.29.2")
    ),
    "whole and tariff": of_lines(mscons_line(LOAD / 2, "1-1?:1.29.1"), mscons_line(LOAD)),
    "reactive and maxima": of_lines(
        mscons_line(OTHER, "1-1?:5.29.0", ":K3"), mscons_line(OTHER, "1-1?:1.6.0", ":KWT"), mscons_line(LOAD)
    ),
    "one start": of_lines(
        ["DTM+163:202405130000?+02:303", "DTM+672:15:806", *mscons_line(LOAD)[:2]],
        [f"QTY+46:{value}" for value in LOAD],
    ),
    "a clock that was set": PLAIN.replace("202405130100", "202405130108"),
    "corrected later": mscons(("DE1", mscons_line(OTHER)), ("DE1", mscons_line(LOAD))),
    "two interchanges": of_lines(mscons_line(LOAD[:6])) + "\n" + of_lines(mscons_line(LOAD[6:])),
    "gzip": gzip.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_same_readings(name):
    assert read(SPELLINGS[name]) == EXPECTED
    assert not warnings_of(SPELLINGS[name])


def test_locations_are_meters_and_obis_codes_directions():
    first = [*mscons_line(LOAD), *mscons_line(OTHER, "1-1?:2.29.0"), "NAD+DP", "LOC+172+DE2"]
    found = read(mscons(("DE1", first + mscons_line(OTHER)), ("DE3", mscons_line(LOAD, "1-1?:2.29.0"))))
    others = {("DE1", "export"): OTHER, ("DE2", "import"): OTHER, ("DE3", "export"): LOAD}
    assert found == EXPECTED | {key: by_start(values) for key, values in others.items()}


@pytest.mark.parametrize("stamp", ["{:%Y%m%d%H%M%z}", "{:%Y%m%d%H%M}"])
@pytest.mark.parametrize("times", [SPRING, AUTUMN], ids=["spring", "autumn"])
def test_a_change_of_the_clocks_loses_nothing(times, stamp):
    assert read(of_lines(mscons_line(kwh(times), stamp=stamp))) == {("DE1", "import"): by_start(kwh(times))}


def test_a_registers_states_give_their_differences():
    states = mscons_line(5000 + LOAD.cumsum() - LOAD, "1-65?:1.8.0")
    content = of_lines([segment for segment in states if not segment.startswith("DTM+164")])
    assert read(content) == {("DE1", "import"): by_start(LOAD[:-1])}


def test_substitutes_are_estimates_and_unusable_values_are_gaps():
    content = PLAIN
    for qualifier in ("67", "Z18", "20", "187"):
        content = content.replace("QTY+220", f"QTY+{qualifier}", 1)
    [channel] = documents(content)[0].channels
    assert list(channel.values) == [*LOAD[:2], *LOAD[4:]]
    assert list(channel.estimated) == [True] * 2 + [False] * 8
    assert "2 values of the readings 1-1:1.29.0 of DE1, the first at 2024-05-13 00:30" in warnings_of(content)


def test_a_unit_that_the_code_does_not_settle_is_asked_for():
    content = of_lines(mscons_line(4 * LOAD, unit=""), location="LU1")
    with pytest.raises(InputError, match="--unit kw or"):
        read(content)
    assert read(content, unit="kw") == {("LU1", "import"): by_start(LOAD)}


FAULTS = {
    "closing UNT": PLAIN[:-200],
    "closing UNZ": PLAIN[: PLAIN.index("UNZ")],
    "UNT counts '45' segments, but it has 44": PLAIN.replace("UNS+D'", ""),
    "UNZ counts '2' messages": PLAIN.replace("UNZ+1", "UNZ+2"),
    "segment 10: 'x.*' is no number": PLAIN.replace("QTY+220:", "QTY+220:x", 1),
    "is no date and time": PLAIN.replace("202405130100", "202413130100"),
    "'K3' is no unit": PLAIN.replace("KWH", "K3"),
    "an EDIFACT UTILTS message": PLAIN.replace("MSCONS", "UTILTS"),
    "only values without the OBIS code": PLAIN.replace("1-1?:1.29.0", "9011"),
    "only values that are of no metering point": PLAIN.replace("LOC+172", "LOC+237"),
    "only sums of over an hour": of_lines(mscons_line(LOAD[:1])).replace("202405130015", "202406130000"),
    "no MSCONS readings of electricity": PLAIN.replace("1-1?:1.29.0", "7-20?:99.33.17"),
    "conflicting values": of_lines(mscons_line(LOAD), mscons_line(LOAD + 0.001, "1-2?:1.29.0")),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message])


def test_a_file_with_one_of_several_tariffs_is_warned_of():
    by_day = mscons_line(LOAD * (LOAD.index.hour < 2), "1-1?:1.29.1")
    by_night = mscons_line(LOAD * (LOAD.index.hour >= 2), "1-1?:1.29.2")
    assert "one tariff or tier only" in warnings_of(of_lines(by_day))
    assert not warnings_of(of_lines(by_day, by_night))

"""Any bytes give readings or a clear error, and what would exhaust the machine is refused unread."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakpool import InputError
from tasks.workspace.files import LARGEST_FILE_BYTES, read_bytes
from tests.support.meter_files import (
    TIMES,
    documents,
    eiep13a,
    green_button,
    kwh,
    mscons,
    mscons_line,
    nem12,
    read,
    table,
    zipped,
)
from tests.tasks.readers.test_tables import BOTH_WAYS, LAYOUTS

SAMPLES = [
    each.encode() if isinstance(each, str) else each
    for each in (
        *LAYOUTS.values(),
        *BOTH_WAYS.values(),
        table("timestamp,east_kw,east.soc_kwh", "{s:%FT%T%z},{v},{w}", TIMES[:12]),
        nem12(("NMI1", "E1", "kWh", 30, range(48)), ("NMI1", "B1", "kWh", 30, range(48))),
        green_button(("7", 1, 72, 0, kwh(TIMES[:8]))),
        mscons(("DE1", mscons_line(kwh(TIMES[:4])))),
        eiep13a(("M1,X,UN", kwh(TIMES[:12:2]))),
    )
]
JUNK = st.binary(max_size=6) | st.text('",;.\n\t:T-+/ 0129e<>', max_size=6).map(str.encode)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 5, 40, 10**6]), JUNK), min_size=1, max_size=3
)


def readings_or_a_clear_error(data):
    try:
        channels = [channel for document in documents(data) for channel in document.channels]
    except InputError as error:
        return str(error).startswith("a.csv")
    return bool(channels) and all(
        (np.abs(each.power_kw) <= 1e7).all()
        and (each.start_s[1:] >= each.end_s[:-1]).all()
        and each.minutes.min() > 0
        for each in channels
    )


@settings(max_examples=400)
@given(st.sampled_from(range(len(SAMPLES))), EDITS)
def test_a_damaged_file_gives_readings_or_a_clear_error(sample, edits):
    data = SAMPLES[sample]
    for share, lost, junk in edits:
        position = int(share**3 * len(data))  # mostly near the header
        data = data[:position] + junk + data[position + lost :]
    assert readings_or_a_clear_error(data)


@given(
    st.sampled_from(
        [
            b"",
            b"PK\3\4",
            b"\xd0\xcf\x11\xe0",
            b"<",
            b"100,NEM12\n",
            b"\xff\xfe",
            b"\x1f\x8b",
            b"UNA:+.? 'UNH+",
        ]
    ),
    st.binary(),
)
def test_any_bytes_give_readings_or_a_clear_error(start, rest):
    assert readings_or_a_clear_error(start + rest)


@pytest.mark.parametrize("entity", ['"ha"', 'SYSTEM "secret.txt"'])
def test_xml_entities_are_refused(entity):
    with pytest.raises(InputError, match="declares XML entities"):
        read(f"<!DOCTYPE feed [<!ENTITY a {entity}>]><feed>&a;</feed>")


@pytest.mark.parametrize("others", [{}, {"[Content_Types].xml": ""}], ids=["zip", "workbook"])
def test_a_zip_bomb_is_refused(others):
    with pytest.raises(InputError, match="zip bomb"):
        read(zipped(zeros=bytes(30_000_000), **others))


def test_a_gzip_bomb_is_refused():
    with pytest.raises(InputError, match="zip bomb"):
        read(gzip.compress(bytes(21_000_000)))


def test_zips_within_zips_end():
    with pytest.raises(InputError, match="a zip within a zip within a zip"):
        read(zipped(a=zipped(b=zipped(c=LAYOUTS["plain"]))))


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with Path(tmp_path, "big.csv").open("wb") as file:
        file.truncate(LARGEST_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than 400 MB"):
        read_bytes(tmp_path / "big.csv", "big.csv")

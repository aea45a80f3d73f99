"""Game tables as spreadsheets and Macs write them."""

from pathlib import Path
from unicodedata import normalize

import pytest

from peakpool import InputError
from tasks.readers.game_table import split_table

ROWS = "east,2000\nwest,1200\neast+west,2400\n"  # they add up to 5,600
SHARES = {"east": 1600, "west": 800}


def split(rows, header="coalition,cost"):
    Path("game.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
    result, warnings = split_table(Path("game.csv"))
    return pytest.approx(dict(result.shares)), warnings


@pytest.mark.parametrize("total", ["Total,5600", "Summe:,5600", ",5600", "Grand total,5600", "SUM,2400"])
def test_a_totals_row_is_no_member(total):
    assert split(f"{ROWS}{total}\n") == (SHARES, [])
    assert split(f"{total}\n{ROWS}") == (SHARES, [])


@pytest.mark.parametrize("total", ["Total,3200", ",3200", "Kokku,5600"])
def test_a_total_in_doubt_is_left_out_with_a_warning(total):
    shares, [warning] = split(f"{ROWS}{total}\n")
    assert (shares, "row 5" in warning, "left out as a total" in warning) == (SHARES, True, True)


@pytest.mark.parametrize("total", ["", "Total,5600\n", "total,5600\n"])
def test_a_member_may_be_named_total(total):
    assert split(ROWS.replace("west", "total") + total) == ({"east": 1600, "total": 800}, [])


def test_a_lone_member_may_be_named_total():
    assert split("total,5\n") == ({"total": 5}, [])


def test_a_totals_row_leaves_a_table_sufficient():
    rows = "a,10,yes\nb,10,yes\nc,10,yes\na+b+c,24,yes\nTotal,54,\n"
    assert split(rows, "coalition,cost,sufficient")[0] == {"a": 8, "b": 8, "c": 8}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("east,2000\nwest,1200\nTotal,2400\n", r"row 4: 'Total' is taken for a total.*write east\+west"),
        ("east,2000\nwest,1200\nTotal,3200\n", r"east\+west is missing"),
        ("east,2000\nwest,2000\n", r"east\+west is missing"),
        (f"{ROWS}Total Garage,700\n", r"Total Garage\+east.* is missing"),
        (f"{ROWS}north,2400\n", r"east\+north.* is missing"),
        ("east,2000\n,1200\neast+west,2400\n", "row 3, column coalition"),
        (ROWS.replace("west", "total") + "total,1300\n", "two different costs"),
    ],
)
def test_a_total_stands_in_for_no_cost_and_hides_no_member(rows, message):
    with pytest.raises(InputError, match=message):
        split(rows)


def test_a_name_is_the_same_with_its_accents_joined_or_apart():
    apart = normalize("NFD", "café")
    assert split(f"east,2000\n{apart},1200\neast+café,2400\n") == ({"east": 1600, "café": 800}, [])
    assert split(ROWS.replace("west", apart)) == ({"east": 1600, apart: 800}, [])


@pytest.mark.parametrize(("stored", "typed"), [("NFD", "NFC"), ("NFC", "NFD"), ("NFD", "NFD")])
def test_so_is_the_name_of_the_file(stored, typed):
    Path(normalize(stored, "café.csv")).write_text(f"coalition,cost\n{ROWS}")
    assert split_table(Path(normalize(typed, "café.csv")))[0].total == 2400

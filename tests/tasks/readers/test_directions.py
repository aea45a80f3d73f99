"""Which way a column's energy flows, and whose it is: by its words, by its values, or else by a question."""

import numpy as np
import pytest

from peakpool import InputError
from tests.support.common import days
from tests.support.meter_files import TIMES, ZONE, documents

HOURS = days("2024-05-13", zone=ZONE, minutes=60)
LOAD = np.array([2, 3, 2, 3, 2, 3, 4, 6, 9, 8, 9, 8, 9, 8, 9, 8, 9, 6, 4, 3, 2, 3, 2, 3])  # 125 kWh
SUN = np.array([0] * 7 + [1, 3, 5, 7, 8, 9, 8, 7, 5, 3, 1] + [0] * 6)  # 57 kWh
SHOP = np.array([0] * 9 + [6, 7, 6, 7, 7, 6, 7, 6] + [0] * 7)  # 52 kWh
WIND = np.array([5, 7, 2, 0, 0, 0, 1, 4, 0, 0, 0, 0, 3, 8, 9, 2, 0, 0, 0, 1, 6, 7, 3, 2])  # 60 kWh
NOON = (HOURS.hour >= 11) & (HOURS.hour < 14)  # 25 kWh of the load


def outcome(header, *columns, times=HOURS, **options):
    """The kWh by meter and quantity, and the warnings as one text."""
    rows = [
        ",".join([f"{start:%F %R}", *map(str, cells)]) for start, *cells in zip(times, *columns, strict=True)
    ]
    [document] = documents("\n".join([header, *rows, ""]), **options)
    totals = {f"{each.meter} {each.quantity}".strip(): each.energy_kwh.sum() for each in document.channels}
    return totals, " ".join(document.context.warnings)


def at_noon(then, otherwise):
    return np.where(NOON, then, otherwise)


@pytest.mark.parametrize(
    "name",
    [
        "Usage",
        "Value",
        "",
        "70012345",
        "Main meter",
        "Elanvändning",
        "Fogyasztás",
        "Потребление",
        "使用量",
        "Bakery",
    ],
)
@pytest.mark.parametrize("values", [LOAD, SHOP], ids=["load", "idle at night"])
def test_an_ordinary_import_raises_no_question(name, values):
    assert outcome(f"Start,{name} (kWh)", values) == ({"import": values.sum()}, "")


@pytest.mark.parametrize(
    "name", ["Syöttö verkkoon", "Oddanie do sieci", "Såld el", "Võrku antud", "売電量", "Hall export"]
)
def test_a_known_word_makes_an_export(name):
    assert outcome(f"Datum,{name} kWh", WIND) == ({"export": 60}, "")


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Start,kWh", SUN),
        ("Start,70012345 kWh", SUN),
        ("Start,Grid kWh", SUN),
        ("Start,Net kWh", SUN - 1),
        ("Start,Library kWh", SUN),
        ("Start,Delivered kWh", SUN),
        ("Start,Allforio kWh", WIND),
        ("Datum,Allforio kWh", LOAD),
        ("Start,CHP kWh", LOAD),
        ("Start,Export House kWh", LOAD),
        ("Datum,Eigenverbrauch kWh", SHOP),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_direction_without_evidence_is_asked_for(header, values):
    with pytest.raises(InputError, match=r"--column.*--export-column"):
        outcome(header, values)
    name = header.split(",")[1]
    assert outcome(header, values, export_column=name) == ({"export": values.sum()}, "")
    totals, warnings = outcome(header, values, column=name)
    assert ("export" not in totals, sum(totals.values()), warnings) == (True, values.sum(), "")


@pytest.mark.parametrize("name", ["Received kWh", "Production kWh"])
def test_an_export_by_name_stays_one_until_it_is_called_the_import(name):
    with pytest.raises(InputError, match=rf"--column '{name} \(import\)'.*--export-column"):
        outcome(f"Start,{name}", LOAD)
    assert outcome(f"Start,{name}", LOAD, column=f"{name} (import)") == ({"import": 125}, "")
    totals, warnings = outcome(f"Start,{name}", LOAD, column=name)
    assert (totals, "never stops" in warnings) == ({"export": 125}, True)
    both = outcome(f"Start,Main kWh,{name}", LOAD, WIND, column=["Main", name])
    assert both == ({"import": 125, "export": 60}, "")


def test_a_broken_surplus_of_one_day_is_asked_about():
    with pytest.raises(InputError, match="surplus of solar power"):
        outcome("Start,kWh", [0] * 10 + [5, 0, 1, 2, 0, 7] + [0] * 8)


def test_words_that_the_export_shares_give_no_direction():
    header = "Datum,Acme meter kWh,Acme meter returned kWh"
    assert outcome(header, WIND, SUN) == ({"import": 60, "export": 57}, "")


def test_delivery_to_the_grid_is_an_export():
    assert outcome("Datum,Levering aan het net kWh", LOAD) == ({"export": 125}, "")


@pytest.mark.parametrize(
    "words", ["Wertart,VAL,EST", "Read type,A,E", "Charge,Red,Green", "Tier,first,upper"]
)
def test_a_grade_or_a_band_is_no_direction(words):
    name, usual, other = words.split(",")
    assert outcome(f"Start,kWh,{name}", LOAD, at_noon(other, usual)) == ({"import": 125}, "")


def test_cells_that_cannot_be_a_direction_raise_no_question():
    two_days = HOURS.append(HOURS + np.timedelta64(1, "D"))
    by_day = outcome("Start,kWh,Crew", np.tile(LOAD, 2), np.repeat(["Anna", "Ben"], 24), times=two_days)
    assert by_day == ({"import": 250}, "")
    beside_both = outcome("Start,Import kWh,Export kWh,Crew", LOAD, SUN, at_noon("Anna", "Ben"))
    assert beside_both == ({"import": 125, "export": 57}, "")


def test_the_sun_shows_through_a_registers_states():
    with pytest.raises(InputError, match="as solar power is"):
        outcome("Time,Meter reading kWh", 7000 + SUN.cumsum())


@pytest.mark.parametrize(
    ("name", "values", "warning"),
    [
        ("Consumption", SUN, "as solar power is"),
        ("Acme", LOAD, "'acme'"),
        ("Gas Works", LOAD, "a site's name"),
    ],
)
def test_an_import_with_some_evidence_is_read_with_a_warning(name, values, warning):
    totals, warnings = outcome(f"Start,{name} kWh", values)
    assert totals == {"import": values.sum()}
    assert warning in warnings


@pytest.mark.parametrize(
    "name",
    [
        "Night Shelter",
        "Peak Fitness",
        "Low Moor",
        "Gas Works",
        "Battery Road",
        "Net Zero Hub",
        "Mains Road",
        "Solar Court",
    ],
)
def test_a_sites_name_is_no_register_or_export(name):
    expected = {f"{name} import": 125, "Day Centre import": 250}
    assert outcome(f"Start,{name} (kWh),Day Centre (kWh)", LOAD, 2 * LOAD) == (expected, "")


def test_sites_are_known_without_units_and_in_rows():
    expected = {"High School import": 125, "Library import": 250}, ""
    assert outcome("Start,High School,Library", LOAD, 2 * LOAD, unit="kwh") == expected
    assert outcome("Start,High School\uff08kWh\uff09,Library\uff08kWh\uff09", LOAD, 2 * LOAD) == expected
    names, values = ["High School", "Library"] * 24, np.c_[LOAD, 2 * LOAD].ravel()
    assert outcome("Start,Description,kWh", names, values, times=HOURS.repeat(2)) == expected


@pytest.mark.parametrize(
    ("names", "second", "expected"),
    [
        ("Library kWh,Solar Farm kWh", SUN, {"Library import": 125, "Solar Farm export": 57}),
        ("Library kWh,Solar kWh", SUN, {"import": 125, "export": 57}),
        ("Import House kWh,Export House kWh", WIND, {"import": 125, "export": 60}),
        ("Electricity House kWh,Gas House kWh", WIND, {"import": 125}),
        ("Library day kWh,Library night kWh", WIND, {"import": 185}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_same_words_keep_their_meaning_where_the_file_bears_it_out(names, second, expected):
    assert outcome(f"Start,{names}", LOAD, second) == (expected, "")


@pytest.mark.parametrize(
    ("first", "name"),
    [
        ("Office", "Production"),
        ("Usage", "Solar Heights"),
        ("Office", "Current Affairs"),
        ("Office", "Hall export"),
        ("Office", "Battery Building"),
    ],
)
def test_what_may_be_another_site_is_asked_about(first, name):
    with pytest.raises(InputError, match=rf"'{name} kWh'.*--column"):
        outcome(f"Start,{first} kWh,{name} kWh", LOAD, 2 * LOAD)


@pytest.mark.parametrize(
    "words",
    [
        "Mode,Consuming,Producing",
        "Flag,In,Out",
        "Status,Importing,Exporting",
        "Direction,I,X",
        "Suunta,Otto,Anto",
    ],
)
def test_a_direction_in_the_rows_is_used(words):
    name, inward, outward = words.split(",")
    found = outcome(f"Start,Power kW,{name}", LOAD, at_noon(outward, inward))
    assert found == ({"import": 100, "export": 25}, "")


@pytest.mark.parametrize(
    "words", ["Mode,A,B", "Direction,1,2", "Flow,E,B", "Type,Consumption,Allforio", "Is export,no,yes"]
)
def test_unknown_cells_that_vary_are_asked_about(words):
    name, inward, outward = words.split(",")
    content = f"Start,Usage kWh,{name}", LOAD, at_noon(outward, inward)
    with pytest.raises(InputError, match=rf"'{name}'.*--export-column"):
        outcome(*content)
    assert outcome(*content, export_column=outward) == ({"import": 100, "export": 25}, "")
    assert outcome(*content, column="Usage kWh") == ({"import": 125}, "")


def test_in_and_out_can_be_said_from_the_grids_side():
    found = outcome("Start,kWh,Flow", LOAD, at_noon("In", "Out"), column="Out", export_column="In")
    assert found == ({"import": 100, "export": 25}, "")


def test_a_direction_that_changes_with_every_row_leaves_the_interval_as_it_is():
    cells = ["In", "Out"] * 20 + ["In"] * 56
    found = outcome("Start,kW,Flow", [4] * 96, cells, times=TIMES[:96])
    assert found == ({"import": 76, "export": 20}, "")


@pytest.mark.parametrize(
    "words",
    [
        "Band,Red,Green",
        "Read type,Actual,Estimated",
        "Estimated,0,1",
        "Notes,,checked",
        "Status,No error,Received",
    ],
)
def test_a_column_of_known_use_raises_no_question(words):
    name, usual, rare = words.split(",")
    assert outcome(f"Start,kWh,{name}", LOAD, at_noon(rare, usual)) == ({"import": 125}, "")


@pytest.mark.parametrize(
    "words", ["Status,OK,Error", "Laatu,OK,Puuttuu", "Valid,true,false", "Invalid,0,1", "Type,Actual,Invalid"]
)
def test_an_invalid_value_is_known_by_many_words(words):
    name, usual, rare = words.split(",")
    totals, warnings = outcome(f"Start,kWh,{name}", LOAD, at_noon(rare, usual))
    assert totals == {"import": 100}
    assert "invalid or missing" in warnings


@pytest.mark.parametrize(
    ("names", "last"),
    [
        ("Library", WIND + 0.5),
        ("Library kWh", WIND),
        ("Library consumption kWh", WIND),
        ("Ersatzwert", WIND),
        ("Gas Lamp Annex kWh", WIND),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_energy_that_is_left_out_is_named(names, last):
    totals, warnings = outcome(f"Start,Import kWh,Export kWh,{names}", LOAD, SUN, last)
    assert totals == {"import": 125, "export": 57}
    assert repr(names) in warnings


@pytest.mark.parametrize(
    ("name", "values", "is_warned"),
    [
        ("Chiller kW", 3 * LOAD, True),
        ("Meter reading kWh", 7000 + 3 * LOAD.cumsum(), True),
        ("Meter reading kWh", 7000 + LOAD.cumsum(), False),
        ("Demand kW", 1.2 * LOAD, False),
        ("Copy", LOAD, False),
        ("Row", np.arange(24), False),
        ("Cost", WIND / 4, False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_second_column_is_passed_over_in_silence_only_if_it_is_explained(name, values, is_warned):
    totals, warnings = outcome(f"Start,Usage kWh,{name}", LOAD, values)
    assert (totals, repr(name) in warnings) == ({"import": 125}, is_warned)

"""What a file leaves open is asked for, and what is no meter file is refused."""

import pytest

from peakpool import InputError
from tests.support.common import days
from tests.support.meter_files import TIMES, ZONE, by_start, day_rows, kwh, read, table

MAY_3, FIXED = days("2024-05-03", zone=ZONE), days("2024-03-30", "2024-03-31", "Etc/GMT-1")
PLAIN = table("Start,kWh", "{s:%F %R},{v}")


@pytest.mark.parametrize(
    ("content", "flag", "options", "times"),
    [
        (table("Start,Value", "{s:%F %R},{v}"), "--unit", {"unit": "kwh"}, TIMES),
        (table("Time,kWh", "{e:%F %R},{v}", TIMES[9:50]), "--stamps", {"stamps": "end"}, TIMES[9:50]),
        (table("Start,kWh", "{s:%d/%m/%Y %R},{v}", MAY_3), "--day-first", {"day_first": True}, MAY_3),
        (table("Start,kWh", "{s:%m/%d/%Y %R},{v}", MAY_3), "--month-first", {"month_first": True}, MAY_3),
        (
            table("Start,Usage kWh,Billed use kWh", "{s:%F %R},{v},{w}"),
            "--column",
            {"column": "usage"},
            TIMES,
        ),
        (table("Start,mWh", "{s:%F %R},{v}"), "--unit", {"unit": "kwh"}, TIMES),
        (table("Start,Wh x 1000", "{s:%F %R},{v}"), "--unit", {"unit": "kwh"}, TIMES),
        (table("Report in kWh\n\nStart,Demand", "{s:%F %R},{v}"), "--unit", {"unit": "kwh"}, TIMES),
        (table("Messzeitpunkt,kWh", "{s:%F %R},{v}"), "--stamps", {"stamps": "start"}, TIMES),
        (f"Time zone,Europe/London\n\n{PLAIN}", "--clock", {"clock": ZONE}, TIMES),
        *[
            (content, "--clock", {"clock": ZONE}, TIMES)
            for content in (
                *(
                    table("Start,Timezone,kWh", f"{{s:%F %R}},{zone},{{v}}")
                    for zone in ("0", "-300", "US/Eastern")
                ),
                *(PLAIN.replace("Start", f"Start ({name})") for name in ("EST", "IST", "America/New_York")),
                *(
                    f"{above}\n\n{PLAIN}"
                    for above in ("All times are Pacific Time", "Time zone,(UTC-05:00) Lima")
                ),
                table("Start,kWh", "{s:%F %R} CST,{v}"),
            )
        ],
        (
            table("Start,kWh", "{s:%d/%m/%y %R},{v}", TIMES[:96]),
            "--day-first",
            {"day_first": True},
            TIMES[:96],
        ),
        *[
            (f"{above}\n\n{PLAIN}", "--export-column", {"column": "kWh"}, TIMES)
            for above in ("Bericht Einspeisung", "Kennzahl,1-1:2.29.0", "Gas consumption report")
        ],
        *[
            (
                table(f"Start,Load kWh,{others}", "{s:%F %R},{v},{w},{w}"),
                "--column",
                {"column": "Load"},
                TIMES,
            )
            for others in ("Export kWh,Production kWh", "Pump consumption kWh,Use kW")
        ],
        (table("Idő,Elvett kWh,Átadott kWh", "{s:%F %R},{v},{w}"), "--column", {"column": "Elvett"}, TIMES),
        (table("Beginn;Lieferung kWh", "{s:%F %R};{c}"), "--export-column", {"column": "Lieferung"}, TIMES),
        (table("Start,kWh", "{s:%F %R},{v}", FIXED), "--clock Etc/GMT-1", {"clock": "Etc/GMT-1"}, FIXED),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_a_doubt_names_the_option_that_settles_it(content, flag, options, times):
    with pytest.raises(InputError, match=flag):
        read(content)
    assert read(content, **options) == {("", "import"): by_start(kwh(times))}


def test_a_short_rise_may_or_may_not_be_a_register():
    content = "Start,kWh\n" + "".join(f"{start:%F %R},{500 + n}\n" for n, start in enumerate(TIMES[:5]))
    with pytest.raises(InputError, match="--cumulative or --no-cumulative"):
        read(content)
    totals = [sum(read(content, cumulative=said)["", "import"].values()) for said in (True, False)]
    assert totals == [4, 2510]


def test_a_mark_that_could_set_off_thousands_is_asked_for():
    content = table("Start,Wh", '{s:%F %R},"1,250"')
    with pytest.raises(InputError, match="--decimal-mark"):
        read(content)
    assert set(read(content, decimal_mark="point")["", "import"].values()) == {1.25}


def test_one_refusal_names_every_doubt():
    with pytest.raises(InputError, match=r"(?s)--day-first.*--unit.*--stamps"):
        read(table("Time,Value", "{s:%d/%m/%Y %R},{v}", MAY_3[5:40]))


@pytest.mark.parametrize(("name", "others"), [("Power", "2 kWh"), ("Power kW", "1.2")])
def test_no_option_makes_one_unit_of_two(name, others):
    with pytest.raises(InputError, match="mixes"):
        read(series(f"Start,{name}", ["950 W"] + [others] * 191), unit="kw")


def test_an_option_does_not_overrule_the_file():
    with pytest.raises(InputError, match="is in kWh, but the unit was given as kW"):
        read(PLAIN, unit="kw")
    with pytest.raises(InputError, match="start, but the stamps were given as end"):
        read(PLAIN, stamps="end")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Dear customer,\nhere is your data.\n", "no row has both a time and a number"),
        (table("Start,Gas kWh", "{s:%F %R},{v}"), "no active electric energy"),
        (table("Start,kWh,Calorific value", "{s:%F %R},{v},39"), "is of gas"),
        (table("Start,kWh", "{s:%F},{v}", TIMES[::96]), "24 hours apart"),
        (PLAIN + "2024-05-13 00:00,999\n", "conflicting values"),
        (
            PLAIN.replace("2024-05-13 12:00", "2024-05-33 12:00"),
            "row 50, column Start: '2024-05-33 12:00' is not a date",
        ),
        (PLAIN.replace("12:00,", "12:00,x", 1), "row 50, column kWh: 'x"),
        (PLAIN.replace("12:00,", '12:00,"', 1), "quote"),
        (PLAIN + "2024-05-15 00:00,99999999999\n", "beyond ten million kW"),
        (table("Start,kWh", "{s:%F %R},{c}"), "the header names only 2"),
        (table("Start,kWh", "{s:%F %R},{v:.3f}")[:-3], "cut short"),
        (PLAIN + "2024-05-15 0", "cut short"),
        (table("Start,kWh", "{s:%y/%m/%d %R},{v}", TIMES[:96]), "24 May 2013 or 13 May 2024"),
        ("Date,Interval,kWh\n" + "".join(f"2024-05-13,{n + 1},2\n" for n in range(48)), "or a part of one"),
        *[
            (f"Meter,A100001\nType,{kind}\n{PLAIN}\nMeter,A100002\n{PLAIN}", "what A100002 measures")
            for kind in ("Export", "Gas")
        ],
        (
            day_rows(f"Date,{','.join(f'kWh_{n}' for n in range(1, 49))}", "{d}"),
            "48 values were expected for the day, but 96",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_a_fault_is_named(content, message):
    with pytest.raises(InputError) as error:
        read(content)
    assert str(error.value).startswith("a.csv")
    assert message in str(error.value)


def series(header, values):
    return f"{header}\n" + "".join(f"{start:%F %R},{n}\n" for start, n in zip(TIMES, values, strict=True))


@pytest.mark.parametrize(
    "states",
    [
        [5000 + (n > 100) for n in range(192)],
        [5000 + n / 4 + abs(n % 40 - 25) for n in range(192)],
        [100 + n % 96 for n in range(192)],
    ],
    ids=["idle", "running both ways", "begun anew each day"],
)
def test_what_may_be_a_register_is_never_added_up(states):
    with pytest.raises(InputError, match="--cumulative"):
        read(series("Start,kWh", states))


def test_a_register_is_known_through_its_dropouts():
    found = read(series("Start,kWh", [(5000 + n) * (n % 10 != 3) for n in range(192)]))
    assert sum(found["", "import"].values()) == 191


def test_a_phase_that_runs_backwards_still_adds_to_the_others():
    found = read(series("Start,L1 kWh,L2 kWh", [f"{2 + n % 2},{-1 if n == 50 else 1}" for n in range(192)]))
    assert sum(found["", "net"].values()) == 192 * 3.5 - 2


def test_generation_below_zero_is_an_export_though_an_inverter_draws_a_little():
    found = read(series("Start,Use kWh,Generation kWh", [f"9,{-2 if n % 2 else 0.5}" for n in range(192)]))
    assert sum(found["", "export"].values()) == 96 * 1.5


def test_dates_that_a_spreadsheet_half_swapped_are_refused():
    content = table("Start,kWh", "{s:%d/%m/%Y %R},{v}", days("2024-05-12", "2024-05-13", ZONE))
    with pytest.raises(InputError, match="swapped their day and month"):
        read(content.replace("12/05/2024", "2024-12-05"))


@pytest.mark.parametrize("name", ["kWh", "Meter reading (kWh)"])
def test_a_steady_load_is_no_register(name):
    steady = [250 + n * 7 % 5 / 100 for n in range(192)]
    assert list(read(series(f"Start,{name}", steady))["", "import"].values()) == steady

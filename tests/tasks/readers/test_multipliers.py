"""A multiplier that a file names, against the one in pool.toml."""

import pytest

from tasks.readers.meters.routing import Router
from tests.support.pools import CONFIG, config_of, export

TWO = 'multiplier = 3\nmeter = [{ id = "M1", multiplier = 40 }, "M2"]'


def warned(text, keys, path="inbox/west/a.csv"):
    config = config_of(f"{CONFIG}{keys}\n")
    warnings = Router(config.members, config.timezone).read(path, text.encode()).warnings
    return [warning.partition("multiplier of ")[2].partition(", and")[0] for warning in warnings]


@pytest.mark.parametrize(
    "written", ["1200", "1200.00", "1200,0", "1,200", "1.200", "1 200", "x1200", "6000/5 A", "1200:1"]
)
def test_only_a_multiplier_that_differs_is_warned_of(written):
    text = f'Multiplier,"{written}"\n{export(8)}'
    assert (warned(text, "multiplier = 1200"), warned(text, "multiplier = 120")) == ([], [written])


def test_each_meter_is_held_against_its_own_multiplier():
    first, second = (f"Multiplier,40\n{export(8, meter=meter)}" for meter in ("M1", "M2"))
    assert (warned(first, TWO, "inbox/a.csv"), warned(second, TWO, "inbox/a.csv")) == ([], ["40"])
    assert warned(f"Multiplier,40\n{export(8)}", TWO, "inbox/west/M1/a.csv") == []
    assert warned(f"Multiplier,40\n{export(8, column='east kWh')}", "multiplier = 40", "inbox/a.csv") == [
        "40"
    ]


@pytest.mark.parametrize(("second", "expected"), [(3, []), (40, ["40"])])
def test_a_column_may_give_each_meter_its_multiplier(second, expected):
    rows = export(8).splitlines()[1:]
    lines = [f"{meter},{row},{factor}" for meter, factor in (("M1", 40), ("M2", second)) for row in rows]
    assert warned("\n".join(["Meter,Start,kWh,Multiplier", *lines, ""]), TWO) == expected

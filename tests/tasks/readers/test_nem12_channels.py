"""Which channels of a NEM12 file count, and when. A value of 1 all day is 48 kWh."""

import pytest

from tests.support.meter_files import documents


def nem12_of(*streams):
    """Each stream is (configuration, suffix, days of May, a value or a day's values)."""
    rows = ["100,NEM12,202406010000,SENDER,RECEIVER"]
    for configuration, suffix, days, value in streams:
        rows.append(f"200,NMI1,{configuration},1,{suffix},,METER{configuration},kWh,30,")
        values = ",".join(map(str, value if isinstance(value, list) else [value] * 48))
        rows += [f"300,202405{day:02},{values},A,,,20240601000000," for day in days]
    return "\n".join([*rows, "900", ""])


def registers(*streams):
    """Each register's kWh, days with readings and whether the file is complete; and the warnings."""
    [document] = documents(nem12_of(*streams))
    found = {c.register: (c.energy_kwh.sum(), c.minutes.sum() / 1440, c.complete) for c in document.channels}
    return found, " ".join(document.context.warnings)


def test_a_channel_that_leaves_the_configuration_or_joins_it_is_zero_meanwhile():
    old = [("E1E2", "E1", [1, 2], 1), ("E1E2", "E2", [1, 2], 2)]
    new = [("E1B1", "E1", [3, 4], 1), ("E1B1", "B1", [3, 4], 3)]
    assert registers(*old, *new) == ({"E1": (192, 4, True), "E2": (192, 4, True), "B1": (288, 4, True)}, "")


def test_an_exchange_at_noon_leaves_no_gap():
    morning, evening = [1] * 24 + [""] * 24, [""] * 24 + [1] * 24
    old = [("E1E2", suffix, [1], morning) for suffix in ("E1", "E2")]
    new = [("E1B1", suffix, [1], evening) for suffix in ("E1", "B1")]
    assert registers(*old, *new) == ({"E1": (48, 1, True), "E2": (24, 1, True), "B1": (24, 1, True)}, "")


def test_a_pause_in_the_configuration_is_zero():
    streams = [("E1E2", "E1", [1, 3], 1), ("E1E2", "E2", [1, 3], 1), ("E1", "E1", [2], 1)]
    assert registers(*streams)[0]["E2"] == (96, 3, True)


def test_a_listed_channel_without_readings_is_a_gap_even_just_before_it_ends():
    found, warnings = registers(("E1E2", "E1", [1, 2], 1), ("E1E2", "E2", [1], 1), ("E1", "E1", [3], 1))
    assert found["E2"] == (48, 2, False)  # the first day, and zeros on the third
    assert (
        "channel E2, but the file has no readings of it on 1 of its 3 days, first on 2024-05-02" in warnings
    )
    assert "lists the channel B1" in registers(("E1B1Q1", "E1", [1], 1))[1]


@pytest.mark.parametrize("configurations", [("E1", "E2"), ("", "")])
def test_a_configuration_that_is_not_filled_in_makes_no_zeros(configurations):
    one, other = configurations
    assert registers((one, "E1", [1, 2, 3, 4], 1), (other, "E2", [2, 3], 1))[0]["E2"][:2] == (96, 2)


@pytest.mark.parametrize(
    ("values", "expected_kwh", "warning"),
    [
        ({"E1": 1, "D2": 5}, {"E1": 48, "E2": 240}, ""),
        ({"B1": 1, "A2": 5, "A1": 1}, {"B1": 48, "B2": 240}, ""),
        ({"E1": 1, "D1": 1.005, "F1": 1.01}, {"E1": 48}, ""),
        ({"E1": 3, "B1": 1, "N1": 2}, {"E1": 144, "B1": 48}, ""),
        ({"E1": 1, "N2": 2, "N3": -1}, {"E1": 48, "E2": 96, "B2": 0, "E3": 0, "B3": 48}, ""),
        ({"N1": 2, "B1": 0}, {"E1": 96, "B1": 0}, ""),
        ({"E1": 1, "D1": 2}, {"E1": 48}, "96.0 kWh in the channel D1"),
        ({"E1": 1, "F2": 1}, {"E1": 48}, "48.0 kWh in the channel F2"),
        ({"E1": 1, "41": 1}, {"E1": 48}, "48.0 kWh in the channel 41"),
    ],
    ids=str,
)
def test_elements_add_up_and_energy_that_is_left_out_is_a_duplicate_or_named(values, expected_kwh, warning):
    found, warnings = registers(*[("".join(values), suffix, [1], value) for suffix, value in values.items()])
    assert {register: each[0] for register, each in found.items()} == expected_kwh
    assert warning in warnings if warning else not warnings

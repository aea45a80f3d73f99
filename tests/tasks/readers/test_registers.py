"""A register's states become use, and what is no use is left out with a warning."""

import numpy as np
import pytest

from peakpool import InputError
from tests.support.meter_files import QUARTER, TIMES, documents

USE = np.random.default_rng(3).integers(2, 17, 96) / 8  # kWh in each quarter-hour of a day
IDLE = np.full(96, 1 / 128)
NET = USE - 3 * (np.abs(np.arange(96) - 50) < 14)


def states_of(use, first=48_000):
    return first + np.append(0, np.cumsum(use))


def changed(values, at, new):
    values = values.copy()
    values[at] = new
    return values


def read(values, header="Time,Meter reading (kWh)", row="{s:%F %R},{v}", **options):
    """The channel, and all warnings. A value that is NaN has no row."""
    rows = [row.format(s=s, e=s + QUARTER, v=v) for s, v in zip(TIMES, values, strict=False) if v == v]
    [document] = documents("\n".join([header, *rows, ""]), **options)
    [channel] = document.channels
    return channel, " ".join(document.context.warnings)


STATES = states_of(USE)
LATER = np.arange(97) > 40
NO_USE = {  # the states, and the quarter-hours that are lost
    "a first state of zero": (changed(STATES, 0, 0), [0]),
    "five leading zeros": (changed(STATES, slice(5), 0), range(5)),
    "a young meter after a zero": (changed(states_of(USE, 40), 0, 0), [0]),
    "a new meter that starts higher": (STATES + 23_000 * LATER, [40]),
    "a little higher": (STATES + 90 * LATER, [40]),
    "lower": (STATES - 47_000 * LATER, [40]),
    "at zero": (STATES - STATES[41] * LATER, [40]),
    "higher, after a gap": (changed(STATES + 900 * LATER, slice(41, 60), np.nan), range(40, 60)),
    "higher, after zeros": (changed(STATES + 9_000 * LATER, slice(41, 44), 0), range(40, 44)),
    "higher twice in a row": (STATES + 7_000 * LATER + 9_000 * np.roll(LATER, -1).clip(LATER), [39, 40]),
    "a false last state": (changed(STATES, -1, 999_999), [95]),
    "a spike": (changed(STATES, 30, 999_999), []),
    "a small spike": (changed(STATES, 30, STATES[30] + 9), []),
    "three false states": (changed(STATES, slice(30, 33), 65_535), []),
    "a false low": (changed(STATES, 30, 17), []),
    "dropouts": (changed(STATES, [10, 11, 70], 0), []),
}


@pytest.mark.parametrize(("states", "lost"), NO_USE.values(), ids=NO_USE)
def test_what_is_no_use_is_left_out_with_a_warning(states, lost):
    channel, warnings = read(states)
    assert channel.energy_kwh.sum() == np.delete(USE, lost).sum()
    assert channel.minutes.sum() == 15 * (96 - len(lost))
    assert channel.power_kw.max() <= 4 * USE.max()
    assert "2024-05-13" in warnings


REAL = {
    "a real peak": changed(USE, 50, 25),
    "a charger on an idle site": changed(IDLE, slice(70, 78), 2.75),
    "for one quarter-hour": changed(IDLE, 70, 5.5),
    "a fast charger": changed(IDLE, slice(70, 72), 80),
    "a large site that counts whole MWh": 1000.0 * (np.arange(96) % 3 == 0),
}


@pytest.mark.parametrize("use", REAL.values(), ids=REAL)
@pytest.mark.parametrize("first", [0, 48_000])
def test_real_steps_are_kept(use, first):
    channel, warnings = read(states_of(use, first), cumulative=True)
    assert (list(channel.values), warnings) == (list(use), "")


def test_a_step_that_may_be_real_is_kept_with_a_warning():
    channel, warnings = read(states_of(changed(IDLE, 70, 30)))
    assert channel.power_kw.max() == 120
    assert "far more than at any other time after 2024-05-13 17:30" in warnings


def test_a_large_sites_lone_step_is_warned_of_sooner():
    assert "far more than at any other time" in read(states_of(changed(50 * USE, 70, 500)))[1]


def test_the_advance_across_a_gap_is_kept():
    channel, warnings = read(changed(states_of(100 * USE), slice(10, 80), np.nan), cumulative=True)
    assert (channel.energy_kwh.sum(), warnings) == (100 * USE.sum(), "")


def test_a_rollover_is_counted_through():
    channel, warnings = read(states_of(USE, 99_950) % 100_000)
    assert (list(channel.values), warnings) == (list(USE), "")


@pytest.mark.parametrize("name", ["Net meter reading (kWh)", "Zählerstand kWh"])
@pytest.mark.parametrize("first", [5_000, -5_000])
def test_a_register_that_runs_both_ways_is_net(name, first):
    channel, warnings = read(states_of(NET, first), f"Time,{name}")
    assert (channel.quantity, list(channel.values), warnings) == ("net", list(NET), "")


def test_an_import_register_that_runs_backwards_is_net_with_a_warning():
    channel, warnings = read(states_of(NET), "Time,Import meter reading (kWh)")
    assert (channel.quantity, list(channel.values)) == ("net", list(NET))
    assert "runs backwards" in warnings


@pytest.mark.parametrize("offset", [4_000, -4_000])
def test_a_net_registers_new_meter_is_neither_import_nor_export(offset):
    channel, warnings = read(states_of(NET) + offset * LATER, "Time,Net meter reading (kWh)")
    assert list(channel.values) == list(np.delete(NET, 40))
    assert "2024-05-13 10:00" in warnings


def test_a_counter_that_is_begun_anew_exports_nothing():
    channel, _ = read(np.cumsum(USE[:90].reshape(-1, 10), axis=1).ravel(), "Time,Grid kWh", cumulative=True)
    assert channel.values.min() > 0


@pytest.mark.parametrize(
    ("states", "name"),
    [
        (states_of(NET, 3), "Net meter reading (kWh)"),
        (states_of(NET - NET.mean()), "kWh"),
        (states_of(NET, 3), "Net (kWh)"),
        (states_of(NET, -300), "kWh"),
        (changed(STATES, 0, 0)[:8], "kWh"),
        (changed(STATES, [5, 15], 999_999)[:25], "kWh"),
        (changed(np.full(96, 5_000), 9, 999_999), "Meter reading (kWh)"),
        (STATES, "Interval value (kWh)"),
    ],
    ids=[
        "net near zero",
        "net in balance",
        "not called a reading",
        "below zero",
        "short, from zero",
        "short, with spikes",
        "idle",
        "called intervals",
    ],
)
def test_what_may_be_a_register_is_asked_about(states, name):
    with pytest.raises(InputError, match="--cumulative"):
        read(states, f"Start,{name}")


def test_a_load_that_only_rises_is_no_register_where_the_file_says_so():
    load, row = 100 + np.cumsum(USE) / 8, "{s:%F %R},{e:%F %R},{v}"
    assert list(read(load, "From,To,Interval usage (kWh)", row)[0].values) == list(load)
    for header, layout in ("From,To,kWh", row), ("Start,Usage (kWh)", "{s:%F %R},{v}"):
        with pytest.raises(InputError, match="--no-cumulative"):
            read(load, header, layout)

"""What a Green Button reading type's codes do to its values. Series are hourly and in Wh."""

import numpy as np
import pytest

from peakpool import InputError
from tests.support.meter_files import documents

START_S = 1_715_558_400
LOAD = np.random.default_rng(0).integers(500, 2000, 48)
STATES = 9_000_000 + LOAD.cumsum()


def elements(**fields):
    return "".join(f"<{name}>{text}</{name}>" for name, text in fields.items())


def reading(value, hour=None, **fields):
    period = {} if hour is None else {"timePeriod": elements(duration=3600, start=START_S + 3600 * hour)}
    return elements(IntervalReading=elements(**period, value=value, **fields))


def block(readings, first_hour=0, hours=48):
    interval = elements(duration=3600 * hours, start=START_S + 3600 * first_hour)
    return elements(IntervalBlock=elements(interval=interval) + "".join(readings))


def series(values, **codes):
    """`values` are numbers, or blocks that are already written."""
    blocks = values if isinstance(values, str) else block(reading(v, hour) for hour, v in enumerate(values))
    return blocks, elements(**{"uom": 72, "intervalLength": 3600} | codes)


def parsed(*all_series, **options):
    entries = [
        f'<entry><link rel="self" href="{address}"/><link rel="related" href="Type/{n}"/>{content}</entry>'
        for n, (blocks, codes) in enumerate(all_series)
        for address, content in (
            (f"Reading/{n}", "<MeterReading/>"),
            (f"Type/{n}", elements(ReadingType=codes)),
            (f"Reading/{n}/Block/1", blocks),
        )
    ]
    [document] = documents(elements(feed="".join(entries)), "UTC", **options)
    return document


def wh(*all_series, quantity="import", warning="", **options):
    """The one channel's Wh by hour."""
    document = parsed(*all_series, **options)
    [channel] = document.channels
    warnings = " ".join(document.context.warnings)
    assert channel.quantity == quantity
    assert warning in warnings if warning else not warnings
    return dict(zip((channel.start_s - START_S) // 3600, (1000 * channel.energy_kwh).round(), strict=True))


@pytest.mark.parametrize("kind", [1, 2, 3, 9, 13, 14])
def test_a_running_total_is_its_state_at_each_intervals_end(kind):
    assert wh(series(STATES, accumulationBehaviour=kind)) == dict(enumerate(LOAD[1:], start=1))


def test_intervals_count_under_a_registers_code_and_before_a_register():
    assert wh(series(LOAD, accumulationBehaviour=1)) == dict(enumerate(LOAD))
    assert wh(series(STATES, accumulationBehaviour=1), series(LOAD)) == dict(enumerate(LOAD))


def test_a_running_total_without_its_code_is_asked_about():
    with pytest.raises(InputError, match="--cumulative or --no-cumulative"):
        wh(series(STATES))
    assert sum(wh(series(STATES), cumulative=True).values()) == LOAD[1:].sum()


def test_a_net_register_runs_both_ways():
    net = LOAD * np.tile(np.repeat([1, -1], 12), 2)
    states = series(9_000_000 + net.cumsum(), accumulationBehaviour=1, flowDirection=4)
    assert wh(states, quantity="net") == dict(enumerate(net[1:], start=1))


@pytest.mark.parametrize(
    ("codes", "name"),
    [
        ({"dataQualifier": 8, "uom": 38}, "maxima"),
        ({"dataQualifier": 9}, "minima"),
        ({"kind": 48}, "losses"),
        ({"flowDirection": 20}, "import and export added together"),
        ({"measuringPeriod": 71, "uom": 38}, "rolling demands"),
        ({"accumulationBehaviour": 3, "uom": 38}, "cumulative demands"),
        ({"defaultQuality": 12}, "forecasts"),
        ({"defaultQuality": 15}, "adjusted for the weather"),
    ],
    ids=str,
)
def test_values_that_are_not_what_flowed_never_count(codes, name):
    with pytest.raises(InputError, match=f"only .*{name}"):
        wh(series(LOAD, **codes))
    assert wh(series(LOAD + 7, **codes), series(LOAD)) == dict(enumerate(LOAD))


def test_a_direction_that_is_left_out_altogether_is_warned_of():
    export = series(LOAD, flowDirection=10, dataQualifier=8)
    assert wh(series(LOAD, flowDirection=8, commodity=26), export, warning="the export readings from")


@pytest.mark.parametrize(
    ("name", "one", "other"),
    [("phase", 528, 272), ("phase", 512, 256), ("tou", 1, 2), ("cpp", 1, 2), ("consumptionTier", 1, 2)],
)
def test_parts_add_up_unless_their_whole_is_there(name, one, other):
    parts = [series(LOAD, **{name: code}) for code in (one, other)]
    assert wh(*parts) == wh(*parts, series(2 * LOAD)) == dict(enumerate(2 * LOAD))
    assert wh(parts[0], series(3 * LOAD)) == dict(enumerate(3 * LOAD))
    with pytest.raises(InputError, match="which they should be part of"):
        wh(*parts, series(LOAD))


def test_legs_and_rates_are_two_ways_to_divide_the_same_energy():
    legs = [series(LOAD, phase=code) for code in (528, 272)]
    assert wh(*legs, series(2 * LOAD - 100, tou=1), series([100] * 48, tou=2)) == dict(enumerate(2 * LOAD))


def test_a_missing_leg_is_not_taken_for_zero():
    assert len(wh(series(LOAD, phase=528), series(LOAD[:40], phase=272), warning="8 values")) == 40
    assert wh(series(LOAD, phase=528), warning="only one leg")


def test_two_series_that_nearly_agree_are_no_duplicates():
    with pytest.raises(InputError, match="conflicting values"):
        wh(series(LOAD), series(LOAD + 1))


def test_an_hour_in_which_the_tier_changes_has_both_its_readings():
    tiers = [(0, 1), (1, 1), (1, 2), (2, 2)]
    readings = [reading(500, hour, consumptionTier=tier) for hour, tier in tiers]
    assert wh(series(block(readings))) == {0: 500, 1: 1000, 2: 500}


def test_an_estimate_counts_and_a_value_adjusted_for_the_weather_is_a_gap():
    readings = [reading(5, n, ReadingQuality=elements(quality=q)) for n, q in enumerate([19, 8, 15, 12])]
    assert list(wh(series(block(readings)), warning="adjusted for the weather")) == [0, 1, 3]
    assert list(parsed(series(block(readings))).channels[0].estimated) == [False, True, True]


def test_readings_without_a_time_period_follow_each_other_in_their_block():
    blocks = block(map(reading, [5, "", 7]), 0, 3) + block(map(reading, [8, 6]), 10, 2)
    assert wh(series(blocks)) == wh(series(blocks, intervalLength="")) == {0: 5, 2: 7, 10: 8, 11: 6}
    with pytest.raises(InputError, match="no timePeriod says when"):
        wh(series(block(map(reading, [5, 7]), 0, 3)))

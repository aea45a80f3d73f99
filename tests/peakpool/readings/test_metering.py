"""Which readings count, on an hourly pool. Days are numbered from 1 January 1970."""

import numpy as np
import pytest

from peakpool import InputError
from peakpool.calendar.periods import DAY_S
from peakpool.readings.channels import Channel
from peakpool.readings.metering import combine_readings, file_channels
from schemas.config.pool import PoolConfig
from tasks.readings.listed_meters import member_series, why_left_out

HOURS_S = np.arange(0, 4 * DAY_S, 3600)
DAILY = 24 * 60


def channel(kw, quantity="net", minutes=60, meter=""):
    start_s = np.arange(0, 4 * DAY_S, 60 * minutes)
    lengths, values = np.full(len(start_s), minutes), np.resize(np.array(kw, dtype=float), len(start_s))
    return Channel(quantity, "kw", start_s, lengths, values, np.zeros(len(start_s), dtype=bool), meter=meter)


def in_turn(*files):
    return [each for rank, channels in enumerate(files) for each in file_channels(channels, rank)]


PEAKY = [10] * 23 + [250]


@pytest.mark.parametrize(
    ("earlier", "later", "peak_kw"),
    [
        ([channel(PEAKY)], [channel(20, "import", DAILY), channel(0, "export")], 250),
        ([channel(PEAKY)], [channel(19, minutes=DAILY, meter="a"), channel(1, meter="b")], 250),
        (
            [channel(PEAKY, meter="a"), channel(1, minutes=DAILY, meter="b")],
            [channel(21, minutes=DAILY)],
            251,
        ),
        ([channel(PEAKY)], [channel(20, "import"), channel(0, "export")], 20),
    ],
)
def test_a_later_file_replaces_a_peak_only_if_it_is_as_fine(earlier, later, peak_kw):
    assert combine_readings(in_turn(earlier, later), {}, HOURS_S, 60).total.kw.max() == peak_kw


def test_a_reading_of_any_length_is_spread():
    total = combine_readings(in_turn([channel(50, minutes=90 * DAILY)]), {}, HOURS_S, 60).total
    assert (set(total.kw), set(total.spread)) == ({50}, {True})


def pool(meters):
    keys = {
        "timezone": "UTC",
        "currency": "EUR",
        "interval_minutes": 60,
        "tariff": {"energy": [{"price": 1}]},
    }
    return PoolConfig.model_validate(keys | {"members": [{"id": "east", "meter": meters}]})


def daily_kw(config, *files):
    total = member_series(config.members[0], in_turn(*files), HOURS_S, config).total
    return list(np.nan_to_num(total.kw[::24], nan=-1))


OLD = {"id": "a", "multiplier": 40, "until": "1970-01-02"}
NEW = {"id": "b", "multiplier": 60}


@pytest.mark.parametrize(
    ("meters", "expected_kw", "left_out"),
    [
        ([OLD], [40, 40, 0, 0], "the meter a of east outside its dates"),
        ([OLD, NEW | {"since": "1970-01-03"}], [40, 40, 60, 60], "None"),
        ([OLD, NEW | {"since": "1970-01-04"}], [40, 40, 0, 60], "outside its meters' dates"),
        ([OLD, NEW | {"since": "1970-01-02"}], [40, -1, 60, 60], "differ in multiplier"),
        ([OLD, NEW | {"multiplier": 40}], [40, 40, 40, 40], "None"),
    ],
)
def test_a_members_own_readings_take_the_multiplier_of_the_meters_in_service(meters, expected_kw, left_out):
    config = pool(meters)
    assert daily_kw(config, [channel(1)]) == expected_kw
    assert left_out in str(why_left_out("", config.members[0], HOURS_S, config))


def test_readings_by_meter_settle_a_multiplier_that_is_in_doubt():
    config, whole = pool([OLD, NEW]), [channel(9)]
    by_meter = [channel(1, meter="a"), channel(2, meter="b")]
    assert daily_kw(config, whole, by_meter) == [160, 160, 120, 120]
    assert daily_kw(config, by_meter, whole) == [-1, -1, 540, 540]
    with pytest.raises(InputError, match="differ in multiplier"):
        config.members[0].multiplier_of("")

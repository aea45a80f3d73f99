"""When an asset's meter stands for its battery, and when it does not."""

import numpy as np
import pytest

from peakpool import Battery
from peakpool.readings.battery_only import completed

BATTERY = Battery(100, 50, round_trip_efficiency=0.9)
HOUR = np.arange(30 * 24) % 24
WORK_KW = 45.0 * (HOUR == 18) - 25.0 * np.isin(HOUR, [2, 3])
SUN = np.sin((HOUR - 6) * np.pi / 12).clip(0)
UNREAD = np.full(len(HOUR), np.nan)


def test_the_meter_of_a_battery_alone_gives_its_power():
    _, battery_kw = completed(-WORK_KW, UNREAD, BATTERY, 1)
    assert (battery_kw == WORK_KW).all()


@pytest.mark.parametrize(
    "net_kw",
    [-30 * SUN, -8 * SUN[:24], -WORK_KW - 2 * SUN, -WORK_KW + 5 * SUN, -2 * WORK_KW, 4 - 12 * SUN],
    ids=["a roof", "a roof's day", "a small roof too", "a load too", "too strong", "a roof and a load"],
)
def test_no_work_is_made_up_from_another_load(net_kw):
    _, battery_kw = completed(net_kw, UNREAD[: len(net_kw)], BATTERY, 1)
    assert np.isnan(battery_kw).all()


def test_gaps_are_filled_only_where_the_two_agree_otherwise():
    net_kw, battery_kw = -WORK_KW, WORK_KW.copy()
    net_kw[:24] = battery_kw[-24:] = np.nan
    assert np.array_equal(completed(net_kw, battery_kw, BATTERY, 1), [-WORK_KW, WORK_KW])
    assert np.isnan(completed(net_kw - 30 * SUN, battery_kw, BATTERY, 1)).sum() == 48

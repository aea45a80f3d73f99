"""Green Button and NEM12."""

import pytest

from peakpool import InputError
from tests.support.common import days
from tests.support.meter_files import by_start, documents, green_button, kwh, nem12, read

MARKET_DAY = days("2024-01-15", zone="Etc/GMT-10", minutes=30)
FEED = green_button(("7", 1, 72, 0, kwh() * 1000))
ONE_DAY = nem12(("NMI1", "E1", "kWh", 30, [1] * 48))


def test_green_button_has_meters_directions_and_powers_of_ten():
    feed = green_button(
        ("7", 1, 72, -3, kwh()[::-1] * 1e6),
        ("7", 19, 72, 0, kwh(seed=1) * 1000),
        ("7", 1, 73, 0, kwh(seed=2)),  # reactive
        ("8", 4, 38, 0, kwh(seed=3) * -4000),  # net, in W
    )
    assert read(feed) == {
        ("7", "import"): by_start(kwh()),
        ("7", "export"): by_start(kwh(seed=1)),
        ("8", "net"): by_start(-kwh(seed=3)),
    }


def test_nem12_stays_on_market_time_and_adds_its_active_channels():
    one, two, out = (kwh(MARKET_DAY, seed) for seed in range(3))
    content = nem12(
        ("NMI1", "B1", "KWH", 30, out),
        ("NMI1", "E1", "kWh", 30, one),
        ("NMI1", "E2", "Wh", 30, two * 1000),
        ("NMI1", "Q1", "kVArh", 30, one),
        day="20240115",
    )
    expected = {("NMI1", "import"): by_start(one + two), ("NMI1", "export"): by_start(out)}
    assert read(content, "Australia/Sydney") == expected


def test_nem12_marks_substitutes_and_leaves_out_null_data():
    content = ONE_DAY.replace(",A,", ",V,").replace(
        "900", "400,1,10,A,,\n400,11,12,S53,,\n400,13,48,N,,\n900"
    )
    [channel] = documents(content)[0].channels
    assert list(channel.estimated) == [False] * 10 + [True] * 2


def test_nem12_in_western_australia_needs_its_clock():
    with pytest.raises(InputError, match="--clock Australia/Perth"):
        read(ONE_DAY, "Australia/Perth")
    starts = read(ONE_DAY, "Australia/Perth", clock="Australia/Perth")["NMI1", "import"]
    assert min(starts) == days("2024-05-13", zone="Australia/Perth")[0].timestamp()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ONE_DAY.removesuffix("900\n"), "lacks its closing 900"),
        (ONE_DAY.replace("NEM12", "NEM13"), "Ask for a NEM12 file"),
        (ONE_DAY.replace("20240513", "20241313"), "row 3: a date or a number is damaged"),
        (ONE_DAY.replace("20240513,1,", "20240513,1e308,"), "row 3: a number is too large"),
        (FEED[:-200], "not whole, valid XML"),
        (green_button(("7", 1, 169, 0, kwh())), "no Green Button readings of electricity"),
        ("<html><body>Please log in</body></html>", "is a web page"),
    ],
    ids=lambda value: value[:25],
)
def test_a_fault_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_export_below_zero_is_still_an_export():
    feed = green_button(("7", 19, 72, 0, kwh() * -1000))
    assert read(feed) == {("7", "export"): by_start(kwh())}
    assert set(read(nem12(("NMI1", "B1", "kWh", 30, [-2] * 48)))["NMI1", "export"].values()) == {2}


def test_green_button_series_that_overlap_complete_each_other_and_phases_add_up():
    feed = green_button(("7", 1, 72, 0, kwh()[:120] * 1000), ("7", 1, 72, 0, kwh()[96:] * 1000))
    assert read(feed) == {("7", "import"): by_start(kwh())}
    feed = green_button(*[("7", 1, 72, 0, kwh() * 1000)] * 2)
    for phase in (128, 64):
        feed = feed.replace("<e:ReadingType><e:flow", f"<e:ReadingType><e:phase>{phase}</e:phase><e:flow", 1)
    assert read(feed) == {("7", "import"): by_start(2 * kwh())}


def test_a_green_button_register_that_stands_still_is_no_energy():
    feed = green_button(("7", 19, 72, 0, kwh() * 0 + 5e6), ("7", 1, 72, 0, kwh() * 1000))
    total = (
        "<e:accumulationBehaviour>1</e:accumulationBehaviour><e:defaultQuality>8</e:defaultQuality><e:uom>"
    )
    [channel] = documents(feed.replace("<e:uom>", total))[0].channels
    assert (channel.quantity, channel.estimated.all()) == ("import", True)


def test_on_the_day_of_a_nem12_meters_exchange_both_count_and_an_empty_day_is_a_gap():
    old, new = (nem12(("NMI1", "E1", "kWh", 30, day)) for day in ([1] * 20 + [""] * 28, [""] * 20 + [2] * 28))
    new = new.replace("SERIAL1", "SERIAL2").replace("20240514010000,", "20240515010000,\n300,20240514,V,,,,")
    assert sum(read(old + new)["NMI1", "import"].values()) == 76


@pytest.mark.parametrize("minutes", [30, 5])
def test_each_meter_of_a_nem12_exchange_may_have_zeros_for_the_others_time(minutes):
    half = 720 // minutes
    old = nem12(("NMI1", "E1", "kWh", 30, [1] * 22 + [0] * 26))
    new = nem12(("NMI1", "E1", "kWh", minutes, [0] * half + [2] * half)).replace("SERIAL1", "SERIAL2")
    [channel] = documents(new + old)[0].channels
    assert (channel.values.sum(), channel.minutes.sum()) == (22 + 2 * half, 24 * 60)
    with pytest.raises(InputError, match="conflicting values"):
        read(old + ONE_DAY.replace("SERIAL1", "SERIAL2"))


def test_nem12_takes_a_mean_or_a_net_channel_only_on_days_without_a_better_one():
    first = nem12(*[("NMI1", suffix, "kWh", 30, [n] * 48) for n, suffix in enumerate(["N1", "D1", "E1"], 1)])
    second = nem12(("NMI1", "D1", "kWh", 30, [10] * 48), day="20240514")
    assert {key: sum(each.values()) for key, each in read(first + second).items()} == {
        ("NMI1", "import"): 624
    }

"""Every kWh that is read is billed, or shows in the reconciliation. Days are numbered from 1 January 1970."""

import numpy as np
import pytest

from peakpool.calendar.periods import DAY_S
from peakpool.readings.channels import Channel
from peakpool.readings.metering import combine_readings, file_channels
from peakpool.readings.reconciliation import reconcile

HOURS_S = np.arange(0, 4 * DAY_S, 3600)
# Powers of three, so that a sum shows which of them are in it, and how often.
SITE = {
    ("a", "import", "E1"): 1,
    ("a", "import", "E2"): 3,
    ("a", "export", "B1"): -9,
    ("b", "import", ""): 27,
    ("b", "export", ""): -81,
    ("c", "net", ""): 243,
}


def channel(kw, meter, quantity, register="", days=(0, 4), minutes=60, complete=False):
    start_s = np.arange(days[0] * DAY_S, days[1] * DAY_S, 60 * minutes)
    arrays = start_s, np.full(len(start_s), minutes), np.full(len(start_s), float(kw)), start_s < 0
    return Channel(quantity, "kw", *arrays, meter=meter, register=register, complete=complete)


def billed(*files):
    received = [each for rank, channels in enumerate(files) for each in file_channels(channels, rank)]
    billed_kw = combine_readings(received, {}, HOURS_S, 60).total.kw
    return billed_kw, reconcile(received, billed_kw, HOURS_S, 60), received


def random_files(rng):
    """Files with some of the site's registers, on some days, with blanks. And what each hour has read."""
    files, read = [], np.zeros((len(SITE), len(HOURS_S)), dtype=bool)
    in_use = rng.random(len(SITE)) < 0.6
    for _ in range(rng.integers(1, 5)):
        channels, complete = [], rng.random() < 0.3
        for n, (names, kw) in enumerate(SITE.items()):
            if in_use[n] and rng.random() < 0.8:
                days = (0, 4) if rng.random() < 0.6 else sorted(rng.choice(5, 2, replace=False))
                own = channel(abs(kw), *names, days, rng.choice([60, 60, 120]), complete)
                own = own.take(rng.random(len(own.values)) >= rng.choice([0, 0, 0.2]))
                read[n] |= ((HOURS_S[:, None] >= own.start_s) & (HOURS_S[:, None] < own.end_s)).any(axis=1)
                channels.append(own)
        files.append(channels)
    return files, read


def test_what_is_read_is_billed_once_or_else_shows_as_a_difference():
    rng, counts = np.random.default_rng(0), np.zeros(2, dtype=int)
    for _ in range(300):
        files, read = random_files(rng)
        billed_kw, found, _ = billed(*files)
        read_kw, is_billed = np.array(list(SITE.values())) @ read, np.isfinite(billed_kw)
        assert (billed_kw[is_billed] == read_kw[is_billed]).all()
        assert (found.differs == (read.any(axis=0) & ~is_billed)).all()
        assert (found.import_kw - found.export_kw == read_kw).all()
        counts += is_billed.sum(), found.differs.sum()
    assert counts.min() > 1000


def test_a_bill_that_lacks_any_one_register_is_found_out():
    billed_kw, found, received = billed([channel(abs(kw), *names) for names, kw in SITE.items()])
    assert not found.differs.any()
    for kw in SITE.values():
        assert reconcile(received, billed_kw - kw, HOURS_S, 60).differs.all()


@pytest.mark.parametrize(
    ("earlier", "later", "expected_kw", "differs"),
    [
        ([(5, "", "import"), (1, "", "export")], [(7, "", "net")], 7, False),
        ([(7, "", "net")], [(5, "", "import"), (1, "", "export")], 4, False),
        ([(7, "", "net")], [(5, "a", "net"), (1, "b", "net")], 6, False),
        ([(5, "a", "net"), (1, "b", "net")], [(7, "", "net")], 7, False),
        ([(7, "", "net")], [(1, "", "export")], -1, True),
        ([(-7, "", "net")], [(1, "", "import")], 1, True),
        ([], [(7, "", "net"), (5, "a", "net"), (1, "b", "net")], 6, True),
    ],
)
def test_a_correction_is_no_difference_unless_it_has_only_a_part(earlier, later, expected_kw, differs):
    billed_kw, found, _ = billed(*([channel(*each) for each in file] for file in (earlier, later)))
    assert (set(billed_kw), set(found.differs)) == ({expected_kw}, {differs})


def daily_kw(*files):
    return np.nan_to_num(billed(*files)[0][::24], nan=-99).tolist()


def registers(days, complete=True, **kw):
    ways = {"E": "import", "B": "export"}
    return [channel(own, "a", ways[name[0]], name, days, complete=complete) for name, own in kw.items()]


def test_a_register_that_a_complete_file_lacks_is_out_of_service():
    before = registers((0, 2), E1=5, E2=3, B1=1)
    assert daily_kw(before, registers((2, 4), E1=5, B1=1)) == [7, 7, 4, 4]
    assert daily_kw(before, registers((2, 4), E1=5)) == [7, 7, 5, 5]
    assert daily_kw(before, registers((2, 4), complete=False, E1=5, B1=1)) == [7, 7, -99, -99]


def test_registers_that_come_in_files_of_their_own_wait_for_each_other():
    files = registers((0, 2), E1=5), registers((0, 2), E2=3), registers((2, 4), E1=5)
    assert daily_kw(*files) == [8, 8, -99, -99]


def test_an_export_does_not_hide_a_named_import_that_is_missing():
    assert daily_kw(registers((0, 2), E1=5) + registers((0, 4), B1=1)) == [4, 4, -99, -99]


@pytest.mark.parametrize(("new_kw", "expected_kw"), [(5, 5), (2, 7)])
def test_the_hour_of_an_exchange_counts_once_if_both_meters_have_the_same(new_kw, expected_kw):
    old, new = channel(5, "old", "net"), channel(new_kw, "new", "net")
    billed_kw, found, _ = billed([old.take(np.arange(37))], [new.take(np.arange(36, 96))])
    assert billed_kw[35:38].tolist() == [5, expected_kw, new_kw]
    assert found.differs.sum() == (new_kw == 5)

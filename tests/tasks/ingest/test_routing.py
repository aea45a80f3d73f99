"""From a utility's file to its member's series."""

import os
import shutil
import threading
import time
from pathlib import Path

import pytest

from schemas.config.meter import ReadOptions
from tasks.ingest.loader import HASHED_OPTIONS, load_inbox
from tasks.readers.pool import load_workspace
from tests.support.common import days, load
from tests.support.meter_files import kwh, zipped
from tests.support.pools import CONFIG, drop, export, query, used_kw, with_east, write_config

DAY = days()


def ingest():
    return load_inbox(load_workspace(Path()))


def east_kw(*span):
    assert ingest().rejected == []
    return set(used_kw(*span)["east"].fillna(-1))


def reason():
    [rejection] = ingest().rejected
    assert Path(rejection.file).is_file()
    return rejection.reason


@pytest.fixture(autouse=True)
def _config():
    write_config()


@pytest.mark.parametrize(
    ("keys", "name", "content"),
    [
        ("", "east/a.csv", export(10)),
        ("", "2024/EAST/july/a.csv", export(10, meter="M-100")),
        ("", "a.csv", export(10, column="east (kWh)")),
        ("", "east/a.csv", {"meter_kw": load(DAY, 10)}),
        ('meter = "00 123 456"', "a.csv", export(10, meter="123456")),
        ('meter = "123456"', "west/a.csv", export(10, meter="123456")),
        ('meter = "123456"', "a.csv", export(10, column="123456 kWh")),
        ('meter = "123456"', "east/a.csv", export(10)),
        ('unit = "kWh"', "east/a.csv", export(10, column="Value")),
        ('meter = "M1"\nunit = "kwh"', "a.csv", export(10, meter="M1", column="Value")),
    ],
    ids=range(10),
)
def test_a_file_finds_its_member(keys, name, content):
    with_east(keys)
    drop(name, content)
    assert (east_kw(), used_kw()["west"].count()) == ({10}, 0)


def test_a_zip_may_have_the_members_folders():
    drop("all.zip", "").write_bytes(zipped(**{"east/a.csv": export(10), "west/a.csv": export(20)}))
    assert (east_kw(), set(used_kw()["west"])) == ({10}, {20})


@pytest.mark.parametrize(
    ("keys", "name", "content", "message"),
    [
        ("", "a.csv", export(10), "Move it to its member's folder"),
        ("", "a.csv", export(10, meter="M9"), 'Set meter = "M9"'),
        ('meter = "M1"', "east/a.csv", export(10, meter="M9"), "east lists other meters"),
        ('meter = ["M1", "M2"]', "east/a.csv", export(10), "inbox/east/M1/"),
        ("", "east/a.csv", export(10, column="Value"), 'like unit = "kwh"'),
        ("", "east/a.csv", {"hall_kw": load(DAY, 1), "oven_kw": load(DAY, 1)}, "names an unknown member"),
    ],
    ids=range(6),
)
def test_a_file_whose_member_is_in_doubt_is_rejected(keys, name, content, message):
    with_east(keys)
    drop(name, content)
    assert message in reason()
    assert query("FROM raw_readings") == []


def test_meters_that_no_member_lists_are_left_out_with_a_warning():
    with_east('meter = "M1"')
    drop("a.csv", export(10, meter="M1") + export(20, meter="M2"))
    assert "no member lists the meters M2" in ingest().warnings[0]
    assert east_kw() == {10}


@pytest.mark.parametrize("listed", ['meter = ["M1", "M2"]', ""])
def test_meters_add_up_the_multiplier_applies_once_and_a_correction_covers_them_all(listed):
    with_east(f"multiplier = 40\n{listed}")
    drop("east/M1/a.csv", export(1, meter="M1"))
    drop("east/M2/a.csv", export(2, meter="M2"))
    assert east_kw() == {120}
    drop("fix.csv", {"east_kw": load(DAY[:1], 5)})
    assert east_kw() == {120, 200}
    assert query("SELECT DISTINCT value, unit FROM raw_readings ORDER BY 1") == [
        (0.25, "kwh"),
        (0.5, "kwh"),
        (5, "kw"),
    ]


def test_a_sum_is_missing_while_one_of_its_meters_is():
    with_east('meter = ["M1", "M2"]')
    drop("a.csv", export(1, meter="M1"))
    assert east_kw() == {-1}


def test_one_meter_may_take_over_from_another():
    drop("east/a.csv", export(1, meter="OLD"))
    drop("east/b.csv", export(2, days("2024-07-02"), meter="NEW"))
    assert east_kw("2024-07-01", "2024-07-02") == {1, 2}


def test_one_meter_under_two_names_does_not_count_twice():
    drop("east/a.csv", export(kwh(DAY), meter="M1"), modified=1)
    drop("east/b.csv", export(kwh(DAY), meter="M2"))
    assert "would count twice" in reason()


def test_two_nameless_meters_in_one_folder_are_not_silently_taken_for_one():
    drop("east/a.csv", export(1))
    ingest()
    drop("east/b.csv", export(2))
    assert "If they are of two meters" in ingest().warnings[0]


def test_an_export_in_its_own_file_is_netted_and_missed_when_it_is_late():
    both = days("2024-07-01", "2024-07-02")
    drop("east/in.csv", export(10, both, column="Import kWh"))
    drop("east/out.csv", export(4, column="Export kWh"))
    assert (east_kw(), east_kw("2024-07-02")) == ({6}, {-1})


def test_finer_readings_are_averaged_and_outrank_coarser_ones():
    fine = days(minutes=5)
    drop("east/fine.csv", export(load(fine, 6).where(fine.minute % 15 > 0, 12), fine))
    ingest()
    drop("east/hourly.csv", export(20, days("2024-07-01", "2024-07-02", minutes=60)))
    assert "The finer ones still count" in ingest().warnings[0]
    assert (east_kw(), east_kw("2024-07-02")) == ({8}, {20})


def test_a_file_is_read_again_when_its_options_change_and_later_corrections_stay():
    with_east('unit = "kw"')
    drop("east/a.csv", export(8, column="Value"))
    assert east_kw() == {2}
    drop("fix.csv", {"east_kw": load(DAY[:1], 5)})
    ingest()
    with_east('unit = "kwh"')
    assert (ingest().revised_readings, east_kw()) == (95, {5, 8})
    assert query("SELECT count(*) FROM channel_values") == [(193,)]
    write_config(CONFIG)
    assert "What was stored from inbox/east/a.csv stays" in ingest().warnings[0]
    assert east_kw() == {5, 8}


def test_a_misfiled_file_is_withdrawn_when_moved_but_a_copy_counts_for_both():
    drop("west/a.csv", export(10))
    ingest()
    Path("inbox/west").rename("inbox/east")
    assert (east_kw(), used_kw()["west"].count()) == ({10}, 0)
    shutil.copytree("inbox/east", "inbox/west")
    assert (east_kw(), set(used_kw()["west"])) == ({10}, {10})


def test_an_export_that_grows_retires_its_earlier_version_and_one_that_rolls_does_not():
    for first, last in ((1, 1), (1, 2), (2, 3)):
        drop("east/a.csv", export(10, days(f"2024-07-0{first}", f"2024-07-0{last}")))
        assert ingest().new_readings == 96
    assert query("SELECT file_id FROM current_channels ORDER BY 1") == [(2,), (3,)]
    assert east_kw("2024-07-01", "2024-07-03") == {10}


def test_an_unchanged_inbox_is_not_even_opened(monkeypatch):
    drop("east/a.csv", export(10))
    ingest()
    monkeypatch.delattr("tasks.ingest.inbox_files.read_bytes")
    assert ingest().files == 0


def test_a_file_that_is_being_copied_is_waited_for(monkeypatch):
    monkeypatch.setenv("PEAKPOOL_QUIET_SECONDS", "1.5")
    rows = export(10).splitlines(keepends=True)
    path = drop("east/a.csv", "".join(rows[:20]))

    def copy_the_rest():
        for row in rows[20:]:
            time.sleep(0.01)
            with path.open("a") as file:
                file.write(row)

    copying = threading.Thread(target=copy_the_rest)
    copying.start()
    report = ingest()
    copying.join()
    assert (report.files, report.new_readings) == (1, 96)


def test_files_that_workers_read_count_in_the_same_order(monkeypatch):
    monkeypatch.setattr("tasks.ingest.inbox_files.MIN_BYTES_FOR_WORKERS", 0)
    monkeypatch.setattr("tasks.ingest.inbox_files.FILES_AHEAD", 3)
    monkeypatch.setenv("PEAKPOOL_WORKERS", "2")
    for n in range(8):
        drop(f"east/{n}.csv", export(10 + n), modified=2000 - n)
    drop("east/bad.csv", export(5, column="Value"), modified=1995)
    drop("forecasts/a.csv", {"east_kw": load(DAY, 3)}, modified=1996)
    report = ingest()
    assert (report.files, report.new_readings, report.revised_readings) == (9, 96, 7 * 96)
    [rejection] = report.rejected
    assert rejection.file == "inbox/east/bad.csv"
    assert "--unit" in rejection.reason
    assert set(used_kw()["east"]) == {10}


def test_listed_meters_never_replace_each_other_unless_their_dates_say_so():
    first, second, third = (days(f"2024-07-0{n}") for n in (1, 2, 3))
    drop("a.csv", export(1, first.union(second[:40]), meter="OLD"))
    drop("b.csv", export(2, second[40:].union(third), meter="NEW"))
    with_east('meter = ["OLD", "NEW"]')
    assert east_kw("2024-07-01", "2024-07-03") == {-1}
    old, new = '{ id = "OLD", until = 2024-07-02 }', '{ id = "NEW", since = 2024-07-02, multiplier = 5 }'
    with_east(f"multiplier = 3\nmeter = [{old}, {new}]")
    assert east_kw("2024-07-01", "2024-07-03") == {3, 10}


def test_a_meter_counts_only_within_its_dates():
    both = days("2024-07-01", "2024-07-02")
    with_east('meter = ["M1", { id = "M2", since = 2024-07-02 }]')
    drop("a.csv", export(1, both, meter="M1") + export(2, both, meter="M2"))
    assert (east_kw(), east_kw("2024-07-02")) == ({1}, {3})


def test_a_meter_that_is_taken_off_the_list_no_longer_counts():
    with_east('meter = ["M1", "M2"]')
    drop("a.csv", export(1, meter="M1"))
    gone = drop("b.csv", export(2, meter="M2"))
    assert east_kw() == {3}
    gone.unlink()
    with_east('meter = "M1"')
    assert east_kw() == {1}


@pytest.mark.parametrize(
    ("key", "message"), [('unit = "kw"', "--unit"), ('clock = "UTC"', "differ in clock")]
)
def test_one_members_option_does_not_settle_a_shared_file(key, message):
    with_east(key)
    drop("a.csv", "Start,east,west\n" + "".join(f"{start:%F %R},1,2\n" for start in DAY))
    drop("own.csv", {"east_kw": load(DAY, 7), "west_kw": load(DAY, 8)})
    assert message in reason()
    assert set(used_kw()["east"]) == {7}


def test_an_export_in_its_own_file_revises_nothing():
    drop("east/in.csv", export(10, column="Import kWh"))
    drop("east/out.csv", export(4, column="Export kWh"))
    report = ingest()
    assert (report.revised_readings, report.warnings) == (0, [])


def test_scattered_rows_of_energy_are_not_taken_for_long_intervals():
    drop("east/fix.csv", "Start,kWh\n2024-07-01 10:00,25\n2024-07-01 11:00,25\n")
    assert "own layout" in reason()


def test_readings_under_a_wrong_name_count_until_they_are_withdrawn(ok, refused):
    drop("west.csv", {"west_kw": load(DAY, 5)}, modified=1)
    drop("a.csv", {"west_kw": load(DAY, 10)})
    ingest()
    drop("a.csv", {"east_kw": load(DAY, 10)})
    assert "--withdraw" in ingest().warnings[0]
    assert "Did you mean 'inbox/a.csv'" in refused("ingest", "--withdraw", "inbox/b.csv")
    ok("ingest", "--withdraw", "inbox/a.csv")
    assert (east_kw(), set(used_kw()["west"])) == ({10}, {5})
    Path("inbox/a.csv").unlink()
    load_inbox(load_workspace(Path()), ["./inbox/a.csv"])
    assert east_kw() == {-1}
    assert query("SELECT count(*) FROM channel_values") == [(4 * 96,)]


def test_a_forecast_that_was_taken_for_readings_is_withdrawn_when_moved():
    path = drop("plan.csv", {"east_kw": load(DAY, 10)})
    assert east_kw() == {10}
    Path("inbox/forecasts").mkdir()
    path.rename("inbox/forecasts/plan.csv")
    assert east_kw() == {-1}


def test_new_options_name_the_files_that_they_cannot_reach_until_those_are_back():
    with_east('unit = "kw"')
    first = export(8, column="Value")
    for content in (first, export(8, days("2024-07-02"), column="Value")):
        drop("east/a.csv", content)
        ingest()
    with_east('unit = "kwh"')
    assert "under other settings" in ingest().warnings[-1]
    drop("east/first.csv", first)
    assert east_kw("2024-07-01", "2024-07-02") == {8}
    assert query("FROM file_warnings SEMI JOIN current_channels USING (file_id)") == []


def test_a_file_that_names_no_meter_stays_that_of_the_only_one_when_another_is_listed():
    with_east('meter = { id = "M1", multiplier = 40 }')
    drop("east/a.csv", export(1))
    assert east_kw() == {40}
    with_east('meter = [{ id = "M1", multiplier = 40 }, "M2"]')
    drop("b.csv", export(2, meter="M2"))
    assert east_kw() == {42}


def test_a_member_uses_nothing_outside_its_meters_dates_but_a_hole_on_their_last_day_is_a_gap():
    with_east('meter = [{ id = "M1", until = 2024-07-01 }, { id = "M2", until = 2024-07-01 }]')
    drop("a.csv", export(1, meter="M1") + export(2, DAY[:50].delete(9), meter="M2"))
    assert (east_kw(), east_kw("2024-07-02")) == ({3, -1, 1}, {0})


def test_a_stored_warning_ends_with_its_cause():
    london = CONFIG.replace("America/Los_Angeles", "Europe/London")
    write_config(london)
    drop("east/a.csv", "Multiplier,40\n" + export(1, days("2024-03-31", zone="UTC")))
    assert len(ingest().warnings) == 2
    write_config(london.replace('id = "east"', 'id = "east"\nclock = "UTC"'))
    assert ingest().files == 0
    assert ["multiplier" in warning for (_, warning) in query("FROM file_warnings")] == [True]


def test_a_copy_follows_new_settings_with_its_original_and_undoes_no_correction():
    with_east('meter = "M1"')
    content = export(10, meter="M1")
    drop("june.csv", content, modified=2)
    ingest()
    drop("archive/june.csv", content, modified=1)
    drop("fix.csv", {"west_kw": load(DAY[:1], 5)})
    ingest()
    write_config(CONFIG.replace('id = "west"', 'id = "west"\nmeter = "M1"'))
    assert (east_kw(), set(used_kw()["west"])) == ({-1}, {5, 10})


def test_a_file_that_was_put_back_follows_its_options_there_and_back():
    with_east('unit = "kw"')
    for power_kw in (40, 80, 40):
        drop("east/a.csv", export(power_kw, column="Value"))
        ingest()
    for unit, power_kw in (("kwh", 40), ("kw", 10)):
        with_east(f'unit = "{unit}"')
        assert east_kw() == {power_kw}


@pytest.mark.parametrize("name", ["a.csv", "again.csv"])
def test_a_file_that_a_misfiled_one_overwrote_can_be_put_back(name):
    for power_kw in (10, 50):
        path = drop("east/a.csv", export(power_kw))
        ingest()
    path.rename(drop("west/a.csv", ""))
    assert east_kw() == {-1}
    drop(f"east/{name}", export(10))
    assert (east_kw(), set(used_kw()["west"])) == ({10}, {50})


@pytest.mark.parametrize("rename", [shutil.move, shutil.copy])
def test_a_file_keeps_its_warnings_under_a_new_name_and_is_withdrawn_by_that(rename):
    path = drop("east/a.csv", "Multiplier,40\n" + export(10))
    ingest()
    rename(path, "inbox/east/b.csv")
    assert (ingest().files, len(query("FROM file_warnings"))) == (0, 1)
    path.unlink(missing_ok=True)
    drop("east/b.csv", export(20, DAY[:48]))
    ingest()
    load_inbox(load_workspace(Path()), ["inbox/east/b.csv"])
    assert east_kw() == {20, -1}


def test_zeros_that_run_into_the_future_are_padding_even_when_it_has_come(clock):
    day = days("2190-07-01")
    clock("2190-07-01 12:00")
    drop("east/a.csv", export([0] + [10] * 23 + [0] * 72, day))
    assert "zeros from 2190-07-01 06:00 on" in ingest().warnings[0]
    drop("west/a.csv", export(10, day))
    assert "still to come" in ingest().warnings[0]
    clock("2190-08-01")
    with_east('unit = "kwh"')
    assert (ingest().files, used_kw("2190-07-01")["east"].count()) == (0, 24)


def test_a_folder_that_cannot_be_opened_is_rejected(monkeypatch):
    def scandir(path, original=os.scandir):  # permissions would not stop root
        if Path(path).name == "east":
            raise PermissionError(13, "Permission denied", path)
        return original(path)

    drop("east/a.csv", export(10))
    drop("west/a.csv", export(10))
    monkeypatch.setattr(os, "scandir", scandir)
    report = ingest()
    assert (report.files, [each.file for each in report.rejected]) == (1, ["inbox/east"])


def test_the_stored_digests_keep_their_values(monkeypatch):
    """Other values would make every pool read its files again, and report that they read differently."""
    monkeypatch.setattr("tasks.ingest.loader.version", lambda _: "1.0")
    with_east('meter = "M1"\nunit = "kwh"\nday_first = true\ncolumn = "Value"\nclock = "UTC"')
    drop("east/a.csv", export(10, meter="M1", column="Value"))
    ingest()
    assert query("SELECT digest FROM files") == [
        ("8e9a4fb763f859182cac3fa8470be07fa4d0572e2446a6739624d437a11dc7db",)
    ]
    assert query("SELECT right(state, 16) FROM inbox_seen") == [("e750cb3982344ab1",)]


def test_the_settings_digest_covers_every_option():
    assert set(HASHED_OPTIONS) == set(ReadOptions.model_fields)

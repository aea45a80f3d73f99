import shutil

import pytest

from tests.support.common import days, load
from tests.support.pools import CONFIG, drop, query, used_kw, write_config

DAY = {"east_kw": load(days(), 100), "west_kw": load(days(), 50)}
NOON = "SELECT value FROM raw_readings WHERE member = 'east' AND start = '2024-07-01 19:00Z' ORDER BY file_id"


def correction(value):
    return f"timestamp,east_kw\n2024-07-01T12:00:00-07:00,{value}\n"


def noon_kw():
    return used_kw()["east"].iloc[48]


def counts(report):
    return report["files"], report["new_readings"], report["revised_readings"]


@pytest.fixture(autouse=True)
def _config():
    write_config()


def test_ingesting_a_file_twice_changes_nothing(api_url, ok):
    drop("day.csv", DAY)
    assert counts(ok("ingest")) == (1, 192, 0)
    stored = query("FROM raw_readings"), query("FROM files")
    drop("day.csv", DAY)
    assert counts(ok("ingest")) == (0, 0, 0)
    assert (query("FROM raw_readings"), query("FROM files")) == stored


def test_a_later_file_revises_a_reading_and_the_old_value_is_kept(ok):
    drop("day.csv", DAY)
    ok("ingest")
    drop("a-fix.csv", correction(130), modified=1)  # a later run outranks an older modification time
    assert counts(ok("ingest")) == (1, 0, 1)
    assert (noon_kw(), query(NOON)) == (130, [(100,), (130,)])


def test_a_moved_original_does_not_undo_a_correction_but_a_restored_file_does(ok):
    original = drop("day.csv", DAY)
    ok("ingest")
    drop("fix.csv", correction(130))
    ok("ingest")
    shutil.move(original, "inbox/archived.csv")
    assert counts(ok("ingest")) == (0, 0, 0)
    for value in (140, 130):
        drop("fix.csv", correction(value))
        ok("ingest")
        assert noon_kw() == value


def test_in_one_run_the_newer_file_wins_then_the_later_name_with_a_warning(ok):
    drop("z.csv", correction(1), modified=1000)
    drop("b.csv", correction(3), modified=2000)
    drop("a.csv", correction(2), modified=2000)
    report = ok("ingest")
    assert query(NOON) == [(1,), (2,), (3,)]
    assert "inbox/b.csv and inbox/a.csv disagree" in report["warnings"][1]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (
            "timestamp,east_kw,nort_kw\n2024-07-02T00:00Z,1,1\n",
            "row 1: the column 'nort_kw' names an unknown member",
        ),
        ("timestamp,east_kw\n2024-07-02T12:00Z,1\n2024-07-02T12:00Z,2\n", "rows 2 and 3: conflicting values"),
        ("timestamp,east_kw\n2024-07-02T12:00Z,1\n2024-07-02T12:15Z,oops\n", "row 3, column east_kw: 'oops'"),
    ],
)
def test_a_bad_file_stores_nothing_and_blocks_no_other(cli, bad, cause):
    drop("bad.csv", bad, modified=1)
    drop("good.csv", DAY)
    outcome = cli("ingest", "--json")
    assert (outcome.status, counts(outcome.json)) == (2, (1, 192, 0))
    assert [rejection["file"] for rejection in outcome.json["rejected"]] == ["inbox/bad.csv"]
    assert f"inbox/bad.csv, {cause}" in outcome.err
    assert query("SELECT path, count(*) FROM raw_readings GROUP BY path") == [("inbox/good.csv", 192)]


def test_a_rejected_file_goes_in_once_pool_toml_knows_its_member(ok, refused):
    drop("new.csv", {"north_kw": load(days(), 5)})
    refused("ingest")
    write_config(CONFIG + '[[members]]\nid = "north"\n')
    assert counts(ok("ingest")) == (1, 96, 0)


def test_forecasts_are_kept_apart_from_readings(ok):
    drop("forecasts/day.csv", DAY)
    assert (ok("ingest")["new_forecasts"], query("SELECT count(*) FROM raw_readings")) == (192, [(0,)])
    drop("forecasts/fix.csv", correction(130))
    assert ok("ingest")["revised_forecasts"] == 1


def test_hidden_and_unfinished_files_are_passed_over_and_any_name_is_text(ok):
    for name in (".DS_Store", "~$day.csv", "day.csv.part"):
        drop(name, "junk")
    drop("east/'); DROP TABLE files; --.csv", DAY)
    assert counts(ok("ingest")) == (1, 192, 0)
    assert query("SELECT path FROM files") == [("inbox/east/'); DROP TABLE files; --.csv",)]


@pytest.mark.parametrize(
    ("name", "day", "cause"),
    [("day.csv", "2190-01-01", "in the future"), ("forecast/day.csv", "2024-07-01", "by its name")],
)
def test_a_misplaced_forecast_is_not_taken_for_readings(refused, name, day, cause):
    drop(name, {"east_kw": load(days(day), 5)})
    assert cause in refused("ingest")
    assert query("FROM raw_readings") == []


def test_a_file_that_takes_back_a_correction_is_named_then_and_in_the_settlement(ok):
    drop("export.csv", DAY)
    ok("ingest")
    drop("fix.csv", correction(130))
    assert ok("ingest")["warnings"] == []
    longer = days("2024-07-01", "2024-07-02")
    drop("export.csv", {"east_kw": load(longer, 100), "west_kw": load(longer, 50)})
    for command in ("ingest", "settle"):
        assert "inbox/export.csv took back the correction of 1 of the readings" in str(
            ok(command)["warnings"]
        )


def test_a_file_rotated_onto_a_known_name_is_not_news(ok):
    drop("previous.csv", {"east_kw": load(days("2024-06-01"), 5)})
    current = drop("current.csv", DAY)
    ok("ingest")
    drop("fix.csv", correction(130))
    ok("ingest")
    current.replace("inbox/previous.csv")
    assert counts(ok("ingest")) == (0, 0, 0)

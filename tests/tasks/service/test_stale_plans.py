"""What the service does about a plan from stale readings."""

from tests.support.common import days, load
from tests.support.daily import hourly_pool, readings, tick
from tests.support.pools import drop, query


def west_is_five_days_behind(clock, service=""):
    hourly_pool(service)
    readings("2024-06-03", "2024-06-04")
    readings("2024-06-05", "2024-06-08", members=["east"])
    clock("2024-06-10 08:00")


def test_the_day_is_planned_again_when_the_stale_members_readings_come(clock, receiver):
    west_is_five_days_behind(clock)
    assert tick() == ["2024-06-10"]
    drop("blank.csv", {"east_kw": load(days("2024-06-09", minutes=60), 100), "west_kw": float("nan")})
    assert (tick(), query("SELECT count(*) FROM files")) == ([], [(3,)])
    readings("2024-06-05", "2024-06-09", name="west.csv", members=["west"])
    assert (tick(), tick()) == (["2024-06-10"], [])
    assert query("SELECT status FROM plans") == [("fallback",), ("optimal",)]
    assert receiver.titles().count("a plan is a fallback") == 1


def test_files_that_always_come_late_are_allowed_for_with_silent_hours(clock, ok):
    west_is_five_days_behind(clock, "silent_hours = 200")
    assert ok("dispatch")["status"] == "optimal"

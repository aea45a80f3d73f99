"""A small pool under the service's rules, with the service's runs in this process."""

from contextlib import suppress
from pathlib import Path

from flows import scheduled
from peakpool import PeakpoolError
from tasks.readers.pool import load_workspace
from tasks.service.catch_up import Agenda
from tests.support.common import days, load
from tests.support.pools import CONFIG, drop, write_config

DELIVERED = 'delivery_url_env = "PLAN_URL"\ndelivery_token_env = "PLAN_TOKEN"'


def hourly_pool(service="", name="Test pool"):
    text = CONFIG.replace("interval_minutes = 15", "interval_minutes = 60").replace("Test pool", name)
    write_config(f"{text}\n[service]\n{service}\n")


def readings(first, last=None, name=None, members=("east", "west"), peak_kw=150, **options):
    """East draws 100 kW, and more at 18:00. West draws 20 kW, and its battery rests."""
    times = days(first, last, minutes=60, **options)
    columns = {
        "east_kw": load(times, 100, {18: peak_kw}),
        "west_kw": load(times, 20),
        "west.battery_kw": load(times, 0),
    }
    return drop(name or f"{first}.csv", {key: kw for key, kw in columns.items() if key[:4] in members})


def tick():
    """An ingest, and then whatever is overdue."""
    with suppress(PeakpoolError):
        scheduled.ingest.fn(Path.cwd())
    return catch_up()


def catch_up():
    """Does what is overdue as the deployments would, and returns those days and periods."""
    folder, started = Path.cwd(), []
    while subject := (agenda := Agenda(load_workspace(folder))).next_day() or agenda.next_period():
        assert started.count(str(subject)) < 2, "it would go on for ever"
        started.append(str(subject))
        with suppress(PeakpoolError):
            (scheduled.settle if isinstance(subject, str) else scheduled.dispatch.fn)(folder, subject)
    return started

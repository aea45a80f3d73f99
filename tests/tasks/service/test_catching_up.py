"""What the service does when, after downtime, and after a fault."""

import shutil
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.flow_engine import run_flow
from prefect.states import Running, Scheduled

from flows import scheduled
from flows.runtime.deployments import FLOWS, clear_the_backlog, deployments_of, require_own_name, schedules_of
from flows.runtime.service import Watcher
from flows.settle import settle
from peakpool import InputError
from peakpool.calendar.periods import Period
from tasks.readers.pool import load_workspace
from tasks.service import timetable
from tasks.store.summary import job_lock
from tasks.workspace.journal import edit_journal
from tests.support.common import ZONE
from tests.support.daily import hourly_pool, readings, tick
from tests.support.pools import CONFIG, config_of, query, write_config
from tests.support.processes import wait_for


@pytest.mark.parametrize(
    ("billing_day", "after_days", "period", "due"),
    [
        (1, 3, "2024-06", "2024-07-04 06:00"),
        (1, 0, "2024-06", "2024-07-01 06:00"),
        (15, 3, "2024-12", "2025-01-18 06:00"),
        (28, 3, "2025-01", "2025-03-03 06:00"),
        (28, 3, "2024-06", "2024-08-03 06:00"),
    ],
)
def test_a_settlement_is_due_when_its_cron_line_says(billing_day, after_days, period, due):
    write_config(
        CONFIG.replace(
            "[tariff]", f"[service]\nsettle_after_days = {after_days}\n[tariff]\nbilling_day = {billing_day}"
        )
    )
    workspace, due = load_workspace(Path()), pd.Timestamp(due, tz=ZONE)
    assert timetable.settlement_due(workspace.config, Period.parse(period, billing_day)) == due
    lines = [
        (each.cron, each.timezone) for job in ("dispatch", "settle") for each in schedules_of(workspace)[job]
    ]
    assert lines == [("0 18 * * *", ZONE), (f"0 6 {due.day} * *", ZONE)]


def test_a_time_that_the_clock_skips_is_due_at_the_next_that_it_has():
    config = config_of(CONFIG + '[service]\ndispatch_time = "02:30"')
    assert timetable.plan_due(config, date(2024, 3, 11)) == pd.Timestamp("2024-03-10 03:00", tz=ZONE)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            'dispatch_time = "6 pm"',
            "service.dispatch_time: '6 pm' is not a time of day. Write it like \"18:00\"",
        ),
        ("dispatch_time = 18", "is not a time of day"),
        ("plan_deadline = 17:00:00", "not after dispatch_time, 18:00"),
        ("ingest_minutes = 0", "Give 1 to 1,440"),
        ("ingest_minute = 5", "Did you mean 'ingest_minutes'?"),
        ('delivery_url_env = "http://127.0.0.1/secret"', "the name of an environment variable"),
        ('alert_blocks = ["http://127.0.0.1/secret"]', "PEAKPOOL_ALERT_URLS"),
        ('delivery_token_env = "TOKEN"', "Add delivery_url_env"),
    ],
)
def test_a_slip_under_service_is_named_and_no_secret_is_repeated(refused, keys, message):
    hourly_pool(keys)
    error = refused("status")
    assert (message in error, "/secret" in error) == (True, False)


def test_after_downtime_each_missing_plan_and_settlement_is_made_once(api_url, clock):
    hourly_pool()
    readings("2024-02-01", "2024-06-09")
    with edit_journal(Path()) as journal:
        journal.first_served = pd.Timestamp("2024-05-10", tz=ZONE)
    clock("2024-06-10 19:20")
    # February and March are history: the service was first started after they were due.
    assert tick() == ["2024-06-10", "2024-06-11", "2024-04", "2024-05"]
    assert tick() == []
    today, tomorrow = (pd.read_csv(f"out/dispatch/2024-06-{day}.csv") for day in (10, 11))
    assert (today["timestamp"][0], len(tomorrow)) == ("2024-06-10T20:00:00-07:00", 24)


def test_a_period_that_the_readings_begin_in_is_not_expected(clock):
    hourly_pool()
    readings("2024-05-20", "2024-06-09")
    clock("2024-06-10 23:59")
    assert tick() == ["2024-06-11"]


def test_a_plan_made_blind_is_made_again_when_readings_come(clock):
    hourly_pool()
    clock("2024-06-10 08:00")
    assert (tick(), tick()) == (["2024-06-10"], [])
    readings("2024-06-03", "2024-06-09")
    assert (tick(), tick()) == (["2024-06-10"], [])
    assert query("SELECT status FROM plans") == [("fallback",), ("optimal",)]


def test_a_fault_is_tried_again_at_growing_intervals_with_one_alert(clock, receiver):
    hourly_pool()
    readings("2024-06-03", "2024-06-09")
    Path("out/dispatch/2024-06-10.csv").mkdir(parents=True)
    tried = []
    for minute in range(5):
        clock(f"2024-06-10 08:0{minute}")
        tried += [minute] * len(tick())
    assert (tried, receiver.titles(), query("FROM plans")) == ([0, 1, 3], ["a run failed"], [])
    assert "2024-06-10.csv cannot be written: Is a directory" in receiver.alerts[0]["body"]
    Path("out/dispatch/2024-06-10.csv").rmdir()
    clock("2024-06-10 08:07")
    assert (tick(), tick()) == (["2024-06-10"], [])


def test_a_plan_made_by_hand_after_a_fault_is_not_made_again(clock, ok):
    hourly_pool()
    readings("2024-06-03", "2024-06-09")
    Path("out/dispatch/2024-06-10.csv").mkdir(parents=True)
    clock("2024-06-10 08:00")
    assert tick() == ["2024-06-10"]
    Path("out/dispatch/2024-06-10.csv").rmdir()
    clock("2024-06-10 08:30")
    ok("dispatch", "--date", "2024-06-10", "--as-of", "now")
    assert tick() == []


def test_the_service_keeps_the_invoice_total_of_a_command_that_it_waited_for(api_url, monkeypatch):
    @contextmanager
    def after_the_command(workspace, job):
        settle(workspace.root, "2024-05-01..2024-05-01", 4000)
        with job_lock(workspace, job):
            yield

    hourly_pool()
    readings("2024-05-01")
    monkeypatch.setattr(scheduled, "job_lock", after_the_command)
    scheduled.settle(Path.cwd(), "2024-05-01..2024-05-01")
    assert query("SELECT report->>'invoice_total' FROM results") == [("4000.0",)]


def test_bad_input_is_tried_again_only_when_it_has_changed(clock, receiver, cli):
    hourly_pool("silent_hours = 1000")
    readings("2024-05-01", "2024-05-31", "east.csv", ["east"])
    readings("2024-05-01", "2024-05-10", "west.csv", ["west"])
    clock("2024-06-04 23:59")
    assert tick() == ["2024-06-05", "2024-05"]
    readings("2024-06-01", "2024-06-04")  # these have no bearing on May
    clock("2024-06-05 12:00")
    assert (tick(), receiver.titles()) == ([], ["a run failed"])
    assert "2024-05 has not been settled. The last attempt ended so: " in cli("status").out
    readings("2024-05-11", "2024-05-31", "rest.csv", ["west"])
    assert (tick(), tick(), cli("status").status) == (["2024-05"], [], 0)


def test_only_readings_that_differ_make_a_new_revision(clock, ok, cli):
    hourly_pool("silent_hours = 1000")
    readings("2024-05-01", "2024-06-02", "export.csv")
    clock("2024-06-04 23:59")
    assert tick() == ["2024-06-05", "2024-05"]
    shutil.copy("peakpool.duckdb", "backup")
    readings("2024-05-01", "2024-06-03", "export.csv")
    readings("2024-05-05", name="again.csv")
    write_config(Path("pool.toml").read_text().replace("0.10", "0.11"))
    assert tick() == []

    readings("2024-05-06", name="mended.csv", peak_kw=160)
    ok("ingest")
    assert "1 of the readings behind 2024-05 have changed" in cli("status").out
    assert (tick(), tick()) == (["2024-05"], [])
    Path("inbox/mended.csv").unlink()
    ok("ingest", "--withdraw", "inbox/mended.csv")
    assert (tick(), tick()) == (["2024-05"], [])
    # 31 days of 2,930 kWh, and a peak of 170 kW.
    assert query("SELECT report->>'bill' FROM results") == [("12483.0",), ("13592.4",), ("13391.3",)]


def test_a_late_reading_that_a_ratchet_remembers_revises_the_later_period_too(clock):
    hourly_pool("silent_hours = 1000")
    write_config(
        Path("pool.toml").read_text().replace("20.0 }", "20.0, ratchet = { share = 0.8, months = 11 } }")
    )
    readings("2024-04-01", "2024-06-02")
    clock("2024-06-04 23:59")
    tick()
    readings("2024-04-06", name="mended.csv", peak_kw=230)
    assert tick() == ["2024-05"]
    assert query("SELECT report->>'bill' FROM results") == [("12483.0",), (f"{9083 + 20 * 0.8 * 250}",)]


def test_a_provisional_settlement_becomes_final_once_the_rejected_file_is_gone(clock, receiver):
    hourly_pool("silent_hours = 1000")
    readings("2024-05-01", "2024-06-02")
    Path("inbox/bad.csv").write_text("nonsense")
    clock("2024-06-04 23:59")
    assert (tick(), tick(), receiver.titles()) == (["2024-06-05", "2024-05"], [], ["a file was rejected"])
    Path("inbox/bad.csv").unlink()
    assert (tick(), tick()) == (["2024-05"], [])
    assert query("SELECT report->>'provisional' FROM results") == [("true",), ("false",)]


def test_while_prefect_is_down_the_service_makes_the_plans_itself(clock, receiver):
    hourly_pool()
    readings("2024-06-03", "2024-06-09")
    watcher = Watcher(load_workspace(Path()))
    for moment in ("19:00", "19:01", "19:03", "19:04"):
        clock(f"2024-06-10 {moment}")
        watcher.check(prefect_is_up=False)
    assert query("SELECT day::TEXT, status FROM plans") == [
        ("2024-06-10", "optimal"),
        ("2024-06-11", "optimal"),
    ]
    assert receiver.titles() == ["Prefect is down"]


@pytest.fixture
def deployed(api_url, request, clock):
    """The deployments' ids by job. Their own schedules are far off, and no runner takes their runs."""
    hourly_pool("ingest_minutes = 1440", name=request.node.name[5:40])
    readings("2024-05-01", "2024-06-09")
    clock("2024-06-10 19:00")
    workspace = load_workspace(Path())
    ids = {job: each.apply() for job, each in deployments_of(workspace, workspace.slug).items()}
    yield ids
    with get_client(sync_client=True) as client:
        for each in ids.values():
            client.delete_deployment(each)


def waiting(client, deployment_id):
    runs = client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment_id]}})
    )
    return [run for run in runs if run.state.is_scheduled() and "catch-up" in run.tags]


def execute(flow, run):
    run_flow(flow, flow_run=run, parameters=run.parameters)


def test_deployments_without_the_service_also_tell_of_a_missed_deadline(deployed, clock, receiver, cli):
    with get_client(sync_client=True) as client:
        for moment, titles in (("19:00", []), ("21:00", ["no plan by the deadline"])):
            clock(f"2024-06-10 {moment}")
            execute(scheduled.ingest, client.create_flow_run_from_deployment(deployed["ingest"]))
            assert receiver.titles() == titles
    clock("2024-06-12 08:00")
    assert any("No ingest has begun" in problem for problem in cli("status", "--json").json["problems"])


def test_a_scheduled_run_does_only_what_is_still_due(deployed, clock):
    for moment, price in (("2024-06-10 19:00", "0.10"), ("2024-06-10 19:30", "0.12")):
        clock(moment)
        write_config(Path("pool.toml").read_text().replace("0.10", price))
        for job in ("dispatch", "settle"):
            state = Scheduled(scheduled_time=pd.Timestamp("2024-06-10 18:00", tz=ZONE).to_pydatetime())
            with get_client(sync_client=True) as client:
                run = client.create_flow_run_from_deployment(
                    deployed[job], state=state, tags=["auto-scheduled"]
                )
            execute(FLOWS[job], run)
    assert query("SELECT day::TEXT FROM plans") == [("2024-06-11",)]
    assert query("SELECT period FROM results") == [("2024-05",)]


def test_an_ingest_starts_what_is_overdue_and_each_run_starts_the_next(deployed):
    with get_client(sync_client=True) as client:
        client.pause_deployment(deployed["settle"])
        for _ in range(2):
            execute(scheduled.ingest, client.create_flow_run_from_deployment(deployed["ingest"]))
        assert waiting(client, deployed["settle"]) == []
        client.resume_deployment(deployed["settle"])
        for day in ("2024-06-10", "2024-06-11"):
            [run] = waiting(client, deployed["dispatch"])
            assert (run.parameters["date"], run.name.endswith(day)) == (day, True)
            execute(scheduled.dispatch, run)
        assert waiting(client, deployed["dispatch"]) == []
        assert [run.parameters["period"] for run in waiting(client, deployed["settle"])] == ["2024-05"]


def test_a_restart_closes_dead_runs_and_keeps_those_that_the_operator_asked_for(deployed):
    with get_client(sync_client=True) as client:
        dead, missed, asked = (
            client.create_flow_run_from_deployment(deployed["settle"], state=state, tags=tags)
            for state, tags in ((Running(), []), (Scheduled(), ["catch-up"]), (Scheduled(), []))
        )
        clear_the_backlog(client, load_workspace(Path()).slug)
        ids = FlowRunFilter.model_validate({"id": {"any_": [dead.id, missed.id, asked.id]}})
        left = {run.id: run.state.type.value for run in client.read_flow_runs(flow_run_filter=ids)}
    assert left == {dead.id: "CRASHED", asked.id: "SCHEDULED"}


def test_a_name_that_another_service_is_using_is_refused(deployed):
    Path("other").mkdir()
    shutil.copy("pool.toml", "other")
    with get_client(sync_client=True) as client:
        require_own_name(client, load_workspace(Path("other")))
        client.get_scheduled_flow_runs_for_deployments([deployed["ingest"]])  # as a runner does
        wait_for(lambda: client.read_deployment(deployed["ingest"]).status == "READY")
        require_own_name(client, load_workspace(Path()))
        with pytest.raises(InputError, match="already serves a pool named"):
            require_own_name(client, load_workspace(Path("other")))

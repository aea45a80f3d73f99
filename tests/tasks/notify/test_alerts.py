"""Alerts and the delivery of plans, to real receivers on loopback."""

import socketserver
import threading
from datetime import date
from email import message_from_bytes
from pathlib import Path

import pandas as pd
import pytest
from prefect.blocks.notifications import CustomWebhookNotificationBlock

from flows import scheduled
from flows.runtime.service import Watcher
from peakpool import InputError, PeakpoolError
from tasks.notify import alert_messages
from tasks.notify.alerts import raise_alerts
from tasks.readers.pool import load_workspace
from tasks.service.attempts import attempt
from tasks.service.unattended import raise_due_alerts
from tasks.workspace.journal import JOURNAL
from tests.support.daily import DELIVERED, hourly_pool, readings, tick
from tests.support.pools import write_config

DISPATCH = "dispatch", "--date", "2024-06-10"


@pytest.fixture(autouse=True)
def _pool(clock):
    hourly_pool()
    readings("2024-06-03", "2024-06-09")
    clock("2024-06-10 08:00")


def ingest():
    scheduled.ingest.fn(Path.cwd())


def test_meters_that_fall_silent_are_one_alert_and_another_the_next_time(clock, receiver):
    for moment in ("2024-06-11 23:59", "2024-06-12 00:01", "2024-06-13 09:00"):
        clock(moment)
        ingest()
    [alert] = receiver.alerts
    assert alert["subject"] == "Test pool: a meter is silent"
    assert alert["body"].startswith(
        "east has no readings after 2024-06-10 00:00.\nwest has no readings after 2024-06-10 00:00.\n"
        "Check the"
    )
    readings("2024-06-10", "2024-06-12", members=["east"])
    ingest()
    clock("2024-06-15 09:00")
    ingest()
    assert [alert["body"].partition("\nCheck")[0] for alert in receiver.alerts[1:]] == [
        "east has no readings after 2024-06-13 00:00."
    ]


def test_readings_that_wait_in_the_inbox_after_downtime_are_no_silence(clock, receiver):
    ingest()
    readings("2024-06-10", "2024-06-19")
    clock("2024-06-20 08:00")
    Watcher(load_workspace(Path())).check(prefect_is_up=True)
    ingest()
    assert receiver.alerts == []


def test_a_new_peak_above_the_cap_is_an_alert_and_a_lower_one_is_none(clock, receiver):
    clock("2024-06-10 17:00")
    tick()
    cap_kw = pd.read_csv("out/dispatch/2024-06-10.csv")["peak_cap_kw"].max()
    clock("2024-06-11 08:00")
    for peak_kw in (149, 200, 200):
        readings("2024-06-10", peak_kw=peak_kw)
        ingest()
    [alert] = receiver.alerts
    assert alert["body"].startswith(
        "At 2024-06-10 18:00 the pool set a new peak of 220.0 kW for the charge 'peak', above the plan's cap "
        f"of {cap_kw:.1f} kW."
    )


def test_a_peak_above_the_cap_is_an_alert_also_when_its_readings_come_a_week_late(clock, receiver):
    tick()
    readings("2024-06-10", peak_kw=200)
    readings("2024-06-11", "2024-06-17")
    clock("2024-06-18 08:00")
    ingest()
    assert receiver.titles() == ["a new peak above the cap"]


def test_a_file_that_is_rejected_again_weeks_later_is_a_new_alert(clock, receiver):
    hourly_pool("silent_hours = 1000")
    for day, is_there, alerts in ((10, True, 1), (12, True, 1), (13, False, 1), (25, True, 2)):
        clock(f"2024-06-{day} 08:00")
        Path("inbox/bad.csv").write_text("nonsense") if is_there else Path("inbox/bad.csv").unlink()
        ingest()
        assert receiver.titles() == ["a file was rejected"] * alerts


def test_a_message_that_is_refused_keeps_no_other_back(receiver):
    receiver.answers["alerts"] = [400]
    today = date(2024, 6, 10)
    raise_alerts(
        load_workspace(Path()),
        [alert_messages.silent_meter("east", None), alert_messages.no_plan(today, today, "")],
    )
    assert receiver.titles() == ["no plan by the deadline"]


def test_a_settlement_that_does_not_end_is_one_alert(clock, receiver):
    hourly_pool("silent_hours = 1000")
    readings("2024-05-01", "2024-05-31")
    ingest()
    workspace = load_workspace(Path())
    with attempt(workspace.root, "settle", "2024-05", workspace):
        for moment, alerts in (("13:59", 0), ("14:01", 1), ("15:00", 1)):
            clock(f"2024-06-10 {moment}")
            raise_due_alerts(workspace)
            assert receiver.titles() == ["a run does not end"] * alerts


def test_no_plan_by_the_deadline_is_one_alert(clock, receiver):
    watcher = Watcher(load_workspace(Path()))
    watcher.begin(None)
    tick()
    for moment, expected in (("20:59", 0), ("21:00", 1), ("21:30", 1)):
        clock(f"2024-06-10 {moment}")
        ingest()
        assert receiver.titles() == ["no plan by the deadline"] * expected
    assert "peakpool dispatch --date 2024-06-11" in receiver.alerts[0]["body"]


def test_a_broken_pool_toml_is_one_alert_from_the_service(receiver):
    watcher = Watcher(load_workspace(Path()))
    watcher.begin(None)
    write_config("name = ")
    for _ in range(2):
        with pytest.raises(InputError):
            ingest()
        watcher.check(prefect_is_up=True)
    assert (receiver.titles(), "is not valid TOML" in receiver.alerts[0]["body"]) == (["a run failed"], True)


def test_an_alert_that_does_not_get_through_is_sent_later_and_status_says_so(receiver, cli):
    Path("inbox/bad.csv").write_text("nonsense")
    receiver.answers["alerts"] = [503]
    ingest()
    status = cli("status").out
    assert "address 1: It answered 503." in status
    assert "secret" not in status + Path(JOURNAL).read_text()
    ingest()
    ingest()
    assert (receiver.titles(), "503" in cli("status").out) == (["a file was rejected"], False)


def test_the_service_sends_an_alert_once_even_if_it_cannot_note_that(receiver, monkeypatch):
    def full(*_):
        raise PeakpoolError("No space left on device")

    watcher = Watcher(load_workspace(Path()))
    monkeypatch.setattr("tasks.service.status.LEAST_FREE_BYTES", 10**18)
    monkeypatch.setattr("tasks.workspace.journal.write_atomically", full)
    for _ in range(3):
        watcher.check(prefect_is_up=True)
    assert receiver.titles() == ["the disk needs attention"]


def test_a_block_that_is_saved_in_prefect_gets_alerts_too(api_url, receiver, cli):
    message = {"subject": "saved: {{subject}}"}
    CustomWebhookNotificationBlock(name="ops", url=f"{receiver.url}/alerts", json_data=message).save("ops")
    hourly_pool('alert_blocks = ["custom-webhook/ops", "custom-webhook/absent"]')
    outcome = cli("serve", "--test-alerts")
    assert (outcome.status, "custom-webhook/absent. Prefect has no such block" in outcome.err) == (1, True)
    assert [alert["subject"] for alert in receiver.alerts] == [
        "Test pool: a test",
        "saved: Test pool: a test",
    ]


class Postbox(socketserver.StreamRequestHandler):
    """As much of SMTP as one letter takes."""

    def handle(self):
        self.wfile.write(b"220 \r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 \r\n")
                self.server.letter = message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write(b"250 \r\n")


def test_an_alert_can_be_an_e_mail_in_plain_text(ok, monkeypatch):
    with socketserver.TCPServer(("127.0.0.1", 0), Postbox) as postbox:
        threading.Thread(target=postbox.handle_request, daemon=True).start()
        port = postbox.server_address[1]
        address = f"mailto://127.0.0.1:{port}?from=pool@example.com&to=ops@example.com&smtp=127.0.0.1"
        monkeypatch.setenv("PEAKPOOL_ALERT_URLS", address)
        ok("serve", "--test-alerts")
    assert (postbox.letter["To"], postbox.letter.get_content_type()) == ("ops@example.com", "text/plain")
    assert b"This is a test" in postbox.letter.get_payload(decode=True)


def test_a_service_that_could_not_tell_anyone_does_not_start(refused, monkeypatch):
    assert "nowhere to go" in refused("serve", "--test-alerts")
    hourly_pool(DELIVERED)
    assert "PLAN_URL, which is not set" in refused("serve", "--test-alerts")
    monkeypatch.setenv("PEAKPOOL_ALERT_URLS", "hooks/secret")
    error = refused("serve", "--test-alerts")
    assert ("address 1: That is no address" in error, "secret" in error) == (True, False)


def test_a_plan_is_posted_until_it_is_taken_and_a_repeat_has_the_same_key(ok, receiver):
    hourly_pool(DELIVERED)
    receiver.answers["plans"] = [503, 429]
    assert ok(*DISPATCH)["delivered"] is True
    headers, document = receiver.plans[-1]
    assert (headers["Authorization"], headers["Idempotency-Key"]) == ("Bearer secret-token", document["key"])
    posted, published = pd.DataFrame(document["rows"]), pd.read_csv("out/dispatch/2024-06-10.csv")
    pd.testing.assert_frame_equal(posted.astype(published.dtypes), published)
    for options in ([], ["--as-of", "2024-06-10T07:00"], []):
        ok(*DISPATCH, *options)
    keys = [document["key"] for _, document in receiver.plans]
    # The last is the first plan over again, but it replaces another, so it is news.
    assert [keys.index(key) for key in keys] == [0, 0, 0, 0, 4, 5]


@pytest.mark.parametrize(("answers", "posts"), [([500] * 4, 5), ([401], 1)])
def test_the_service_posts_again_after_a_fault_but_not_after_a_refusal(ok, cli, receiver, answers, posts):
    hourly_pool(DELIVERED)
    receiver.answers["plans"] = list(answers)
    report = ok(*DISPATCH)
    assert (report["delivered"], report["warnings"][-1]) == (
        False,
        f"The plan for 2024-06-10 was not delivered: The webhook answered {answers[0]}.",
    )
    assert cli("status").status == 1
    ingest()
    ingest()
    is_refused = answers == [401]
    assert (len(receiver.plans), cli("status").status) == (posts, is_refused)
    assert receiver.titles() == ["a plan was not delivered"] * is_refused

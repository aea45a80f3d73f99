"""Send each alert once to each channel. One that does not get through is tried again for a day."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from prefect.events import emit_event

from peakpool.errors import InputError, PeakpoolError
from schemas.journal import Alert, RaisedAlert
from schemas.results.common import Rejection
from schemas.results.operations import AlertTestReport
from tasks.notify import alert_messages
from tasks.notify.channels import AlertChannel, alert_channels
from tasks.notify.message import Message
from tasks.step import in_a_run
from tasks.workspace import clock
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import JOURNAL_RETENTION, edit_journal, locked, read_journal

RETRIED_FOR = timedelta(days=1)
TEST = "This is a test of peakpool's alerts.", "Nothing needs doing."
EVENTS = "Prefect's events"

RaisedAlerts = dict[str, RaisedAlert]  # by kind and key


def raise_alerts(
    workspace: Workspace, alerts: Iterable[Alert], remembered: RaisedAlerts | None = None
) -> None:
    """Record the alerts that are new, and send all recent ones to the channels that have not had them.

    A long-lived caller passes `remembered`, a record in memory, as on a full disk the journal keeps none.
    """
    now = clock.utc_now().to_pydatetime()
    with locked(workspace.root, "alerts"):
        journal = read_journal(workspace.root)
        raised = (remembered or {}) | journal.alerts
        for key, alert in (remembered or {}).items():
            raised[key].sent_to = sorted({*raised[key].sent_to, *alert.sent_to})
        new = {key: alert for alert in alerts if (key := f"{alert.kind} {alert.key}") not in raised}
        raised |= {key: RaisedAlert(**dict(alert), raised_at=now) for key, alert in new.items()}
        raised = _unexpired(raised, journal.rejected, now)
        if remembered is None:
            _record(workspace, raised, {})  # what cannot be recorded is not sent, or every run would send it
        recent = [alert for alert in raised.values() if alert.raised_at > now - RETRIED_FOR]
        _emit_events(workspace, recent)
        faults = {channel.name: _send(workspace, channel, recent) for channel in alert_channels(workspace)}
        if remembered is not None:
            remembered.clear()
            remembered |= raised
        with suppress(PeakpoolError):
            _record(workspace, raised, {name: fault for name, fault in faults.items() if fault is not None})


def send_test(workspaces: Sequence[Workspace]) -> AlertTestReport:
    """Send a test message to every channel of every pool. Raises if any channel fails."""
    sent, faults = [], []
    for workspace in workspaces:
        pool, by_channel = " ".join(workspace.config.name.split()), {}
        for channel in alert_channels(workspace):
            try:
                channel.send(Message(pool, "a test", [TEST]))
                sent.append(f"{pool}: {channel.name}")
            except PeakpoolError as error:
                by_channel[channel.name] = str(error)
        faults += [f"{pool}: nothing was sent to {name}. {fault}" for name, fault in by_channel.items()]
        with edit_journal(workspace.root) as journal:
            journal.alert_faults = by_channel
    if faults:
        raise PeakpoolError("\n".join(faults))
    if not sent:
        raise InputError("Alerts have nowhere to go. Set PEAKPOOL_ALERT_URLS, or alert_blocks in pool.toml.")
    return AlertTestReport(sent_to=sent)


def _unexpired(raised: RaisedAlerts, rejections: list[Rejection], now: datetime) -> RaisedAlerts:
    """The alerts to remember. A mended rejection expires soon, as a feed may fail in the same way again."""
    rejected = {alert_messages.rejected_file(each).key for each in rejections}

    def lifetime(alert: RaisedAlert) -> timedelta:
        is_mended = alert.kind == "file.rejected" and alert.key not in rejected
        return RETRIED_FOR if is_mended else JOURNAL_RETENTION

    return {key: alert for key, alert in raised.items() if now - alert.raised_at < lifetime(alert)}


def _send(workspace: Workspace, channel: AlertChannel, alerts: list[RaisedAlert]) -> str | None:
    """Send what the channel has not had. Returns its fault, "" if it had none, or None if nothing was new."""
    by_title = defaultdict(list)
    for alert in alerts:
        if channel.key not in alert.sent_to:
            by_title[alert.title].append(alert)
    fault = ""
    # A feed that stops silences every meter at once. That is one message.
    for title, group in by_title.items():
        texts = [(alert.fact, alert.remedy) for alert in group]
        try:
            channel.send(Message(workspace.config.name, title, texts, str(workspace.root)))
        except PeakpoolError as error:  # it may refuse only this message
            fault = str(error)
            continue
        for alert in group:
            alert.sent_to.append(channel.key)
    return fault if by_title else None


def _emit_events(workspace: Workspace, alerts: list[RaisedAlert]) -> None:
    resource = {"prefect.resource.id": "peakpool.pool", "prefect.resource.name": workspace.config.name}
    for alert in alerts:
        if in_a_run() and EVENTS not in alert.sent_to:
            payload = {"fact": alert.fact, "remedy": alert.remedy}
            emit_event(f"peakpool.{alert.kind}", resource, payload=payload)
            alert.sent_to.append(EVENTS)


def _record(workspace: Workspace, raised: RaisedAlerts, faults: dict[str, str]) -> None:
    with edit_journal(workspace.root) as journal:
        journal.alerts = raised
        journal.alert_faults = {name: text for name, text in (journal.alert_faults | faults).items() if text}

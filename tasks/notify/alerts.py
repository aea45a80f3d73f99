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
from tasks.notify.channels import AlertChannel, channels
from tasks.step import in_a_run
from tasks.workspace import requests
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import KEPT, editing, read_journal
from tasks.workspace.locks import locked

TRIED_FOR = timedelta(days=1)
MOST_FACTS = 30
EVENTS = "Prefect's events"

Raised = dict[str, RaisedAlert]


def raise_alerts(workspace: Workspace, alerts: Iterable[Alert], remembered: Raised | None = None) -> None:
    """`remembered` serves a caller that lives on: on a full disk the journal forgets."""
    now = requests.present().to_pydatetime()
    with locked(workspace.root, "alerts"):
        journal = read_journal(workspace.root)
        raised = (remembered or {}) | journal.alerts
        for key, alert in (remembered or {}).items():
            raised[key].sent_to = sorted({*raised[key].sent_to, *alert.sent_to})
        new = {key: alert for alert in alerts if (key := f"{alert.kind} {alert.key}") not in raised}
        raised |= {key: RaisedAlert(**dict(alert), raised_at=now) for key, alert in new.items()}
        raised = _worth_keeping(raised, journal.rejected, now)
        if remembered is None:
            _keep(workspace, raised, {})  # what cannot be noted is not sent, or every run would send it
        recent = [alert for alert in raised.values() if alert.raised_at > now - TRIED_FOR]
        _emit(workspace, recent)
        faults = {channel.name: _send(workspace, channel, recent) for channel in channels(workspace)}
        if remembered is not None:
            remembered.clear()
            remembered |= raised
        with suppress(PeakpoolError):
            _keep(workspace, raised, {name: fault for name, fault in faults.items() if fault is not None})


def send_test(workspaces: Sequence[Workspace]) -> AlertTestReport:
    sent, faults = [], []
    for workspace in workspaces:
        own = {}
        for channel in channels(workspace):
            try:
                channel.send(
                    f"{_name(workspace)}: a test", "This is a test of peakpool's alerts. Nothing needs doing."
                )
                sent.append(f"{_name(workspace)}: {channel.name}")
            except PeakpoolError as error:
                own[channel.name] = str(error)
        faults += [f"{_name(workspace)}: nothing was sent to {name}. {fault}" for name, fault in own.items()]
        with editing(workspace.root) as journal:
            journal.alert_faults = own
    if faults:
        raise PeakpoolError("\n".join(faults))
    if not sent:
        raise InputError("Alerts have nowhere to go. Set PEAKPOOL_ALERT_URLS, or alert_blocks in pool.toml.")
    return AlertTestReport(sent_to=sent)


def _worth_keeping(raised: Raised, rejections: list[Rejection], now: datetime) -> Raised:
    """A rejection that is over is soon forgotten, as a feed's file may fail in the same way next month."""
    rejected = {alert_messages.rejected_file(each).key for each in rejections}

    def lifetime(alert: RaisedAlert) -> timedelta:
        return TRIED_FOR if alert.kind == "file.rejected" and alert.key not in rejected else KEPT

    return {key: alert for key, alert in raised.items() if now - alert.raised_at < lifetime(alert)}


def _send(workspace: Workspace, channel: AlertChannel, alerts: list[RaisedAlert]) -> str | None:
    """Returns the channel's fault, empty if it has none, or None if it was not tried."""
    by_title = defaultdict(list)
    for alert in alerts:
        if channel.key not in alert.sent_to:
            by_title[alert.title].append(alert)
    fault = ""
    # A feed that stops silences every meter at once. That is one message.
    for title, alike in by_title.items():
        try:
            channel.send(f"{_name(workspace)}: {title}", _body(workspace, alike))
        except PeakpoolError as error:  # it may refuse only this message
            fault = str(error)
            continue
        for alert in alike:
            alert.sent_to.append(channel.key)
    return fault if by_title else None


def _body(workspace: Workspace, alike: list[RaisedAlert]) -> str:
    facts = defaultdict(list)
    for alert in alike[:MOST_FACTS]:
        facts[alert.remedy].append(alert.fact)
    parts = ["\n".join([*own, remedy]) for remedy, own in facts.items()]
    if len(alike) > MOST_FACTS:
        parts.append(f"There are {len(alike) - MOST_FACTS:,} more of these.")
    return "\n\n".join([*parts, f"The pool's folder is {workspace.root}."])


def _emit(workspace: Workspace, alerts: list[RaisedAlert]) -> None:
    for alert in alerts:
        if in_a_run() and EVENTS not in alert.sent_to:
            resource = {
                "prefect.resource.id": "peakpool.pool",
                "prefect.resource.name": workspace.config.name,
            }
            emit_event(
                f"peakpool.{alert.kind}", resource, payload={"fact": alert.fact, "remedy": alert.remedy}
            )
            alert.sent_to.append(EVENTS)


def _keep(workspace: Workspace, raised: Raised, faults: dict[str, str]) -> None:
    with editing(workspace.root) as journal:
        journal.alerts = raised
        journal.alert_faults = {name: text for name, text in (journal.alert_faults | faults).items() if text}


def _name(workspace: Workspace) -> str:
    return " ".join(workspace.config.name.split())

"""Look a pool over, and raise the alerts that it calls for."""

from collections.abc import Iterable
from contextlib import suppress

from peakpool.errors import PeakpoolError
from schemas.journal import Alert, StoreSummary
from tasks.notify import alert_messages
from tasks.notify.alerts import Raised, raise_alerts
from tasks.service.attempts import notice_crashes
from tasks.service.health import GRACE, Health
from tasks.store.summary import read_summary
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import read_journal
from tasks.workspace.requests import now


def watch(workspace: Workspace, others: Iterable[Alert] = (), remembered: Raised | None = None) -> None:
    """A store that is busy or broken must not keep an alert back."""
    with suppress(PeakpoolError):
        notice_crashes(workspace.root)
    journal, moment = read_journal(workspace.root), now(workspace.config)
    try:
        standing = read_summary(workspace, moment, wait_seconds=5)
    except PeakpoolError:
        standing = journal.standing or StoreSummary(as_of=moment.to_pydatetime())
    alerts = [alert_messages.failed_run(run) for run in journal.attempts.values() if run.went_wrong]
    alerts += [
        each for each in Health(workspace, standing, journal, moment).findings() if isinstance(each, Alert)
    ]
    # After downtime the readings wait in the inbox. Only a recent ingest shows that a meter is silent.
    ingest = journal.attempt("ingest", "inbox")
    if not (ingest and ingest.outcome == "done" and moment - ingest.at < GRACE):
        alerts = [alert for alert in alerts if alert.kind != "meter.silent"]
    raise_alerts(workspace, [*alerts, *others], remembered)

"""Record each of the service's runs in the journal, also those that are killed."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from peakpool.errors import InputError, PeakpoolError
from schemas.journal import Attempt, Job, Journal, RunOutcome
from tasks.notify.alert_messages import describe_error
from tasks.workspace import clock
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import JOURNAL_RETENTION, edit_journal, locked, read_journal, try_lock

KILLED = "It was killed, perhaps for want of memory or by a power cut."


@contextmanager
def attempt(root: Path, job: Job, subject: object, workspace: Workspace | None) -> Iterator[None]:
    """Record a run and its outcome. It holds a lock while it runs, so that a free lock reveals a crash."""
    with locked(root, f"{job}-attempt"):
        with edit_journal(root) as journal:
            _mark_crashed(journal, job)
            started = _new_attempt(journal, job, str(subject), workspace)
            oldest = started.at - JOURNAL_RETENTION
            journal.attempts = {key: each for key, each in journal.attempts.items() if each.at > oldest}
            journal.record(started)
        try:
            yield
        except BaseException as error:
            with suppress(PeakpoolError), edit_journal(root) as journal:
                journal.record(_ended(started, _outcome_of(error), describe_error(error)))
            raise
        with edit_journal(root) as journal:
            journal.record(_ended(started, "done"))


def record_crashes(root: Path) -> None:
    """Mark as crashed the runs that the journal shows as running, but whose lock is free."""
    for job in {each.job for each in read_journal(root).attempts.values() if each.outcome == "running"}:
        with try_lock(root, f"{job}-attempt") as is_free:
            if is_free:
                with edit_journal(root) as journal:
                    _mark_crashed(journal, job)


def config_digest(workspace: Workspace, journal: Journal) -> str:
    """A hash of pool.toml, the tariff's files, and whether any file was rejected.

    Besides the readings, these decide whether a run is refused or its result provisional.
    """
    facts = sorted(workspace.texts.items()), bool(journal.rejected)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _new_attempt(journal: Journal, job: Job, subject: str, workspace: Workspace | None) -> Attempt:
    before = journal.attempt(job, subject)
    return Attempt(
        job=job,
        subject=subject,
        at=clock.utc_now().to_pydatetime(),
        failures=before.failures if before else 0,
        failing_since=before.failing_since if before else None,
        file_id=journal.standing.last_file_id if journal.standing else 0,
        circumstances=config_digest(workspace, journal) if workspace else "",
    )


def _ended(started: Attempt, outcome: RunOutcome, message: str = "") -> Attempt:
    ended = started.model_copy(update={"outcome": outcome, "message": message})
    if outcome != "crashed":
        ended.at = clock.utc_now().to_pydatetime()
    if ended.went_wrong:
        ended.failures, ended.failing_since = started.failures + 1, started.failing_since or started.at
    elif outcome == "done":
        ended.failures, ended.failing_since = 0, None
    return ended


def _outcome_of(error: BaseException) -> RunOutcome:
    if isinstance(error, InputError):
        return "refused"
    return "failed" if isinstance(error, Exception) else "interrupted"


def _mark_crashed(journal: Journal, job: Job) -> None:
    for run in list(journal.attempts.values()):
        if (run.job, run.outcome) == (job, "running"):
            journal.record(_ended(run, "crashed", KILLED))

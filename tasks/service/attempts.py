"""Keep track of the service's runs, also of those that are killed."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from peakpool.errors import InputError, PeakpoolError
from schemas.journal import Attempt, Job, Journal, Outcome
from tasks.notify.alert_messages import describe_error
from tasks.pages.summary import printable
from tasks.workspace import requests
from tasks.workspace.folder import Workspace
from tasks.workspace.journal import KEPT, editing, read_journal
from tasks.workspace.locks import if_free, locked
from tasks.workspace.requests import now

KILLED = "It was killed, perhaps for want of memory or by a power cut."


@contextmanager
def attempt(root: Path, job: Job, subject: object, workspace: Workspace | None) -> Iterator[None]:
    """Its lock is held for as long as it is noted as running. So a free lock gives a crash away."""
    with locked(root, f"{job}-attempt"):
        with editing(root) as journal:
            _note_crashes(journal, job)
            begun = _begun(journal, job, str(subject), workspace)
            journal.attempts = {
                key: each for key, each in journal.attempts.items() if each.at > begun.at - KEPT
            }
            journal.note(begun)
        try:
            yield
        except BaseException as error:
            with suppress(PeakpoolError), editing(root) as journal:
                journal.note(_ended(begun, _outcome_of(error), describe_error(error)))
            raise
        with editing(root) as journal:
            journal.note(_ended(begun, "done"))


def notice_crashes(root: Path) -> None:
    for job in {each.job for each in read_journal(root).attempts.values() if each.outcome == "running"}:
        with if_free(root, f"{job}-attempt") as is_free:
            if is_free:
                with editing(root) as journal:
                    _note_crashes(journal, job)


def config_digest(workspace: Workspace, journal: Journal) -> str:
    """All but the readings that decides whether a run is refused, or its result provisional."""
    facts = sorted(workspace.texts.items()), bool(journal.rejected)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _begun(journal: Journal, job: Job, subject: str, workspace: Workspace | None) -> Attempt:
    before = journal.attempt(job, subject)
    return Attempt(
        job=job,
        subject=subject,
        at=requests.present().to_pydatetime(),
        failures=before.failures if before else 0,
        failing_since=before.failing_since if before else None,
        file_id=journal.standing.last_file_id if journal.standing else 0,
        circumstances=config_digest(workspace, journal) if workspace else "",
    )


def _ended(begun: Attempt, outcome: Outcome, message: str = "") -> Attempt:
    ended = begun.model_copy(update={"outcome": outcome, "message": message})
    if outcome != "crashed":
        ended.at = requests.present().to_pydatetime()
    if ended.went_wrong:
        ended.failures, ended.failing_since = begun.failures + 1, begun.failing_since or begun.at
    elif outcome == "done":
        ended.failures, ended.failing_since = 0, None
    return ended


def _outcome_of(error: BaseException) -> Outcome:
    if isinstance(error, InputError):
        return "refused"
    return "failed" if isinstance(error, Exception) else "interrupted"


def _note_crashes(journal: Journal, job: Job) -> None:
    for each in list(journal.attempts.values()):
        if (each.job, each.outcome) == (job, "running"):
            journal.note(_ended(each, "crashed", KILLED))


def log(workspace: Workspace, text: str) -> None:
    line = printable(" ".join(f"{now(workspace.config):%F %T} {workspace.config.name}: {text}".split()))
    with suppress(OSError):  # a log on a full disk must stop no plan
        print(line, file=sys.stderr, flush=True)

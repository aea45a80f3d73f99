"""Take the inbox into the store, one file at a time, so that a bad file blocks no other."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version

from peakpool.errors import InputError
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag, Rejection
from schemas.results.ingest import IngestReport
from schemas.settings import read_settings
from tasks.ingest.inbox_files import arrivals, fetched
from tasks.ingest.loader import Intake
from tasks.ingest.tally import Tally, ingest_summary
from tasks.ingest.withdrawal import withdraw
from tasks.ingest.writer import Ledger
from tasks.pages.artifacts import show_summary
from tasks.pages.summary import Summary
from tasks.readers.pool import LoadedWorkspace
from tasks.readings import series
from tasks.readings.flags import flag_warnings
from tasks.readings.late_readings import note_late_readings
from tasks.readings.screening import screen_readings
from tasks.step import step
from tasks.store.channels import days_of_last_files
from tasks.store.connection import open_store
from tasks.store.files import seen_states, set_seen_states
from tasks.workspace.folder import INBOX
from tasks.workspace.journal import editing

AS_KEYS = (
    'In a pool, such an option is a key of the member in pool.toml, like unit = "kwh" or day_first = true.'
)


@step("ingest the inbox")
def ingest_inbox(workspace: LoadedWorkspace, withdrawn: Sequence[str] = ()) -> IngestReport:
    report = take_in(workspace, withdrawn)
    with editing(workspace.root) as journal:
        journal.rejected = report.rejected
    show_ingest(workspace, report)
    return report


def take_in(workspace: LoadedWorkspace, withdrawn: Sequence[str] = ()) -> IngestReport:
    tally, digest = Tally(list(workspace.warnings)), _digest_of_settings(workspace.config)
    if not (workspace.root / INBOX).is_dir():
        tally.warnings.append(f"There is no folder {workspace.root / INBOX}, so nothing was ingested.")
    with open_store(workspace.store) as store:
        if withdrawn:
            tally.warnings += withdraw(store, workspace, withdrawn)
        present, tally.rejected = arrivals(workspace.root)
        seen = seen_states(store)
        states = {
            each.name: state for each in present if seen.get(each.name) == (state := f"{each.state} {digest}")
        }
        if new := [each for each in present if each.name not in states]:
            intake = Intake(Ledger(store, workspace.config), tally, present)
            with closing(fetched(new, intake.router, read_settings())) as files:
                for name, file in files:
                    try:
                        if isinstance(file, InputError):
                            raise file
                        if intake.take(file):
                            states[name] = f"{file.arrival.state} {digest}"
                    except InputError as error:
                        tally.rejected.append(Rejection(file=name, reason=_for_a_pool(error)))
            intake.ledger.write()
        if states != seen:
            set_seen_states(store, states)
        note_late_readings(store, workspace)
        return tally.report(store)


def _digest_of_settings(config: PoolConfig) -> str:
    """Of all that bears on how a file is read. When it changes, every file of readings is read again."""
    members = [
        (each.id, [meter.id for meter in each.meter], each.stated(), bool(each.battery))
        for each in config.members
    ]
    facts = version("peakpool"), config.timezone, config.interval_minutes, members
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _for_a_pool(error: InputError) -> str:
    return f"{error} {AS_KEYS}" if re.search(r" --[a-z]", str(error)) else str(error)


def show_ingest(workspace: LoadedWorkspace, report: IngestReport) -> None:
    if report.files or report.rejected:
        show_summary(workspace, "ingest", replace(ingest_summary(report), warnings=report.cautions))


@step("check the readings")
def check_new_readings(workspace: LoadedWorkspace, intake: IngestReport) -> list[QualityFlag]:
    marks = []
    with open_store(workspace.store) as store:
        for days, members in days_of_last_files(store, intake.files, workspace.config.timezone).items():
            for first in range(0, len(members), series.MEMBERS_AT_ONCE):
                some = members[first : first + series.MEMBERS_AT_ONCE]
                marks += screen_readings(store, workspace.config, days, some).marks
    show_flags(workspace, marks)
    return marks


def show_flags(workspace: LoadedWorkspace, marks: list[QualityFlag]) -> None:
    if marks:
        show_summary(
            workspace, "suspect-readings", Summary("Readings that look wrong", [], flag_warnings(marks))
        )

"""Take the inbox into the store, one file at a time, so that a bad file blocks no other."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import closing
from importlib.metadata import version

from peakpool.errors import InputError
from schemas.config.pool import PoolConfig
from schemas.results.settlement import IngestReport, Rejection
from schemas.settings import read_settings
from tasks.ingest.arrivals import arrivals
from tasks.ingest.fetching import fetched
from tasks.ingest.intake import Intake
from tasks.ingest.ledger import Ledger
from tasks.ingest.tally import Tally
from tasks.ingest.withdrawal import withdraw
from tasks.pages.artifacts import show_ingest
from tasks.readers.pool import PoolFolder
from tasks.readings.late_readings import note_late_readings
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.files import seen_states, set_seen_states
from tasks.workspace.folder import INBOX
from tasks.workspace.journal import editing

AS_KEYS = (
    'In a pool, such an option is a key of the member in pool.toml, like unit = "kwh" or day_first = true.'
)


@step("ingest the inbox")
def ingest_inbox(pool: PoolFolder, withdrawn: Sequence[str] = ()) -> IngestReport:
    report = take_in(pool, withdrawn)
    with editing(pool.root) as journal:
        journal.rejected = report.rejected
    show_ingest(pool, report)
    return report


def take_in(pool: PoolFolder, withdrawn: Sequence[str] = ()) -> IngestReport:
    tally, digest = Tally(list(pool.warnings)), _digest_of_settings(pool.config)
    if not (pool.root / INBOX).is_dir():
        tally.warnings.append(f"There is no folder {pool.root / INBOX}, so nothing was ingested.")
    with open_store(pool.store) as store:
        if withdrawn:
            tally.warnings += withdraw(store, pool, withdrawn)
        present, tally.rejected = arrivals(pool.root)
        seen = seen_states(store)
        states = {
            each.name: state for each in present if seen.get(each.name) == (state := f"{each.state} {digest}")
        }
        if new := [each for each in present if each.name not in states]:
            intake = Intake(Ledger(store, pool.config), tally, present)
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
        note_late_readings(store, pool)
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

"""Take the inbox into the store, one file at a time, so that a bad file blocks no other."""

import hashlib
import re
import time
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version

from peakpool.channels import Channel
from peakpool.errors import InputError, listing
from schemas.config import PoolConfig
from schemas.results import IngestReport, Rejection
from schemas.settings import read_settings
from tasks.artifacts import show_ingest
from tasks.folder import FORECASTS, INBOX, PoolFolder
from tasks.inputs.cells.reading import WRITE_IT_PLAINLY, Reading
from tasks.inputs.forecast_file import read_forecasts
from tasks.inputs.routing import Routed, Router
from tasks.intake.arrivals import Arrival, arrivals
from tasks.intake.changes import Change
from tasks.intake.fetching import Fetched, fetched
from tasks.intake.ledger import Ledger, digest_of
from tasks.intake.tally import Tally
from tasks.intake.withdrawal import withdraw
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.files import Kind, StoredFile, seen_states, set_seen_states

AS_KEYS = (
    'In a pool, such an option is a key of the member in pool.toml, like unit = "kwh" or day_first = true.'
)


@step("ingest the inbox")
def ingest_inbox(pool: PoolFolder, withdrawn: Sequence[str] = ()) -> IngestReport:
    report = take_in(pool, withdrawn)
    show_ingest(pool, report)
    return report


def take_in(pool: PoolFolder, withdrawn: Sequence[str] = ()) -> IngestReport:
    tally, digest = Tally(list(pool.warnings)), _digest_of_settings(pool.config)
    if not (pool.root / INBOX).is_dir():
        tally.warnings.append(f"There is no folder {pool.root / INBOX}, so nothing was ingested.")
    with open_store(pool.store) as store:
        if withdrawn:
            tally.warnings += withdraw(store, pool, withdrawn)
        present, seen = arrivals(pool.root), seen_states(store)
        states = {each.name: f"{each.state} {digest}" for each in present}
        if new := [each for each in present if seen.get(each.name) != states[each.name]]:
            intake = _Intake(Ledger(store, pool.config), tally, present)
            with closing(fetched(new, intake.router, read_settings())) as files:
                for name, file in files:
                    try:
                        if isinstance(file, InputError):
                            raise file
                        is_done = intake.take(file)
                        states[name] = f"{file.arrival.state} {digest}" * is_done
                    except InputError as error:
                        tally.rejected.append(Rejection(file=name, reason=_for_a_pool(error)))
                        del states[name]
            intake.ledger.write()
        if states != seen:
            set_seen_states(store, states)
        return tally.report(store)


class _Intake:
    def __init__(self, ledger: Ledger, tally: Tally, present: list[Arrival]) -> None:
        self.ledger, self.tally, self.config = ledger, tally, ledger.config
        self.router = Router(self.config.members, self.config.timezone, self.config.interval_minutes)
        self.present = {each.name for each in present}
        self._warned: set[str] = set()

    def take(self, new: Fetched) -> bool:
        """Returns whether the next run may pass over it."""
        name, data = new.arrival.name, new.data
        kind: Kind = "forecasts" if new.arrival.is_a_forecast else "readings"
        file_id = self.ledger.next_file_id
        file = StoredFile(file_id, name, kind, hashlib.sha256(data).hexdigest(), rank=file_id)
        twins = self._twins(file)
        if kind == "forecasts":
            if not twins:
                reading = Reading(name, self.config.timezone, remedy=WRITE_IT_PLAINLY)
                change = self.ledger.add_forecasts(file, read_forecasts(data, reading, self.config))
                self._count(file, change, reading.warnings)
            for misfiled in self.ledger.files_with(file.sha256):
                if misfiled.kind == "readings" and misfiled.path not in self.present:
                    self.ledger.withdraw(misfiled)
                    self.tally.warnings.append(
                        f"{misfiled.path} is now {name}, so its readings are withdrawn."
                    )
            return True
        # The same file, or one that has been moved. A copy in another member's folder is a file of its own.
        earlier = next((each for each in twins[::-1] if each.path == name), None)
        earlier = earlier or next((each for each in twins[::-1] if self._is_gone(each)), None)
        try:
            self._take_readings(replace(file, rank=earlier.rank) if earlier else file, new.read(), twins)
        except InputError as error:
            if not earlier:
                raise
            self.tally.warnings.append(
                f"What was stored from {earlier.path} stays, but now it cannot be read: {error}"
            )
            return False
        return True

    def _is_gone(self, file: StoredFile) -> bool:
        return file.path not in self.present or self.ledger.files_with(file.path)[-1].rank != file.rank

    def _twins(self, file: StoredFile) -> list[StoredFile]:
        """A file that was only copied, moved or touched must not undo the corrections that came after it.

        But one that is put back to an earlier content is news again: that is how a correction is undone.
        """
        here = [each.sha256 for each in self.ledger.files_with(file.path)]
        if file.sha256 in here[:-1] and file.sha256 != here[-1]:
            return []
        return [each for each in self.ledger.files_with(file.sha256) if each.kind == file.kind]

    def _take_readings(self, file: StoredFile, routed: Routed, twins: list[StoredFile]) -> None:
        by_member = routed.by_member
        _refuse_a_forecast(file.path, by_member, self.config)
        file = replace(file, digest=digest_of(by_member), how_read=routed.how_read)
        if any(twin.digest == file.digest for twin in twins):
            return
        self._count(file, self.ledger.add_readings(file, by_member), routed.warnings)
        if file.rank != file.file_id:
            self.tally.warnings.append(
                f"{file.path} now reads differently, or is another member's. Its old reading is withdrawn."
            )
            if any(twin.path == file.path for twin in twins):
                self._warn_of_those_gone(by_member)
        elif members := self.ledger.left_behind(file, by_member):
            self.tally.warnings.append(
                f"{file.path} lacks readings of {listing(members)} that it had before. They still count. If "
                "they were wrong, name the file to: peakpool ingest --withdraw FILE"
            )

    def _warn_of_those_gone(self, members: Iterable[str]) -> None:
        """New settings reach only the files that are still there."""
        for member in set(members) - self._warned:
            self._warned.add(member)
            for file in self.ledger.files_of(member):
                if self._is_gone(file):
                    warning = (
                        f"Readings of {member} from an earlier {file.path} were read under other settings, "
                        f"and that file is gone. If they are affected, put it in {INBOX}/ again."
                    )
                    self.tally.warnings.append(warning)
                    self.ledger.keep_warnings(file, [warning])

    def _count(self, file: StoredFile, change: Change, warnings: list[str]) -> None:
        self.tally.warnings += warnings
        self.ledger.keep_warnings(file, warnings + self.tally.count(file, change, self.ledger.by_rank))


def _digest_of_settings(config: PoolConfig) -> str:
    """Of all that bears on how a file is read. When it changes, every file is read again."""
    members = [
        (each.id, [meter.id for meter in each.meter], each.stated(), bool(each.battery))
        for each in config.members
    ]
    facts = version("peakpool"), config.timezone, config.interval_minutes, members
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _for_a_pool(error: InputError) -> str:
    return f"{error} {AS_KEYS}" if re.search(r" --[a-z]", str(error)) else str(error)


def _refuse_a_forecast(name: str, by_member: dict[str, list[Channel]], config: PoolConfig) -> None:
    """A forecast has the layout of readings, and once stored as such it would be invoiced."""
    remedy = f"Move a forecast to {FORECASTS}/"
    if all(channel.start_s[0] > time.time() for channels in by_member.values() for channel in channels):
        raise InputError(f"{name}: all of its rows lie in the future, so they are no readings. {remedy}.")
    if any("forecast" in part.lower() and part not in config.member_ids for part in name.split("/")):
        raise InputError(f"{name}: by its name this is a forecast. {remedy}, or rename a file of readings.")

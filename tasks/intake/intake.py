"""What one file means for the store: news, a repeat, a move, or another reading of an old one."""

import hashlib
import time
from collections.abc import Iterable
from dataclasses import replace

from peakpool.channels import Channel
from peakpool.errors import InputError, listing
from schemas.config import PoolConfig
from tasks.home import FORECASTS, INBOX
from tasks.inputs.cells.reading import WRITE_IT_PLAINLY, Reading
from tasks.inputs.forecast_file import read_forecasts
from tasks.inputs.routing import Routed, Router
from tasks.intake.arrivals import Arrival
from tasks.intake.changes import Change
from tasks.intake.fetching import Fetched
from tasks.intake.ledger import Ledger, digest_of
from tasks.intake.tally import Tally
from tasks.store.files import Kind, StoredFile, drop_cured_warnings


class Intake:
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
            self._take_forecasts(file, data, is_new=not twins)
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

    def _take_forecasts(self, file: StoredFile, data: bytes, is_new: bool) -> None:
        if is_new:
            reading = Reading(file.path, self.config.timezone, remedy=WRITE_IT_PLAINLY)
            change = self.ledger.add_forecasts(file, read_forecasts(data, reading, self.config))
            self._count(file, change, reading.warnings)
        for old in self.ledger.files_with(file.sha256):
            if old.kind == "readings" and old.path not in self.present:
                self.ledger.withdraw(old)
                self.tally.warnings.append(f"{old.path} is now {file.path}, so its readings are withdrawn.")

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
        if same := [twin for twin in twins if twin.digest == file.digest]:
            if same[-1].rank == file.rank:
                drop_cured_warnings(self.ledger.store, same[-1], routed.warnings)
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


def _refuse_a_forecast(name: str, by_member: dict[str, list[Channel]], config: PoolConfig) -> None:
    """A forecast has the layout of readings, and once stored as such it would be invoiced."""
    remedy = f"Move a forecast to {FORECASTS}/"
    if all(channel.start_s[0] > time.time() for channels in by_member.values() for channel in channels):
        raise InputError(f"{name}: all of its rows lie in the future, so they are no readings. {remedy}.")
    if any("forecast" in part.lower() and part not in config.member_ids for part in name.split("/")):
        raise InputError(f"{name}: by its name this is a forecast. {remedy}, or rename a file of readings.")

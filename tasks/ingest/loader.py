"""What one file means for the store: news, a repeat, a move, or another reading of an old one."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from peakpool.errors import InputError, listing
from tasks.ingest.checks import Change, refuse_a_forecast, still_to_come, without_padding
from tasks.ingest.inbox_files import Arrival, Fetched
from tasks.ingest.tally import Tally
from tasks.ingest.writer import Ledger, digest_of
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.forecasts import read_forecasts
from tasks.readers.routing import Routed, Router
from tasks.store.files import Kind, StoredFile, drop_cured_warnings, first_ingested_s
from tasks.workspace import requests
from tasks.workspace.files import read_bytes
from tasks.workspace.folder import INBOX


class Intake:
    def __init__(self, ledger: Ledger, tally: Tally, present: list[Arrival]) -> None:
        self.ledger, self.tally, self.config = ledger, tally, ledger.config
        self.router = Router(self.config.members, self.config.timezone, self.config.interval_minutes)
        self.register, self.present = ledger.register, {each.name: each for each in present}
        self._warned: set[str] = set()
        self._sha256_at: dict[str, str] = {}
        self._up_to_date: set[str] = set()  # the paths that this run has read

    def take(self, new: Fetched) -> bool:
        """Returns whether the next run may pass over it."""
        name, sha256 = new.arrival.name, hashlib.sha256(new.data).hexdigest()
        self._sha256_at[name] = sha256
        if new.arrival.is_a_forecast:
            self._take_forecasts(self._as_news(name, "forecasts", sha256), new.data)
            return True
        twins = self._twins(name, "readings", sha256)
        own = [each for each in twins if each.path == name]
        if not own:
            self._read_again([each for each in twins if not self._is_gone(each)], new.data)
        try:
            self._take_readings(name, sha256, new.read())
        except InputError as error:
            if not (earlier := own or [each for each in twins if self._is_gone(each)]):
                raise
            self.tally.warnings.append(
                f"What was stored from {earlier[-1].path} stays, but now it cannot be read: {error}"
            )
            return False
        return True

    def _as_news(self, name: str, kind: Kind, sha256: str) -> StoredFile:
        file_id = self.register.next_file_id
        return StoredFile(file_id, name, kind, sha256, rank=file_id)

    def _take_forecasts(self, file: StoredFile, data: bytes) -> None:
        if not self._twins(file.path, file.kind, file.sha256):
            reading = ParseContext(file.path, self.config.timezone, remedy=WRITE_IT_PLAINLY)
            change = self.ledger.add_forecasts(file, read_forecasts(data, reading, self.config))
            self._count(file, change, reading.warnings)
        for old in self.register.with_content(file.sha256):
            if old.kind == "readings" and old.path not in self.present:
                self.ledger.withdraw(old)
                self.tally.warnings.append(f"{old.path} is now {file.path}, so its readings are withdrawn.")

    def _is_gone(self, file: StoredFile) -> bool:
        """By what is at its path now, which this run may not have come to yet."""
        if file.path not in self.present:
            return True
        if file.path not in self._sha256_at:
            with suppress(InputError):
                data = read_bytes(self.present[file.path].path, file.path)
                self._sha256_at[file.path] = hashlib.sha256(data).hexdigest()
        return self._sha256_at.get(file.path, file.sha256) != file.sha256

    def _twins(self, name: str, kind: Kind, sha256: str) -> list[StoredFile]:
        """A file that was only copied, moved or touched must not undo the corrections that came after it.

        But one that is put back to an earlier content is news again: that is how a correction is undone.
        """
        here = [each.sha256 for each in self.register.history(name)]
        if sha256 in here and sha256 != here[-1]:
            return []
        return [each for each in self.register.with_content(sha256) if each.kind == kind]

    def _read_again(self, originals: list[StoredFile], data: bytes) -> None:
        """Before their copy, which new settings would else make look like a file of its own."""
        for file in originals:
            if file.path not in self._up_to_date:
                with suppress(InputError):  # it is reported in its own turn
                    self._take_readings(file.path, file.sha256, self.router.read(file.path, data))

    def _take_readings(self, name: str, sha256: str, routed: Routed) -> None:
        self._up_to_date.add(name)
        zone, now_s = self.config.timezone, requests.present().timestamp()
        refuse_a_forecast(name, routed, self.config, now_s)
        # Padding does not turn into readings when its days have passed.
        is_known = self.register.has_seen(sha256)
        arrived_s = min(now_s, first_ingested_s(self.ledger.store, sha256)) if is_known else now_s
        routed = without_padding(name, routed, zone, arrived_s)
        digest = digest_of(routed.by_member)
        file = replace(self._as_news(name, "readings", sha256), digest=digest, how_read=routed.how_read)
        earlier = self._earlier(file)
        if earlier and earlier.digest == digest and self.ledger.covers(earlier.rank, routed.by_member):
            self._take_a_repeat(file, earlier, routed.warnings)
            return
        file = replace(file, rank=earlier.rank) if earlier else file
        self._count(file, self.ledger.add_readings(file, routed.by_member), routed.warnings)
        self.tally.warnings += still_to_come(name, routed, zone, now_s)
        if earlier and earlier.digest != digest:
            self.tally.warnings.append(
                f"{name} now reads differently, or is another member's. Its old reading is withdrawn."
            )
            if earlier.path == name:
                self._warn_of_those_gone(routed.by_member)
        elif not earlier and (members := self.ledger.left_behind(file, routed.channels)):
            self.tally.warnings.append(
                f"{name} lacks readings of {listing(members)} that it had before. They still count. If "
                "they were wrong, name the file to: peakpool ingest --withdraw FILE"
            )

    def _earlier(self, file: StoredFile) -> StoredFile | None:
        """The same file, or its original. A copy in another member's folder is a file of its own."""
        twins = self._twins(file.path, file.kind, file.sha256)[::-1]
        if own := [each for each in twins if each.path == file.path]:
            return own[0]
        alike, gone = [each for each in twins if each.digest == file.digest], filter(self._is_gone, twins)
        return next(iter(alike), None) or next(gone, None)

    def _take_a_repeat(self, file: StoredFile, earlier: StoredFile, warnings: list[str]) -> None:
        """Its new name is noted, so that it can be corrected and withdrawn under that."""
        file, here = replace(file, rank=earlier.rank), self.register.history(file.path)
        if earlier.path == file.path:
            drop_cured_warnings(self.ledger.store, earlier, warnings)
        elif self._is_gone(earlier):
            drop_cured_warnings(self.ledger.store, replace(earlier, path=file.path), warnings)
            self.ledger.add_name(replace(file, kind="move"))
        elif not here or (here[-1].rank, here[-1].digest) != (file.rank, file.digest):
            self.ledger.add_name(replace(file, kind="copy"))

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
        self.ledger.keep_warnings(file, warnings + self.tally.count(file, change, self.register.by_rank))
        self.ledger.finish(file)

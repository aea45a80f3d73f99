"""One run's additions to the store. Many small files go in as one transaction, and none goes in by half."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.readings.channels import Channel
from peakpool.readings.metering import Received, as_received
from schemas.config.pool import PoolConfig
from tasks.ingest.checks import Change, compare, refuse_twins
from tasks.store.channels import (
    ROWS_AT_ONCE,
    Stored,
    add_channels,
    current_channels,
    last_channel_id,
    retire,
    with_readings,
)
from tasks.store.connection import Store, transaction
from tasks.store.corrections import add_revisions
from tasks.store.files import (
    StoredFile,
    add_file_warnings,
    add_files,
    drop_warnings_about,
    file_entries,
)
from tasks.store.forecasts import add_forecasts


class Ledger:
    def __init__(self, store: Store, config: PoolConfig) -> None:
        self.store, self.config = store, config
        self.register = Register(file_entries(store))
        self._channels, self._last_channel_id = current_channels(store), last_channel_id(store)
        self._unwritten_files: list[StoredFile] = []
        self._unwritten: list[Stored] = []
        self._unwritten_rows = 0
        self._unwritten_warnings: list[tuple[int, str]] = []
        self._retired: list[Stored] = []  # these two are of the file that is being added
        self._revisions: dict[str, pd.DataFrame] = {}

    def files_of(self, member: str) -> list[StoredFile]:
        """Those whose readings count."""
        ranks = {each.received.rank for each in self._channels[member]}
        return [self.register.by_rank[rank] for rank in sorted(ranks)]

    def covers(self, rank: int, by_member: dict[str, list[Channel]]) -> bool:
        """Whether that file still counts, or a later one in its place. The later one may have moved away."""
        return all(
            any(each.received.rank >= rank and _spans(each.received, new) for each in self._channels[member])
            for member, channels in by_member.items()
            for new in channels
        )

    def add_name(self, move_or_copy: StoredFile) -> None:
        self._enter(move_or_copy, [], [])

    def keep_warnings(self, file: StoredFile, warnings: list[str]) -> None:
        self._unwritten_warnings += [(file.file_id, warning) for warning in warnings]

    def finish(self, file: StoredFile) -> None:
        """Call this once an added file has its warnings. Were they written later, a kill could lose them."""
        if self._retired or self._revisions or self._unwritten_rows > ROWS_AT_ONCE:
            with transaction(self.store):
                self._write()
                retire(self.store, self._retired, file.file_id)
                for member, revised in self._revisions.items():
                    add_revisions(self.store, file.file_id, member, revised)
            self._retired, self._revisions = [], {}

    def withdraw(self, file: StoredFile) -> None:
        """Its readings stay in the store, but no longer count."""
        file_id = self.register.next_file_id
        withdrawal = replace(file, file_id=file_id, kind="withdrawal", digest="", how_read="")
        self._enter(withdrawal, [], retired := self._of_ranks({file.rank}))
        with transaction(self.store):
            self._write()
            retire(self.store, retired, withdrawal.file_id)
            for path in self.register.paths_of(file):
                drop_warnings_about(self.store, path)

    def left_behind(self, file: StoredFile, channels: list[Channel]) -> list[str]:
        """The members for whom an earlier version of the file still counts, within this one's span."""
        if not (earlier := {e.rank for e in self.register.versions(file.path) if e.rank < file.rank}):
            return []
        first_s, end_s = min(each.start_s[0] for each in channels), max(each.end_s[-1] for each in channels)
        stored = self._of_ranks(earlier)
        return sorted({e.member for e in stored if first_s <= e.received.first_s < e.received.end_s <= end_s})

    def add_forecasts(self, file: StoredFile, values: pd.DataFrame) -> Change:
        self.write()
        with transaction(self.store):
            add_files(self.store, [file])
            counts = add_forecasts(self.store, file.file_id, values, self.config.interval_minutes)
        self.register.note(file)
        change = Change(new=counts.pop(None, 0))
        change.revised_by_rank.update({rank: count for rank, count in counts.items() if rank})
        return change

    def add_readings(self, file: StoredFile, by_member: dict[str, list[Channel]]) -> Change:
        """With the rank of an earlier file, it takes that one's place."""
        change, incoming, revisions = Change(), list[Stored](), {}
        retired = self._of_ranks({file.rank}) if file.rank in self.register.by_rank else []
        for member, channels in by_member.items():
            received = as_received(channels, file.rank)
            span_s = min(each.first_s for each in received), max(each.end_s for each in received)
            known = self._known(member, *span_s)
            retired += [each for each in known if self._is_outdated(each, file, channels)]
            gone = {each.channel_id for each in retired}
            kept = [each.received for each in known if each.channel_id not in gone]
            refuse_twins(kept, received, self.config.by_id[member], self.config, file.path)
            compare([each.received for each in known], kept, received, self.config, change)
            if change.revisions and file.rank == file.file_id:
                revisions[member] = pd.concat(change.revisions)
            change.revisions = []
            for each, channel in zip(received, channels, strict=True):
                self._last_channel_id += 1
                incoming.append(Stored(self._last_channel_id, file.file_id, member, channel.unit, each))
        self._enter(file, incoming, retired)
        self._retired, self._revisions = retired, revisions
        return change

    def write(self) -> None:
        if self._unwritten_files or self._unwritten_warnings:
            with transaction(self.store):
                self._write()

    def _write(self) -> None:
        add_files(self.store, self._unwritten_files)
        add_channels(self.store, self._unwritten)
        add_file_warnings(self.store, self._unwritten_warnings)
        self._unwritten_files, self._unwritten, self._unwritten_warnings = [], [], []
        self._unwritten_rows = 0

    def _of_ranks(self, ranks: set[int]) -> list[Stored]:
        return [each for own in self._channels.values() for each in own if each.received.rank in ranks]

    def _enter(self, file: StoredFile, incoming: list[Stored], retired: list[Stored]) -> None:
        self.register.note(file)
        self._unwritten_files.append(file)
        self._unwritten += incoming
        self._unwritten_rows += sum(
            len(each.received.channel.values) for each in incoming if each.received.channel
        )
        for gone in retired:
            self._channels[gone.member] = [
                each for each in self._channels[gone.member] if each.channel_id != gone.channel_id
            ]
        for each in incoming:
            self._channels[each.member].append(replace(each, received=replace(each.received, channel=None)))

    def _known(self, member: str, first_s: int, end_s: int) -> list[Stored]:
        """The member's channels. Those that touch this span have their readings."""
        own = self._channels[member]
        touching = [each for each in own if each.overlaps(first_s, end_s)]
        if not touching:
            return list(own)
        unwritten = {each.channel_id: each for each in self._unwritten if each.member == member}
        written = [each for each in own if each.channel_id not in unwritten]
        return [*with_readings(self.store, written, first_s, end_s), *unwritten.values()]

    def _is_outdated(self, old: Stored, file: StoredFile, channels: list[Channel]) -> bool:
        """An export that grows repeats all that it had. Its earlier versions then count for nothing."""
        earlier = old.received
        is_a_version = earlier.rank < file.rank and self.register.by_rank[earlier.rank].path == file.path
        if not earlier.channel or not is_a_version:
            return False
        return any(
            _is_alike(earlier, new)
            and new.start_s[0] <= earlier.first_s
            and new.end_s[-1] >= earlier.end_s
            and np.isin(_keys(earlier.channel), _keys(new)).all()
            for new in channels
        )


def _is_alike(stored: Received, new: Channel) -> bool:
    return (new.meter, new.quantity, new.register) == (stored.meter, stored.quantity, stored.register)


def _spans(stored: Received, new: Channel) -> bool:
    return bool(_is_alike(stored, new) and stored.first_s <= new.start_s[0] and new.end_s[-1] <= stored.end_s)


def _keys(channel: Channel) -> np.ndarray:
    return channel.start_s * 2048 + channel.minutes


def digest_of(by_member: dict[str, list[Channel]]) -> str:
    digest = hashlib.sha256()
    for member, channels in sorted(by_member.items()):
        for each in channels:
            digest.update(repr((member, each.meter, each.quantity, each.register, each.unit)).encode())
            for array in (_keys(each), each.values, each.estimated):
                digest.update(array.tobytes())
    return digest.hexdigest()


class Register:
    def __init__(self, entries: Iterable[StoredFile]) -> None:
        self.next_file_id = 1
        self.by_rank: dict[int, StoredFile] = {}  # as last read, and under the path that it was last moved to
        self._by_content: dict[str, set[int]] = defaultdict(set)
        self._by_path: dict[str, list[StoredFile]] = defaultdict(list)
        for entry in entries:
            self.note(entry)

    def note(self, entry: StoredFile) -> None:
        self.next_file_id = entry.file_id + 1
        if entry.rank not in self.by_rank:  # a content that is put back takes over from its first time there
            ranks = self._by_content[entry.sha256]
            ranks -= {rank for rank in ranks if self.by_rank[rank].path == entry.path}
            ranks.add(entry.rank)
        if entry.kind == "move":
            self.by_rank[entry.rank] = replace(self.by_rank[entry.rank], path=entry.path)
        elif entry.kind != "copy":
            self.by_rank[entry.rank] = entry
        self._by_path[entry.path].append(entry)

    def with_content(self, sha256: str) -> list[StoredFile]:
        """The oldest first."""
        files = [self.by_rank[rank] for rank in sorted(self._by_content[sha256])]
        return [file for file in files if file.kind != "withdrawal"]

    def has_seen(self, sha256: str) -> bool:
        """Even if it was withdrawn."""
        return bool(self._by_content[sha256])

    def history(self, path: str) -> list[StoredFile]:
        """What has been seen there, in that order, unless it was withdrawn."""
        return [entry for entry in self._by_path[path] if self.by_rank[entry.rank].kind != "withdrawal"]

    def versions(self, path: str) -> list[StoredFile]:
        """Without those that have moved on and become another member's."""
        pairs = [(entry, self.by_rank[entry.rank]) for entry in self.history(path)]
        return list(
            dict.fromkeys(now for then, now in pairs if now.path == path or now.digest == then.digest)
        )

    def paths_of(self, file: StoredFile) -> list[str]:
        return [path for path, seen in self._by_path.items() if any(each.rank == file.rank for each in seen)]

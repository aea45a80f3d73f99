"""Write an ingest's files to the store. Many small files share a transaction, and none is split over two."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from peakpool.arrays import Ints
from peakpool.readings.channels import Channel
from peakpool.readings.metering import FileChannel, file_channels
from schemas.config.pool import PoolConfig
from tasks.ingest.checks import FileChanges, count_changes, refuse_duplicate_meter
from tasks.ingest.file_index import FileIndex
from tasks.store.channels import ROWS_AT_ONCE, StoredChannel, add_channels, current_channels, with_readings
from tasks.store.connection import Store, append_rows, last_id, transaction
from tasks.store.corrections import add_corrections
from tasks.store.files import StoredFile, add_files, drop_warnings_about, stored_files
from tasks.store.forecasts import add_forecasts

COMPLETE = " complete"  # ends the digest of a file that has all of a meter's registers. Format 1 lacked it.


@dataclass
class _Batch:
    """What the next transaction will write."""

    files: list[StoredFile] = field(default_factory=list)
    channels: list[StoredChannel] = field(default_factory=list)
    readings: int = 0  # in those channels
    warnings: list[tuple[int, str]] = field(default_factory=list)  # each with its file_id
    retired: list[tuple[int, int]] = field(default_factory=list)  # a channel_id, and the file_id that ends it
    corrections: list[pd.DataFrame] = field(default_factory=list)
    withdrawn_paths: list[str] = field(default_factory=list)


class StoreWriter:
    """Adds files in batches. Its index and its queries include those that are not written yet."""

    def __init__(self, store: Store, config: PoolConfig) -> None:
        self.store, self.config = store, config
        self.index = FileIndex(stored_files(store))
        self._channels = current_channels(store)
        self._last_channel_id = last_id(store, "channels", "channel_id")
        self._batch = _Batch()

    def add_readings(self, file: StoredFile, by_member: dict[str, list[Channel]]) -> FileChanges:
        """Add a file of readings. If it has the rank of an earlier file, it replaces that one."""
        changes, added, corrections = FileChanges(), list[StoredChannel](), []
        retired = self._of_ranks({file.rank}) if file.rank in self.index.by_rank else []
        for member, channels in by_member.items():
            incoming = file_channels(channels, file.rank)
            stored = self._stored(member, *_span_s(channels))
            retired += [each for each in stored if self._is_superseded(each, file, channels)]
            retired_ids = {each.channel_id for each in retired}
            kept = [each.received for each in stored if each.channel_id not in retired_ids]
            refuse_duplicate_meter(kept, incoming, self.config.by_id[member], self.config, file.path)
            revised = count_changes([each.received for each in stored], kept, incoming, self.config, changes)
            corrections += [rows.assign(file_id=file.file_id, member=member) for rows in revised]
            for each, channel in zip(incoming, channels, strict=True):
                self._last_channel_id += 1
                added.append(StoredChannel(self._last_channel_id, file.file_id, member, channel.unit, each))
        # Only now can the file no longer be refused.
        self.add_entry(file)
        self._retire(retired, file)
        for new in added:
            self._channels[new.member].append(replace(new, received=replace(new.received, channel=None)))
        self._batch.channels += added
        self._batch.readings += sum(len(each.values) for own in by_member.values() for each in own)
        if file.rank == file.file_id:  # a file that is only read again corrects nothing
            self._batch.corrections += corrections
        return changes

    def add_forecasts(self, file: StoredFile, values: pd.DataFrame) -> FileChanges:
        self.flush()
        with transaction(self.store):
            add_files(self.store, [file])
            counts = add_forecasts(self.store, file.file_id, values, self.config.interval_minutes)
        self.index.add(file)
        return FileChanges(
            counts.get(None, 0), Counter({rank: count for rank, count in counts.items() if rank})
        )

    def add_entry(self, file: StoredFile) -> None:
        """Add a row to `files`, which is all that a move or a copy needs."""
        self.index.add(file)
        self._batch.files.append(file)

    def add_warnings(self, file: StoredFile, warnings: list[str]) -> None:
        self._batch.warnings += [(file.file_id, warning) for warning in warnings]

    def withdraw(self, file: StoredFile) -> None:
        """Make a file's readings count no longer. They stay in the store."""
        entry = replace(file, file_id=self.index.next_file_id, kind="withdrawal", digest="", how_read="")
        self.add_entry(entry)
        self._retire(self._of_ranks({file.rank}), entry)
        self._batch.withdrawn_paths += self.index.paths_of(file)
        self.flush()

    def flush_if_due(self) -> None:
        """Flush a large or correcting batch. Add a file's warnings first, or a kill could lose them."""
        if self._batch.retired or self._batch.corrections or self._batch.readings > ROWS_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        """Write the batch in one transaction."""
        batch, self._batch = self._batch, _Batch()
        with transaction(self.store):
            add_files(self.store, batch.files)
            add_channels(self.store, batch.channels)
            append_rows(self.store, "file_warnings", batch.warnings)
            append_rows(self.store, "retired_channels", batch.retired)
            add_corrections(self.store, batch.corrections)
            drop_warnings_about(self.store, batch.withdrawn_paths)

    def files_of(self, member: str) -> list[StoredFile]:
        """The files whose readings count for this member."""
        ranks = {each.received.rank for each in self._channels[member]}
        return [self.index.by_rank[rank] for rank in sorted(ranks)]

    def covers(self, rank: int, by_member: dict[str, list[Channel]]) -> bool:
        """Whether that file, or a later one, still supplies these channels. The later may have moved away."""
        return all(
            any(each.received.rank >= rank and _spans(each.received, new) for each in self._channels[member])
            for member, channels in by_member.items()
            for new in channels
        )

    def members_dropped_from(self, file: StoredFile, channels: list[Channel]) -> list[str]:
        """The members for whom an earlier version of the file still counts, within this one's span."""
        if not (earlier := {e.rank for e in self.index.versions(file.path) if e.rank < file.rank}):
            return []
        first_s, end_s = _span_s(channels)
        stored = self._of_ranks(earlier)
        return sorted({e.member for e in stored if first_s <= e.received.first_s < e.received.end_s <= end_s})

    def _of_ranks(self, ranks: set[int]) -> list[StoredChannel]:
        return [each for own in self._channels.values() for each in own if each.received.rank in ranks]

    def _retire(self, channels: list[StoredChannel], by_file: StoredFile) -> None:
        for old in channels:
            self._batch.retired.append((old.channel_id, by_file.file_id))
            own = self._channels[old.member]
            own[:] = [each for each in own if each.channel_id != old.channel_id]

    def _stored(self, member: str, first_s: int, end_s: int) -> list[StoredChannel]:
        """The member's current channels. Those that overlap this span have their readings."""
        own = self._channels[member]
        if not any(each.overlaps(first_s, end_s) for each in own):
            return list(own)
        unwritten = {each.channel_id: each for each in self._batch.channels if each.member == member}
        written = [each for each in own if each.channel_id not in unwritten]
        return [*with_readings(self.store, written, first_s, end_s), *unwritten.values()]

    def _is_superseded(self, stored: StoredChannel, file: StoredFile, channels: list[Channel]) -> bool:
        """Whether a channel is from an earlier version of a growing file that repeats all its intervals."""
        old = stored.received
        is_a_version = old.rank < file.rank and self.index.by_rank[old.rank].path == file.path
        if not old.channel or not is_a_version:
            return False
        return any(
            _is_same_series(old, new)
            and new.start_s[0] <= old.first_s
            and new.end_s[-1] >= old.end_s
            and np.isin(_interval_keys(old.channel), _interval_keys(new)).all()
            for new in channels
        )


def readings_digest(by_member: dict[str, list[Channel]]) -> str:
    """A hash of what was read from a file. Stores hold it, so the bytes that it hashes must never change."""
    digest = hashlib.sha256()
    for member, channels in sorted(by_member.items()):
        for each in channels:
            digest.update(repr((member, each.meter, each.quantity, each.register, each.unit)).encode())
            for array in (_interval_keys(each), each.values, each.estimated):
                digest.update(array.tobytes())
    return digest.hexdigest() + COMPLETE * any(each.complete for own in by_member.values() for each in own)


def _span_s(channels: list[Channel]) -> tuple[int, int]:
    return min(int(each.start_s[0]) for each in channels), max(int(each.end_s[-1]) for each in channels)


def _is_same_series(old: FileChannel, new: Channel) -> bool:
    return (new.meter, new.quantity, new.register) == (old.meter, old.quantity, old.register)


def _spans(old: FileChannel, new: Channel) -> bool:
    return bool(_is_same_series(old, new) and old.first_s <= new.start_s[0] and new.end_s[-1] <= old.end_s)


def _interval_keys(channel: Channel) -> Ints:
    """Each reading's start and length as one number."""
    return channel.start_s * 2048 + channel.minutes

"""Load the inbox into the store, one file at a time, so that a bad file blocks no other."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from itertools import chain

from peakpool.errors import InputError, listing
from schemas.config.pool import PoolConfig
from schemas.results.common import Rejection
from schemas.results.ingest import IngestReport
from tasks.ingest.checks import (
    FileChanges,
    conflict_warnings,
    future_warnings,
    refuse_forecast,
    without_padding,
)
from tasks.ingest.inbox_files import FileContent, InboxFile, list_inbox, read_files, rejection
from tasks.ingest.writer import COMPLETE, StoreWriter, readings_digest
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.forecasts import read_forecasts
from tasks.readers.meters.routing import RoutedFile, Router
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.late_readings import note_late_readings
from tasks.store.connection import Store, open_store
from tasks.store.corrections import undone_corrections
from tasks.store.files import (
    StoredFile,
    add_missing_warnings,
    drop_cured_warnings,
    first_ingested_s,
    seen_states,
    set_seen_states,
)
from tasks.workspace import clock
from tasks.workspace.files import read_bytes
from tasks.workspace.folder import INBOX

# The fields of ReadOptions, in the order in which stored digests have them. A new one goes at the end.
HASHED_OPTIONS = (
    "unit",
    "stamps",
    "day_first",
    "month_first",
    "cumulative",
    "column",
    "export_column",
    "clock",
    "decimal_mark",
)


def load_inbox(workspace: LoadedWorkspace, withdrawn: Sequence[str] = ()) -> IngestReport:
    """Withdraw the named files, and then store whatever is new or changed in the inbox."""
    with open_store(workspace.store) as store:
        loader = _Loader(store, workspace)
        if withdrawn:
            loader.withdraw(withdrawn)
        loader.load_changed_files()
        note_late_readings(store, workspace)
        return loader.report()


def settings_digest(config: PoolConfig) -> str:
    """A hash of all that affects how a file is read. When it changes, every file is read again."""
    members: list[tuple[object, ...]] = []
    for member in config.sites:
        stated = member.stated()
        options = {key: stated[key] for key in HASHED_OPTIONS if key in stated}
        members.append((member.id, [meter.id for meter in member.meter], options, bool(member.battery)))
        multipliers = [member.multiplier_of(meter.key) for meter in member.meter] or [member.multiplier]
        if set(multipliers) != {1}:  # they decide whether a multiplier in a file is warned of
            members[-1] += (multipliers,)
    settings = version("peakpool"), config.timezone, config.interval_minutes, members
    return hashlib.sha256(repr(settings).encode()).hexdigest()[:16]


class _Loader:
    """One ingest. It decides whether each file is new, a repeat, a move, or an old one read differently."""

    def __init__(self, store: Store, workspace: LoadedWorkspace) -> None:
        self.store, self.root, self.config = store, workspace.root, workspace.config
        self.router = Router(self.config.sites, self.config.timezone, self.config.interval_minutes)
        files, self.rejected = list_inbox(self.root)
        self.inbox = {file.name: file for file in files}
        self.warnings = list(workspace.warnings)
        if not (self.root / INBOX).is_dir():
            self.warnings.append(f"There is no folder {self.root / INBOX}, so nothing was ingested.")
        self._counts: Counter[str] = Counter()  # by the report's field
        self._added_file_ids: set[int] = set()
        self._parsed_paths: set[str] = set()
        self._warned_members: set[str] = set()
        self._sha256_by_path: dict[str, str] = {}

    @cached_property
    def writer(self) -> StoreWriter:
        """Made on first use: it loads the list of all stored files, and most runs find nothing new."""
        return StoreWriter(self.store, self.config)

    def withdraw(self, names: Sequence[str]) -> None:
        """Take back the readings of every version of these files, or of none if a name is unknown."""
        files = [file for name in names for file in self.writer.index.to_withdraw(name, self.root)]
        set_seen_states(self.store, {})  # the whole inbox is read again, as it may hold a copy of these
        for file in dict.fromkeys(files):
            self.writer.withdraw(file)
        self.warnings += [
            f"What was stored from {name} is withdrawn. If it is still in the inbox, it counts as it is now."
            for name in names
        ]

    def load_changed_files(self) -> None:
        """Load the files whose size, times or settings are not those of the last run."""
        seen, digest = seen_states(self.store), settings_digest(self.config)

        def state(file: InboxFile) -> str:
            settings = digest + self.router.battery_settings(file.name)
            return f"{file.size} {file.modified_ns} {file.changed_ns} {settings}"

        states = {name: seen[name] for name, file in self.inbox.items() if seen.get(name) == state(file)}
        if changed := [file for name, file in self.inbox.items() if name not in states]:
            with closing(read_files(changed, self.router)) as contents:
                for content in contents:
                    if isinstance(content, Rejection):
                        self.rejected.append(content)
                    elif self._load(content):
                        states[content.file.name] = state(content.file)
            self.writer.flush()
        if states != seen:
            set_seen_states(self.store, states)

    def report(self) -> IngestReport:
        if self._counts["revised_readings"]:
            self.warnings += undone_corrections(self.store, since_file_id=min(self._added_file_ids))
        return IngestReport(
            files=len(self._added_file_ids),
            new_readings=self._counts["new_readings"],
            revised_readings=self._counts["revised_readings"],
            new_forecasts=self._counts["new_forecasts"],
            revised_forecasts=self._counts["revised_forecasts"],
            rejected=self.rejected,
            warnings=list(dict.fromkeys(self.warnings)),
        )

    def _load(self, content: FileContent) -> bool:
        """Load or reject one file. Returns whether the next run may skip it."""
        name, sha256 = content.file.name, hashlib.sha256(content.data).hexdigest()
        self._sha256_by_path[name] = sha256
        index = self.writer.index
        file = index.new_entry(name, "forecasts" if content.file.is_forecast else "readings", sha256)
        duplicates = index.duplicates(file)
        same_path = [each for each in duplicates if each.path == name]
        try:
            if content.file.is_forecast:
                self._load_forecasts(file, content.data, is_new=not duplicates)
                return True
            if not same_path:
                self._reload_originals(duplicates, content.data)
            self._load_readings(name, sha256, content.parse())
        except InputError as error:
            if earlier := same_path or list(filter(self._is_gone, duplicates)):
                self.warnings.append(
                    f"What was stored from {earlier[-1].path} stays, but now it cannot be read: {error}"
                )
            else:
                self.rejected.append(rejection(content.file, error))
            return False
        return True

    def _load_forecasts(self, file: StoredFile, data: bytes, is_new: bool) -> None:
        if is_new:
            context = ParseContext(file.path, self.config.timezone, remedy=WRITE_IT_PLAINLY)
            changes = self.writer.add_forecasts(file, read_forecasts(data, context, self.config))
            self._record(file, changes, context.warnings)
        for old in self.writer.index.with_content(file.sha256):
            if old.kind == "readings" and old.path not in self.inbox:
                self.writer.withdraw(old)
                self.warnings.append(f"{old.path} is now {file.path}, so its readings are withdrawn.")

    def _reload_originals(self, duplicates: list[StoredFile], data: bytes) -> None:
        """Load a copy's originals first, or new settings would make it look like a file of its own."""
        for file in duplicates:
            if not self._is_gone(file) and file.path not in self._parsed_paths:
                with suppress(InputError):  # it is reported in its own turn
                    self._load_readings(file.path, file.sha256, self.router.read(file.path, data))

    def _load_readings(self, name: str, sha256: str, routed: RoutedFile) -> None:
        self._parsed_paths.add(name)
        index, zone, now_s = self.writer.index, self.config.timezone, clock.utc_now().timestamp()
        refuse_forecast(name, routed, self.config, now_s)
        # Padding does not turn into readings when its days have passed.
        arrived_s = min(now_s, first_ingested_s(self.store, sha256)) if index.has_seen(sha256) else now_s
        routed = without_padding(name, routed, zone, arrived_s)
        digest = readings_digest(routed.by_member)
        file = replace(index.new_entry(name, "readings", sha256), digest=digest, how_read=routed.how_read)
        if earlier := self._original_of(file):
            file = replace(file, rank=earlier.rank)
            if earlier.digest == digest and self.writer.covers(earlier.rank, routed.by_member):
                self._load_repeat(file, earlier, routed.warnings)
                return
        self._record(file, self.writer.add_readings(file, routed.by_member), routed.warnings)
        self.warnings += future_warnings(name, routed, zone, now_s)
        if earlier and earlier.digest not in (digest, digest.removesuffix(COMPLETE)):
            self.warnings.append(
                f"{name} now reads differently, or is another member's. What was stored from it is withdrawn."
            )
            if earlier.path == name:
                self._warn_of_gone_files(routed.by_member)
        elif not earlier and (members := self.writer.members_dropped_from(file, routed.channels)):
            self.warnings.append(
                f"{name} lacks readings of {listing(members)} that it had before. They still count. If "
                "they were wrong, name the file to: peakpool ingest --withdraw FILE"
            )

    def _original_of(self, file: StoredFile) -> StoredFile | None:
        """The same file as stored, or the one it was copied or moved from. Another member's copy has none."""
        duplicates = self.writer.index.duplicates(file)[::-1]
        same_path = [each for each in duplicates if each.path == file.path]
        same_readings = [each for each in duplicates if each.digest == file.digest]
        return next(chain(same_path, same_readings, filter(self._is_gone, duplicates)), None)

    def _load_repeat(self, file: StoredFile, earlier: StoredFile, warnings: list[str]) -> None:
        """Store only a repeated file's new name, if any, so that it can be corrected and withdrawn by it."""
        history = self.writer.index.history(file.path)
        if earlier.path == file.path:
            drop_cured_warnings(self.store, earlier, warnings)
            if earlier.file_id not in self._added_file_ids:  # else they are about to be written
                self.warnings += add_missing_warnings(self.store, earlier, warnings)
        elif self._is_gone(earlier):
            drop_cured_warnings(self.store, replace(earlier, path=file.path), warnings)
            self.writer.add_entry(replace(file, kind="move"))
        elif not history or (history[-1].rank, history[-1].digest) != (file.rank, file.digest):
            self.writer.add_entry(replace(file, kind="copy"))

    def _is_gone(self, file: StoredFile) -> bool:
        """Whether a file's path is now empty or holds other bytes. This run may not have reached it yet."""
        if file.path not in self.inbox:
            return True
        if file.path not in self._sha256_by_path:
            with suppress(InputError):
                data = read_bytes(self.inbox[file.path].path, file.path)
                self._sha256_by_path[file.path] = hashlib.sha256(data).hexdigest()
        return self._sha256_by_path.get(file.path, file.sha256) != file.sha256

    def _warn_of_gone_files(self, members: Iterable[str]) -> None:
        """Warn of these members' files that have left the inbox, as new settings cannot reach them."""
        for member in sorted(set(members) - self._warned_members):
            self._warned_members.add(member)
            for file in filter(self._is_gone, self.writer.files_of(member)):
                warning = (
                    f"Readings of {member} from an earlier {file.path} were read under other settings, "
                    f"and that file is gone. If they are affected, put it in {INBOX}/ again."
                )
                self.warnings.append(warning)
                self.writer.add_warnings(file, [warning])

    def _record(self, file: StoredFile, changes: FileChanges, warnings: list[str]) -> None:
        """Count an added file, and store its warnings, as the run that settles may be another."""
        self._added_file_ids.add(file.file_id)
        self._counts[f"new_{file.kind}"] += changes.new
        self._counts[f"revised_{file.kind}"] += changes.revised_by_rank.total()
        conflicts = conflict_warnings(file, changes, self.writer.index.by_rank, self._added_file_ids)
        self.warnings += warnings + conflicts
        self.writer.add_warnings(file, warnings + conflicts)
        self.writer.flush_if_due()

"""An index of the store's `files` table, to tell a new file from a copy, a move or another version."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from peakpool.errors import InputError, suggestion
from tasks.store.files import FileKind, StoredFile
from tasks.workspace.files import read_bytes


class FileIndex:
    """The stored files by rank, by content and by path."""

    def __init__(self, entries: Iterable[StoredFile]) -> None:
        self.next_file_id = 1
        self.by_rank: dict[int, StoredFile] = {}  # as last read, and under the path that it was last moved to
        self._ranks_by_content: dict[str, set[int]] = defaultdict(set)
        self._by_path: dict[str, list[StoredFile]] = defaultdict(list)
        for entry in entries:
            self.add(entry)

    def add(self, entry: StoredFile) -> None:
        self.next_file_id = entry.file_id + 1
        if entry.rank not in self.by_rank:  # a content that is put back replaces its first time at that path
            ranks = self._ranks_by_content[entry.sha256]
            ranks -= {rank for rank in ranks if self.by_rank[rank].path == entry.path}
            ranks.add(entry.rank)
        if entry.kind == "move":
            self.by_rank[entry.rank] = replace(self.by_rank[entry.rank], path=entry.path)
        elif entry.kind != "copy":
            self.by_rank[entry.rank] = entry
        self._by_path[entry.path].append(entry)

    def new_entry(self, path: str, kind: FileKind, sha256: str) -> StoredFile:
        """An entry that outranks all stored ones. It is not added yet."""
        return StoredFile(self.next_file_id, path, kind, sha256, rank=self.next_file_id)

    def with_content(self, sha256: str) -> list[StoredFile]:
        """The files with these bytes that are not withdrawn, oldest first."""
        files = [self.by_rank[rank] for rank in sorted(self._ranks_by_content[sha256])]
        return [file for file in files if file.kind != "withdrawal"]

    def has_seen(self, sha256: str) -> bool:
        """Whether these bytes were ever ingested, even if they were withdrawn since."""
        return bool(self._ranks_by_content[sha256])

    def duplicates(self, file: StoredFile) -> list[StoredFile]:
        """The stored files that this one repeats. A copied, moved or touched file must undo no correction.

        A file that is put back to an earlier content repeats none: that is how a correction is undone.
        """
        contents = [entry.sha256 for entry in self.history(file.path)]
        if file.sha256 in contents and file.sha256 != contents[-1]:
            return []
        return [each for each in self.with_content(file.sha256) if each.kind == file.kind]

    def history(self, path: str) -> list[StoredFile]:
        """The entries at this path that are not withdrawn, oldest first."""
        return [entry for entry in self._by_path[path] if self.by_rank[entry.rank].kind != "withdrawal"]

    def versions(self, path: str) -> list[StoredFile]:
        """The files that have been at this path, except those that were moved to another member."""
        pairs = [(entry, self.by_rank[entry.rank]) for entry in self.history(path)]
        files = [now for then, now in pairs if now.path == path or now.digest == then.digest]
        return list(dict.fromkeys(files))

    def paths_of(self, file: StoredFile) -> list[str]:
        return [path for path, seen in self._by_path.items() if any(each.rank == file.rank for each in seen)]

    def to_withdraw(self, name: str, root: Path) -> list[StoredFile]:
        """The versions that `--withdraw name` means. The path may start at the current folder or `root`."""
        path = Path(name).absolute()
        path = path if path.is_relative_to(root) else root / name
        files = self.versions(Path(name).as_posix())
        if not files and path.is_relative_to(root):
            files = self.versions(path.relative_to(root).as_posix())
        if not files and path.is_file():  # it was stored under another name
            files = self.with_content(hashlib.sha256(read_bytes(path, name)).hexdigest())[-1:]
        if not (files := [file for file in files if file.kind == "readings"]):
            stored = [file.path for file in self.by_rank.values() if file.kind == "readings"]
            raise InputError(f"--withdraw: no readings are stored from {name}. {suggestion(name, stored)}")
        return files

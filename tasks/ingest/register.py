"""Which contents the store holds, and under which names each has been in the inbox."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from tasks.store.files import StoredFile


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

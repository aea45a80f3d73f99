"""Take back a file's readings, as deleting it does not."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from peakpool.errors import InputError, suggestion
from tasks.ingest.writer import Ledger, Register
from tasks.readers.pool import LoadedWorkspace
from tasks.store.connection import Store
from tasks.store.files import StoredFile, set_seen_states
from tasks.workspace.files import read_bytes


def withdraw(store: Store, workspace: LoadedWorkspace, names: Sequence[str]) -> list[str]:
    """Each in all of its versions, or none at all. Returns a sentence for each."""
    ledger = Ledger(store, workspace.config)
    versions = {name: _versions(name, workspace.root, ledger.register) for name in names}
    set_seen_states(store, {})  # whatever is in the inbox, be it a copy of these, is read again
    for file in dict.fromkeys(file for files in versions.values() for file in files):
        ledger.withdraw(file)
    return [
        f"What was stored from {name} is withdrawn. If it is still in the inbox, it counts as it is now."
        for name in versions
    ]


def _versions(name: str, root: Path, register: Register) -> list[StoredFile]:
    """`name` is a path from the pool's folder, or from the current one."""
    path = Path(name).absolute()
    path = path if path.is_relative_to(root.absolute()) else root.absolute() / name
    files = register.versions(Path(name).as_posix())
    if not files and path.is_relative_to(root.absolute()):
        files = register.versions(path.relative_to(root.absolute()).as_posix())
    if not files and path.is_file():  # it was stored under another name
        files = register.with_content(hashlib.sha256(read_bytes(path, name)).hexdigest())[-1:]
    if not (files := [file for file in files if file.kind == "readings"]):
        known = [file.path for file in register.by_rank.values() if file.kind == "readings"]
        raise InputError(f"--withdraw: no readings are stored from {name}. {suggestion(name, known)}")
    return files

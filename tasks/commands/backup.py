"""A consistent copy of the store, while other runs go on."""

from pathlib import Path

from peakpool.errors import InputError
from schemas.results.operations import BackupReport
from tasks.store.connection import copy_store, open_store
from tasks.workspace.folder import INBOX, PoolHome


def back_up(pool: PoolHome, target: Path) -> BackupReport:
    if not pool.store.exists():
        raise InputError(f"There is no {pool.store} to copy. It is made by the first ingest.")
    if target.exists():
        raise InputError(
            f"{target} already exists, and was left as it is. Name a new file, with a date in it."
        )
    if target.resolve().is_relative_to((pool.root / INBOX).resolve()):
        raise InputError(f"{target} would be taken for a meter file. Name a file outside {INBOX}/.")
    with open_store(pool.store) as store:
        copy_store(store, target)
    return BackupReport(file=str(target.resolve()), size_bytes=target.stat().st_size)

"""`peakpool backup`: a consistent copy of the store, made while other runs go on."""

from pathlib import Path

from peakpool.errors import InputError
from schemas.results.operations import BackupReport
from tasks.store.connection import copy_store, open_store
from tasks.workspace.folder import INBOX, Workspace


def back_up(workspace: Workspace, target: Path) -> BackupReport:
    if not workspace.store.exists():
        raise InputError(f"There is no {workspace.store} to copy. It is made by the first ingest.")
    if target.exists():
        raise InputError(
            f"{target} already exists, and was left as it is. Name a new file, with a date in it."
        )
    if target.resolve().is_relative_to((workspace.root / INBOX).resolve()):
        raise InputError(f"{target} would be taken for a meter file. Name a file outside {INBOX}/.")
    with open_store(workspace.store) as store:
        copy_store(store, target)
    return BackupReport(file=str(target.resolve()), size_bytes=target.stat().st_size)

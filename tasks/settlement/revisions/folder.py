"""A period's numbered revisions in out/. The store holds every file, so a missing one is written again."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from peakpool.errors import InputError, PeakpoolError
from peakpool.money import to_money
from schemas.config.pool import minor_digits
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.store.connection import open_store
from tasks.store.results import Revision, file_names, files_of, revisions_of
from tasks.workspace.files import (
    CsvCell,
    csv_text,
    explaining_write_errors,
    read_bytes,
    read_text,
    remove_drafts,
    write_atomically,
)
from tasks.workspace.journal import locked

LOG = "revisions.csv"
VARYING_FILES = ("coalitions*.csv", "exact-coalitions*.csv", "statements/*.html")


def period_folder(workspace: LoadedWorkspace, period: str) -> Path:
    return workspace.out / "settlements" / period


def revision_folder(workspace: LoadedWorkspace, period: str, number: int) -> Path:
    return period_folder(workspace, period) / f"revision-{number}"


def next_revision_number(workspace: LoadedWorkspace, period: str, revisions: list[Revision]) -> int:
    """The number for a new revision. It is refused if pool.toml is no longer what the run has read."""
    if load_workspace(workspace.root).texts != workspace.texts:
        raise PeakpoolError(
            f"pool.toml or the tariff changed while {period} was being settled, so this result is "
            "out of date and was not published. Settle again."
        )
    # After a restore, out/ can be ahead of the store. Its files must not be taken for this revision's.
    folders = period_folder(workspace, period).glob("revision-*")
    suffixes = [folder.name.removeprefix("revision-") for folder in folders]
    published = [int(suffix) for suffix in suffixes if suffix.isdecimal()]
    return 1 + max([*published, *(each.number for each in revisions)], default=0)


def require_known_approvals(
    workspace: LoadedWorkspace, period: str, revisions: Sequence[Revision], approving: int = 0
) -> None:
    """Refuse a store that lacks an approval which out/ shows: after a restore it would bill that again."""
    log = period_folder(workspace, period) / LOG
    rows = re.findall(r"^(\d+)[,;][^,;]*[,;][^,;]", read_text(log, str(log)), re.M) if log.is_file() else []
    sent = max(map(int, rows), default=0)
    if sent != approving and sent > max((each.number for each in revisions if each.approved_at), default=0):
        remedy = f"Approve it again: peakpool approve --period {period} --revision {sent}"
        if sent not in [each.number for each in revisions]:
            remedy = "Restore the store that made it. Or move that folder away, and deduct it yourself."
        raise InputError(
            f"{log} says that revision {sent} was approved, but the store does not know that, and would bill "
            f"it again. {remedy}"
        )


def publishing(workspace: LoadedWorkspace) -> AbstractContextManager[None]:
    """The lock for publishing. Under the store's own lock, drawing pages would hold up the day's plan."""
    return locked(workspace.root, "publishing")


def write_out(workspace: LoadedWorkspace, period: str) -> list[str]:
    """Write the period's folder from the store. Returns warnings of files that someone has edited."""
    with open_store(workspace.store) as store:
        revisions = revisions_of(store, period)
    warnings = write_revisions(workspace, period, revisions)
    write_log(workspace, period, revisions)
    return warnings


def write_log(workspace: LoadedWorkspace, period: str, revisions: Sequence[Revision]) -> None:
    """Write revisions.csv, the only file in out/ that shows approvals."""
    _write_changed(period_folder(workspace, period) / LOG, _revisions_csv(workspace, revisions).encode())


def require_writable_log(workspace: LoadedWorkspace, period: str, revisions: Sequence[Revision]) -> None:
    """Write revisions.csv again as it is. After a restore it may be the only record of an approval."""
    log = period_folder(workspace, period) / LOG
    write_atomically(
        log, read_bytes(log, str(log)) if log.is_file() else _revisions_csv(workspace, revisions)
    )


def write_revisions(workspace: LoadedWorkspace, period: str, revisions: Sequence[Revision]) -> list[str]:
    """`write_out`, but for revisions.csv."""
    with open_store(workspace.store) as store:
        missing: dict[Path, bytes] = {}
        for revision in revisions:
            folder = revision_folder(workspace, period, revision.number)
            names = [name for name in file_names(store, revision) if not (folder / name).exists()]
            missing |= {folder / name: content for name, content in files_of(store, revision, names).items()}
        files = files_of(store, revisions[-1], file_names(store, revisions[-1]))
    for path, content in missing.items():
        write_atomically(path, content)
    copies = {name: content for name, content in files.items() if not name.startswith("inputs/")}
    replace_files(period_folder(workspace, period), copies)
    latest = revision_folder(workspace, period, revisions[-1].number)
    return [
        f"{latest / name} is no longer as it was published. Delete it and settle again to get it back."
        for name, content in files.items()
        if (latest / name).read_bytes() != content
    ]


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    remove_drafts(folder)
    for name, content in files.items():
        _write_changed(folder / name, content)
    for path in [path for pattern in VARYING_FILES for path in folder.glob(pattern)]:
        if path.relative_to(folder).as_posix() not in files:
            with explaining_write_errors(path):
                path.unlink()


def _write_changed(path: Path, content: bytes) -> None:
    if not path.is_file() or path.read_bytes() != content:
        write_atomically(path, content)


def _revisions_csv(workspace: LoadedWorkspace, revisions: Sequence[Revision]) -> str:
    rows: list[list[CsvCell]] = []
    for revision in revisions:
        report = revision.report
        created, approved = (
            moment.astimezone(workspace.zone).isoformat(timespec="seconds") if moment else None
            for moment in (revision.created_at, revision.approved_at)
        )
        amounts = (report.bill, sum(report.invoices.values()))
        rows.append(
            [
                report.revision,
                created,
                approved,
                "provisional" if report.provisional else "final",
                *(to_money(float(amount), minor_digits(report.currency)) for amount in amounts),
                report.currency,
                report.compared_with,
                report.version,
            ]
        )
    header = "revision created_at approved_at status bill invoiced currency compared_with version"
    return csv_text(header.split(), rows)

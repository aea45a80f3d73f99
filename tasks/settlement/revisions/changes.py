"""A settlement among its period's revisions: its number, and its changes since the approved one."""

from dataclasses import dataclass
from decimal import Decimal

from peakpool.errors import PeakpoolError
from peakpool.money import to_money
from schemas.results.settlement import SettleReport
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.settlement.revisions.causes import Cause, RevisionData, causes_of
from tasks.settlement.revisions.fingerprint import READINGS, parse_readings
from tasks.settlement.revisions.folder import highest_published, require_known_approvals
from tasks.store.connection import open_store
from tasks.store.results import Provenance, Revision, files_of, last_approved


@dataclass(frozen=True)
class RevisionNumber:
    """A settlement's revision number, and the revisions that it is compared with."""

    number: int
    stored: Revision | None  # where it is the latest revision over again
    previous: Revision | None
    approved: Revision | None  # the last of those before it


@dataclass(frozen=True, eq=False)
class Changes:
    """The changes since the approved revision. `differences` includes those who are no longer members."""

    approved: RevisionData
    invoiced: dict[str, Decimal]
    differences: dict[str, Decimal]
    causes: list[Cause]


def changes_since(workspace: LoadedWorkspace, approved: Revision | None, new: RevisionData) -> Changes | None:
    if not approved or approved.report.currency != new.report.currency:
        return None
    with open_store(workspace.store) as store:
        content = files_of(store, approved, [READINGS])[READINGS]
    old = RevisionData(approved.report, approved.inputs, parse_readings(content, workspace.config.timezone))
    members = sorted({*old.report.invoices, *new.report.invoices})
    invoiced = {
        member: to_money(float(old.report.invoices.get(member, 0)), workspace.config.decimals)
        for member in members
    }
    differences = {member: new.report.invoices.get(member, 0) - invoiced[member] for member in members}
    return Changes(old, invoiced, differences, causes_of(workspace, old, new))


def change_warnings(report: SettleReport, numbered: RevisionNumber) -> list[str]:
    approved, last = (each.report if each else None for each in (numbered.approved, numbered.previous))
    warnings = []
    if approved and (approved.first_day < report.first_day or approved.last_day > report.last_day):
        warnings.append(
            f"The approved revision {approved.revision} covers {approved.first_day} to {approved.last_day}. "
            "This one lacks some of those days, and pays them back. If billing_day was changed, settle the "
            "period that now holds them too, or they are never billed."
        )
    if approved and approved.currency != report.currency:
        warnings.append(
            f"The approved revision {approved.revision} is in {approved.currency}, so no differences are "
            "shown. Cancel its invoices before you send these."
        )
    matched = next((each for each in (approved, last) if each and each.invoice_total is not None), None)
    if matched and matched.invoice_total is not None and report.invoice_total is None:
        warnings.append(
            f"Revision {matched.revision} was made to meet the utility's invoice, and this one is not. If "
            f"that invoice stands, settle again with --invoice-total {matched.invoice_total.normalize():f}."
        )
    return warnings


def number_revision(
    workspace: LoadedWorkspace, report: SettleReport, provenance: Provenance, revisions: list[Revision]
) -> RevisionNumber:
    """The latest revision's number if the settlement repeats it, or else the next."""
    require_known_approvals(workspace, report.period, revisions)
    if revisions and _repeats(revisions, provenance):
        return _after(revisions[:-1], revisions[-1].number, stored=revisions[-1])
    if load_workspace(workspace.root).texts != workspace.texts:
        raise PeakpoolError(
            f"pool.toml or the tariff changed while {report.period} was being settled, so this result is "
            "out of date and was not published. Settle again."
        )
    # After a restore, out/ can be ahead of the store. Its files must not be taken for this revision's.
    return _after(
        revisions, 1 + max([highest_published(workspace, report.period), *(r.number for r in revisions)])
    )


def _repeats(revisions: list[Revision], provenance: Provenance) -> bool:
    """Whether the last revision has this fingerprint, and still bills the right difference."""
    *before, last = revisions
    return last.fingerprint in provenance.fingerprints and last.takes_off(last_approved(before))


def _after(before: list[Revision], number: int, stored: Revision | None = None) -> RevisionNumber:
    return RevisionNumber(number, stored, before[-1] if before else None, last_approved(before))

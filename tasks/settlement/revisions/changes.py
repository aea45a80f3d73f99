"""How a revision differs from the approved one: in its invoices, and by which causes."""

import io
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from schemas.results.settlement import SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.settlement.revisions.causes import Cause, RevisionData, causes_of
from tasks.settlement.revisions.ledger import is_year
from tasks.store.connection import open_store
from tasks.store.results import Revision, files_of, last_approved

READINGS = "inputs/readings.csv"  # among a revision's files


@dataclass(frozen=True, eq=False)
class Changes:
    """The changes since the approved revision. `differences` includes those who are no longer members."""

    approved: RevisionData
    invoiced: dict[str, Decimal]  # for these days so far: of a year, with all its approved months
    differences: dict[str, Decimal]
    causes: list[Cause]


def stored_readings(workspace: LoadedWorkspace, revision: Revision) -> pd.DataFrame:
    """The readings that a revision billed."""
    with open_store(workspace.store) as store:
        content = files_of(store, revision, [READINGS])[READINGS]
    table = pd.read_csv(io.BytesIO(content), index_col="timestamp")
    return table.set_axis(pd.to_datetime(table.index, utc=True).tz_convert(workspace.config.timezone))


def changes_since(workspace: LoadedWorkspace, approved: Revision | None, new: RevisionData) -> Changes | None:
    if not approved or approved.report.currency != new.report.currency:
        return None
    old = RevisionData(approved.report, approved.inputs, stored_readings(workspace, approved))
    differences = new.report.differences or {}
    invoiced = {member: new.report.invoices.get(member, 0) - amount for member, amount in differences.items()}
    return Changes(old, invoiced, differences, causes_of(workspace, old, new))


def change_warnings(report: SettleReport, earlier: list[Revision]) -> list[str]:
    """Warnings where this revision departs from the approved one, or from the last of the `earlier`."""
    approved = sent.report if (sent := last_approved(earlier)) else None
    last = earlier[-1].report if earlier else None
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
    if (
        matched
        and matched.invoice_total is not None
        and report.invoice_total is None
        and not is_year(report.period)
    ):
        warnings.append(
            f"Revision {matched.revision} was made to meet the utility's invoice, and this one is not. If "
            f"that invoice stands, settle again with --invoice-total {matched.invoice_total.normalize():f}."
        )
    return warnings

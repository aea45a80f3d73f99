"""Mark a revision as sent. This needs the store, and no Prefect."""

from peakpool.calendar.periods import Period
from peakpool.errors import InputError, listing
from schemas.results.settlement import ApproveReport
from tasks.readers.pool import LoadedWorkspace
from tasks.settlement.revisions.folder import publishing, require_known_approvals, revision_folder, write_out
from tasks.store.connection import Store, open_store
from tasks.store.results import (
    Revision,
    add_approval,
    approved_overlaps,
    last_approved,
    revisions_of,
    settled_periods,
)


def approve(workspace: LoadedWorkspace, period_text: str, number: int | None) -> ApproveReport:
    """Mark a revision as sent, by default the latest. Later revisions bill only the difference to it."""
    billing_day = workspace.config.billing_day
    period = Period.parse(period_text, billing_day).label(billing_day)
    if not workspace.store.exists():
        raise _unsettled(period, [])
    with publishing(workspace):
        with open_store(workspace.store) as store:
            chosen, warnings = _chosen(workspace, store, period, number)
            approved_at = chosen.approved_at or add_approval(store, chosen)
        warnings += write_out(workspace, period)
    return ApproveReport(
        period=period,
        revision=chosen.number,
        provisional=chosen.report.provisional,
        approved_at=approved_at.astimezone(workspace.zone).replace(microsecond=0),
        folder=str(revision_folder(workspace, period, chosen.number)),
        warnings=warnings,
    )


def overlap_warnings(periods: list[str]) -> list[str]:
    if not periods:
        return []
    return [
        f"Some of these days were already invoiced under {listing(periods)}, and that is not taken off. "
        "Members must not be asked to pay both."
    ]


def _chosen(
    workspace: LoadedWorkspace, store: Store, period: str, number: int | None
) -> tuple[Revision, list[str]]:
    if not (revisions := {each.number: each for each in revisions_of(store, period)}):
        raise _unsettled(period, settled_periods(store))
    last = max(revisions)
    if (number := last if number is None else number) not in revisions:
        raise InputError(f"{period} has no revision {number}. Its latest is {last}.")
    chosen, warnings = revisions[number], []
    require_known_approvals(workspace, period, list(revisions.values()), approving=number)
    sent = last_approved(list(revisions.values()))
    if chosen.approved_at:
        warnings.append(f"Revision {number} was already approved. Nothing has changed.")
    elif sent and sent.number > number:
        raise InputError(
            f"Revision {sent.number} of {period} has been approved, so the earlier {number} cannot be. "
            "To go back to its figures, put back its readings and pool.toml, and settle again."
        )
    elif sent and not chosen.builds_on(sent):
        raise InputError(
            f"Revision {number} of {period} does not take off what revision {sent.number} invoiced, as "
            "that was approved later. Settle again, and send and approve the new revision."
        )
    if number < last:
        warnings.append(f"Revision {last} is later. Settle again for one that bills only the difference.")
    if chosen.report.provisional:
        warnings.append("This revision is provisional. A later one will bill the difference.")
    return chosen, warnings + overlap_warnings(approved_overlaps(store, chosen.report))


def _unsettled(period: str, settled: list[str]) -> InputError:
    others = f"These have: {listing(settled[::-1], most=12)}. " if settled else ""
    return InputError(f"{period} has not been settled. {others}First run: peakpool settle --period {period}")

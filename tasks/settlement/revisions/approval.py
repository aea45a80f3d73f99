"""Mark a revision as sent. This needs the store, and no Prefect."""

from contextlib import suppress

from peakpool.calendar.periods import DAY, Period
from peakpool.errors import InputError, PeakpoolError, listing
from schemas.results.settlement import ApproveReport, SettleReport
from tasks.readers.pool import LoadedWorkspace
from tasks.settlement.revisions.folder import (
    LOG,
    period_folder,
    publishing,
    require_known_approvals,
    require_writable_log,
    revision_folder,
    write_log,
    write_revisions,
)
from tasks.settlement.revisions.ledger import Ledger, is_year
from tasks.settlement.revisions.overlaps import Overlaps
from tasks.store.connection import Store, open_store, transaction
from tasks.store.results import (
    Revision,
    add_approval,
    approved_and_latest,
    last_approved,
    revisions_of,
    settled_periods,
)


def approve(workspace: LoadedWorkspace, period_text: str, number: int | None) -> ApproveReport:
    """Mark a revision as sent, by default the latest. Later revisions bill only the difference to it.

    If this raises, nothing was approved. So all that can fail comes before the store takes the approval, and
    a fault after that is only a warning.
    """
    days = Period.parse(period_text, workspace.config.billing_day)
    period = workspace.config.label(days)
    if not workspace.store.exists():
        raise _unsettled(period, [])
    with publishing(workspace):
        with open_store(workspace.store) as store:
            chosen, warnings = _chosen(workspace, store, period, number)
            revisions = revisions_of(store, period)
        if not (approved_at := chosen.approved_at):
            try:
                warnings += write_revisions(workspace, period, revisions)
                require_writable_log(workspace, period, revisions)
                with open_store(workspace.store) as store, transaction(store):
                    approved_at = add_approval(store, chosen)
                    revisions = revisions_of(store, period)
            except (PeakpoolError, OSError) as error:
                raise PeakpoolError(
                    f"Revision {chosen.number} of {period} was not approved. {error}"
                ) from None
        try:
            if chosen.approved_at:
                warnings += write_revisions(workspace, period, revisions)
            write_log(workspace, period, revisions)
        except (PeakpoolError, OSError) as error:
            warnings.append(f"The approval stands, but the files in out/ may not show it yet. {error}")
    return ApproveReport(
        period=period,
        revision=chosen.number,
        provisional=chosen.report.provisional,
        approved_at=approved_at.astimezone(workspace.zone).replace(microsecond=0),
        folder=str(revision_folder(workspace, period, chosen.number)),
        warnings=warnings,
    )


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
    report = chosen.report.model_copy(update={"approved": bool(chosen.approved_at)})
    overlaps = Overlaps.of(store, report, workspace.config.billing_day)
    if not chosen.approved_at:
        Ledger(approved_and_latest(store)).require_current(report)
        _require_whole_months(workspace, report)
        if overlaps.blocking:
            raise InputError(overlaps.refusal())
        _require_known_neighbours(workspace, store, chosen)
    return chosen, warnings + ([] if overlaps.blocking else overlaps.warnings())


def _require_whole_months(workspace: LoadedWorkspace, report: SettleReport) -> None:
    """Refuse a year that stops within a month: the month's own invoice would bill those days again."""
    config, month = workspace.config, Period.billing(report.last_day, workspace.config.billing_day)
    rest = Period(report.last_day + DAY, month.last)
    if is_year(report.period) and config.membership.among(config.member_ids, rest):
        raise InputError(
            f"Revision {report.revision} of {report.period} stops on {report.last_day}, and the invoice for "
            f"{month.label(config.billing_day)} would bill that month's first days again. Settle the year "
            "again when the month's readings are complete."
        )


def _require_known_neighbours(workspace: LoadedWorkspace, store: Store, chosen: Revision) -> None:
    """After a restore, only out/ may know that another period has invoiced these days or corrections."""
    for log in sorted(period_folder(workspace, "").glob(f"*/{LOG}")):
        label, is_neighbour = log.parent.name, False
        with suppress(InputError):  # a folder of the user's own
            days = Period.parse(label, workspace.config.billing_day)
            is_neighbour = days.overlap(chosen.report.days).days > 0 or bool(chosen.report.carried)
        if is_neighbour and label != chosen.report.period:
            require_known_approvals(workspace, label, revisions_of(store, label))


def _unsettled(period: str, settled: list[str]) -> InputError:
    others = f"These have: {listing(settled[::-1], most=12)}. " if settled else ""
    return InputError(f"{period} has not been settled. {others}First run: peakpool settle --period {period}")

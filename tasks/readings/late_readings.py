"""Readings that change after their period was settled, or while it is being settled."""

from peakpool.calendar.periods import Period
from peakpool.errors import PeakpoolError
from peakpool.tariffs.demand import ratchet_reach
from tasks.readers.pool import LoadedWorkspace
from tasks.store.connection import Store
from tasks.store.corrections import changed_readings, periods_to_recheck, set_late_readings
from tasks.store.files import last_file_id


class OvertakenError(PeakpoolError):
    """Readings changed while they were being settled."""


def require_unchanged(store: Store, workspace: LoadedWorkspace, days: Period, file_id: int) -> None:
    """Raise if a file later than `file_id` has changed the readings of these days."""
    label = days.label(workspace.config.billing_day)
    if changed_since(store, workspace, label, file_id):
        raise OvertakenError(
            f"The readings of {label} keep changing while it is being settled, so nothing was published. "
            "Settle again when all its files have come."
        )


def note_late_readings(store: Store, workspace: LoadedWorkspace) -> None:
    """Record, for each settled period, how many of its readings newer files have changed."""
    for period, file_id in periods_to_recheck(store).items():
        count = changed_since(store, workspace, period, file_id)
        set_late_readings(store, period, file_id if count else last_file_id(store), count)


def changed_since(store: Store, workspace: LoadedWorkspace, period: str, file_id: int) -> int:
    """How many readings files after `file_id` changed, in the period and in its ratchets' reach."""
    days = Period.parse(period, workspace.config.billing_day)
    reach = ratchet_reach(workspace.tariff, Period.billing(days.first, workspace.config.billing_day))
    return changed_readings(store, file_id, *Period(reach.first, days.last).bounds(workspace.config.timezone))

"""Which settled periods new files bear on."""

from peakpool.demand import ratchet_reach
from peakpool.periods import Period
from tasks.folder import PoolFolder
from tasks.store.connection import Store
from tasks.store.files import last_file_id
from tasks.store.late import changed_readings, set_late_readings, unexamined


def note_late_readings(store: Store, pool: PoolFolder) -> None:
    for period, file_id in unexamined(store).items():
        count = changed_since(store, pool, period, file_id)
        set_late_readings(store, period, file_id if count else last_file_id(store), count)


def changed_since(store: Store, pool: PoolFolder, period: str, file_id: int) -> int:
    """Of the period's readings, and of those that its ratchets look back on."""
    days = Period.parse(period, pool.config.billing_day)
    reach = ratchet_reach(pool.tariff, Period.billing(days.first, pool.config.billing_day))
    return changed_readings(store, file_id, *Period(reach.first, days.last).bounds(pool.config.timezone))

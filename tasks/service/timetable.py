"""When plans and settlements are due, on the pool's clock."""

from datetime import date, datetime, time

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from schemas.config.pool import PoolConfig
from schemas.journal import Journal, StoreSummary

DAYS_OF_EVERY_MONTH = 28
MAX_PERIODS_TO_CATCH_UP = 12


def plan_due(config: PoolConfig, day: date) -> pd.Timestamp:
    return _local_time(config, day - DAY, config.service.dispatch_time)


def plan_deadline(config: PoolConfig, day: date) -> pd.Timestamp:
    return _local_time(config, day - DAY, config.service.deadline)


def settlement_day(config: PoolConfig) -> int:
    """The day of the month on which to settle. Every month has it, so that a cron line can name it."""
    after_days = config.service.settle_after_days
    if config.billing_day > DAYS_OF_EVERY_MONTH:
        return max(after_days, 1)  # counted from the month's last day, by which the period has ended
    return (config.billing_day + after_days - 1) % DAYS_OF_EVERY_MONTH + 1


def settlement_due(config: PoolConfig, period: Period) -> pd.Timestamp:
    day = Period.billing(period.last, settlement_day(config)).last + DAY
    return _local_time(config, day, config.service.settle_time)


def periods_due(config: PoolConfig, summary: StoreSummary, journal: Journal, now: datetime) -> list[Period]:
    """The billing periods that should have a settlement by now, oldest first.

    They begin with the first that was settled, or that was due when the service first ran, or else with the
    last that has readings. Older readings are only history.
    """
    until = readings_until(config, summary)
    last, found = _last_due(config, now), {}
    for label in summary.settlements:
        if ".." not in label and (period := Period.parse(label, config.billing_day)).first <= last.first:
            found[label] = period
    if until and summary.readings_since:
        last_read = (until - pd.Timedelta(minutes=1)).date()
        last = Period.billing(min(last.first, last_read), config.billing_day)
        due_at_first_start = _last_due(config, journal.first_served or now)
        earliest = min(period.first for period in (last, due_at_first_start, *found.values()))
        first_read = summary.readings_since.astimezone(until.tzinfo).date()
        for period in (last.shifted(-back) for back in range(MAX_PERIODS_TO_CATCH_UP)):
            if period.first >= earliest and _is_metered(config, period, first_read):
                found[period.label(config.billing_day)] = period
    return sorted(found.values(), key=lambda period: period.first)


def readings_until(config: PoolConfig, summary: StoreSummary) -> pd.Timestamp | None:
    """The end of the latest reading of any member."""
    ends = [end for member in config.member_ids for end in summary.readings_until.get(member, {}).values()]
    return pd.Timestamp(max(ends)).tz_convert(config.timezone) if ends else None


def _is_metered(config: PoolConfig, period: Period, first_read: date) -> bool:
    """Whether the readings begin by the first day on which the period has a member."""
    members = config.membership.among(config.member_ids, period)
    return bool(members) and first_read <= min(config.membership.days_of(m, period).first for m in members)


def _last_due(config: PoolConfig, moment: datetime) -> Period:
    period = Period.billing(pd.Timestamp(moment).tz_convert(config.timezone).date(), config.billing_day)
    while settlement_due(config, period) > moment:
        period = period.shifted(-1)
    return period


def _local_time(config: PoolConfig, day: date, clock: time) -> pd.Timestamp:
    moment = pd.Timestamp(datetime.combine(day, clock))
    return moment.tz_localize(config.timezone, ambiguous=True, nonexistent="shift_forward")

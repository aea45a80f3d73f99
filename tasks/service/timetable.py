"""When plans and settlements are due, on the pool's clock."""

from datetime import date, datetime, time

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from schemas.config.pool import PoolConfig
from schemas.journal import Journal, StoreSummary

DAYS_OF_EVERY_MONTH = 28
MOST_PERIODS = 12  # that are caught up on


def plan_due(config: PoolConfig, day: date) -> pd.Timestamp:
    return _at(config, day - DAY, config.service.dispatch_time)


def plan_deadline(config: PoolConfig, day: date) -> pd.Timestamp:
    return _at(config, day - DAY, config.service.deadline)


def settlement_day(config: PoolConfig) -> int:
    """Of the month. It is one that every month has, so that a cron line can name it."""
    return (config.billing_day + config.service.settle_after_days - 1) % DAYS_OF_EVERY_MONTH + 1


def settlement_due(config: PoolConfig, period: Period) -> pd.Timestamp:
    day = Period.billing(period.last, settlement_day(config)).last + DAY
    return _at(config, day, config.service.settle_time)


def periods_due(
    config: PoolConfig, standing: StoreSummary, journal: Journal, now: pd.Timestamp
) -> list[Period]:
    """The billing periods that should have a settlement by now, oldest first.

    They begin with the first that was settled, or that was due when the service first ran, or else with the
    last that has readings. Older readings are only history.
    """
    until = readings_until(config, standing)
    last, found = _last_due(config, now), {}
    for label in standing.settlements:
        if ".." not in label and (period := Period.parse(label, config.billing_day)).first <= last.first:
            found[label] = period
    if until and standing.readings_since:
        last = min(
            last, Period.billing((until - pd.Timedelta(minutes=1)).date(), config.billing_day), key=_first
        )
        starts = [last, *found.values(), _last_due(config, journal.first_served or now)]
        first_read = standing.readings_since.astimezone(until.tzinfo).date()
        for period in (last.shifted(-back) for back in range(MOST_PERIODS)):
            if period.first >= min(map(_first, starts)) and _is_metered(config, period, first_read):
                found[period.label(config.billing_day)] = period
    return sorted(found.values(), key=_first)


def readings_until(config: PoolConfig, standing: StoreSummary) -> pd.Timestamp | None:
    ends = [end for member in config.member_ids for end in standing.readings_until.get(member, {}).values()]
    return pd.Timestamp(max(ends)).tz_convert(config.timezone) if ends else None


def _is_metered(config: PoolConfig, period: Period, first_read: date) -> bool:
    """Not so where the readings begin after the first member's first day."""
    members = config.membership.among(config.member_ids, period)
    return bool(members) and first_read <= min(config.membership.days_of(m, period).first for m in members)


def _last_due(config: PoolConfig, moment: datetime) -> Period:
    period = Period.billing(pd.Timestamp(moment).tz_convert(config.timezone).date(), config.billing_day)
    while settlement_due(config, period) > moment:
        period = period.shifted(-1)
    return period


def _first(period: Period) -> date:
    return period.first


def _at(config: PoolConfig, day: date, clock: time) -> pd.Timestamp:
    moment = pd.Timestamp.combine(day, clock)
    return pd.Timestamp(moment).tz_localize(config.timezone, ambiguous=True, nonexistent="shift_forward")

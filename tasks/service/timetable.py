"""When plans and settlements are due, on the pool's clock."""

from datetime import date, datetime, time

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from schemas.config.pool import PoolConfig
from schemas.journal import Journal, StoreSummary

DAYS_OF_EVERY_MONTH = 28
MAX_PERIODS_TO_CATCH_UP = 12
DECEMBER = 12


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
    last that has readings. Older readings are only history. A year comes after its December.
    """
    until = readings_until(config, summary)
    last, found = _last_due(config, now), {}
    for label in summary.settlements:
        is_a_month = "-" in label and ".." not in label
        if is_a_month and (period := Period.parse(label, config.billing_day)).first <= last.first:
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
    years = _years_due(config, summary, list(found.values()))
    return sorted([*found.values(), *years], key=lambda period: (period.last, period.days))


def _years_due(config: PoolConfig, summary: StoreSummary, months: list[Period]) -> list[Period]:
    """The years with a charge on their peak whose December, or whose own settlement, is approved."""
    approved = {label for label, each in summary.settlements.items() if each.approved or each.compared_with}
    years = [Period.year(month.first.year) for month in months if month.first.month == DECEMBER]
    return [
        year
        for year in years
        if config.is_one_year(year) and approved & {f"{year.last:%Y-%m}", config.label(year)}
    ]


def readings_until(config: PoolConfig, summary: StoreSummary) -> pd.Timestamp | None:
    """The end of the latest reading of any site."""
    ends = [end for site in config.site_ids for end in summary.readings_until.get(site, {}).values()]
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

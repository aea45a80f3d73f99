"""Which days can be billed: the period that is meant, and how far its readings reach."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from peakpool.errors import InputError
from schemas.config.pool import PoolConfig
from tasks.readings import series
from tasks.store.connection import Store, open_store
from tasks.store.results import invoiced_days
from tasks.workspace import clock
from tasks.workspace.folder import INBOX, Workspace


@contextmanager
def errors_with_warnings(warnings: list[str]) -> Iterator[None]:
    """Add the ingest's warnings to any InputError, as a rejected file may be why readings are missing."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join([str(error), *warnings])) from None


def priced_days(store: Store, config: PoolConfig, asked: Period | None) -> tuple[Period, Period]:
    """The period meant, and the days of it that the readings reach."""
    for period in asked.split_at(config.billing_day) if asked else []:
        config.membership.require_any(config.member_ids, period)
    now = clock.now(config)
    span = series.metered_span(store, config, now, billed=True)
    if span is None:
        which = f" for {asked.label(config.billing_day)} or any other period" if asked else ""
        raise InputError(f"There are no readings{which}. Put the members' meter files in {INBOX}/.")
    asked = asked or _last_period(config, *span)
    label = asked.label(config.billing_day)
    covered = f"The readings in the store run from {span[0]:%F %R} to {span[1]:%F %R}."
    start, end = asked.bounds(config.timezone)
    remedy = f"Put the meter files in {INBOX}/, or choose other days."
    if span[1] <= start or end <= span[0]:
        raise InputError(f"There are no readings for {label}. {covered} {remedy}")
    priced = Period(asked.first, min(asked.last, span[1].date() - DAY))
    if priced.days < 1:
        raise InputError(f"There is not yet a whole day of readings for {label}. {covered} {remedy}")
    # Once the last member has left, there are no more readings to wait for.
    is_over = asked.last < now.date()
    if is_over and not config.membership.among(config.member_ids, Period(priced.last + DAY, asked.last)):
        return asked, asked
    return asked, priced


def days_of_the_year(store: Store, config: PoolConfig, year: Period) -> Period:
    """The year from the pool's first day in it to its last, and all days of the months invoiced for those."""
    members = config.membership.require_any(config.member_ids, year)
    stays = {member: config.membership.days_of(member, year) for member in members}
    firsts = [stays[member].first for member in members if member in config.membership.joined]
    if undated := [member for member in members if member not in config.membership.joined]:
        span = series.metered_span(store, config, clock.now(config), sites=undated)
        read_from = span[0].date() if span and span[0].date() <= year.last else year.first
        month = Period.billing(read_from, config.billing_day)
        # A month that lacks only its first few readings was settled as a whole, with estimates.
        is_a_gap = (read_from - month.first).days <= config.max_missing_share * month.days
        firsts.append(max(year.first, month.first if is_a_gap else read_from))
    days = Period(min(firsts), max(stay.last for stay in stays.values()))
    invoiced = [each for each in invoiced_days(store).values() if each == each.overlap(year)]
    spans = [days, *(each for each in invoiced if each.overlap(days).days > 0)]
    return Period(min(each.first for each in spans), max(each.last for each in spans))


def whole_months(days: Period) -> Period:
    """The days up to their last month's end, if they reach one. A running month gets its own invoice."""
    last = (days.last + DAY).replace(day=1) - DAY
    return Period(days.first, last) if last >= days.first else days


def default_period(workspace: Workspace) -> str:
    """The label of the period that `settle` takes if none is given."""
    config = workspace.config
    with open_store(workspace.store) as store:
        span = series.metered_span(store, config, clock.now(config), billed=True)
    return (_last_period(config, *span) if span else _just_ended(config)).label(config.billing_day)


def require_just_ended(config: PoolConfig, label: str) -> None:
    """Refuse a default period other than the one just ended: the invoice would be for another."""
    if label != (ended := _just_ended(config).label(config.billing_day)):
        raise InputError(
            f"{ended} has no readings, so the last period is {label}. Say with --period which one "
            "--invoice-total is for."
        )


def _just_ended(config: PoolConfig) -> Period:
    return Period.billing(clock.now(config).date(), config.billing_day).shifted(-1)


def _last_period(config: PoolConfig, first: pd.Timestamp, end: pd.Timestamp) -> Period:
    """The period just ended, if it has readings. Else the last that they cover in full, or else in part."""
    just_ended = _just_ended(config)
    if first.date() <= just_ended.last and just_ended.first < end.date():
        return just_ended
    last_complete = Period.billing(end.date(), config.billing_day).shifted(-1)
    if first.date() <= last_complete.first:
        return last_complete
    return Period.billing(max(first.date(), end.date() - DAY), config.billing_day)

"""Which days a split can price, and the refusal where readings are missing."""

import pandas as pd

from peakpool.errors import InputError
from peakpool.gaps import gaps_in
from peakpool.periods import DAY, Period
from schemas.config import PoolConfig
from tasks.folder import INBOX
from tasks.store import series
from tasks.store.connection import Store


def priced_import(
    store: Store, config: PoolConfig, asked: Period | None, cautions: list[str]
) -> tuple[Period, Period, pd.DataFrame]:
    """The period meant, the days of it that can be priced, and a reading for every interval of those.

    A refusal carries the ingest's `cautions`, as a rejected file may be why readings are missing.
    """
    try:
        return _priced(store, config, asked)
    except InputError as error:
        raise InputError("\n".join([str(error), *cautions])) from None


def _priced(store: Store, config: PoolConfig, asked: Period | None) -> tuple[Period, Period, pd.DataFrame]:
    span = series.metered_span(store, config, pd.Timestamp.now("UTC"))
    if span is None:
        period = f" for {asked.label(config.billing_day)} or any other period" if asked else ""
        raise InputError(f"There are no readings{period}. Put the members' meter files in {INBOX}/.")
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
    net_kw = series.readings(store, config, "net_kw", config.intervals(priced))
    if net_kw.isna().all(axis=None):
        raise InputError(f"There are no readings for {label}. {remedy}")
    if gaps := gaps_in(net_kw, config.interval_minutes):
        raise InputError(
            f"Readings are missing in {label}, and any of them could be the peak: {gaps}. Put them in "
            f"{INBOX}/, or choose a range of complete days (a period can be FIRST..LAST). "
            "A member with only a battery needs its meter's readings too."
        )
    return asked, priced, net_kw


def _last_period(config: PoolConfig, first: pd.Timestamp, end: pd.Timestamp) -> Period:
    """The period just ended, if it has readings. Else the last that they cover in full, or else in part."""
    just_ended = Period.billing(pd.Timestamp.now(config.timezone).date(), config.billing_day).shifted(-1)
    if first.date() <= just_ended.last and just_ended.first < end.date():
        return just_ended
    last_complete = Period.billing(end.date(), config.billing_day).shifted(-1)
    if first.date() <= last_complete.first:
        return last_complete
    return Period.billing(max(first.date(), end.date() - DAY), config.billing_day)

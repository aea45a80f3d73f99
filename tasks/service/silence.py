"""Meters whose readings have stopped."""

from collections.abc import Iterator
from datetime import date, datetime

import pandas as pd

from peakpool.calendar.periods import Period, midnight
from schemas.journal import Standing
from tasks.workspace.folder import PoolHome


def silences(pool: PoolHome, standing: Standing, now: pd.Timestamp) -> Iterator[tuple[str, datetime | None]]:
    """Each with the end of its last reading. Only meters that pool.toml lists are told apart."""
    config, today = pool.config, now.date()
    limit = now - pd.Timedelta(hours=config.service.silent_hours)

    def is_new(*firsts: date | None) -> bool:
        return any(first and midnight(first, config.timezone) > limit for first in firsts)

    for name in config.membership.among(config.member_ids, Period(today, today)):
        member, ends = config.by_id[name], standing.readings_until.get(name, {})
        expected = {} if member.meter or is_new(member.joined) else {name: list(ends.values())}
        for meter in member.meter:
            if not is_new(member.joined, meter.since) and today <= (meter.until or today):
                who = f"{name} (meter {meter.id})" if len(member.meter) > 1 else name
                expected[who] = [end for key, end in ends.items() if key in (meter.key, "")]
        for who, own in expected.items():
            if not own or max(own) < limit:
                yield who, max(own).astimezone(pool.zone) if own else None

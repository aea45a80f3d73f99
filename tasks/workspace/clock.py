"""The present time, or the `--as-of` that stands in for it."""

from datetime import date, datetime

import pandas as pd

from peakpool.calendar.periods import YEARS
from peakpool.errors import InputError
from schemas.config.pool import PoolConfig


def utc_now() -> pd.Timestamp:
    """The present in UTC, to the second. It is the pipeline's one clock, which tests replace."""
    return pd.Timestamp.now("UTC").floor("s")


def now(config: PoolConfig, as_of: datetime | None = None) -> pd.Timestamp:
    """The present in the pool's time zone, or else the checked `--as-of` that stands in for it."""
    if as_of is None:
        return utc_now().tz_convert(config.timezone)
    check_year("--as-of", as_of)
    if as_of.tzinfo:
        return pd.Timestamp(as_of).tz_convert(config.timezone)
    local = pd.Timestamp(as_of).tz_localize(config.timezone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(local):
        raise InputError(
            f"--as-of {as_of.isoformat()} falls in a clock change in {config.timezone}. Add its offset."
        )
    return local


def check_year(option: str, moment: date) -> None:
    if moment.year not in YEARS:
        raise InputError(f"{option} must lie within {YEARS[0]} to {YEARS[-1]}. Check the year.")

"""What a command was asked for. It is checked before Prefect starts, so that a slip is answered at once."""

from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd

from peakpool.calendar.periods import DAY, YEARS, Period
from peakpool.errors import InputError
from peakpool.money import LARGEST_COST
from schemas.config.pool import PoolConfig


@dataclass(frozen=True, eq=False)
class PlanRequest:
    day: date
    as_of: pd.Timestamp
    begins: pd.Timestamp  # the first interval that has not begun by then


def present() -> pd.Timestamp:
    """The pipeline's one clock."""
    return pd.Timestamp.now("UTC").floor("s")


def now(config: PoolConfig, as_of: datetime | None = None) -> pd.Timestamp:
    """On the pool's clock: the time given, or else the present."""
    if as_of is None:
        return present().tz_convert(config.timezone)
    _check_years("--as-of", as_of)
    return _local(as_of, config.timezone)


def plan_request(config: PoolConfig, day: date | None, as_of: datetime | None) -> PlanRequest:
    """By default tomorrow, as known now, or at the day's start if that is earlier."""
    day = day or now(config).date() + DAY
    _check_years("--date", day)
    config.membership.require_any(config.member_ids, Period(day, day))
    times = config.intervals(Period(day, day))
    known_at = now(config, as_of) if as_of else min(now(config), times[0])
    if known_at > times[-1]:
        raise InputError(
            f"--as-of {known_at.isoformat()} leaves nothing of {day} to plan. "
            f"Give {times[-1].isoformat()} or earlier, or a later --date."
        )
    return PlanRequest(day, known_at, times[times >= known_at][0])


def backtest_request(first_day: date, last_day: date) -> Period:
    _check_years("--from", first_day)
    _check_years("--to", last_day)
    if last_day < first_day:
        raise InputError(f"--to {last_day} is before --from {first_day}. Put the earlier day in --from.")
    return Period(first_day, last_day)


def period_request(config: PoolConfig, text: str | None, invoice_total: float | None = None) -> Period | None:
    period = None if text is None else Period.parse(text, config.billing_day)
    if invoice_total is not None and not abs(invoice_total) < LARGEST_COST:
        raise InputError(
            f"--invoice-total {invoice_total} is no amount. Give the invoice's total, like 1234.56."
        )
    if invoice_total is not None and round(invoice_total, config.decimals) != invoice_total:
        raise InputError(
            f"--invoice-total {invoice_total} has more than the {config.decimals} decimals of "
            f"{config.currency}. Give the invoice's total, with no mark between thousands."
        )
    if invoice_total is not None and period and len(period.pieces(config.billing_day)) > 1:
        raise InputError(
            f"--invoice-total is one invoice, but {text} spans several billing periods. Settle one at a time."
        )
    return period


def _check_years(option: str, moment: date) -> None:
    if moment.year not in YEARS:
        raise InputError(f"{option} must lie within {YEARS[0]} to {YEARS[-1]}. Check the year.")


def _local(moment: datetime, timezone: str) -> pd.Timestamp:
    if moment.tzinfo:
        return pd.Timestamp(moment).tz_convert(timezone)
    local = pd.Timestamp(moment).tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    if pd.isna(local):
        raise InputError(
            f"--as-of {moment.isoformat()} falls in a clock change in {timezone}. Add its offset."
        )
    return local


def needs_a_plan(config: PoolConfig, day: date) -> bool:
    return bool(config.membership.among(config.batteries, Period(day, day)))

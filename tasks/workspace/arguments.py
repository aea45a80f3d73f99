"""Check a command's arguments. This happens before Prefect starts, so that a slip is answered at once."""

from dataclasses import dataclass
from datetime import date, datetime

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from peakpool.errors import InputError
from peakpool.money import LARGEST_COST
from schemas.config.pool import PoolConfig
from tasks.workspace.clock import check_year, now


@dataclass(frozen=True, eq=False)
class PlanRequest:
    """The day to plan, and the time up to which the plan may use data."""

    day: date
    as_of: pd.Timestamp
    begins: pd.Timestamp  # the first interval that has not begun by then


def plan_request(config: PoolConfig, day: date | None, as_of: datetime | None) -> PlanRequest:
    """Check `--date` and `--as-of`. The default is tomorrow as of now, or of the day's start if earlier."""
    day = day or now(config).date() + DAY
    check_year("--date", day)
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
    """Check `--from` and `--to`."""
    check_year("--from", first_day)
    check_year("--to", last_day)
    if last_day < first_day:
        raise InputError(f"--to {last_day} is before --from {first_day}. Put the earlier day in --from.")
    return Period(first_day, last_day)


def period_request(config: PoolConfig, text: str | None, invoice_total: float | None = None) -> Period | None:
    """Check `--period` and `--invoice-total`. Returns None if no period was given."""
    period = None if text is None else Period.parse(text, config.billing_day)
    if invoice_total is None:
        return period
    if not abs(invoice_total) < LARGEST_COST:
        raise InputError(
            f"--invoice-total {invoice_total} is no amount. Give the invoice's total, like 1234.56."
        )
    if round(invoice_total, config.decimals) != invoice_total:
        raise InputError(
            f"--invoice-total {invoice_total} has more than the {config.decimals} decimals of "
            f"{config.currency}. Give the invoice's total, with no mark between thousands."
        )
    if period and len(period.split_at(config.billing_day)) > 1:
        raise InputError(
            f"--invoice-total is one invoice, but {text} spans several billing periods. Settle one at a time."
        )
    return period

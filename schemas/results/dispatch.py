"""The reports of `dispatch` and `backtest`."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from schemas.results.common import ForecastError, Money, Report


class DispatchReport(Report):
    date: date
    as_of: AwareDatetime
    begins: AwareDatetime
    file: str
    picture: str
    status: Literal["optimal", "fallback"]
    expected_peak_kw: float | None
    expected_idle_peak_kw: float | None
    peak_so_far_kw: dict[str, float]
    ratchet_floor_kw: dict[str, float]
    peak_to_come_kw: dict[str, float]
    minimum_kw: dict[str, float] = {}
    yearly_charges: list[str] = []
    start_kwh: dict[str, float]
    out_of_service: list[str] = []
    forecast_errors: list[ForecastError]
    stale_members: list[str] = []
    delivered: bool | None = None
    warnings: list[str]


class BacktestTotals(Report):
    """Each is by run: idle, hindsight, schedule and guarded, as far as it applies."""

    cost: dict[str, Money]
    captured: dict[str, float | None]
    peak_kw: dict[str, float]
    cycles: dict[str, dict[str, float]]


class BacktestPeriod(BacktestTotals):
    period: str


class BacktestReport(BacktestTotals):
    first_day: date
    last_day: date
    currency: str
    periods: list[BacktestPeriod]
    forecast_errors: list[ForecastError]
    note: str
    cost_notes: list[str] = []
    folder: str
    warnings: list[str]

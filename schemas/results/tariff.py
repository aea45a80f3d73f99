"""The reports of `bill` and `tariff`."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime

from peakpool.tariffs.tariff import LineKind
from schemas.results.common import Money, Report


class LineReport(Report):
    kind: LineKind | Literal["rounding"]
    name: str
    quantity: float | None = None
    unit: Literal["kWh", "kW"] | None = None
    price: float | None = None
    at: AwareDatetime | None = None
    ratcheted: bool = False
    amount: Money


class PeriodBill(Report):
    period: str
    first_day: date
    last_day: date
    energy: Money
    demand: Money
    fixed: Money
    minimum: Money
    levies: Money
    net: Money
    tax: Money
    total: Money
    lines: list[LineReport]
    floors: dict[str, str] = {}  # by a line's name: what it bills in place of the peak
    notes: list[str] = []


class BillReport(Report):
    currency: str | None
    timezone: str
    interval_minutes: int
    meters: list[str]
    periods: list[PeriodBill]
    warnings: list[str]


class Span(Report):
    """Hours in which nothing changes. No `price` means interval prices; no `export_price`, those or net."""

    days: Literal["weekdays", "weekends"]
    hours: str
    energy: str
    price: float | None
    export_price: float | None
    demand: tuple[str, ...]


class Season(Report):
    months: list[int]
    spans: list[Span]


class TariffVersion(Report):
    starts: date | None
    seasons: list[Season]
    notes: list[str]


class TariffReport(Report):
    currency: str | None
    billing_day: int
    holidays: list[date]
    versions: list[TariffVersion]
    warnings: list[str]

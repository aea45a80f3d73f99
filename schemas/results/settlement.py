"""What the commands report. These models are the `--json` output and the published `result.json`."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, PlainSerializer

from peakpool.coalitions.game import Rule
from peakpool.readings.checks import Suspicion
from peakpool.tariffs.tariff import Kind

Money = Annotated[Decimal, PlainSerializer(float, return_type=float, when_used="json")]
Stamp = Annotated[AwareDatetime, PlainSerializer(datetime.isoformat, when_used="json")]  # +00:00, never Z
MarkKind = Literal["estimated", "utility_estimate", "spread", "battery_gap"] | Suspicion
ByMember = dict[str, Money]


class Report(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Rejection(Report):
    file: str
    reason: str


class ForecastError(Report):
    """Of the operator's forecast for a member or, with no member, of the plans' forecast for the pool."""

    member: str | None
    first_day: date
    last_day: date
    mean_load_kw: float
    mean_error_kw: float
    bias_kw: float
    inside_band: float | None


class Mark(Report):
    """A span of readings that is not plainly measured, or that looks wrong. `end` is not part of it."""

    member: str
    meter: str
    kind: MarkKind
    start: Stamp
    end: Stamp


class IngestReport(Report):
    files: int
    new_readings: int
    revised_readings: int
    new_forecasts: int
    revised_forecasts: int
    rejected: list[Rejection]
    forecast_errors: list[ForecastError] = []
    marks: list[Mark] = []
    warnings: list[str]

    @property
    def cautions(self) -> list[str]:
        """What a command that ingests first must pass on."""
        return [f"Not ingested: {rejection.reason}" for rejection in self.rejected] + self.warnings


class MeterReport(Report):
    """`meter` is empty where the file holds only one."""

    file: str
    meter: str
    timezone: str
    options: str
    interval_minutes: int
    intervals: int
    first_start: Stamp
    last_start: Stamp
    import_kwh: float
    export_kwh: float
    peak_kw: float
    peak_start: Stamp
    note: str


class InspectReport(Report):
    meters: list[MeterReport]
    how_read: list[str]
    warnings: list[str]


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
    start_kwh: dict[str, float]
    forecast_errors: list[ForecastError]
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
    folder: str
    warnings: list[str]


class Check(Report):
    """`problem` says what to do, where something needs attention."""

    part: Literal["readings", "inbox", "plan", "delivery", "settlement", "service", "alerts", "disk"]
    subject: str = ""
    state: Literal["fresh", "stale", "missing", "failed", "not due", "off"]
    detail: str = ""
    problem: str | None = None


class StatusReport(Report):
    as_of: AwareDatetime
    store_read_at: AwareDatetime | None
    last_plan: date | None
    first_unplanned: date
    readings_until: AwareDatetime | None
    checks: list[Check]
    problems: list[str]


class BackupReport(Report):
    file: str
    size_bytes: int


class ServedPool(Report):
    name: str
    folder: str
    schedule: str
    deployments: dict[str, str]


class ServeReport(Report):
    ui_url: str
    api_url: str
    pools: list[ServedPool]
    warnings: list[str]


class AlertTestReport(Report):
    sent_to: list[str]


class LineReport(Report):
    kind: Kind | Literal["rounding"]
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
    total: Money
    lines: list[LineReport]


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


class SplitReport(Report):
    total: Money
    rule: Rule
    shares: ByMember
    alone: ByMember
    shapley: ByMember | None
    shapley_worst_excess: Money | None
    shapley_worst_coalition: list[str]
    worst_excess: Money
    worst_coalition: list[str]
    spread: float
    spread_lower_bound: float
    warnings: list[str] = []


class Group(Report):
    members: list[str]
    cost: Money
    excess: Money


class PeriodReport(SplitReport):
    """`first_day` and `last_day` are the days priced, which end early in a period that is still running."""

    period: str
    first_day: date
    last_day: date
    currency: str
    provisional: bool
    coalitions_solved: int
    idle: Money
    inexact_terms: list[str]
    alone_idle: ByMember
    alone_exact: ByMember
    savings: ByMember
    saving_sources: dict[str, Money]
    closest_to_leaving: list[Group]
    marks: list[Mark]
    version: str
    folder: str


class Piece(SplitReport):
    """One billing period's part of a range: one game."""

    period: str


class UsualSplit(Report):
    shares: ByMember
    worst_excess: Money
    worst_coalition: list[str]
    worse_off: list[str]


class StudyReport(PeriodReport):
    usual_splits: dict[str, UsualSplit]
    pieces: list[Piece]


class SettlePiece(Piece):
    bill: Money
    bill_lines: list[LineReport]
    realised: float
    invoices: ByMember


class SettleReport(PeriodReport):
    bill: Money
    invoice_total: Money | None
    realised: float
    invoices: ByMember
    lines: dict[str, dict[str, Money]]
    pieces: list[SettlePiece]
    revision: int = 0  # until it is recorded
    approved: bool = False
    compared_with: int | None = None
    differences: ByMember | None = None
    causes: list[str] = []

    @property
    def due(self) -> ByMember:
        """What each member is asked to pay with this revision."""
        return self.differences or self.invoices


class ApproveReport(Report):
    period: str
    revision: int
    provisional: bool
    approved_at: Stamp
    folder: str
    warnings: list[str]


class InitReport(Report):
    folder: str


class DemoReport(Report):
    folder: str
    data: Literal["generated"] = "generated"
    saved: Money
    dispatch: DispatchReport
    settlement: SettleReport

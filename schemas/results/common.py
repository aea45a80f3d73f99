"""The parts that several commands' reports share."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, PlainSerializer

from peakpool.readings.checks import FlagKind

Money = Annotated[Decimal, PlainSerializer(float, return_type=float, when_used="json")]
Stamp = Annotated[AwareDatetime, PlainSerializer(datetime.isoformat, when_used="json")]  # +00:00, never Z
QualityFlagKind = Literal["estimated", "utility_estimate", "spread", "battery_gap"] | FlagKind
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


class QualityFlag(Report):
    """A span of readings that is not plainly measured, or that looks wrong. `end` is not part of it."""

    member: str
    meter: str
    kind: QualityFlagKind
    start: Stamp
    end: Stamp

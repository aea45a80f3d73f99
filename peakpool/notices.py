"""Warnings as data. The maths returns a code with fields, and the pipeline words it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import date, datetime
from typing import Literal

import pandas as pd

Spans = Mapping[str, pd.IntervalIndex]  # stretches of time, by member or other column of a table

NoticeCode = Literal[
    # Why a plan is a fallback.
    "load_unknown",
    "solve_failed",
    "target_missed",
    "overload_expected",
    "readings_stale",
    # What a plan cannot promise.
    "overload_possible",
    "no_guard_reserve",
    "battery_out",
    # What a forecast lacks.
    "forecast_superseded",
    "forecast_without_history",
    "member_load_unknown",
    "exact_without_forecast",
    "few_past_forecasts",
    "no_readings",
    "readings_end_early",
    "readings_begin_late",
    "readings_have_gaps",
    # What a peak or a bill lacks.
    "peak_so_far_gaps",
    "ratchet_gaps",
    "years_peak_gaps",
    "battery_gaps",
]


@dataclass(frozen=True)
class Notice:
    """One warning. Each code sets the fields that its sentence needs."""

    code: NoticeCode
    members: Sequence[str] = ()
    _: KW_ONLY
    day: date | None = None
    at: datetime | None = None
    intervals: int | None = None
    gaps: Spans = field(default_factory=dict)
    last_days: Mapping[str, date | None] = field(default_factory=dict)  # of members' readings, if any
    import_kw: float | None = None
    limit_kw: float | None = None
    end_kwh: float | None = None
    target_kwh: float | None = None
    causes: Sequence[str] = ()  # of a missed target: battery_power, connection_limit or new_peak
    solver_error: str = ""

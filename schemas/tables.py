"""pandera schemas of the values that users give us. Each check's error is its cause and its remedy."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaErrors

from peakpool.calendar.periods import YEARS, minute_of_day
from peakpool.errors import InputError
from peakpool.money import LARGEST_COST
from peakpool.readings.channels import LARGEST_READING, Channel

FAULTS_SHOWN = 3
COALITION = r"[^+]*[^+\s][^+]*(?:\+[^+]*[^+\s][^+]*)*"


def _within(largest: float, error: str) -> pa.Check:
    return pa.Check.in_range(-largest, largest, error=error)


def series_values(value_columns: Sequence[str]) -> pa.DataFrameSchema:
    """The columns of numbers in one of peakpool's own tables."""
    plausible = _within(LARGEST_READING, "is too large. Correct it, or leave the cell empty.")
    stored = pa.Check.ge(0, error="is a negative state of charge. Give the kWh stored at the interval's end.")
    columns = {
        name: pa.Column(float, [plausible, stored] if name.endswith("_kwh") else plausible, nullable=True)
        for name in value_columns
    }
    return pa.DataFrameSchema(columns)


def on_the_grid(timezone: str, minutes: int) -> pa.DataFrameSchema:
    """The check that every timestamp starts an interval of the local clock."""

    def starts_an_interval(stamps: pd.Series) -> pd.Series:
        local = pd.DatetimeIndex(stamps).tz_convert(timezone)
        past_the_start = (minute_of_day(local) % minutes) + local.second + local.microsecond
        return pd.Series(past_the_start == 0, index=stamps.index)

    error = f"does not start a {minutes}-minute interval. Export interval starts at that step."
    return pa.DataFrameSchema({"timestamp": pa.Column(checks=pa.Check(starts_an_interval, error=error))})


_NAMES = pa.Check(
    lambda cells: cells.str.fullmatch(COALITION), error="is not a coalition. Join names with +."
)
_COST = _within(LARGEST_COST, "is too large. Use a larger unit.")
GAME = pa.DataFrameSchema({"coalition": pa.Column(str, _NAMES), "cost": pa.Column(float, _COST)})

_POWER = _within(
    LARGEST_READING, "is beyond ten million kW. Check the unit, or empty the cell if it is no value."
)
_YEAR = pa.Check.in_range(YEARS[0], YEARS[-1], error="has an impossible date. Export it again.")
READINGS = pa.DataFrameSchema(
    {"power_kw": pa.Column(float, _POWER, nullable=True), "year": pa.Column(checks=_YEAR)}
)


def validate(
    schema: pa.DataFrameSchema, table: pd.DataFrame, source: str, subject: Callable[[Any, Any], str]
) -> None:
    """Raise an InputError that lists the first faults. `subject` words a row and a column for it."""
    try:
        schema.validate(table, lazy=True, inplace=True)
    except SchemaErrors as errors:
        faults = errors.failure_cases.drop_duplicates(["index", "column"]).sort_values("index", kind="stable")
        lines = [
            f"{subject(fault['index'], fault['column'])} {fault['check']}"
            for fault in faults.head(FAULTS_SHOWN).to_dict("records")
        ]
        if len(faults) > FAULTS_SHOWN:
            lines.append(f"{source}: further cells at fault: {len(faults) - FAULTS_SHOWN:,}.")
        raise InputError("\n".join(lines)) from None


def validate_channels(channels: Sequence[Channel], source: str, timezone: str) -> None:
    """Check the size and the year of readings. Only a channel's extremes can fail, so only they are tried."""
    extremes = [
        (channel, at)
        for channel in channels
        for at in dict.fromkeys([0, len(channel.values) - 1, int(np.abs(channel.power_kw).argmax())])
    ]
    starts = np.array([channel.start_s[at] for channel, at in extremes]).astype("datetime64[s]")
    powers_kw = [channel.take(np.array([at])).power_kw[0] for channel, at in extremes]
    table = pd.DataFrame({"power_kw": powers_kw, "year": starts.astype("datetime64[Y]").astype(int) + 1970})

    def subject(row: int, column: str) -> str:
        channel, at = extremes[row]
        when = starts[row] if column == "year" else pd.Timestamp(starts[row], tz="UTC").tz_convert(timezone)
        return f"{source}: the value {channel.values[at]:g} of {channel.label!r} at {when}"

    validate(READINGS, table, source, subject)

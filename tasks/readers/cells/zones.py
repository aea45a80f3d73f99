"""The offset that a short name stands for. Some have several: CST is said in Chicago and in Shanghai."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from tasks.readers.cells.context import Reading
from tasks.readers.cells.shapes import ZONE_HOURS

HOUR_S = 3_600
FAR_S = 4 * HOUR_S  # more than across a continent


@cache
def names_of(zone: str) -> dict[str, float]:
    """What that clock is called in winter and in summer, each with its offset."""
    moments = [datetime(2025, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    return {f"{each:%Z}".lower(): (each.utcoffset() or timedelta()).total_seconds() for each in moments}


def offset_of_name_s(name: str, reading: Reading) -> float:
    """NaN where it is another word for the file's clock."""
    usual_s = ZONE_HOURS[name] * HOUR_S
    if not usual_s or not reading.clock:
        return usual_s
    own = names_of(reading.clock)
    if name in own or min(abs(usual_s - offset_s) for offset_s in own.values()) <= FAR_S:
        return own.get(name, usual_s)
    if not reading.options.clock:
        reading.doubt(
            f"its times say {name.upper()}, which is far from {reading.clock}, or means another clock there.",
            "Say which one they follow: --clock ZONE.",
        )
    return np.nan

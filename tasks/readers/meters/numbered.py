"""How long the intervals are where each row has only its number within the day."""

import re

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.errors import InputError
from peakpool.readings.metering import DAY_S
from tasks.readers.cells.context import Reading
from tasks.readers.cells.intervals import usual_minutes
from tasks.readers.meters.blocks import Table
from tasks.readers.meters.timing import Timing, counted_timing, timing_of_numbers
from tasks.readers.meters.words import minutes_in, sense_of

HALF_HOURS = re.compile(r"(?i)half|\bhh\b|settlement")
USUAL_MINUTES = 15  # where there is no pool to go by


def numbered_timing(
    table: Table, column: int, day_s: Floats, numbers: Floats, role: str, reading: Reading
) -> Timing:
    """The highest number shows the length only if the day is whole, and a lone day may not be."""
    name, distinct = table.header[column], np.unique(numbers)
    sense = sense_of(name)
    is_of_hours = sense.has("hour", "time") and not sense.has("period") and "quarter" not in sense.rest
    are_counted = not is_of_hours and np.diff(distinct).min(initial=np.inf) == 1 and not (distinct % 1).any()
    minutes = _stated_minutes(table, column)
    if are_counted and minutes and distinct[0] >= 0 and distinct[-1] * minutes <= 25 * 60:
        return counted_timing(day_s, numbers + (distinct[0] == 0), 60 * minutes)
    timing = timing_of_numbers(day_s, numbers, role, reading.source)
    minutes = usual_minutes(timing.wall_s)
    is_usual = minutes <= (reading.minutes or USUAL_MINUTES) or (minutes == 30 and HALF_HOURS.search(name))
    if are_counted and np.ptp(day_s) < DAY_S and not is_usual:
        raise InputError(
            f"{reading.source}: its one day is numbered up to {distinct[-1]:g}, which could be a whole day "
            f"of {minutes}-minute intervals or a part of one. Export more days, or put a row such as "
            f"'Interval length: {minutes} min' above the table."
        )
    return timing


def _stated_minutes(table: Table, numbered: int) -> int:
    """Above the table, or in a column. 0 if they are not."""
    for column, name in enumerate(table.header):
        if column != numbered and sense_of(name).has("duration"):
            first, *others = table.grid.texts[pd.unique(table.codes[:, column])]
            if not others and minutes_in(first) > 0:
                return int(minutes_in(first))
    return int(table.preamble.minutes or 0)

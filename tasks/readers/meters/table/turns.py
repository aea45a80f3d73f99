"""For step 4: series that take turns in one column, as import and export do where each row names its own."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from peakpool.arrays import Ints
from tasks.readers.cells.intervals import interval_minutes, may_be_longer, usual_minutes
from tasks.readers.meters.table.step3_series import MeterSeries


def keep_the_rows_interval(series: list[MeterSeries]) -> None:
    """State the interval where a series alone, such as one in every other row, would show a longer one."""
    by_column = defaultdict(list)
    for each in series:
        if np.isnan(each.timing.minutes).all() and not each.timing.by_day:
            by_column[each.table, each.column, each.identifiers, each.meter].append(each)
    for turns in (own for own in by_column.values() if own[1:]):
        stamps_s = np.concatenate([each.stamps_s for each in turns])
        step, at_ends = usual_minutes(stamps_s), turns[0].timing.edge == "end"
        if len(np.unique(stamps_s)) < 0.9 * len(stamps_s) or _shows_another(stamps_s, at_ends, step):
            continue
        for each in turns:
            if _shows_another(each.stamps_s, at_ends, step):
                each.timing = replace(each.timing, minutes=np.full(len(each.rows), float(step)))


def _shows_another(stamps_s: Ints, at_ends: bool, step: int) -> bool:
    minutes = interval_minutes(stamps_s, at_ends, step)
    return bool((minutes != step).any() or may_be_longer(stamps_s, at_ends, minutes).any())

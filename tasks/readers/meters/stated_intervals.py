"""Place readings that state both their start and their end, through the changes of a local clock."""

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, Ints
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.zones import HOUR_S, offsets_s

SKIPPED = -1  # as a length: the reading lies in the hour that the clocks skip


def place_intervals(
    wall_s: Floats, offset_s: Floats, values: Floats, zone: str, context: ParseContext
) -> tuple[Ints, Ints]:
    """The starts in UTC and the minutes of one series' readings, in the order of the file.

    `wall_s` and `offset_s` have a row for the starts and one for the ends. A time without an offset is on the
    zone's clock, where the second reading with the same start lies in the repeated hour.
    """
    wall_s = np.round(wall_s / 60) * 60  # 00:00:01 and 00:29:59 are whole minutes
    passes = np.array([offsets_s(each.astype(np.int64), zone) for each in wall_s])
    passes = np.where(np.isnan(offset_s)[:, None], passes, offset_s[:, None])
    starts_s, ends_s = wall_s[:, None] - passes
    steps = np.diff(wall_s[0])
    order = slice(None, None, -1 if (steps < 0).sum() > (steps > 0).sum() else 1)
    is_second = (pd.Series(0, wall_s[0][order]).groupby(level=0).cumcount().to_numpy() % 2 == 1)[order]
    start_s, on_the_wall_s = np.where(is_second, starts_s[1], starts_s[0]), wall_s[1] - wall_s[0]
    usual_s = pd.Series(on_the_wall_s).mode()[0]
    # Around a change, senders write an end on the clock of its start, or on the new one.
    is_local = np.isnan(offset_s[1])
    is_usual = (ends_s - start_s == usual_s).any(axis=0) | (is_local & (on_the_wall_s == usual_s))
    length_s = np.where(is_usual & (usual_s <= HOUR_S), usual_s, ends_s[0] - start_s)
    length_s = np.where(np.isnan(length_s), on_the_wall_s, length_s)
    spans_the_skip = np.isnan(start_s) & (on_the_wall_s == usual_s + HOUR_S)
    start_s, length_s = np.where(
        spans_the_skip, [ends_s[0] - usual_s, 0 * wall_s[0] + usual_s], [start_s, length_s]
    )
    is_repeated = (starts_s[0] < starts_s[1]) & (length_s > 0)
    if (is_lone := is_repeated & ~np.isin(starts_s[1], start_s)).any():
        context.warn(
            f"the hour from {_wall_time(wall_s[0][is_lone][0])} came twice, but is listed once. It was taken "
            "as the first, so the second is missing. If the file ignores summer time, name its clock with "
            "--clock."
        )
    is_skipped = np.isnan(start_s)
    if (is_real := is_skipped & (np.nan_to_num(values) != 0)).any():
        cause = f"it has values at {_wall_time(wall_s[0][is_real][0])}, which {zone} skips"
        if context.options.clock:
            context.warn(f"{cause}. They are left out.")
        else:
            context.ambiguous(f"{cause}, so it may follow another clock.", "Say which: --clock ZONE.")
    minutes = np.where(is_skipped, SKIPPED, length_s // 60)
    if (is_backwards := ~is_skipped & (minutes < 0)).any():
        first = _wall_time(wall_s[0][is_backwards][0])
        raise context.error(f"its reading of {first} ends before it starts. Export it again.")
    return np.nan_to_num(start_s).astype(np.int64), minutes.astype(np.int64)


def _wall_time(wall_s: float) -> str:
    return f"{pd.Timestamp(wall_s, unit='s'):%F %R}"

"""The checks of a pool's tables of readings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from peakpool.coalitions.game import flagged
from peakpool.coalitions.sharing import Sharing
from peakpool.errors import InputError
from peakpool.readings.load import require_complete
from peakpool.storage.battery import Battery


def checked_tables(
    load_kw: pd.DataFrame,
    net_kw: pd.DataFrame | None,
    history_kw: pd.DataFrame | None,
    batteries: Mapping[str, Battery],
    sharing: Sharing,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The load, the net import and the history with the same columns, and zeros outside each one's days."""
    history_kw, membership = load_kw.iloc[:0] if history_kw is None else history_kw, sharing.membership
    load_kw = require_complete(load_kw, "load_kw", membership)
    net_kw = load_kw if net_kw is None else require_complete(net_kw, "net_kw", membership)
    times, columns = pd.DatetimeIndex(load_kw.index), sorted(load_kw.columns)
    sharing.check(columns)
    flagged(columns, [*batteries, *history_kw.columns, *membership.joined, *membership.left])
    if sharing.main_meter in batteries:
        raise InputError("The main meter has no battery. Enter that as an asset, with its owners.")
    if not net_kw.index.equals(times) or set(net_kw) != set(load_kw):
        raise InputError("net_kw and load_kw differ in their members or intervals. Give them the same.")
    history_kw = _on_the_clock(history_kw, times).reindex(columns=columns)
    # The zeros of those outside the pool are no readings: they would lower the year's hours of use.
    is_read = membership.masked(history_kw, np.nan).notna().any(axis=1)
    return load_kw, net_kw, membership.masked(history_kw).where(is_read, axis=0)


def _on_the_clock(history_kw: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """The history in the zone of `times`. Rows that do not line up are refused: they would count as zero."""
    if not len(history_kw):
        return history_kw
    earlier = history_kw.index
    if isinstance(earlier, pd.DatetimeIndex) and (earlier.tz is None) == (times.tz is None):
        steps = (times[0] - earlier) / (times[1] - times[0]) if len(times) > 1 else pd.Index([0])
        # Whole stretches may be absent, but a row without a neighbour stands for a longer interval.
        has_neighbours = len(steps) == 1 or (steps.isin(steps + 1) | steps.isin(steps - 1)).all()
        if earlier.is_unique and (steps % 1 == 0).all() and has_neighbours:
            return history_kw.tz_convert(times.tz) if times.tz else history_kw
    raise InputError(
        "history_kw is on another clock or step than load_kw. Give it the same, with NaN where a reading is "
        "missing."
    )

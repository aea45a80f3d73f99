"""A site's load, from the tables of its meter's and its battery's readings."""

import math

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from peakpool.calendar.membership import Membership
from peakpool.errors import InputError

SMOOTHING_HOURS = 0.7  # a shorter surprise is a spike, and says little about the hours ahead


def moving_mean(surprise_kw: Floats, step_hours: float) -> Floats:
    """An exponential moving mean along the last axis, starting from zero."""
    memory = math.exp(-step_hours / SMOOTHING_HOURS)
    mean_kw = (1 - memory) * surprise_kw
    for n in range(1, mean_kw.shape[-1]):  # scipy.signal would do it, but takes half a second to import
        mean_kw[..., n] += memory * mean_kw[..., n - 1]
    return mean_kw


def load_of(net_kw: pd.DataFrame, battery_kw: pd.DataFrame) -> pd.DataFrame:
    """Load is net import plus discharge. A battery counts as idle where it has no reading."""
    return net_kw + battery_kw.reindex(columns=net_kw.columns).fillna(0.0)


def require_complete(table: pd.DataFrame, name: str, membership: Membership) -> pd.DataFrame:
    """The table with zeros outside members' days. Anything but a number elsewhere is an InputError."""
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"{name} has no times. Index it by the intervals' starts, with pandas.date_range.")
    if table.empty or not table.columns.is_unique or not all(isinstance(key, str) for key in table.columns):
        raise InputError(f"{name} needs rows, and one column for each member, named by a string.")
    table = membership.masked(table)
    rows, columns = np.nonzero(~np.isfinite(table.to_numpy(dtype=float)))
    if len(rows):
        raise InputError(
            f"{name} has no number for {table.columns[columns[0]]!r} at {table.index[rows[0]]}. Fill the gap."
        )
    return table


def import_at_least(net_kw: pd.DataFrame, membership: Membership) -> Floats:
    """A lower bound on the pool's import, NaN where no member has a reading.

    A missing reading counts as zero, but an exporter's as its lowest, so that it fakes no peak.
    """
    is_read = membership.masked(net_kw, np.nan).notna().any(axis=1)
    net_kw = membership.masked(net_kw)
    return net_kw.fillna(net_kw.min().clip(upper=0)).sum(axis=1).where(is_read).to_numpy(dtype=float)

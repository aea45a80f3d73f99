"""Missing values, in words."""

from collections import defaultdict

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Ints
from peakpool.errors import listing


def runs_of(flags: Flags) -> Ints:
    """A row for each run of True: its first position, and the one after its last."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def gaps_in(table: pd.DataFrame, minutes: int) -> str:
    """Each run of missing values, by column and span. Empty if there is none."""
    interval, columns_by_span = pd.Timedelta(minutes=minutes), defaultdict(list)
    for column in table.columns:
        for first, after in runs_of(table[column].isna().to_numpy()):
            span = f"from {table.index[first]:%F %R} to {table.index[after - 1] + interval:%F %R}"
            columns_by_span[span].append(column)
    return listing([f"{listing(columns)} {span}" for span, columns in columns_by_span.items()], most=8)


def ratchet_warnings(history_kw: pd.DataFrame, minutes: int) -> list[str]:
    """`history_kw` covers all that the ratchets look back on."""
    if gaps := gaps_in(history_kw, minutes):
        return [
            "The ratchet takes missing history as zero, so its floor may be too low, or too high if an "
            f"exporter's is missing: {gaps}."
        ]
    return []

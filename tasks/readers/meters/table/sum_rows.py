"""For step 1: rows that have no time of day, and hold the sum of the rows above or below them."""

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats, runs_of
from tasks.readers.cells.grid import Codes, Grid
from tasks.readers.cells.shapes import Cell

FEWEST_TERMS = 12
ROUNDING = 0.005  # of a sum, by which its intervals may differ from it


def sum_rows(grid: Grid, is_data: Flags) -> Flags:
    """Only its value tells such a row from a reading that has lost its time."""
    is_timed = is_data.copy()
    for types in grid.types.T:
        if (types[is_data] == Cell.TIME).sum() > is_data.sum() / 2:
            is_timed &= types == Cell.TIME
    found = np.zeros_like(is_data)
    for first, end in runs_of(is_timed):
        for row in (first - 1, end) if end - first >= FEWEST_TERMS else ():
            # A header may have numbers too, but it has words and no date.
            if 0 <= row < len(found) and (is_data[row] or Cell.TEXT not in grid.types[row]):
                found[row] |= _is_the_sum(grid, row, slice(first, end))
    return found


def _is_the_sum(grid: Grid, row: int, terms: slice) -> bool:
    """Whether at least half of the row's numbers are sums. Others may be a meter's number, or a mean."""
    if not (columns := grid.types[row] == Cell.NUMBER).any():
        return False
    sums = np.nansum(_numbers(grid, grid.codes[terms, columns]), axis=0)
    agrees = np.isclose(_numbers(grid, grid.codes[row, columns]), sums, rtol=ROUNDING, atol=0)[sums != 0]
    return bool(agrees.any() and agrees.mean() >= 0.5)


def _numbers(grid: Grid, codes: Codes) -> Floats:
    """The cells' numbers. The last dot or comma in each is taken as its decimal mark."""
    distinct, at = np.unique(codes, return_inverse=True)
    texts = pd.Series(grid.texts[distinct]).str.replace(r"[ ']|[.,](?=.*[.,])", "", regex=True)
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
    return np.asarray(numbers[at].reshape(codes.shape))

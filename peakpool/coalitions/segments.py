"""Segments: runs of intervals that the engine merges into one step of its LP."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from peakpool.arrays import Flags, Floats, Ints
from peakpool.tariffs.linear import LinearTariff

LONGEST_SEGMENT = 96  # intervals; it bounds the tables of the spreading check


@dataclass(frozen=True, eq=False)
class SegmentGrid:
    """The linear tariff by interval, which decides where segments may begin.

    A *limit* is a demand charge or, last, the point where export begins. Each applies to the mean of a
    *block* of intervals, which is most often a single one.
    """

    price: Floats  # of one kW for the interval
    export_loss: Floats  # how much less that earns when it is exported
    peak_price: Floats
    applies: Flags  # by limit and interval
    opens: Flags  # by limit and interval: a block starts here

    @classmethod
    def of(cls, rates: LinearTariff) -> "SegmentGrid":
        price = rates.import_price @ rates.netting * rates.step_hours
        export_loss = (rates.import_price - rates.export_price) @ rates.netting * rates.step_hours
        return cls(
            price=price,
            export_loss=export_loss,
            peak_price=np.array([peak.price_per_kw for peak in rates.peaks], dtype=float),
            applies=np.array([*(peak.applies for peak in rates.peaks), export_loss > 0]),
            opens=np.array([*(_opens(peak.averaging) for peak in rates.peaks), _opens(rates.netting)]),
        )

    def block_means(self, values: Floats) -> Floats:
        """For each limit and interval, the mean of the interval's block."""
        means = np.empty(self.opens.shape)
        for row, opens in zip(means, self.opens, strict=True):
            if opens.all():
                row[:] = values
            else:
                block = np.cumsum(opens) - 1
                row[:] = (np.bincount(block, values) / np.bincount(block))[block]
        return means

    def coarsest_starts(self, available: Flags) -> Ints:
        """The segments within which no price and no limit changes, and no battery comes or goes."""
        steady = np.vstack([self.price, self.export_loss, self.applies, available[~available.all(axis=1)]])
        cuts, position = np.diff(steady, prepend=np.nan).any(axis=0), np.arange(len(self.price))
        longest = LONGEST_SEGMENT * ((position - np.maximum.accumulate(position * cuts)) // LONGEST_SEGMENT)
        aligned = np.flatnonzero(self.opens.all(axis=0))
        return self.cut(np.flatnonzero(cuts), aligned[1:][np.diff(longest[aligned]) > 0])

    def cut(self, starts: Ints, further: Ints) -> Ints:
        """The starts after further cuts. A segment is whole blocks of every limit, or one interval."""
        cuts = np.zeros(len(self.price), dtype=bool)
        cuts[starts] = cuts[further] = True
        aligned = self.opens.all(axis=0)
        if (inside := cuts & ~aligned).any():
            cell = np.cumsum(aligned)
            apart = np.isin(cell, cell[inside])
            cuts |= apart
            cuts[1:] |= apart[:-1]
        return np.flatnonzero(cuts)


def _opens(averaging: sparse.csr_array) -> Flags:
    """The intervals that start a block: those that share no row with the one before."""
    opens = np.ones(averaging.shape[1], dtype=bool)
    opens[1:] = (averaging[:, 1:] * averaging[:, :-1]).sum(axis=0) == 0
    return opens

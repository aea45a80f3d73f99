"""A simplex basis of the merged LP, in a form that carries over to other coalitions and finer segments."""

from dataclasses import dataclass

import numpy as np

from peakpool.arrays import Flags, Ints

AT_LOWER, BASIC, AT_UPPER = range(3)


@dataclass(frozen=True, eq=False)
class Basis:
    """The status of each column and row, by segment."""

    starts: Ints
    columns: Ints
    rows: Ints
    peaks: Ints

    def only(self, batteries: Flags) -> "Basis":
        """Valid as long as no limit binds, for then the batteries have nothing to do with each other."""
        columns = np.append(np.tile(batteries, 3), True)
        rows = np.append(np.tile(batteries, 2), np.ones(len(self.peaks) + 1, dtype=bool))
        return Basis(self.starts, self.columns[:, columns], self.rows[:, rows], self.peaks)

    def refined(self, starts: Ints) -> "Basis":
        """A segment's last part inherits its statuses. The others just pass the charge on."""
        parent = np.searchsorted(self.starts, starts, side="right") - 1
        columns, rows, size = self.columns[parent], self.rows[parent], self.columns.shape[1] // 3
        new = np.flatnonzero(parent[1:] == parent[:-1])
        columns[new] = np.where(columns[new] == AT_UPPER, AT_UPPER, AT_LOWER)
        columns[new, 2 * size : -1] = BASIC
        rows[new, :size], rows[new, size:] = AT_LOWER, BASIC
        return Basis(starts, columns, rows, self.peaks)

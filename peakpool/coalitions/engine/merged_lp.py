"""The plain model on segments instead of intervals, handed straight to HiGHS.

Each row is a sum of the full LP's rows, so the optimum is a lower bound on the coalition's cost.

| a segment's columns | a segment's rows                                                         |
|---------------------|--------------------------------------------------------------------------|
| charge c            | balance: e - e before - eta * c + d / eta = 0                            |
| discharge d         | power: c + d <= length * power                                           |
| state of charge e   | each demand charge: load + sum(c - d) <= length * peak                   |
| export x            | export: load + sum(c - d) + x >= 0                                       |

The peaks are the last columns. A row that cannot bind is left out.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from highspy import HighsBasisStatus

from peakpool.arrays import Flags, Floats, Ints
from peakpool.coalitions.game_data import BatteryArrays, GameData
from peakpool.coalitions.segments import SegmentGrid
from peakpool.solver import new_highs, require_optimal

# Power counts in a unit that gives the largest import about this size, so that tolerances fit any pool.
LARGEST_IMPORT = 1e3
NOISE = 1e-8  # in that unit
OPTIONS: dict[str, float | str] = {
    # These LPs are small, well scaled and start from a basis, so preparing them costs more than it saves.
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # random, so it would undo NUDGE
    "primal_feasibility_tolerance": NOISE / 10,
    "dual_feasibility_tolerance": 1e-9,
}
LARGEST_PRICE = 100.0  # money counts in a unit that gives the dearest interval this price
# A reward for holding energy, different for each battery. Without it, every pass picks another of many
# equally good schedules, which needs other cuts. It is taken out again before a cost counts.
NUDGE = 1e-4
GOLDEN_RATIO = 0.6180339887

STATUSES = np.array([HighsBasisStatus.kLower, HighsBasisStatus.kBasic, HighsBasisStatus.kUpper], dtype=object)
AT_LOWER, BASIC, AT_UPPER = range(3)


@dataclass(frozen=True, eq=False)
class CoalitionData:
    """One coalition's load, batteries and least peaks. Power and energy are in multiples of `unit_kw`."""

    segments: SegmentGrid
    unit_kw: float
    load: Floats
    demand: Floats  # by limit and interval: the load's mean over the block
    batteries: BatteryArrays
    available: Flags  # by battery and interval
    least_peak: Floats  # the floor, or the highest demand less all the batteries' power

    @classmethod
    def of(cls, data: GameData, coalition: Flags) -> "CoalitionData":
        segments, held = data.segments, data.held_by(coalition)
        batteries = data.battery_arrays.scaled(held).only(held > 0)
        load_kw = data.load_kw[coalition].sum(axis=0)
        # A power of two, so that changing the unit rounds nothing.
        unit_kw = 2.0 ** int(np.frexp((np.abs(load_kw).max() + batteries.power.sum()) / LARGEST_IMPORT)[1])
        load, batteries = load_kw / unit_kw, batteries.scaled(1 / unit_kw)
        demand = segments.block_means(load)
        highest = demand[:-1].max(axis=1, initial=-np.inf, where=segments.applies[:-1])
        floors = np.array(data.floors_kw(coalition)) / unit_kw
        least_peak = np.maximum(floors, highest - batteries.power.sum())
        return cls(segments, unit_kw, load, demand, batteries, data.available[held > 0], least_peak)


@dataclass(frozen=True, eq=False)
class SegmentSolution:
    """An optimum as totals, a row for each segment. `charge` and `discharge` have a column by battery."""

    starts: Ints
    lengths: Ints
    charge: Floats
    discharge: Floats
    exporting: Flags
    peak: Floats
    cost: float  # in money, without the fixed charge


@dataclass(frozen=True, eq=False)
class SimplexBasis:
    """The status of each column and row, by segment."""

    starts: Ints
    columns: Ints
    rows: Ints
    peaks: Ints

    def only(self, batteries: Flags) -> "SimplexBasis":
        """The basis for some batteries. It is valid while no limit binds, as they are then independent."""
        columns = np.append(np.tile(batteries, 3), True)
        rows = np.append(np.tile(batteries, 2), np.ones(len(self.peaks) + 1, dtype=bool))
        return SimplexBasis(self.starts, self.columns[:, columns], self.rows[:, rows], self.peaks)

    def refined(self, starts: Ints) -> "SimplexBasis":
        """The basis on finer segments. A segment's last part inherits its statuses; the others stay idle."""
        parent = np.searchsorted(self.starts, starts, side="right") - 1
        columns, rows, size = self.columns[parent], self.rows[parent], self.columns.shape[1] // 3
        new = np.flatnonzero(parent[1:] == parent[:-1])
        columns[new] = np.where(columns[new] == AT_UPPER, AT_UPPER, AT_LOWER)
        columns[new, 2 * size : -1] = BASIC
        rows[new, :size], rows[new, size:] = AT_LOWER, BASIC
        return SimplexBasis(starts, columns, rows, self.peaks)


class MergedLP:
    """One coalition's LP in HiGHS. `load` puts it on a set of segments, anew after each cut."""

    def __init__(self, inputs: CoalitionData, time_limit_s: float | None = None) -> None:
        self._inputs, self._highs = inputs, new_highs(time_limit_s, **OPTIONS)
        segments, self._size = inputs.segments, len(inputs.batteries.power)
        dearest = max(np.abs(segments.price).max(), segments.export_loss.max(), *segments.peak_price / 1e3)
        self._unit = dearest / LARGEST_PRICE or 1.0
        self._pattern = _segment_pattern(inputs.batteries.efficiency, len(segments.applies))

    def load(self, starts: Ints, basis: SimplexBasis | None, nudged: bool) -> None:
        self._starts = starts
        self._lengths = np.append(starts[1:], len(self._inputs.load)) - starts
        # Segments that share a block share its row, which the first of them holds.
        opens = self._inputs.segments.opens[:, starts].T
        self._holder = np.maximum.accumulate(opens * np.arange(len(starts))[:, None])
        self._live = self._live_rows(opens)
        self._cost, lower, self._upper = self._columns()
        first, row, value = self._matrix()
        sizes = len(lower), int(self._live.sum()), len(value)
        form = highspy.MatrixFormat.kColwise.value, highspy.ObjSense.kMinimize.value, 0.0
        cost = self._cost + self._nudge() if nudged else self._cost
        bounds = lower, self._upper, *self._row_bounds()
        matrix = first.astype(np.int32), row.astype(np.int32), value
        self._highs.passModel(*sizes, *form, cost, *bounds, *matrix, np.zeros(len(lower), dtype=np.int32))
        if basis:
            self._start_from(basis.refined(starts))

    def solve(self) -> SegmentSolution:
        self._highs.run()
        require_optimal(self._highs.getModelStatus().name)
        self._solution = self._highs.getSolution()
        self._values = values = np.array(self._solution.col_value)
        inputs, size = self._inputs, self._size
        table, peak = self._by_segment(values)
        cost = (self._cost * values).sum() * self._unit + (inputs.segments.price * inputs.load).sum()
        flows = table[:, :size], table[:, size : 2 * size]
        exporting = table[:, -1] > NOISE
        return SegmentSolution(self._starts, self._lengths, *flows, exporting, peak, cost * inputs.unit_kw)

    def drop_nudge(self) -> None:
        self._highs.changeColsCost(len(self._cost), np.arange(len(self._cost), dtype=np.int32), self._cost)

    def basis(self) -> SimplexBasis:
        # Columns by their index, and row r as -1 - r. highspy's type stubs lack this method.
        basic = self._highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        columns = np.where(self._values >= self._upper - NOISE, AT_UPPER, AT_LOWER)
        columns[basic[basic >= 0]] = BASIC
        rows = np.where(self._live, AT_LOWER, BASIC)
        rows.ravel()[np.flatnonzero(self._live)[-1 - basic[basic < 0]]] = BASIC
        table, peaks = self._by_segment(columns)
        return SimplexBasis(self._starts, table, rows, peaks)

    def limit_prices(self) -> Floats:
        """By limit and interval, what one more kW of load would cost through that limit: the rows' duals."""
        duals = np.zeros(self._live.shape)
        duals[self._live] = self._solution.row_dual
        by_segment = np.take_along_axis(duals[:, 2 * self._size :], self._holder, axis=0)
        return np.repeat(by_segment * -self._unit, self._lengths, axis=0).T

    def _by_segment(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        end = len(self._starts) * (3 * self._size + 1)
        return columns[:end].reshape(len(self._starts), -1), columns[end:]

    def _live_rows(self, opens: Flags) -> Flags:
        inputs, starts, size = self._inputs, self._starts, self._size
        segments, power = inputs.segments, inputs.batteries.power.sum()
        live = np.ones((len(starts), 2 * size + opens.shape[1]), dtype=bool)
        # Charging while discharging pays only where more import costs nothing.
        live[:, size : 2 * size] = (segments.price[starts] <= segments.export_loss[starts])[:, None]
        live[:, 2 * size :] = opens & segments.applies[:, starts].T
        highest = np.maximum.reduceat(inputs.demand[:-1], starts, axis=1).T
        live[:, 2 * size : -1] &= highest + power > inputs.least_peak
        live[:, -1] &= np.minimum.reduceat(inputs.demand[-1], starts) < power
        return live

    def _columns(self) -> tuple[Floats, Floats, Floats]:
        """Their costs, lower bounds and upper bounds."""
        segments, batteries, size = self._inputs.segments, self._inputs.batteries, self._size
        cost, lower, upper = np.zeros((3, len(self._starts) * (3 * size + 1) + len(segments.peak_price)))
        price = segments.price[self._starts, None]
        table, peaks = self._by_segment(cost)
        table[:, :size], table[:, size : 2 * size] = price, batteries.wear - price
        table[:, -1], peaks[:] = segments.export_loss[self._starts], segments.peak_price
        table, peaks = self._by_segment(lower)
        table[:-1, 2 * size : -1], table[-1, 2 * size : -1] = batteries.low, batteries.target
        peaks[:] = self._inputs.least_peak
        table, peaks = self._by_segment(upper)
        available = self._inputs.available[:, self._starts].T
        table[:, :size] = table[:, size : 2 * size] = self._lengths[:, None] * batteries.power * available
        table[:-1, 2 * size : -1], table[-1, 2 * size : -1] = batteries.high, batteries.target
        table[:, -1] = peaks[:] = np.inf
        return cost / self._unit, lower, upper

    def _nudge(self) -> Floats:
        nudge = np.zeros(len(self._cost))
        weight = 1 + np.arange(self._size) * GOLDEN_RATIO % 1
        self._by_segment(nudge)[0][:, 2 * self._size : -1] = -NUDGE * self._lengths[:, None] * weight
        return nudge

    def _row_bounds(self) -> tuple[Floats, Floats]:
        batteries, size = self._inputs.batteries, self._size
        lower, upper = np.full(self._live.shape, -np.inf), np.full(self._live.shape, np.inf)
        lower[:, :size] = upper[:, :size] = 0.0
        lower[0, :size] = upper[0, :size] = batteries.target
        upper[:, size : 2 * size] = self._lengths[:, None] * batteries.power
        load = self._by_limit_row(np.add.reduceat(self._inputs.load, self._starts))
        upper[:, 2 * size : -1], lower[:, -1] = -load[:, :-1], -load[:, -1]
        return lower[self._live], upper[self._live]

    def _by_limit_row(self, values: Floats | Ints) -> Floats:
        """The segments' values, added up in the segment that holds each limit's row."""
        return np.array([np.bincount(holder, values, len(holder)) for holder in self._holder.T], float).T

    def _matrix(self) -> tuple[Ints, Ints, Floats]:
        """By column: where each one's entries start, their rows, and their values."""
        (count, height), size = self._live.shape, self._size
        number = np.where(self._live, np.cumsum(self._live).reshape(count, height) - 1, -1)
        limits = np.take_along_axis(number[:, 2 * size :], self._holder, axis=0)
        next_balance = np.vstack([number[1:, :size], np.full(size, -1)])
        column, slot, value = self._pattern
        row = np.hstack([number[:, : 2 * size], limits, next_balance])[:, slot]
        present = row >= 0
        column = (np.arange(count)[:, None] * (3 * size + 1) + column)[present]

        peak, segment = np.nonzero(self._live[:, 2 * size : -1].T)
        column = np.concatenate([column, count * (3 * size + 1) + peak])
        return (
            np.searchsorted(column, np.arange(len(self._cost))),
            np.concatenate([row[present], limits[segment, peak]]),
            np.concatenate([(present * value)[present], -self._by_limit_row(self._lengths)[segment, peak]]),
        )

    def _start_from(self, basis: SimplexBasis) -> None:
        columns, rows = np.append(basis.columns, basis.peaks), basis.rows[self._live]
        start = highspy.HighsBasis()
        start.col_status, start.row_status = STATUSES[columns].tolist(), STATUSES[rows].tolist()
        # If a row that was binding has been left out, HiGHS has to mend the basis.
        start.alien = bool((columns == BASIC).sum() + (rows == BASIC).sum() != len(rows))
        self._highs.setBasis(start)


def _segment_pattern(efficiency: Floats, limits: int) -> tuple[Ints, Ints, Floats]:
    """One segment's entries: their columns, their rows (its own, then the next one's balances) and values."""
    size = len(efficiency)
    each, height = np.arange(size), 2 * size + limits
    table = np.zeros((3 * size + 1, height + size))
    table[each, each], table[size + each, each] = -efficiency, 1 / efficiency
    table[2 * size + each, each], table[2 * size + each, height + each] = 1, -1
    table[each, size + each] = table[size + each, size + each] = 1
    table[:size, 2 * size : height], table[size : 2 * size, 2 * size : height] = 1, -1
    table[-1, height - 1] = 1
    column, row = np.nonzero(table)
    return column, row, table[column, row]

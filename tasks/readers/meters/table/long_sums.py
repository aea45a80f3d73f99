"""For step 5: rows that sum up a day or a month, among the rows of intervals."""

from dataclasses import replace

import numpy as np

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY_S
from peakpool.readings.channels import KILO, is_energy
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.intervals import starts_to_utc
from tasks.readers.cells.zones import offsets_s
from tasks.readers.meters.table.step3_series import MeterSeries
from tasks.readers.meters.table.step4_selection import OUTWARD
from tasks.readers.meters.table.sum_rows import ROUNDING

LONGEST_DAY_MINUTES = 25 * 60

Rows = Floats  # three arrays with an entry for each row: the start and the end in UTC, and the kWh


def without_long_sums(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """Take out the rows that cover shorter rows or more than a day. Returns the series that have any left."""
    has_intervals = [each for each in series if not (each.timing.minutes > 60).all()]
    for each in has_intervals:
        if len(np.unique(each.timing.minutes)) > 1 and np.isfinite(each.timing.minutes).all():
            _take_out_sums(each, np.empty((3, 0)), context)
    for each in series:
        if each not in has_intervals:  # a label of their own sets these sums apart
            parts = [_rows(part, np.isfinite(part.values), context) for part in _parts(each, has_intervals)]
            _take_out_sums(each, np.hstack([np.empty((3, 0)), *parts]), context)
    return [each for each in series if np.isfinite(each.values).any()]


def _parts(sums: MeterSeries, others: list[MeterSeries]) -> list[MeterSeries]:
    """The series that these sums may be of: not another meter's, nor those of the other direction."""
    parts = [each for each in others if each.table is sums.table]
    if sums.direction:
        parts = [each for each in parts if (each.direction in OUTWARD) == (sums.direction in OUTWARD)]
    name = sums.identifiers[:1]
    if any(map(str.isdigit, "".join(name))):
        parts = [each for each in parts if each.identifiers[:1] == name]
    return [each for each in parts if each.column == sums.column] or parts


def _take_out_sums(series: MeterSeries, shorter: Rows, context: ParseContext) -> None:
    """Compare the rows of each length with all shorter ones that are kept, and say what becomes of them."""
    minutes, present = series.timing.minutes.copy(), np.isfinite(series.values)
    kwh, covered_kwh = np.zeros((2, len(minutes)))
    covers, agrees = np.zeros((2, len(minutes)), dtype=bool)
    is_long, is_too_long = minutes > 60, minutes > LONGEST_DAY_MINUTES
    for length in np.unique(minutes[present]):
        at = present & (series.timing.minutes == length)
        rows = _rows(series, at, context)
        kwh[at], minutes[at] = rows[2], np.nan_to_num((rows[1] - rows[0]) / 60, nan=length)
        covers[at], covered_kwh[at], agrees[at] = _compare(rows, shorter)
        if length <= LONGEST_DAY_MINUTES:
            shorter = np.hstack([shorter, rows[:, ~covers[at]]])

    def warn(which: Flags, finding: str) -> None:
        if which.any():
            at = which.argmax()
            line, hours = series.table.grid.lines[series.table.rows[series.rows[at]]], minutes[at] / 60
            context.warn(
                f"row {line} gives {kwh[at]:,.3f} kWh of {series.label!r} for {hours:g} hours, "
                f"{finding.format(covered_kwh[at])} Such rows: {which.sum():,}, "
                f"with {kwh[which].sum():,.3f} kWh in all."
            )

    if agrees.any():
        context.explain(
            f"Left out, as the intervals add up to them: {agrees.sum():,} sums of {series.label!r}."
        )
    remedy = "Export the intervals of that time."
    warn(
        is_long & covers & ~agrees,
        f"but the intervals in that time add up to {{:,.3f}} kWh. Only the intervals count. {remedy}",
    )
    warn(is_too_long & present & ~covers, f"with no intervals. It was left out, so that is a gap. {remedy}")
    is_kept = is_long & present & ~covers & ~is_too_long
    warn(is_kept, f"with no intervals. It counts as a steady load, which hides any peak. {remedy}")
    series.timing.minutes[is_kept] = minutes[is_kept]
    _keep(series, ~(agrees | (is_long & ~is_kept)))


def _rows(series: MeterSeries, which: Flags, context: ParseContext) -> Rows:
    """These rows of a series. A day from midnight to midnight has 23 or 25 hours when the clocks change."""
    timing = series.timing.take(which)
    length_s = (60 * np.nan_to_num(timing.minutes)).astype(np.int64)
    if timing.edge == "end":
        timing = replace(timing, wall_s=timing.wall_s - length_s)
    start_s = starts_to_utc(timing.wall_s + length_s, timing.offset_s, length_s, context.clock).utc_s
    before_s, after_s = (offsets_s(timing.wall_s + n * length_s, context.clock)[0] for n in (0, 1))
    is_local = (timing.minutes > 60) & (np.isnan(timing.offset_s) | (timing.offset_s == before_s))
    true_s = length_s + np.nan_to_num(before_s - after_s) * is_local
    kwh = series.values[which] * KILO[series.unit] * (1 if is_energy(series.unit) else true_s / 3600)
    return np.array([start_s, start_s + true_s, kwh])


def _compare(sums: Rows, shorter: Rows) -> tuple[Flags, Floats, Flags]:
    """For each sum: whether shorter rows lie in its time, their kWh, and whether that is the sum's."""
    shorter = np.unique(shorter[:, np.isfinite(shorter[0])], axis=1)  # in order of time, and without repeats
    so_far_kwh, first = np.append(0, shorter[2].cumsum()), np.searchsorted(shorter[0], sums[0])
    end = np.searchsorted(shorter[0], sums[1])
    # A sum's end may also be given as its last interval's start, or as its last day.
    ends = [end, np.searchsorted(shorter[0], sums[1] + 1), np.searchsorted(shorter[0], sums[1] + DAY_S)]
    inside_kwh = so_far_kwh[np.array(ends)] - so_far_kwh[first]
    is_close = np.isclose(inside_kwh, sums[2], rtol=ROUNDING, atol=0.01)
    is_close[1:] &= sums[1] - sums[0] > DAY_S / 2
    return end > first, inside_kwh[0], (end > first) & is_close.any(axis=0)


def _keep(series: MeterSeries, which: Flags) -> None:
    series.timing = series.timing.take(which)
    for name, cells in vars(series).items():
        if isinstance(cells, np.ndarray):
            setattr(series, name, cells[which])

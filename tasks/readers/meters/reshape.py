"""Bring rarer sheets to the usual kind: dates as numbers, a column for each day, tables side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats
from tasks.readers.cells.grid import Grid, grid_of
from tasks.readers.cells.shapes import Kind
from tasks.readers.cells.words import sense_of
from tasks.readers.meters.table.step1_layout import (
    MOST_NOTES,
    SLOTS_OF_A_DAY,
    Table,
    find_tables,
    time_column,
)

COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
SPREADSHEET_DAYS = (32_874, 73_051)  # 1990 to 2100
UNIX_SECONDS = (6e8, 4e9)


def reshaped(grid: Grid) -> Grid:
    has_number = (grid.kinds == Kind.NUMBER).any(axis=1)
    has_date = (grid.kinds == Kind.DATE).any(axis=1)
    if (has_number & has_date).sum() > has_number.sum() / 2:
        return grid
    return _dates_spelled_out(grid) or _days_as_rows(grid) or grid


def side_by_side(table: Table) -> list[Table]:
    """Each begins where the name of the first column of dates comes again."""
    dated = [column for column, count in enumerate(table.counts[Kind.DATE]) if count and table.header[column]]
    starts = [column for column in dated if table.header[column] == table.header[dated[0]]]
    if not 1 < len(starts) <= MOST_NOTES or not table.counts[Kind.NUMBER][starts[0] : starts[1]].any():
        return [table]
    tables, grid = [], table.grid
    for first, end in zip(starts, [*starts[1:], None], strict=True):
        codes = grid.codes[:, first - starts[0] : end and end - starts[0]]
        rows = codes.any(axis=1)
        part = replace(
            grid, codes=codes[rows], lines=grid.lines[rows], widths=grid.widths[rows], open_ended=False
        )
        tables += find_tables(part)
    return tables


def _dates_spelled_out(grid: Grid) -> Grid | None:
    """20240701, Unix time, a spreadsheet's count of days, or year, month and day in columns."""
    for row in range(-1, min(MOST_NOTES, len(grid.codes) - 1)):
        names = [sense_of(name) for name in (grid.row(row) if row >= 0 else ["date"])]  # -1: no header
        below = grid.kinds[row + 1] == Kind.NUMBER
        dated = [n for n, name in enumerate(names) if below[n] and name.has("date", "time", "start", "end")]
        year, month = (
            [n for n, name in enumerate(names) if below[n] and name.has(part)] for part in ("year", "month")
        )
        days = [n for n in dated if names[n].has("date")]
        spelled = grid
        for column in days[:1] if year and month else dated:
            rows = row + 1 + np.flatnonzero(grid.kinds[row + 1 :, column] == Kind.NUMBER)
            cells = pd.Series(grid.texts[grid.codes[rows, column]], dtype=str)
            if year and month:
                years, months = (grid.texts[grid.codes[rows, part[0]]] for part in (year, month))
                spelled = spelled.rewritten(rows, column, list(years + "-" + months + "-" + cells.to_numpy()))
                spelled.codes[rows[:, None], [year[0], month[0]]] = 0
            elif stamps := _stamps(cells, is_named=row >= 0):
                spelled = spelled.rewritten(rows, column, stamps)
        if spelled is not grid:
            return spelled
    return None


def _stamps(cells: pd.Series, is_named: bool) -> list[str]:
    numbers: Floats = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(dtype=float)
    if layout := COMPACT.get(len(cells[0]) if cells[0].isdigit() else 0):
        ends_the_day = cells.str[8:10] == "24"
        cells = cells.mask(ends_the_day, cells.str[:8] + "00" + cells.str[10:])
        moments = pd.to_datetime(cells, format=layout, errors="coerce") + pd.to_timedelta(
            1 * ends_the_day, "D"
        )
        suffix = ""
    elif is_named and np.all((numbers >= SPREADSHEET_DAYS[0]) & (numbers < SPREADSHEET_DAYS[1])):
        moments, suffix = pd.Series(pd.to_datetime(numbers, unit="D", origin="1899-12-30").round("min")), ""
    else:
        seconds = numbers / 1000 if numbers[0] > 1e11 else numbers
        if not np.all((seconds >= UNIX_SECONDS[0]) & (seconds < UNIX_SECONDS[1])) or np.ptp(seconds) == 0:
            return []
        moments, suffix = pd.Series(pd.to_datetime(seconds, unit="s")), "Z"
    if moments.isna().mean() > 0.5:
        return []
    return list((moments.dt.strftime("%Y-%m-%d %H:%M:%S") + suffix).fillna(cells + "?"))


def _days_as_rows(grid: Grid) -> Grid | None:
    """Times of day down the side, and dates along the top."""
    anchor, is_data = time_column(grid)
    rows = np.flatnonzero(is_data)
    if len(rows) < SLOTS_OF_A_DAY or rows[0] == 0 or grid.kinds[rows[0], anchor] != Kind.TIME:
        return None
    top = rows[0] - 1
    days = np.flatnonzero(grid.kinds[top] == Kind.DATE)
    if not len(days) or anchor in days or len(rows) != rows[-1] - top:
        return None
    turned = grid.texts[grid.codes[top : rows[-1] + 1][:, [anchor, *days]].T].tolist()
    corner, turned[0][0] = turned[0][0], "Date"
    role = "".join(f" {role}" for role in ("start", "end") if sense_of(corner).has(role))
    turned[0][1:] = [f"{label}{role}" for label in turned[0][1:]]
    notes = [(int(grid.lines[row]), grid.row(row)) for row in range(top)] + [(0, [corner])]
    whole = grid_of(grid.source, [*notes, *((int(grid.lines[top]), row) for row in turned)])
    return replace(whole, separator=grid.separator, title=grid.title)

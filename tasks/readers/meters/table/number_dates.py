"""For step 1: rewrite dates and times that are numbers, so that they are found like any others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import Meaning, meaning_of

HEADER_WITHIN_ROWS = 100
DAY_MINUTES = 24 * 60
COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
SERIAL_DAYS = (32_874, 73_051)  # 1990 to 2100, as a spreadsheet counts them
UNIX_SECONDS = (6e8, 4e9)


def with_dates_spelled_out(grid: Grid) -> Grid | None:
    """Rewrite 20240701, Unix time, a spreadsheet's serial dates, or year, month and day."""
    for row in range(-1, min(HEADER_WITHIN_ROWS, len(grid.codes) - 1)):
        names = [meaning_of(name) for name in (grid.row(row) if row >= 0 else ["date"])]  # -1: no header
        below = _has_a_number_below(grid, row)
        dated = [n for n, name in enumerate(names) if below[n] and _names_a_time(name)]
        year, month = (
            [n for n, name in enumerate(names) if below[n] and name.has(part)] for part in ("year", "month")
        )
        days = [n for n in dated if names[n].has("date")]
        spelled, longest = grid, 0
        for column in days[:1] if year and month else dated:
            rows, cells = _numbers_below(grid, row, column)
            if year and month:
                years, months = (grid.texts[grid.codes[rows, part[0]]] for part in (year, month))
                spelled = spelled.rewritten(rows, column, list(years + "-" + months + "-" + cells.to_numpy()))
                spelled.codes[rows[:, None], [year[0], month[0]]] = 0
            elif stamps := _as_stamps(cells, is_named=row >= 0):
                spelled = spelled.rewritten(rows, column, stamps)
            else:
                continue
            longest = max(longest, len(rows))
        if longest > 1 or (longest and row + 3 > len(grid.codes)):  # a lone date is one of the preamble
            return spelled
    for column in range(min(grid.codes.shape[1], 3)):  # under a name that the word lists lack
        rows, cells = _numbers_below(grid, -1, column)
        if len(rows) and (stamps := _serial_dates(cells, is_named=False)):
            return grid.rewritten(rows, column, stamps)
    return None


def with_times_spelled_out(grid: Grid) -> Grid:
    """Rewrite times that are a spreadsheet's share of a day, and a header of serial dates."""
    top = grid.types[: HEADER_WITHIN_ROWS + 1]
    heads = [(top[row] == Cell.TEXT) & _has_a_number_below(grid, row) for row in range(len(top) - 1)]
    for row, column in np.argwhere(np.atleast_2d(heads)):
        name = meaning_of(grid.texts[grid.codes[row, column]])
        if _names_a_time(name) and name.has("time", "hour", "start", "end") and not name.has("duration"):
            rows, cells = _numbers_below(grid, row, column)
            if times := _times_of_day(cells):
                grid = grid.rewritten(rows, column, times)
    for row in np.flatnonzero(((top == Cell.NUMBER).sum(axis=1) > 1) & (top[:, 0] != Cell.NUMBER))[:10]:
        columns = np.flatnonzero(top[row] == Cell.NUMBER)
        if top[row, 0] not in (Cell.DATE, Cell.TIME) and (labels := _labels(grid, row, columns)):
            turned = replace(grid, codes=grid.codes.T).rewritten(columns, row, labels)
            return replace(turned, codes=turned.codes.T)
    return grid


def _labels(grid: Grid, row: int, columns: np.ndarray) -> list[str]:
    """A header's numbers as the times of one day, or as days that follow each other, if they are that."""
    cells = pd.Series(grid.texts[grid.codes[row, columns]], dtype=str)
    steps = np.diff(_numbers(cells))
    if len(cells) >= 23 and np.allclose(steps[:-1], 1 / len(cells), rtol=0.2):
        return _times_of_day(cells)
    is_over_times = row + 1 < len(grid.codes) and grid.types[row + 1, 0] == Cell.TIME
    return _serial_dates(cells, is_named=True) if is_over_times and (steps == 1).all() else []


def _names_a_time(name: Meaning) -> bool:
    """Whether a column may hold times. "End reading" and "Day kWh" may hold any number."""
    is_vague = name.has("start", "end", "period", "hour") and not name.has("value", "cumulative", "code")
    return (name.has("date", "time") or is_vague) and not name.units and not name.directions


def _has_a_number_below(grid: Grid, row: int) -> Flags:
    """For each column: whether a number follows, perhaps after the empty cell of a row of units."""
    below = grid.types[row + 1 : row + 3]
    return np.asarray(np.where(below[0] == Cell.EMPTY, below[-1], below[0]) == Cell.NUMBER)


def _numbers_below(grid: Grid, row: int, column: int) -> tuple[np.ndarray, pd.Series]:
    rows = row + 1 + np.flatnonzero(grid.types[row + 1 :, column] == Cell.NUMBER)
    return rows, pd.Series(grid.texts[grid.codes[rows, column]], dtype=str)


def _plain(cells: pd.Series) -> pd.Series:
    """Numbers with a decimal point, and without the separator in 45,825.25."""
    return cells.str.replace(r"^(\d\d)\D(\d{3}(?:[.,]|$))", r"\1\2", regex=True).str.replace(",", ".")


def _numbers(cells: pd.Series) -> Floats:
    return np.asarray(pd.to_numeric(_plain(cells), errors="coerce").to_numpy(dtype=float))


def _whole_minutes(cells: pd.Series) -> Floats:
    """Days as minutes. A cell that was cut to 0.010 stands for the quarter-hour, and not for 14 minutes."""
    minutes = _numbers(cells) * DAY_MINUTES
    decimals = _plain(cells).str.replace(r"^[^.]*\.?", "", regex=True).str.len().max()
    error = 0.51 * DAY_MINUTES / 10.0 ** min(decimals, 9)
    for step in (60, 30, 15, 10, 5) if error > 0.5 else ():
        if not (np.abs(minutes - step * np.round(minutes / step)) > error).any():
            return np.asarray(step * np.round(minutes / step))
    return np.round(minutes)


def _times_of_day(cells: pd.Series) -> list[str]:
    if not 0 <= _numbers(cells[:1])[0] <= 1:
        return []
    at, distinct = pd.factorize(cells)
    minutes = _whole_minutes(pd.Series(distinct))
    if len(distinct) <= 2 or not ((minutes >= 0) & (minutes <= DAY_MINUTES)).all():
        return []
    return list(np.array([f"{each // 60:02.0f}:{each % 60:02.0f}" for each in minutes], dtype=object)[at])


def _serial_dates(cells: pd.Series, is_named: bool) -> list[str]:
    """Days since 30 December 1899. Without a name, only steps of an hour or less show them to be dates."""
    days = _numbers(cells)
    is_date = (days >= SERIAL_DAYS[0]) & (days < SERIAL_DAYS[1])
    if is_date.mean() <= 0.5:
        return []
    minutes = np.where(is_date, _whole_minutes(cells.where(is_date, "0")), np.nan)
    steps = np.diff(np.unique(minutes[is_date]))
    if not is_named and not (len(steps) > 2 and np.isin(steps, (1, 5, 10, 15, 30, 60)).mean() > 0.9):
        return []
    times = pd.Series(pd.to_datetime(60 * minutes, unit="s", origin="1899-12-30"))
    layout = "%Y-%m-%d %H:%M" if (minutes[is_date] % DAY_MINUTES).any() else "%Y-%m-%d"
    return list(times.dt.strftime(layout).fillna(cells + "?"))


def _as_stamps(cells: pd.Series, is_named: bool) -> list[str]:
    if layout := COMPACT.get(len(cells[0]) if cells[0].isdigit() else 0):
        ends_the_day = cells.str[8:10] == "24"
        cells = cells.mask(ends_the_day, cells.str[:8] + "00" + cells.str[10:])
        times = pd.to_datetime(cells, format=layout, errors="coerce") + pd.to_timedelta(1 * ends_the_day, "D")
        suffix = ""
    elif (numbers := _numbers(cells))[0] < UNIX_SECONDS[0]:
        return _serial_dates(cells, is_named)
    else:
        seconds = numbers / 1000 if numbers[0] > 1e11 else numbers
        if not np.all((seconds >= UNIX_SECONDS[0]) & (seconds < UNIX_SECONDS[1])) or np.ptp(seconds) == 0:
            return []
        times, suffix = pd.Series(pd.to_datetime(seconds, unit="s")), "Z"
    if times.isna().mean() > 0.5:
        return []
    return list((times.dt.strftime("%Y-%m-%d %H:%M:%S") + suffix).fillna(cells + "?"))

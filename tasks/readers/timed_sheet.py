"""Own tables with a timestamp and columns of numbers: the core of readings, forecasts and prices."""

from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Floats, Ints
from peakpool.calendar.periods import seconds_of
from peakpool.errors import InputError
from schemas.tables import series_values, validate
from tasks.readers.cells.clock import place
from tasks.readers.cells.context import Reading, beyond_doubt
from tasks.readers.cells.intervals import ROWS_THAT_SHOW_A_STEP
from tasks.readers.cells.shapes import Kind
from tasks.readers.cells.stamps import NOT_A_TIME, read_stamps
from tasks.readers.meters.words import sense_of
from tasks.readers.sheet import Sheet, numbers_of

STAMP_COLUMNS = ("timestamp", "issued_at")


def timed_table(sheet: Sheet, columns: list[str], reading: Reading) -> pd.DataFrame:
    """The stamps and these columns, indexed by line, with one row for each interval and issue."""
    sheet = _without_totals(sheet)
    with beyond_doubt(reading):
        values = numbers_of(sheet, columns, reading)
        stamps = _stamps(sheet, reading)
    validate(series_values(columns), values, sheet.source, sheet.cell)
    return _merge_repeats(pd.concat([stamps, values], axis=1), sheet, columns)


def steady_minutes(stamps_s: Ints) -> int:
    """The step that most stamps keep and none falls short of, or else 0."""
    steps = np.diff(np.unique(stamps_s)) // 60
    is_steady = len(steps) + 1 >= ROWS_THAT_SHOW_A_STEP and steps.min() == np.median(steps)
    return int(steps.min()) if is_steady else 0


def refuse_coarse_columns(table: pd.DataFrame, columns: list[str], minutes: int, source: str) -> None:
    """Hourly means would otherwise pass for every fourth quarter-hour, and overwrite the true ones."""
    stamps_s = seconds_of(table["timestamp"])
    of_all = steady_minutes(stamps_s)
    for column in columns:
        present = table[column].notna().to_numpy()
        if (step := of_all if present.all() else steady_minutes(stamps_s[present])) > minutes:
            raise InputError(
                f"{source}, column {column}: the values are {step} minutes apart, but the interval is "
                f"{minutes}. Give a value for each interval. If they are single corrections, add the true "
                "value of a neighbouring one."
            )


def _without_totals(sheet: Sheet) -> Sheet:
    codes, grid = sheet.codes("timestamp"), sheet.grid
    words = np.unique(codes[grid.kind_by_code[codes] == Kind.TEXT])[:100]
    is_total = np.isin(codes, [code for code in words if sense_of(grid.texts[code]).has("total")])
    return sheet if is_total.all() else replace(sheet, rows=sheet.rows[~is_total])


def _stamps(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    names = [name for name in reversed(STAMP_COLUMNS) if name in sheet.columns]
    found = read_stamps(sheet.grid, [sheet.codes(name) for name in names], reading)
    utc_s = {name: np.full(len(sheet.rows), np.nan) for name in STAMP_COLUMNS}
    for name, (stamps, *more) in zip(names, found, strict=True):
        wall_s = stamps.day_s + np.where(np.isnan(stamps.time_s), 0, stamps.time_s)
        given = (sheet.codes(name) != 0) | (name == "timestamp")
        sheet.refuse(given & (~np.isfinite(wall_s) | bool(more)), name, NOT_A_TIME)
        if name == "timestamp" and np.isnan(stamps.time_s).all():
            sheet.refuse(given, name, NOT_A_TIME)
        issues = np.nan_to_num(utc_s["issued_at"])[given]
        utc_s[name][given] = _placed(wall_s[given], stamps.offset_s[given], issues, name, reading)
        sheet.refuse(
            given & np.isnan(utc_s[name]), name, f"is skipped in {reading.clock}. Add its UTC offset."
        )
    return pd.DataFrame(
        {name: pd.to_datetime(s, unit="s", utc=True) for name, s in utc_s.items()}, sheet.lines
    )


def _placed(wall_s: Floats, offset_s: Floats, issues: Floats, column: str, reading: Reading) -> Floats:
    """Each issue of a forecast passes through the repeated hour on its own."""
    if np.isfinite(offset_s).all():
        return wall_s - offset_s
    if not reading.clock:
        raise InputError(
            f"{reading.source}: its times have no UTC offset. Add one, or timezone in pool.toml."
        )
    reading.tell(f"Times without an offset from UTC are on the clock of {reading.clock}.")
    whole = place(wall_s.astype(np.int64), offset_s, reading.clock)
    if column == "issued_at":  # the later of the two, so that no plan knows it too early
        return np.asarray(pd.Series(whole.utc_s).groupby(wall_s).transform("max"))
    utc_s = whole.utc_s
    for rows in pd.Series(issues).groupby(issues).indices.values():
        placed = place(wall_s[rows].astype(np.int64), offset_s[rows], reading.clock)
        utc_s[rows] = placed.utc_s
        if len(placed.once_s):
            moment = pd.Timestamp(placed.once_s[0], unit="s")
            raise InputError(
                f"{reading.source}: {moment:%F %R} comes twice in {reading.clock}, "
                "but is listed once. Give that hour's times their UTC offset."
            )
    return utc_s


def _merge_repeats(table: pd.DataFrame, sheet: Sheet, columns: list[str]) -> pd.DataFrame:
    """Rows for one interval may repeat or complete each other, but not disagree."""
    keys = list(STAMP_COLUMNS)
    repeated = table.duplicated(keys, keep=False)
    if not repeated.any():
        return table
    groups = table[repeated].groupby(keys, dropna=False)
    first = groups[columns].transform("first")
    differs = (table.loc[repeated, columns] != first) & table.loc[repeated, columns].notna()
    if differs.any(axis=None):
        row, column = (axis[at] for axis, at in zip(differs.axes, np.argwhere(differs)[0], strict=True))
        group = groups.ngroup()
        earlier = table[column][repeated][group == group[row]].dropna().index[0]
        raise InputError(
            f"{sheet.source}, rows {earlier} and {row}: conflicting values for {column} at "
            f"{sheet.cell(row, 'timestamp')} ({sheet.cell(earlier, column)} and {sheet.cell(row, column)}). "
            "Keep the right row."
        )
    return table.fillna(first).drop_duplicates(keys)

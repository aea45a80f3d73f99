"""peakpool's own layout for readings: `timestamp`, and a column for each member's meter and battery."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from peakpool.arrays import Ints
from peakpool.calendar.periods import WHOLE_MINUTES, minute_of_day, seconds_of
from peakpool.errors import InputError
from peakpool.readings.channels import Channel, Quantity
from schemas.config.meter import ReadOptions
from schemas.tables import on_the_grid, validate
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext, beyond_doubt
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.intervals import minutes_of, usual_minutes
from tasks.readers.cells.shapes import Kind
from tasks.readers.cells.words import sense_of
from tasks.readers.own_table import (
    REMARKS,
    Sheet,
    header_row_of,
    refuse_coarse_columns,
    sheet_of,
    steady_minutes,
    timed_table,
)

ENDINGS: dict[str, Quantity] = {".battery_kw": "battery_kw", ".soc_kwh": "soc_kwh", "_kw": "net"}
OF_A_BATTERY = tuple(ENDINGS)[:2]
NO_METER = ("import", "export", "supply", "generation", "other", "total", "phase", "register", "extreme")


def own_sheet(grid: Grid, reading: ParseContext) -> Sheet | None:
    """None for any other layout, such as a logger's `timestamp,import_kw,export_kw`."""
    if (row := header_row_of(grid, "timestamp")) is None:
        return None
    names = [name.casefold() for name in grid.row(row) if name and not REMARKS.fullmatch(name)]
    names.remove("timestamp")
    owners = [_meaning(name)[0] for name in names if name.endswith("_kw")]
    if "issued_at" in names or any(name.endswith(OF_A_BATTERY) for name in names):
        is_own = True
    elif any(map(reading.is_known, owners)):
        is_own = not any(re.search("_(?:[km]?wh|m?w)$|_(?:im|ex)port_kw$", name) for name in names)
    else:
        senses = [sense_of(name) for name in names]
        are_words = any(sense.has(*NO_METER) and not sense.rest for sense in senses)
        are_flows = len(senses) > 1 and all(sense.directions for sense in senses)
        are_dates = (grid.kinds[row + 1 : row + 3] == Kind.DATE).any()
        is_own = len(owners) == len(names) > 0 and bool(are_dates) and not (are_words or are_flows)
    if not is_own:
        return None
    return sheet_of(grid, row).renamed(lambda name: "timestamp" if name.casefold() == "timestamp" else name)


def read_own_readings(sheet: Sheet, reading: ParseContext) -> list[Channel]:
    columns = [name for name in sheet.columns if name != "timestamp"]
    for name in columns:
        _require_known_ending(name, sheet)
    meanings = {name: _meaning(name) for name in columns}
    owners = {owner for owner, _ in meanings.values()}
    with suppress(InputError):  # its members may differ in their utilities' clocks
        reading.settle_options(owners)
    if is_the_pools := any(map(reading.is_known, owners)):  # a member's options are for its utility's files
        reading.options = ReadOptions(stamps=reading.options.stamps)
    if reading.options.unit not in (None, "kw"):
        raise InputError(
            f"{sheet.header}: its columns are in kW, but the unit was given as {reading.options.unit}. "
            "Leave the option out, or correct the header."
        )
    if reading.options.column:
        meanings = _picked(meanings, reading.options.column, sheet)
    table = timed_table(sheet, columns, replace(reading, remedy=WRITE_IT_PLAINLY * is_the_pools))
    table = table.dropna(subset=columns, how="all").sort_values("timestamp")
    if table.empty:
        return []
    stamps_s = seconds_of(table["timestamp"])
    usual = _usual_minutes(stamps_s, reading)
    at_ends = _are_ends(stamps_s, usual, is_the_pools, reading)
    minutes = minutes_of(stamps_s, at_ends, usual)
    grid_minutes = int(np.gcd(np.gcd.reduce(minutes), reading.minutes or 30))  # zones differ by half hours
    validate(on_the_grid(reading.timezone, grid_minutes), table, sheet.source, sheet.cell)
    powers = [name for name, (_, quantity) in meanings.items() if quantity != "soc_kwh"]
    refuse_coarse_columns(table, powers, int(minutes.max()), sheet.source)
    reading.tell(
        f"It has peakpool's own layout. A time is the {'end' if at_ends else 'start'} of its interval."
    )
    start_s, actual = stamps_s - 60 * minutes * at_ends, np.zeros(len(table), dtype=bool)
    channels = []
    for name, (owner, quantity) in meanings.items():
        unit, values = "kwh" if quantity == "soc_kwh" else "kw", table[name].to_numpy()
        channel = Channel(quantity, unit, start_s, minutes, values, actual, owner, label=name, by_column=True)
        channels.append(channel.take(np.isfinite(values)) if np.isnan(values).any() else channel)
    return channels


def _meaning(name: str) -> tuple[str, Quantity]:
    ending = next(ending for ending in ENDINGS if name.casefold().endswith(ending))
    return name[: -len(ending)], ENDINGS[ending]


def _require_known_ending(name: str, sheet: Sheet) -> None:
    if name.casefold().endswith(tuple(ENDINGS)):
        return
    refuse_another_unit(name, sheet)
    if name.casefold() == "issued_at":
        cause = "belongs to a forecast. Move the file to inbox/forecasts/."
    else:
        cause = "is unknown. Name it <id>_kw, <id>.battery_kw or <id>.soc_kwh, or remove it."
    raise InputError(f"{sheet.header}: the column {name!r} {cause}")


def refuse_another_unit(name: str, sheet: Sheet) -> None:
    if name.casefold().endswith(("wh", "_w", "_mw")):
        raise InputError(
            f"{sheet.header}: the column {name!r} is not in kW. Convert its values to mean power in kW, and "
            "then name it <id>_kw."
        )


def _picked(
    meanings: dict[str, tuple[str, Quantity]], names: list[str], sheet: Sheet
) -> dict[str, tuple[str, Quantity]]:
    wanted = {name.casefold() for name in names}
    picked = {name: of for name, of in meanings.items() if wanted & {name.casefold(), of[0].casefold()}}
    if len(picked) < len(wanted):
        raise InputError(
            f"{sheet.header}: it lacks a column that --column names. Use: {', '.join(meanings)}."
        )
    return picked


def _usual_minutes(stamps_s: Ints, reading: ParseContext) -> int:
    """In a pool, a few scattered rows are corrections at the pool's interval."""
    if reading.minutes:
        steady = steady_minutes(stamps_s)
        return steady if steady in WHOLE_MINUTES else reading.minutes
    if (usual := usual_minutes(stamps_s)) not in WHOLE_MINUTES:
        raise InputError(
            f"{reading.source}: its rows show no interval that divides an hour. Give a row for each interval."
        )
    return usual


def _are_ends(stamps_s: Ints, minutes: int, is_the_pools: bool, reading: ParseContext) -> bool:
    """A member's `stamps` is of its utility's files. It turns the pool's own only where they show it."""
    edges = pd.to_datetime(stamps_s[[0, -1]], unit="s", utc=True).tz_convert(reading.timezone)
    looks_so = list(minute_of_day(edges)) == [minutes, 0]
    with beyond_doubt(reading):
        if looks_so and not reading.options.stamps:
            reading.doubt(
                "its times run from just after midnight to midnight, as the ends of intervals do, but in "
                "this layout they are starts.",
                "Say which: --stamps start or --stamps end.",
            )
    return reading.options.stamps == "end" and (looks_so or not is_the_pools)

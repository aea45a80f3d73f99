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
from schemas.tables import on_the_grid
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.cells.grid import Grid
from tasks.readers.cells.intervals import interval_minutes, steady_minutes, usual_minutes
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import meaning_of
from tasks.readers.meters.battery.headers import is_battery_export
from tasks.readers.own_table import REMARKS, OwnTable, header_row_of, read_time_series, table_at

ENDINGS: dict[str, Quantity] = {".battery_kw": "battery_kw", ".soc_kwh": "soc_kwh", "_kw": "net"}
BATTERY_ENDINGS = tuple(ENDINGS)[:2]
NOT_A_METER = ("import", "export", "supply", "generation", "other", "total", "phase", "register", "extreme")


def find_own_table(grid: Grid, context: ParseContext) -> OwnTable | None:
    """The grid's table, if it has this layout. A logger's `timestamp,import_kw,export_kw` does not."""
    if (row := header_row_of(grid, "timestamp")) is None:
        return None
    names = [name.casefold() for name in grid.row(row) if name and not REMARKS.fullmatch(name)]
    names.remove("timestamp")
    owners = [name.removesuffix("_kw") for name in names if name.endswith("_kw")]
    if "issued_at" in names or any(name.endswith(BATTERY_ENDINGS) for name in names):
        is_own = True
    elif context.battery_options:  # there, <id>_kw would be no meter
        is_own = False
    elif any(map(context.is_known, owners)):
        is_own = not any(re.search("_(?:[km]?wh|m?w)$|_(?:im|ex)port_kw$", name) for name in names)
    else:
        meanings = [meaning_of(name) for name in names]
        are_words = any(meaning.has(*NOT_A_METER) and not meaning.unknown for meaning in meanings)
        are_flows = len(meanings) > 1 and all(meaning.directions for meaning in meanings)
        are_dates = (grid.types[row + 1 : row + 3] == Cell.DATE).any()
        is_own = len(owners) == len(names) > 0 and bool(are_dates) and not (are_words or are_flows)
        is_own = is_own and not is_battery_export(names)
    if not is_own:
        return None
    return table_at(grid, row).renamed(lambda name: "timestamp" if name.casefold() == "timestamp" else name)


def read_own_readings(table: OwnTable, context: ParseContext) -> list[Channel]:
    """A channel for each column. In a pool, only a member's `stamps` option applies to this layout."""
    columns = [name for name in table.columns if name != "timestamp"]
    contents = {name: _split_name(name, table) for name in columns}
    owners = {owner for owner, _ in contents.values()}
    with suppress(InputError):  # its members may differ in their utilities' clocks
        context.load_options(owners)
    if names_members := any(map(context.is_known, owners)):  # a member's options are for its utility's files
        context.options = ReadOptions(stamps=context.options.stamps)
    if context.options.unit not in (None, "kw"):
        raise table.header_error(
            f"its columns are in kW, but the unit was given as {context.options.unit}. "
            "Leave the option out, or correct the header."
        )
    if context.options.column:
        wanted = {name.casefold() for name in context.options.column}
        contents = {name: of for name, of in contents.items() if wanted & {name.casefold(), of[0].casefold()}}
        if len(contents) < len(wanted):
            raise table.header_error(f"it lacks a column that --column names. Use: {', '.join(columns)}.")
    frame = read_time_series(table, columns, replace(context, remedy=WRITE_IT_PLAINLY * names_members))
    frame = frame.dropna(subset=columns, how="all").sort_values("timestamp")
    if frame.empty:
        return []
    stamps_s = seconds_of(frame["timestamp"])
    usual = _usual_minutes(stamps_s, context)
    at_ends = _are_ends(stamps_s, usual, names_members, context)
    minutes = interval_minutes(stamps_s, at_ends, usual)
    pool_minutes = context.pool_minutes or 30  # zones differ by half hours
    grid_minutes = int(np.gcd(np.gcd.reduce(minutes), pool_minutes))
    table.validate(on_the_grid(context.timezone, grid_minutes), frame)
    powers = [name for name, (_, quantity) in contents.items() if quantity != "soc_kwh"]
    table.refuse_coarse_columns(frame, powers, int(minutes.max()))
    edge = "end" if at_ends else "start"
    context.explain(f"It has peakpool's own layout. A time is the {edge} of its interval.")
    start_s, actual = stamps_s - 60 * minutes * at_ends, np.zeros(len(frame), dtype=bool)
    channels = []
    for name, (owner, quantity) in contents.items():
        unit, values = "kwh" if quantity == "soc_kwh" else "kw", frame[name].to_numpy()
        channel = Channel(quantity, unit, start_s, minutes, values, actual, owner, label=name, by_column=True)
        channels.append(channel.take(np.isfinite(values)) if np.isnan(values).any() else channel)
    return channels


def refuse_another_unit(name: str, table: OwnTable) -> None:
    if name.casefold().endswith(("wh", "_w", "_mw")):
        raise table.header_error(
            f"the column {name!r} is not in kW. Convert its values to mean power in kW, and then name it "
            "<id>_kw."
        )


def _split_name(name: str, table: OwnTable) -> tuple[str, Quantity]:
    """A column's member or meter, and its quantity. A name with an unknown ending is refused."""
    for ending, quantity in ENDINGS.items():
        if name.casefold().endswith(ending):
            return name[: -len(ending)], quantity
    refuse_another_unit(name, table)
    if name.casefold() == "issued_at":
        cause = "belongs to a forecast. Move the file to inbox/forecasts/."
    else:
        cause = "is unknown. Name it <id>_kw, <id>.battery_kw or <id>.soc_kwh, or remove it."
    raise table.header_error(f"the column {name!r} {cause}")


def _usual_minutes(stamps_s: Ints, context: ParseContext) -> int:
    """The file's interval. In a pool, a few scattered rows are corrections at the pool's interval."""
    if context.pool_minutes:
        steady = steady_minutes(stamps_s)
        return steady if steady in WHOLE_MINUTES else context.pool_minutes
    if (usual := usual_minutes(stamps_s)) not in WHOLE_MINUTES:
        raise context.error("its rows show no interval that divides an hour. Give a row for each interval.")
    return usual


def _are_ends(stamps_s: Ints, minutes: int, names_members: bool, context: ParseContext) -> bool:
    """Whether timestamps are interval ends. In a pool, `stamps` counts only where the times look so too."""
    edges = pd.to_datetime(stamps_s[[0, -1]], unit="s", utc=True).tz_convert(context.timezone)
    looks_so = list(minute_of_day(edges)) == [minutes, 0]
    with context.refusing_ambiguities():
        if looks_so and not context.options.stamps:
            context.ambiguous(
                "its times run from just after midnight to midnight, as the ends of intervals do, but in "
                "this layout they are starts.",
                "Say which: --stamps start or --stamps end.",
            )
    return context.options.stamps == "end" and (looks_so or not names_members)

"""For step 4: account for every column that varies, and that the chosen series do not use."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from peakpool.calendar.periods import DAY_S
from peakpool.errors import listing
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import DIRECTIONS, IDENTIFIERS, OUTWARD, WORDS, Meaning, meaning_of
from tasks.readers.meters.direction import NAME_ALL
from tasks.readers.meters.table.direction_cells import MOST_DIRECTIONS, cells_of
from tasks.readers.meters.table.step3_series import MeterSeries

OF_TIME = (
    "date",
    "time",
    "hour",
    "minute",
    "year",
    "month",
    "period",
    "calendar",
    "zone",
    "duration",
    "aside",
)
NO_DIRECTION = (*OF_TIME, *IDENTIFIERS, "register", "other", "remark", "status", "estimated", "multiplier")
NO_READINGS = (*OF_TIME, "other", "status", "multiplier")
NOT_AT_THE_METER = ("extreme", "total", "power", "cumulative", "use", "generation", "self_use")


def split_as_named(series: MeterSeries, context: ParseContext) -> list[MeterSeries]:
    """The series, split by a column of no known use if an option names one of that column's cells."""
    names = {
        name.casefold() for name in (*(context.options.column or []), *(context.options.export_column or []))
    }
    table = series.table
    for column in series.spare if names else ():
        if column != series.column and names.intersection(map(str.casefold, cells_of(table, column))):
            codes = table.codes[series.rows, column]
            return [
                series.where(codes == code, table.grid.texts[code] or "blank") for code in pd.unique(codes)
            ]
    return [series]


def account_for_the_rest(
    chosen: list[MeterSeries], left_out: list[MeterSeries], context: ParseContext
) -> None:
    """Ask about cells that may give a direction, and warn of values that may be energy."""
    used = {(each.table, each.column) for each in chosen}
    for each in chosen:
        for column in () if _has_its_opposite(each, chosen) else each.spare:
            if (each.table, column) not in used and not each.is_picked:
                _ask_about_column(each, column, context)
    _ask_about_cells(chosen, context)
    if unexplained := list(dict.fromkeys(repr(each.label) for each in _possible_energy(left_out, chosen))):
        names = listing(unexplained)
        if all(each.meaning.stem and not each.direction and not each.meter for each in chosen):
            context.ambiguous(f"{names} may be a site, as {chosen[0].label!r} is.", NAME_ALL)
        else:
            context.warn(
                f"{names} may hold energy, but {'were' if unexplained[1:] else 'was'} left out. {NAME_ALL}"
            )


def _has_its_opposite(series: MeterSeries, chosen: list[MeterSeries]) -> bool:
    """Whether its rows have a column for each direction, so that no cell is needed to give one."""
    beside = [each for each in chosen if each.table is series.table and each.meter == series.meter]
    ways = {each.direction in OUTWARD for each in beside if each.direction and not each.described}
    return len(ways) == 2


def _ask_about_column(series: MeterSeries, column: int, context: ParseContext) -> None:
    """Ask what a column of few kinds of cells says of the series, if it changes and no word explains it."""
    table, header = series.table, series.table.meanings[column]
    is_interval = ~(series.timing.minutes > 60)  # a column may mark the sums among them
    codes, wall_s = table.codes[series.rows[is_interval], column], series.timing.wall_s[is_interval]
    if not (codes != codes[:1]).any() or (header.has(*NO_DIRECTION) and not header.has("way")):
        return
    cells = list(table.grid.texts[pd.unique(codes)])
    if all(meaning_of(cell).has(*OF_TIME, "register") for cell in cells):
        return
    if {cell.casefold() for cell in cells if cell} <= set(WORDS["grades"]) and not header.has("way"):
        return
    # A time of 00:00 may be the end of the day before.
    within_days = all(np.diff(codes)[np.diff((wall_s - back_s) // DAY_S) == 0].any() for back_s in (0, 1))
    varies = f"{table.name(column)!r} changes between {listing([repr(cell[:30]) for cell in cells])}"
    if header.has("way", "kind") or (within_days and len(cells) <= MOST_DIRECTIONS):
        _ask(f"{varies}, which may say which way the energy flows.", series, context)
    elif within_days and not cells[0].isdigit():
        context.warn(f"{varies}, and was not used. If all rows are the import, say --column {series.name!r}.")


def _ask_about_cells(chosen: list[MeterSeries], context: ParseContext) -> None:
    """Ask about an unknown cell in a column that is named for directions, or gives other rows theirs."""
    by_table = defaultdict(list)
    for each in chosen:
        if each.described:
            by_table[each.table].append(each)
    for table, own in by_table.items():
        described = {text for each in own for text in each.described}
        for column in np.flatnonzero(table.counts[Cell.EMPTY] < len(table.rows)).tolist():
            cells = {text: meaning_of(text) for text in cells_of(table, column) if text in described}
            if not table.meanings[column].has("way") and not any(cell.directions for cell in cells.values()):
                continue
            unknown = {text for text, cell in cells.items() if _is_unknown(cell)}
            picked = {text for each in own if each.is_picked for text in each.described}
            if picked.intersection(cells) and len(cells) == 2:  # the other one is its opposite
                continue
            unknown -= picked
            for each in own:
                if (texts := unknown.intersection(each.described)) and _flows(each):
                    cause = f"{table.name(column)!r} says {min(texts)!r}, which could mean either direction."
                    _ask(cause, each, context)


def _is_unknown(cell: Meaning) -> bool:
    return not cell.has(*DIRECTIONS, "register") and not cell.units and bool(cell.unknown or not cell.tags)


def _ask(cause: str, series: MeterSeries, context: ParseContext) -> None:
    context.ambiguous(
        cause,
        f"If all of it is drawn from the grid, say --column {series.name!r}. If not, name the cell that "
        "marks an export with --export-column.",
    )


def _possible_energy(left_out: list[MeterSeries], chosen: list[MeterSeries]) -> Iterator[MeterSeries]:
    """The series that neither their words show to be something else, nor their values to be nothing new."""
    columns = {(each.table, each.column) for each in chosen}
    words = {word for each in chosen for word in each.meaning.stem}
    are_bare_sites = any(each.meter for each in chosen) and not any(each.meaning.units for each in chosen)
    for each in left_out:
        meaning = each.meaning
        is_like_them = (
            bool(meaning_of(each.name).units) or (each.table, each.column) in columns or are_bare_sites
        )
        is_a_name = bool(meaning.stem - words) or meaning.has("site")
        is_named = meaning.has(*NO_READINGS) and not (meaning.has(*OF_TIME) and meaning.units)
        if is_named or (meaning.has(*NOT_AT_THE_METER) and not meaning.has("estimated")):
            is_possible = is_like_them and is_a_name and bool(meaning.units or are_bare_sites)
        else:
            is_possible = (
                is_like_them or meaning.has("value", "energy", "estimated", "net") or not _counts(each)
            )
        if is_possible and _flows(each) and not any(np.array_equal(each.codes, one.codes) for one in chosen):
            yield each


def _cells(series: MeterSeries) -> list[str]:
    return list(series.table.grid.texts[pd.unique(series.codes)])


def _flows(series: MeterSeries) -> bool:
    return any(re.search("[1-9]", cell) for cell in _cells(series))


def _counts(series: MeterSeries) -> bool:
    """Whether it is constant, holds a few codes, or only numbers the rows."""
    cells = list(filter(None, _cells(series)))
    if len(cells) <= 1 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return len(cells) <= 1
    return len(cells) <= MOST_DIRECTIONS or bool((np.abs(np.diff(list(map(int, cells)))) == 1).all())

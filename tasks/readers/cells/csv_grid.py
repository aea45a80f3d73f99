"""Delimited text as a grid: which separator it has, and whether it is whole."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, repeat
from operator import attrgetter, itemgetter

import numpy as np

from peakpool.errors import InputError
from tasks.readers.cells.grid import Grid, grid_of
from tasks.readers.cells.shapes import Kind

SEPARATORS = ";\t|,"  # the comma comes last, as it is also a decimal mark
SAMPLE_LINES = 100
CHUNK = 1 << 20
CUT_SHORT = "Copy the file again if it was cut short."


def csv_grid(text: str, source: str) -> Grid:
    sample = list(islice(_lines(text), SAMPLE_LINES))
    possible = [mark for mark in SEPARATORS if any(mark in line for line in sample)] or [","]
    separator = max(possible, key=lambda mark: _fit(sample, mark)) if len(possible) > 1 else possible[0]
    last_line = text[text.rfind("\n") + 1 :].strip()
    grid = _parsed(_lines(text), source, separator)
    grid = replace(grid, separator=separator, open_ended=bool(last_line))
    if (last_line.count('"') == 1 and last_line.startswith('"')) or last_line.count(f'{separator}"') > (
        last_line.count('"') // 2
    ):
        raise InputError(f"{source}: its last row ends inside quotes. {CUT_SHORT}")
    if '"' in text:
        _refuse_swallowed_rows(grid)
    return grid


def require_whole_last_row(grid: Grid, rows: np.ndarray) -> list[str]:
    """A copy that stopped halfway can end inside a number. Returns a warning where that is only likely."""
    last, others = len(grid.codes) - 1, rows[-1000:-1]
    if not grid.open_ended or rows[-1] != last or not len(others):
        return []
    column = grid.widths[last] - 1
    cell, above = grid.row(last)[column], list(filter(None, grid.texts[grid.codes[others, column]]))
    decimals = [len(re.sub(r".*[.,]|^[^.,]*$", "", text)) for text in (cell, *above)]
    is_number = grid.kinds[others, column].max() == Kind.NUMBER and len(above) >= 8
    place = f"{grid.source}, row {grid.lines[last]}: the file ends at {cell!r:.40}"
    if grid.widths[last] < grid.widths[others].min() or (
        is_number and len(set(decimals[1:])) == 1 and decimals[0] < decimals[1]
    ):
        raise InputError(f"{place}, short of what all other rows have. {CUT_SHORT} Else add a line break.")
    if is_number and np.mean([len(text) > len(cell) for text in above]) > 0.95:
        return [f"{place}, which is shorter than nearly all values above it. {CUT_SHORT}"]
    return []


def _lines(text: str) -> Iterator[str]:
    """In chunks, as StringIO takes four bytes a character."""

    def chunks() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + CHUNK) + 1 or len(text)
            yield io.StringIO(text[start:end])
            start = end

    return chain.from_iterable(chunks())


def _parsed(lines: Iterable[str], source: str, separator: str) -> Grid:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows_and_lines = zip(reader, map(attrgetter("line_num"), repeat(reader)), strict=False)
    try:
        return grid_of(source, map(itemgetter(1, 0), rows_and_lines))
    except csv.Error as error:
        raise InputError(f"{source}, row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _fit(sample: list[str], separator: str) -> tuple[int, int]:
    """How many rows have a time beside a number, and then how many have a number beside anything."""
    with suppress(InputError):
        kinds = _parsed(sample, "", separator).kinds
        numeric = (kinds == Kind.NUMBER).any(axis=1) & ((kinds != Kind.EMPTY).sum(axis=1) > 1)
        return int((numeric & np.isin(kinds, [Kind.DATE, Kind.TIME]).any(axis=1)).sum()), int(numeric.sum())
    return 0, 0


def _refuse_swallowed_rows(grid: Grid) -> None:
    shape_by_code, shapes = grid.shapes
    looks_like_a_row = re.compile(rf"\n[^\n]*(?:9[-./:]9|999)[^\n]*[{grid.separator}][^\n]*9")
    for position, shape in enumerate(shapes):
        if "\n" in shape and looks_like_a_row.search(shape[:2000]):
            row = np.argwhere(shape_by_code[grid.codes] == position)[0, 0]
            first = grid.lines[row - 1] + 1 if row else 1
            raise InputError(f"{grid.source}, row {first}: a quote takes in the rows below it. Close it.")

"""A sheet as a grid of cells. Each distinct text is kept and examined once, so large files stay cheap."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, count, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peakpool.arrays import Ints
from peakpool.errors import InputError
from tasks.readers.cells.shapes import Cell, cell_type
from tasks.readers.cells.words import meaning_of

MOST_CELLS = 60_000_000
MOST_COLUMNS = 10_000
ROWS_AT_ONCE = 128
Texts = Any  # an array of str, whose items numpy's types would take for arrays
Codes = NDArray[Any]  # positions in a grid's texts

_PLAIN = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\u200e": ""}
_NINES = bytes.maketrans(b"012345678ABCDEFGHIJKLMNOPQRSTUVWXYZ", b"999999999abcdefghijklmnopqrstuvwxyz")
CUT_SHORT = "Copy the file again if it was cut short."


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a CSV file or a sheet. Empty rows are left out, and short ones padded. Code 0 is empty."""

    source: str
    codes: Codes  # by row and column
    texts: Texts  # each distinct one
    lines: Ints  # each row's number in the file
    widths: Ints  # how many cells each row had
    separator: str = ""  # none in a workbook
    title: str = ""  # of a workbook's sheet
    open_ended: bool = False  # the last row has no line break after it

    @cached_property
    def shapes(self) -> tuple[Codes, Texts]:
        """Each text's position among the distinct shapes, and those shapes (see shapes.py)."""
        nines = "\0".join(self.texts).encode(errors="replace").translate(_NINES).decode()
        return pd.factorize(np.array(nines.split("\0"), dtype=object))

    @cached_property
    def type_by_code(self) -> NDArray[np.int8]:
        shape_by_code, shapes = self.shapes
        return np.array([cell_type(shape) for shape in shapes], dtype=np.int8)[shape_by_code]

    @cached_property
    def types(self) -> NDArray[np.int8]:
        return self.type_by_code[self.codes]

    def row(self, row: int | np.integer) -> list[str]:
        return list(self.texts[self.codes[row]])

    def place(self, row: int | np.integer) -> str:
        """The file and the row's number in it, for a message."""
        return f"{self.source}, row {self.lines[row]}"

    def cell_error(self, row: int, column: str, code: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}, column {column}: {self.texts[code]!r:.60} {cause}")

    def total_codes(self, codes: Codes) -> list[int]:
        """The codes among these whose text says "Total", in any language."""
        words = np.unique(codes[self.type_by_code[codes] == Cell.TEXT])[:100]
        return [code for code in words if meaning_of(self.texts[code]).has("total")]

    def rewritten(self, rows: Ints, column: int, texts: Sequence[str]) -> "Grid":
        """A copy with new texts in these rows of one column."""
        codes, (new_codes, new_texts) = self.codes.copy(), pd.factorize(np.array(texts, dtype=object))
        codes[rows, column] = np.where(new_texts[new_codes] == "", 0, new_codes + len(self.texts))
        return replace(self, codes=codes, texts=np.concatenate([self.texts, new_texts]))


def grid_of(source: str, numbered_rows: Iterable[tuple[int, Sequence[str]]]) -> Grid:
    """Build a grid from rows of text, each with its number in the file."""
    known: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    code_of, cells, numbers, lengths = known.__getitem__, array("i"), array("q"), array("q")
    widest, unread = 1, iter(numbered_rows)
    while batch := list(islice(unread, ROWS_AT_ONCE)):  # no Python code runs for a single row
        batch = list(compress(batch, map(any, map(itemgetter(1), batch))))
        rows = list(map(itemgetter(1), batch))
        widest = max([widest, *map(len, rows)])
        if widest > MOST_COLUMNS or (len(numbers) + len(rows)) * widest > MOST_CELLS:
            raise InputError(
                f"{source} has more than {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. "
                "Split it into files."
            )
        cells.fromlist(list(map(code_of, chain.from_iterable(rows))))
        numbers.fromlist(list(map(itemgetter(0), batch)))
        lengths.fromlist(list(map(len, rows)))
    merged, texts = pd.factorize(np.array(_trimmed(known), dtype=object))
    lines, widths = np.frombuffer(numbers, dtype=np.int64), np.frombuffer(lengths, dtype=np.int64)
    codes = np.zeros((len(widths), widest), dtype=np.int32)
    codes[np.arange(widest) < widths[:, None]] = merged.astype(np.int32)[np.frombuffer(cells, dtype=np.int32)]
    filled = codes.any(axis=1)
    return Grid(source, codes[filled], texts, lines[filled], widths[filled])


def require_whole_last_row(grid: Grid, rows: np.ndarray) -> list[str]:
    """Refuse a file that was cut off inside its last number. Returns a warning where that is only likely."""
    last, others = len(grid.codes) - 1, rows[-1000:-1]
    if not grid.open_ended or rows[-1] != last or not len(others):
        return []
    column = grid.widths[last] - 1
    cell, above = grid.row(last)[column], list(filter(None, grid.texts[grid.codes[others, column]]))
    decimals = [len(re.sub(r".*[.,]|^[^.,]*$", "", text)) for text in (cell, *above)]
    is_number = grid.types[others, column].max() == Cell.NUMBER and len(above) >= 8
    place = f"{grid.place(last)}: the file ends at {cell!r:.40}"
    if grid.widths[last] < grid.widths[others].min() or (
        is_number and len(set(decimals[1:])) == 1 and decimals[0] < decimals[1]
    ):
        raise InputError(f"{place}, short of what all other rows have. {CUT_SHORT} Else add a line break.")
    if is_number and np.mean([len(text) > len(cell) for text in above]) > 0.95:
        return [f"{place}, which is shorter than nearly all values above it. {CUT_SHORT}"]
    return []


def _trimmed(texts: Iterable[str]) -> list[str]:
    joined = "\0".join(texts)
    for odd, plain in _PLAIN.items():
        joined = joined.replace(odd, plain)
    trimmed = list(map(str.strip, joined.split("\0")))
    if '="' in joined or "\0'" in joined:  # how spreadsheets are told to keep a cell as text
        return [text[2:-1] if text[:2] + text[-1:] == '=""' else text.removeprefix("'") for text in trimmed]
    return trimmed

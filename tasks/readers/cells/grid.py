"""A sheet as a grid of cells. Each distinct text is kept and examined once, so large files stay cheap."""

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
from tasks.readers.cells.shapes import kind_of

MOST_CELLS = 60_000_000
MOST_COLUMNS = 10_000
ROWS_AT_ONCE = 128
Texts = Any  # an array of str, whose items numpy's types would take for arrays
Codes = NDArray[Any]  # positions in a grid's texts

_PLAIN = {"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\u200e": ""}
_NINES = bytes.maketrans(b"012345678ABCDEFGHIJKLMNOPQRSTUVWXYZ", b"999999999abcdefghijklmnopqrstuvwxyz")


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows with no content are left out, and the others are padded. Text 0 is the empty one."""

    source: str
    codes: Codes
    texts: Texts
    lines: Ints  # each row's number in the file
    widths: Ints  # how many cells each row had
    separator: str = ""  # none in a workbook
    title: str = ""  # of a workbook's sheet
    open_ended: bool = False  # the last row has no line break after it

    @cached_property
    def shapes(self) -> tuple[Codes, Texts]:
        """Each text's position among the distinct shapes, and those."""
        nines = "\0".join(self.texts).encode(errors="replace").translate(_NINES).decode()
        return pd.factorize(np.array(nines.split("\0"), dtype=object))

    @cached_property
    def kind_by_code(self) -> NDArray[np.int8]:
        shape_by_code, shapes = self.shapes
        return np.array([kind_of(shape) for shape in shapes], dtype=np.int8)[shape_by_code]

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        return self.kind_by_code[self.codes]

    def row(self, row: int | np.integer) -> list[str]:
        return list(self.texts[self.codes[row]])

    def fault(self, row: int, column: str, code: int, cause: str) -> InputError:
        place = f"{self.source}, row {self.lines[row]}, column {column}"
        return InputError(f"{place}: {self.texts[code]!r:.60} {cause}")

    def rewritten(self, rows: Ints, column: int, texts: Sequence[str]) -> "Grid":
        codes, (new_codes, new_texts) = self.codes.copy(), pd.factorize(np.array(texts, dtype=object))
        codes[rows, column] = np.where(new_texts[new_codes] == "", 0, new_codes + len(self.texts))
        return replace(self, codes=codes, texts=np.concatenate([self.texts, new_texts]))


def grid_of(source: str, numbered_rows: Iterable[tuple[int, Sequence[str]]]) -> Grid:
    known: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    code_of, cells, numbers, lengths = known.__getitem__, array("i"), array("q"), array("q")
    widest, unread = 1, iter(numbered_rows)
    while batch := list(islice(unread, ROWS_AT_ONCE)):  # no Python code runs for a single row
        batch = list(compress(batch, map(any, map(itemgetter(1), batch))))
        rows = list(map(itemgetter(1), batch))
        widest = _checked_width(source, len(numbers) + len(rows), max([widest, *map(len, rows)]))
        cells.fromlist(list(map(code_of, chain.from_iterable(rows))))
        numbers.fromlist(list(map(itemgetter(0), batch)))
        lengths.fromlist(list(map(len, rows)))
    merged, texts = pd.factorize(np.array(_trimmed(known), dtype=object))
    lines, widths = np.frombuffer(numbers, dtype=np.int64), np.frombuffer(lengths, dtype=np.int64)
    codes = np.zeros((len(widths), widest), dtype=np.int32)
    codes[np.arange(widest) < widths[:, None]] = merged.astype(np.int32)[np.frombuffer(cells, dtype=np.int32)]
    filled = codes.any(axis=1)
    return Grid(source, codes[filled], texts, lines[filled], widths[filled])


def _checked_width(source: str, rows: int, width: int) -> int:
    if width > MOST_COLUMNS or rows * width > MOST_CELLS:
        raise InputError(
            f"{source} has more than {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. Split it into files."
        )
    return width


def _trimmed(texts: Iterable[str]) -> list[str]:
    joined = "\0".join(texts)
    for odd, plain in _PLAIN.items():
        joined = joined.replace(odd, plain)
    trimmed = list(map(str.strip, joined.split("\0")))
    if '="' in joined or "\0'" in joined:  # how spreadsheets are told to keep a cell as text
        return [text[2:-1] if text[:2] + text[-1:] == '=""' else text.removeprefix("'") for text in trimmed]
    return trimmed

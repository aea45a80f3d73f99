"""Parse cells as numbers, with a decimal point or a decimal comma."""

import re
from dataclasses import dataclass

import numpy as np

from peakpool.arrays import Flags, Floats
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.grid import Codes, Grid
from tasks.readers.cells.shapes import Cell, match_number

LARGEST = 1e13  # of a reading in any unit
NOT_A_NUMBER = "is not a number. Write it like 1234.5, or leave the cell empty if it is unknown."
BELOW_ONE = re.compile(r"\n[-+]?0")
MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True, eq=False)
class Numbers:
    """The cells' numbers, indexed by the grid's codes."""

    values: Floats  # NaN for a cell that is no number
    units: dict[str, Flags]  # the cells that have each unit written in them


def read_numbers(grid: Grid, cells: list[Codes], context: ParseContext) -> Numbers:
    """Parse these cells. They all have one decimal mark, and any of them may show which."""
    used = np.zeros(len(grid.texts), dtype=bool)
    for codes in cells:
        used[codes] = True
    used &= grid.type_by_code == Cell.NUMBER
    shape_by_code, shapes = grid.shapes
    groups = {
        shapes[shape]: np.flatnonzero(used & (shape_by_code == shape))
        for shape in np.unique(shape_by_code[used])[:500]
    }
    mark = _decimal_mark(grid, groups, context)
    values, units = np.full(len(used), np.nan), dict[str, Flags]()
    for shape, codes in groups.items():
        if not (match := match_number(shape).get(mark)):
            continue
        texts = grid.texts[codes]
        if set(shape) - set("9.+-e") or (mark == "," and "." in shape):
            plain = re.sub(rf"[^-+0-9eE\n{mark}]+", "", "\n".join(texts)).replace(",", ".")
            grouped = re.search(rf"9[^9e{mark}]9", shape)
            texts = np.array(plain.split("\n"), dtype=object)
            if grouped:  # 0,125 is no number where the comma sets off thousands
                texts[[text.lstrip("+-").startswith("0") for text in texts]] = "nan"
        values[codes] = texts.astype(float)
        if match["unit"]:
            units.setdefault(match["unit"], np.zeros_like(used))[codes] = True
    return Numbers(values, units)


def _decimal_mark(grid: Grid, groups: dict[str, Codes], context: ParseContext) -> str:
    if context.options.decimal_mark:
        return MARKS[context.options.decimal_mark]
    votes, unclear_cell = {".": 0, ",": 0}, ""
    for shape, codes in groups.items():
        if len(marks := list(match_number(shape))) == 1:
            votes[marks[0]] += len(codes)
        elif written := next((mark for mark in votes if mark in shape), ""):
            votes[written] += len(BELOW_ONE.findall("\n" + "\n".join(grid.texts[codes])))
            unclear_cell = unclear_cell if "," in unclear_cell else grid.texts[codes[0]]
    if any(votes.values()) or not unclear_cell:
        return max(votes, key=votes.__getitem__)
    # Only the likes of 1.234 and 1,234 are left. A semicolon is the separator of those who write a comma.
    usual = "," if grid.separator == ";" else "."
    if usual not in unclear_cell:
        context.ambiguous(
            f"the mark in {unclear_cell!r} could set off thousands or decimals.",
            "Say which mark is the decimal one: --decimal-mark point or --decimal-mark comma.",
        )
    return usual

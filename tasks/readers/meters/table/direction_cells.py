"""For step 3: columns whose cells say which way each row's energy flows."""

import re

import pandas as pd

from tasks.readers.cells.words import OUTWARD, WORDS, meaning_of
from tasks.readers.meters.table.step1_layout import MeterTable

SPELLED_OUT = re.compile(r"(\w+) \((import|export)\)")  # a code, as `direction_codes` writes it
MOST_DIRECTIONS = 3  # in, out and idle
MOST_CELLS = 50  # distinct ones that are looked at


def cells_of(table: MeterTable, column: int) -> list[str]:
    """The column's distinct cells, in the file's order."""
    return list(table.grid.texts[pd.unique(table.codes[:, column])[:MOST_CELLS]])


def direction_codes(table: MeterTable, column: int) -> dict[str, str]:
    """The direction that each cell stands for, in a column of codes such as In and Out, or I and E."""
    header, cells = table.meanings[column], list(filter(None, cells_of(table, column)))
    found = {cell.casefold() for cell in cells}
    if {"import", "export"} <= header.directions:
        codes = {"i": "import", "e": "export", "x": "export"}
    else:
        # Letters are also grades of quality. A lone E is the import in Australia.
        is_of_flows = header.has("way") or bool(header.directions)
        pairs = [pair for pair in WORDS["direction_pairs"] if is_of_flows or pair == ["in", "out"]]
        whole = [pair for pair in pairs if set(pair) == found]
        codes = dict(zip(whole[0], ("import", "export"), strict=True)) if whole else {}
        if is_of_flows and len(found) == 1:
            codes = {"i": "import", "in": "import", "1": "import", "x": "export", "out": "export"}
    return {cell: f"{cell} ({codes[cell.casefold()]})" for cell in cells if cell.casefold() in codes}


def gives_direction(table: MeterTable, column: int) -> bool:
    """Whether the column is named for that, or has a cell that says no more than "export"."""
    header, cells = table.meanings[column], [meaning_of(cell) for cell in cells_of(table, column)]
    if header.has("other", "account"):
        return False
    outward = [cell for cell in cells if cell.has(*OUTWARD) and not cell.unknown]
    if not any(cell.has("import", "use") for cell in cells):  # a status may be that the data were received
        outward = [cell for cell in outward if not cell.has("two_sided", "generation")]
    return bool((outward and cells[1:]) or header.has("way") or direction_codes(table, column))

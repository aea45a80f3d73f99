"""The multiplier that a table names: it is never applied, so it must be the one in pool.toml."""

import math
import re
from collections.abc import Sequence

import numpy as np

from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import match_number
from tasks.readers.meters.table.step3_series import MeterSeries

MOST_SHOWN = 3


def other_multipliers(series: MeterSeries, applied: float) -> list[str]:
    """The multipliers that the file names for a series, as written, unless they are 1 or the one applied."""
    table, written = series.table, [series.table.preamble.multiplier]
    for column in table.columns_with("multiplier"):
        texts = table.grid.texts[np.unique(table.codes[series.rows, column])]
        written += [text for text in texts if re.search(r"\d", text)]
    return [
        text
        for text in filter(None, written)
        if not any(math.isclose(factor, known) for factor in _factors(text) for known in (1, applied))
    ][:MOST_SHOWN]


def check_multipliers(series: MeterSeries, names: Sequence[str], context: ParseContext) -> None:
    """Warn of a multiplier that pool.toml lacks. `names` are those of the series' meter."""
    for text in other_multipliers(series, context.multiplier_for(names)):
        context.warn(
            f"it names a multiplier of {text:.20}, and only the member's multiplier in pool.toml "
            "is applied. That must be the same if the file's values lack it."
        )


def _factors(text: str) -> list[float]:
    """The numbers that a text may mean, such as 40,0 or x40, or the transformer's ratio 200/5 A."""
    sides = [_numbers(side.strip(" ax\N{MULTIPLICATION SIGN}*")) for side in re.split("[/:]", text.lower())]
    if len(sides) == 2:
        return [primary / secondary for primary in sides[0] for secondary in sides[1] if secondary]
    return sides[0] if len(sides) == 1 else []


def _numbers(text: str) -> list[float]:
    """The number under each decimal mark that suits it."""
    marks = match_number(re.sub(r"\d", "9", text))
    return [float(re.sub(rf"[^-+\de{mark}]", "", text).replace(",", ".")) for mark in marks]

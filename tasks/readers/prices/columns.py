"""Which of a download's columns and rows hold the pool's prices."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.arrays import Ints
from peakpool.errors import listing
from tasks.readers.cells.context import ParseContext
from tasks.readers.cells.shapes import Cell
from tasks.readers.cells.words import BLANKS
from tasks.readers.meters.table.step1_layout import MeterTable
from tasks.readers.prices.units import per_energy, units_in
from tasks.readers.prices.words import UNPUBLISHED, says, words_of

NO_PRICE = BLANKS | UNPUBLISHED | {""}
ZONE_CODE = re.compile(r"[a-z]{2}\d")  # such as dk1
MOST_ZONES = 2_000
MOST_LISTED = 30


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """One column's prices. Where zones take turns in the rows, those of one zone."""

    column: int
    name: str
    zone: str
    rows: Ints  # positions in the table

    @property
    def label(self) -> str:
        return f"{self.zone} {self.name}".strip()

    @property
    def is_export(self) -> bool:
        return any(says(text, "export") and not says(text, "import") for text in (self.name, self.zone))


def find_series(table: MeterTable, wall_s: Ints, taken: set[int], context: ParseContext) -> list[PriceSeries]:
    """Every series that may be one of prices. `taken` are the columns of times."""
    filled = [n for n in range(len(table.header)) if n not in taken and table.codes[:, n].any()]
    priced = [n for n in filled if _may_hold_prices(table, n)]
    if not priced:
        raise context.error("no column holds prices. Name theirs with its unit, as in 'Price (EUR/MWh)'.")
    keys = [n for n in filled if n not in priced and _tells_zones_apart(table, n, wall_s)]
    cells = pd.DataFrame({n: table.grid.texts[table.filled_down(n)] for n in keys})
    zones = cells.groupby(keys, sort=False).indices if keys else {"": np.arange(len(wall_s))}
    if len(zones) > MOST_ZONES:
        raise context.error(f"it has the prices of over {MOST_ZONES:,} places. Export only yours.")
    # ENTSO-E names its one zone over an empty column.
    titles = [name for name, codes in zip(table.header, table.codes.T, strict=True) if not codes.any()]
    title = [name for name in titles if "|" in name and says(name, "zone")]
    return [
        PriceSeries(
            n,
            table.name(n),
            " ".join([*title, *(zone if isinstance(zone, tuple) else [str(zone)])]).strip(),
            np.asarray(rows),
        )
        for zone, rows in zones.items()
        for n in priced
        if table.codes[rows, n].any()
    ]


def choose_import(
    series: list[PriceSeries], wanted: str | None, currency: str | None, context: ParseContext
) -> PriceSeries:
    """The series that `price_column` names, or else the only one that can be meant."""
    found = _named(series, wanted) if wanted else series
    imports = [each for each in found if not each.is_export]
    if not imports and not wanted:
        raise context.error(f"it has only prices for exports, in {series[0].name!r}. Add those for imports.")
    found = _in_currency(imports or found, currency)
    if len(found) == 1:
        return found[0]
    choices = found or series
    by_zone, by_name = (len({getattr(each, key) for each in choices}) > 1 for key in ("zone", "name"))
    names = [
        each.zone if by_zone and not by_name else each.label if by_zone or not found else each.name
        for each in choices
    ]
    cause = "it has several series of prices"
    if wanted:
        cause = f"price_column = {wanted!r} fits {'several' if found else 'none'} of its series"
    raise context.error(
        f"{cause}. Set price_column to one of these, or to words that only it has: "
        f"{listing([repr(name) for name in names], MOST_LISTED)}."
    )


def choose_export(
    series: list[PriceSeries], chosen: PriceSeries, context: ParseContext
) -> PriceSeries | None:
    """The export prices that belong to the chosen import prices, if there are any."""

    def qualifiers(text: str) -> set[str]:
        return {word for word in words_of(text) if not says(word, "import") and not says(word, "export")}

    def is_of_its_zone(each: PriceSeries) -> bool:
        in_name = set(filter(ZONE_CODE.fullmatch, words_of(each.name)))
        return qualifiers(each.zone) == qualifiers(chosen.zone) and in_name <= set(words_of(chosen.label))

    own_zone = [each for each in series if each is not chosen and is_of_its_zone(each)]
    exports = [each for each in own_zone if each.is_export]
    if len(exports) > 1 or len(own_zone) > len(exports) > 0:
        alike = [each for each in exports if qualifiers(each.name) == qualifiers(chosen.name)]
        if len(alike) != 1 and len(exports) > 1:
            raise context.error(
                f"it has several prices for exports: {listing([repr(each.name) for each in exports])}. "
                "Keep one of these columns, or set export_price."
            )
        exports = alike or exports
    return exports[0] if exports else None


def _may_hold_prices(table: MeterTable, column: int) -> bool:
    """Whether a column has mostly numbers or blanks, under a name that does not speak against prices."""
    name, grid = table.header[column], table.grid
    units = units_in(name, None)
    if says(name, "cost") and not says(name, "price") and not any(unit.energy for unit in units):
        return False
    is_money = says(name, "price") or bool(per_energy(name)) or any(unit.money for unit in units)
    if not is_money and (says(name, "quantity") or words_of(name) == ("sequence",)):
        return False
    codes = np.unique(table.codes[:, column])
    is_number = grid.type_by_code[codes] == Cell.NUMBER
    words = [text for text in grid.texts[codes[~is_number]] if text.lower() not in NO_PRICE]
    return bool(is_number.sum() >= len(words) and (is_number.any() or is_money))


def _tells_zones_apart(table: MeterTable, column: int, wall_s: Ints) -> bool:
    """Whether a column names zones: by its own name, or as times come once for each of its texts.

    Imports and exports count as two zones.
    """
    name, codes = table.header[column], table.codes[:, column]
    if says(name, "zone") or all(says(text, "export") for text in table.grid.texts[np.unique(codes)]):
        return True
    pairs = len(pd.DataFrame({"time": wall_s, "text": codes}).drop_duplicates())
    return table.counts[Cell.TEXT][column] > len(codes) / 2 and pairs > 1.5 * len(np.unique(wall_s))


def _named(series: list[PriceSeries], wanted: str) -> list[PriceSeries]:
    """The series with this name, zone or both. Failing that, those that have all of its words."""
    words = words_of(wanted)

    def names(each: PriceSeries) -> list[str]:
        return [each.label, each.name, each.zone, re.split(r" ?[(\[]", each.name)[0]]

    exact = [each for each in series if words and words in map(words_of, names(each))]
    # SMARD's mean of the neighbours of DE/LU is no price of DE-LU.
    near = [each for each in series if says(each.label, "neighbours") == says(wanted, "neighbours")]
    return exact or [each for each in near if words and set(words) <= set(words_of(each.label))]


def _in_currency(series: list[PriceSeries], currency: str | None) -> list[PriceSeries]:
    """Less the series that only repeat another one in a foreign currency."""

    def is_foreign(each: PriceSeries) -> bool:
        return any(unit.is_foreign_to(currency) for unit in units_in(each.label, currency))

    def subject(each: PriceSeries) -> tuple[str, ...]:
        return tuple(word for word in words_of(each.label) if not units_in(word, currency))

    own = {subject(each) for each in series if not is_foreign(each)}
    return [each for each in series if not (is_foreign(each) and subject(each) in own)]

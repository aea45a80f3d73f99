"""The table of coalition costs that `split` reads, and that `settle` and `study` publish."""

import math
import os
from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from unicodedata import normalize

import pandas as pd

from peakpool import Game, InputError, Split, split
from peakpool.allocation.algorithm import split_partial_table
from peakpool.allocation.split import SplitWithCosts
from peakpool.coalitions.game import named
from peakpool.errors import located
from schemas.tables import GAME
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.cells.words import meaning_of
from tasks.readers.own_table import open_table, read_values
from tasks.workspace.files import csv_text, read_bytes

HEADER = ["coalition", "cost"]
SUFFICIENT = "sufficient"  # a column that says: the coalitions left out could not change the split
ROUNDING = 1e-4  # by which share a total may differ from the sum of the rounded costs above it


@dataclass(frozen=True)
class GameTable:
    """What a file says: each coalition's cost, and whether the coalitions that it lists are sufficient."""

    costs: dict[frozenset[str], float]
    is_sufficient: bool
    warnings: list[str]


def split_table(path: Path) -> tuple[Split, list[str]]:
    """Split the coalition costs in a file. Returns the split and warnings."""
    table = read_game_table(path)
    with located(str(path)):
        if not table.is_sufficient:
            return split(Game.from_costs(table.costs)), table.warnings
        return split_partial_table(table.costs), [
            f"The table lists {len(table.costs):,} coalitions, and says that they are sufficient. The split "
            "was checked against those alone.",
            *table.warnings,
        ]


def read_game_table(path: Path) -> GameTable:
    source = str(path)
    table = open_table(read_bytes(_as_stored(path), source), source, "coalition").renamed(str.casefold)
    if "cost" not in table.columns:
        raise table.header_error("no column is named cost. Write: coalition,cost")
    table = table.without_currency(["cost"])
    context = ParseContext(table.source, "UTC", remedy=WRITE_IT_PLAINLY)
    with context.refusing_ambiguities():
        frame = read_values(table, ["cost"], context)
    frame["coalition"] = table.grid.texts[table.codes("coalition")]
    frame["names"] = pd.Series(_names(list(frame["coalition"])), frame.index, dtype=object)
    total_rows, warnings = _totals(frame, source)
    is_kept = ~frame.index.isin(total_rows)
    table, frame = replace(table, rows=table.rows[is_kept]), frame[is_kept]
    table.refuse(table.codes("cost") == 0, "cost", "is not a number. Write the cost like 1234.5.")
    table.validate(GAME, frame[HEADER])

    costs: dict[frozenset[str], float] = {}
    first_row: dict[frozenset[str], int] = {}
    for row, text, names, cost in frame[["coalition", "names", "cost"]].itertuples():
        coalition = frozenset(names)
        if len(coalition) < len(names):
            raise InputError(f"{source}, row {row}: {text!r} names a member twice. Name each once.")
        first_row.setdefault(coalition, row)
        if costs.setdefault(coalition, cost) != cost:
            raise InputError(
                f"{source}, rows {first_row[coalition]} and {row}: the coalition {text!r} has two different "
                "costs. Keep the right one."
            )
    claim = table.grid.texts[table.codes(SUFFICIENT)] if SUFFICIENT in table.columns else [""]
    return GameTable(costs, all(text.casefold() == "yes" for text in claim), warnings)


def _as_stored(path: Path) -> Path:
    """The file, also if its name's accents are stored apart from their letters, as from a Mac, or joined."""
    spellings = (Path(normalize(form, str(path))) for form in ("NFC", "NFD"))
    return next(filter(os.path.exists, (path, *spellings)), path)


def _names(labels: list[str]) -> list[list[str]]:
    """Each row's members. A name that is in the table with its accents both joined and apart is one name."""
    rows = [[name.strip() for name in label.split("+")] for label in labels]
    written = set(chain.from_iterable(rows))
    spellings = Counter(normalize("NFC", name) for name in written)
    joined = {name: nfc for name in written if spellings[nfc := normalize("NFC", name)] > 1}
    return [[joined.get(name, name) for name in names] for names in rows] if joined else rows


def _totals(frame: pd.DataFrame, source: str) -> tuple[list[int], list[str]]:
    """The rows that are totals and no coalitions, and a warning for each that leaves some doubt.

    A total may be the sum of the column, or repeat the whole pool's cost. It never stands in for that cost.
    """
    is_single = frame["names"].map(len) == 1
    members = set(chain.from_iterable(frame["names"][~is_single]))
    singles = {
        row: names[0] for row, names in zip(frame.index[is_single], frame["names"][is_single], strict=True)
    }
    last, counts = frame.index[-1], Counter(singles.values())
    # A member may be named "total". Then it is in coalitions too, and only a second row can be the total.
    suspects = [
        row
        for row, name in singles.items()
        if (name not in members or (row == last and counts[name] > 1))
        and (not name or meaning_of(name).has("total") or (row == last and members and name not in members))
    ]
    others = frame.drop(suspects)
    if others.empty:
        return [], []
    everyone = set(chain.from_iterable(others["names"]))
    whole_pool = list(others["cost"][others["names"].map(len) == len(everyone)])
    rows, warnings = [], []
    for row in suspects:
        name, cost = singles[row], frame["cost"][row]
        is_sum = math.isclose(cost, others["cost"].sum(), rel_tol=ROUNDING)
        is_called_total = meaning_of(name).has("total")
        is_plain = (is_called_total and not meaning_of(name).unknown) or (not name and row == last)
        place = f"{source}, row {row}: {repr(name) if name else 'the row without a name'}"
        if name in members:
            rows += [row] * is_sum
        elif (is_called_total or not name) and (is_sum or cost in whole_pool):
            rows.append(row)
        elif is_plain and not whole_pool:
            raise InputError(
                f"{place} is taken for a total, and no row has the whole pool's cost. If this is that cost, "
                f"write {'+'.join(sorted(everyone))} in its first cell. Otherwise add such a row."
            )
        elif is_plain or is_sum:
            rows.append(row)
            doubt = (
                "as it is the column's sum"
                if is_sum
                else "though it is neither the column's sum nor the whole pool's cost"
            )
            warnings.append(
                f"{place} is left out as a total, {doubt}. If it is a member, add its coalitions."
            )
    return rows, warnings


def game_rows(allocation: SplitWithCosts) -> list[tuple[str, float]]:
    """The table's rows, small coalitions first. Costs are not rounded, so that they give the same split."""
    members, constraints = tuple(allocation.split.shares), allocation.constraints
    rows = [
        (named(members, row), cost)
        for row, cost in zip(constraints.coalitions, constraints.costs.tolist(), strict=True)
    ]
    rows.append((members, constraints.total))
    return [("+".join(names), cost) for names, cost in sorted(rows, key=lambda row: (len(row[0]), row[0]))]


def game_csv(allocation: SplitWithCosts) -> str:
    """The table as text. One that lists only the coalitions that decide the split says so."""
    if allocation.split.shapley is None and allocation.follows_from_costs:
        return csv_text([*HEADER, SUFFICIENT], [(*row, "yes") for row in game_rows(allocation)])
    return csv_text(HEADER, game_rows(allocation))

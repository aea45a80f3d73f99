"""The table of coalition costs that `split` reads, and that `settle` and `study` publish."""

from pathlib import Path

from peakpool import Game, InputError, Split, split
from peakpool.allocation.algorithm import split_partial_table
from peakpool.allocation.split import SplitWithCosts
from peakpool.coalitions.game import named
from peakpool.errors import located
from schemas.tables import GAME, validate
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext, beyond_doubt
from tasks.readers.own_table import numbers_of, open_sheet
from tasks.workspace.files import csv_text, read_bytes

HEADER = ["coalition", "cost"]
SUFFICIENT = "sufficient"  # a column that says: the coalitions left out could not change the split


def split_table(path: Path) -> tuple[Split, list[str]]:
    """The split, and warnings."""
    costs, is_sufficient = read_costs(path)
    with located(str(path)):
        if not is_sufficient:
            return split(Game.from_costs(costs)), []
        return split_partial_table(costs), [
            f"The table lists {len(costs):,} coalitions, and says that they are sufficient. The split was "
            "checked against those alone."
        ]


def read_costs(path: Path) -> tuple[dict[frozenset[str], float], bool]:
    source = str(path)
    sheet = open_sheet(read_bytes(path, source), source, "coalition").renamed(str.casefold)
    if "cost" not in sheet.columns:
        raise InputError(f"{sheet.header}: no column is named cost. Write: coalition,cost")
    sheet = sheet.without_currency(["cost"])
    reading = ParseContext(sheet.source, "UTC", remedy=WRITE_IT_PLAINLY)
    with beyond_doubt(reading):
        table = numbers_of(sheet, ["cost"], reading)
    sheet.refuse(sheet.codes("cost") == 0, "cost", "is not a number. Write the cost like 1234.5.")
    table["coalition"] = sheet.grid.texts[sheet.codes("coalition")]
    validate(GAME, table, source, sheet.cell)

    costs: dict[frozenset[str], float] = {}
    first_row: dict[frozenset[str], int] = {}
    for row, text, cost in zip(table.index, table["coalition"], table["cost"], strict=True):
        names = [name.strip() for name in text.split("+")]
        coalition = frozenset(names)
        if len(coalition) < len(names):
            raise InputError(f"{source}, row {row}: {text!r} names a member twice. Name each once.")
        first_row.setdefault(coalition, row)
        if costs.setdefault(coalition, cost) != cost:
            raise InputError(
                f"{source}, rows {first_row[coalition]} and {row}: the coalition {text!r} has two different "
                "costs. Keep the right one."
            )
    claim = sheet.grid.texts[sheet.codes(SUFFICIENT)] if SUFFICIENT in sheet.columns else [""]
    return costs, all(text.casefold() == "yes" for text in claim)


def game_rows(shared: SplitWithCosts) -> list[tuple[str, float]]:
    """Small coalitions first. Costs are not rounded, so that the same split follows from a full table."""
    members, claims = tuple(shared.split.shares), shared.claims
    rows = [
        (named(members, row), cost)
        for row, cost in zip(claims.coalitions, claims.costs.tolist(), strict=True)
    ]
    rows.append((members, claims.total))
    return [("+".join(names), cost) for names, cost in sorted(rows, key=lambda row: (len(row[0]), row[0]))]


def game_csv(shared: SplitWithCosts) -> str:
    if shared.split.shapley is None and shared.follows_from_costs:
        return csv_text([*HEADER, SUFFICIENT], [(*row, "yes") for row in game_rows(shared)])
    return csv_text(HEADER, game_rows(shared))

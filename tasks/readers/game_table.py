"""The table of coalition costs that `split` reads, and that `settle` and `study` publish."""

from pathlib import Path

from peakpool import Game, InputError, Split, split
from peakpool.allocation.algorithm import split_partial_table
from peakpool.allocation.split import SplitWithCosts
from peakpool.coalitions.game import named
from peakpool.errors import located
from schemas.tables import GAME
from tasks.readers.cells.context import WRITE_IT_PLAINLY, ParseContext
from tasks.readers.own_table import open_table, read_values
from tasks.workspace.files import csv_text, read_bytes

HEADER = ["coalition", "cost"]
SUFFICIENT = "sufficient"  # a column that says: the coalitions left out could not change the split


def split_table(path: Path) -> tuple[Split, list[str]]:
    """Split the coalition costs in a file. Returns the split and warnings."""
    costs, is_sufficient = read_costs(path)
    with located(str(path)):
        if not is_sufficient:
            return split(Game.from_costs(costs)), []
        return split_partial_table(costs), [
            f"The table lists {len(costs):,} coalitions, and says that they are sufficient. The split was "
            "checked against those alone."
        ]


def read_costs(path: Path) -> tuple[dict[frozenset[str], float], bool]:
    """Each coalition's cost, and whether the table says that its coalitions are sufficient."""
    source = str(path)
    table = open_table(read_bytes(path, source), source, "coalition").renamed(str.casefold)
    if "cost" not in table.columns:
        raise table.header_error("no column is named cost. Write: coalition,cost")
    table = table.without_currency(["cost"])
    context = ParseContext(table.source, "UTC", remedy=WRITE_IT_PLAINLY)
    with context.refusing_ambiguities():
        frame = read_values(table, ["cost"], context)
    table.refuse(table.codes("cost") == 0, "cost", "is not a number. Write the cost like 1234.5.")
    frame["coalition"] = table.grid.texts[table.codes("coalition")]
    table.validate(GAME, frame)

    costs: dict[frozenset[str], float] = {}
    first_row: dict[frozenset[str], int] = {}
    for row, text, cost in zip(frame.index, frame["coalition"], frame["cost"], strict=True):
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
    claim = table.grid.texts[table.codes(SUFFICIENT)] if SUFFICIENT in table.columns else [""]
    return costs, all(text.casefold() == "yes" for text in claim)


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

"""The table of coalition costs that `split` reads, and that `settle` and `study` publish."""

from pathlib import Path

from peakpool import Game, InputError
from peakpool.allocation import Shared
from peakpool.errors import located
from peakpool.game import named
from schemas.tables import GAME_CELLS, GAME_VALUES, validate
from tasks.files import csv_text, read_text
from tasks.inputs.csv_cells import read_sheet, with_decimal_points

HEADER = ["coalition", "cost"]


def read_game(path: Path) -> Game:
    source = str(path)
    sheet = read_sheet(read_text(path, source), source, "coalition").renamed(str.casefold)
    if "cost" not in sheet.cells:
        raise InputError(f"{source}, row {sheet.header_row}: no column is named cost. Write: coalition,cost")
    cells = with_decimal_points(sheet, ["cost"])
    validate(GAME_CELLS, cells, source, sheet.cells)
    table = cells.astype({"cost": float})
    validate(GAME_VALUES, table, source, sheet.cells)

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
    with located(source):
        return Game.from_costs(costs)


def game_rows(shared: Shared) -> list[tuple[str, float]]:
    """Small coalitions first. Costs are not rounded, so that the same split follows from a full table."""
    members, claims = tuple(shared.split.shares), shared.claims
    rows = [
        (named(members, row), cost)
        for row, cost in zip(claims.coalitions, claims.costs.tolist(), strict=True)
    ]
    rows.append((members, claims.total))
    return [("+".join(names), cost) for names, cost in sorted(rows, key=lambda row: (len(row[0]), row[0]))]


def game_csv(shared: Shared) -> str:
    return csv_text(HEADER, game_rows(shared))

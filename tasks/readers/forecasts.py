"""An operator's forecasts: a timestamp, perhaps the time of issue, and a column for each member's load."""

import pandas as pd

from peakpool.errors import InputError, suggestion
from schemas.config.pool import PoolConfig
from schemas.tables import on_the_grid, validate
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.own_layout import OF_A_BATTERY, refuse_another_unit
from tasks.readers.own_table import STAMP_COLUMNS, Sheet, open_sheet, refuse_coarse_columns, timed_table


def read_forecasts(data: bytes, reading: ParseContext, config: PoolConfig) -> pd.DataFrame:
    """A row for each value: member, start, issued_at, value. Any fault refuses the whole file."""
    members = {f"{member}_kw": member for member in config.member_ids}
    sheet = open_sheet(data, reading.source, "timestamp")
    sheet = sheet.renamed(lambda name: _known(name, sheet, members))
    if not (columns := [name for name in sheet.columns if name in members]):
        raise InputError(f"{sheet.header}: no column holds values. Add one named <id>_kw.")
    table = timed_table(sheet, columns, reading)
    validate(on_the_grid(config.timezone, config.interval_minutes), table, sheet.source, sheet.cell)
    refuse_coarse_columns(table, columns, config.interval_minutes, sheet.source)
    values = table.melt(list(STAMP_COLUMNS), var_name="member").dropna(subset="value")
    if values.empty:
        raise InputError(f"{sheet.source}: every value is empty. Export it again, with the data.")
    return values.assign(member=values["member"].map(members)).rename(columns={"timestamp": "start"})


def _known(name: str, sheet: Sheet, members: dict[str, str]) -> str:
    """The column's name as pool.toml spells it."""
    known, folded = [*members, *STAMP_COLUMNS], name.casefold()
    if match := next((column for column in known if column.casefold() == folded), None):
        return match
    if folded.endswith(OF_A_BATTERY):
        cause = "is a reading, and a forecast has only loads. Remove the column, or move the file to inbox/."
    elif folded.endswith("_kw"):
        nearest = suggestion(name[: -len("_kw")], members.values())
        cause = f"names an unknown member. {nearest} If it is new, add it to pool.toml."
    else:
        refuse_another_unit(name, sheet)
        cause = f"is unknown: values must be mean power in kW, named <id>_kw. {suggestion(name, known)}"
    raise InputError(f"{sheet.header}: the column {name!r} {cause}")

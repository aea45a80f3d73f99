"""An operator's forecasts: a timestamp, perhaps the time of issue, and a column for each member's load."""

import pandas as pd

from peakpool.errors import InputError, suggestion
from schemas.config.pool import PoolConfig
from schemas.tables import on_the_grid
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.own_layout import BATTERY_ENDINGS, refuse_another_unit
from tasks.readers.own_table import STAMP_COLUMNS, OwnTable, open_table, read_time_series


def read_forecasts(data: bytes, context: ParseContext, config: PoolConfig) -> pd.DataFrame:
    """Read a forecast file into a row for each value: member, start, issued_at, value."""
    members = {f"{member}_kw": member for member in config.site_ids}
    table = open_table(data, context.source, "timestamp")
    table = table.renamed(lambda name: _column_name(name, table, members))
    if not (columns := [name for name in table.columns if name in members]):
        raise table.header_error("no column holds values. Add one named <id>_kw.")
    frame = read_time_series(table, columns, context)
    table.validate(on_the_grid(config.timezone, config.interval_minutes), frame)
    table.refuse_coarse_columns(frame, columns, config.interval_minutes)
    values = frame.melt(list(STAMP_COLUMNS), var_name="member").dropna(subset="value")
    if values.empty:
        raise InputError(f"{table.source}: every value is empty. Export it again, with the data.")
    return values.assign(member=values["member"].map(members)).rename(columns={"timestamp": "start"})


def _column_name(name: str, table: OwnTable, members: dict[str, str]) -> str:
    """The column's name as pool.toml spells it."""
    known, folded = [*members, *STAMP_COLUMNS], name.casefold()
    if match := next((column for column in known if column.casefold() == folded), None):
        return match
    if folded.endswith(BATTERY_ENDINGS):
        cause = "is a reading, and a forecast has only loads. Remove the column, or move the file to inbox/."
    elif folded.endswith("_kw"):
        nearest = suggestion(name[: -len("_kw")], members.values())
        cause = f"names an unknown member. {nearest} If it is new, add it to pool.toml."
    else:
        refuse_another_unit(name, table)
        cause = f"is unknown: values must be mean power in kW, named <id>_kw. {suggestion(name, known)}"
    raise table.header_error(f"the column {name!r} {cause}")

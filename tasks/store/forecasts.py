"""An operator's forecasts in the store. Nothing is ever updated or deleted."""

import pandas as pd

from peakpool.errors import InputError
from schemas.config.pool import PoolConfig
from tasks.store.connection import Store


def add_forecasts(store: Store, file_id: int, values: pd.DataFrame, minutes: int) -> dict[int | None, int]:
    """Store the values that are new or differ. Count them by the file_id that they revise, or None."""
    store.register("parsed", values)
    query = """
        CREATE OR REPLACE TEMP TABLE new_forecasts AS
        SELECT parsed.member, parsed.start, parsed.issued_at, parsed.value, known.file_id AS revises
        FROM parsed LEFT JOIN (SELECT * FROM forecasts WHERE start BETWEEN ? AND ?) known
          ON (parsed.member, parsed.start) = (known.member, known.start)
         AND parsed.issued_at IS NOT DISTINCT FROM known.issued_at
        WHERE known.value IS DISTINCT FROM parsed.value OR known.minutes != ?
    """
    store.execute(query, [values["start"].min(), values["start"].max(), minutes])
    store.unregister("parsed")
    query = """
        INSERT INTO raw_forecasts BY NAME
        SELECT * EXCLUDE (revises), ? AS file_id, ? AS minutes FROM new_forecasts ORDER BY start
    """
    store.execute(query, [file_id, minutes])
    return dict(store.execute("SELECT revises, count(*) FROM new_forecasts GROUP BY revises").fetchall())


def supplied_forecasts(
    store: Store, config: PoolConfig, cutoffs: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The last forecast issued by each interval's cutoff, in kW, and its issue time, both by member.

    Against a value with no issue time, the later file counts. Members without a forecast have no column.
    """
    register_cutoffs(store, cutoffs)
    query = """
        WITH candidates AS (
            SELECT * FROM forecasts JOIN cutoffs USING (start) WHERE issued_at IS NULL OR issued_at <= cutoff
            QUALIFY 1 = row_number()
                OVER (PARTITION BY member, start, issued_at IS NULL ORDER BY issued_at DESC)
        )
        SELECT member, start, minutes, value, issued_at FROM candidates
        QUALIFY row_number() OVER (PARTITION BY member, start ORDER BY file_id DESC, issued_at NULLS LAST) = 1
    """
    rows = store.execute(query).df()
    members, times = sorted(set(rows["member"]) & set(config.site_ids)), pd.DatetimeIndex(cutoffs.index)
    if other := set(rows["minutes"]) - {config.interval_minutes}:
        raise InputError(
            f"pool.toml, interval_minutes: it is {config.interval_minutes}, but forecasts for these days "
            f"were ingested as {min(other)}-minute means. Set it back, or start a new pool folder."
        )
    forecast_kw = by_member(rows, "value", times).reindex(columns=members).astype(float)
    return forecast_kw, by_member(rows, "issued_at", times).reindex(columns=members)


def register_cutoffs(store: Store, cutoffs: pd.Series) -> None:
    """Make the view `cutoffs`: each interval's `start`, and the `cutoff` by which a value must be known."""
    start, cutoff = (pd.DatetimeIndex(times).tz_convert("UTC") for times in (cutoffs.index, cutoffs))
    store.register("cutoffs", pd.DataFrame({"start": start, "cutoff": cutoff}))


def by_member(rows: pd.DataFrame, column: str, times: pd.DatetimeIndex) -> pd.DataFrame:
    """One column of a result with `start` and `member`, as a table by these times and by member."""
    table = rows.pivot(index="start", columns="member", values=column)
    return table.reindex(times.tz_convert("UTC")).set_axis(times)

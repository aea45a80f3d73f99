"""Tell a truncated or corrupt store from other faults, and say how to restore it."""

from pathlib import Path

import duckdb

from peakpool.errors import PeakpoolError

DAMAGED = "is damaged"
# What DuckDB says, and what that means. Its classes of errors do not tell damage from a full disk.
CAUSES = {
    "Failure while replaying WAL": "its log, the .wal file beside it, is corrupt",
    "not a valid DuckDB database file": "it is truncated or corrupt, or another program's file",
    "Could not read enough bytes": "it is truncated",
    "Corrupt database file": "a part of it is corrupt",
    "Serialization Error": "a part of it is corrupt",
}

# The log is a header and then entries, each with its size and a checksum in front. A commit is an entry too.
WAL_HEADER, NEWER_WAL_HEADER = b"d\0be\0\2\xff\xff", b"d\0be\0\3"
WAL_PREFIX_BYTES = 16
WAL_COMMIT = b"\xe7\xfe}r/\xed=^d\0d\xff\xff"  # with its checksum


class StoreDamagedError(PeakpoolError):
    """The store cannot be trusted. The message's last line says how to restore it."""


def damaged(path: Path, cause: str) -> StoreDamagedError:
    return StoreDamagedError(
        f"The store {path} {DAMAGED}: {cause}. It was left as it is.\n"
        f"To restore it, stop the service, move {path.name} and any {wal_of(path).name} to another folder, "
        f"copy your latest backup to {path.name}, and run: peakpool ingest. Without a backup, that ingest "
        "rebuilds the readings from inbox/, but not the plans, settlements and approvals."
    )


def reports_damage(message: str) -> bool:
    """Whether this is the message of a `StoreDamagedError`."""
    return message.startswith("The store ") and f" {DAMAGED}: " in message


def cause_of(error: duckdb.Error) -> str | None:
    """The damage that an error shows, if it shows any."""
    return next((cause for sign, cause in CAUSES.items() if sign in str(error)), None)


def wal_of(path: Path) -> Path:
    """DuckDB's write-ahead log, which holds what is committed until it is in the file itself."""
    return path.with_name(f"{path.name}.wal")


def require_whole(store: duckdb.DuckDBPyConnection, path: Path) -> None:
    """Read all of an attached store. DuckDB checks a block only when it reads it."""
    if wal_of(path).exists() and _hides_commits(wal_of(path).read_bytes()):
        raise damaged(path, CAUSES["Failure while replaying WAL"])
    here = "database_name = 'store' AND schema_name = 'main'"
    tables = store.execute(f"SELECT table_name FROM duckdb_tables() WHERE {here}").fetchall()
    if scans := [f"SELECT max(hash(*COLUMNS(*))) FROM {_quoted(table)}" for (table,) in tables]:
        store.execute(" UNION ALL ".join(scans)).fetchall()
    keys = store.execute(
        "SELECT table_name, constraint_column_names[1] FROM duckdb_constraints() "
        f"WHERE {here} AND constraint_type = 'PRIMARY KEY'"
    ).fetchall()
    # A key's index has blocks of its own. Only a search reads them, and none that statistics can answer.
    store.execute("SET disabled_optimizers = 'statistics_propagation'")
    for table, key in (map(_quoted, names) for names in keys):
        for last in store.execute(f"SELECT max({key}) FROM {table}").fetchall():
            store.execute(f"FROM {table} WHERE {key} = ?", last).fetchall()
    store.execute("RESET disabled_optimizers")


def _hides_commits(wal: bytes) -> bool:
    """Whether the log is broken before its last commit.

    DuckDB drops in silence what it cannot parse, as that is how a kill leaves the end of a log.
    """
    if not wal.startswith(WAL_HEADER):
        return not (WAL_HEADER.startswith(wal) or wal.startswith(NEWER_WAL_HEADER))
    start = len(WAL_HEADER)
    while (size := int.from_bytes(wal[start : start + 8], "little")) and (
        end := start + WAL_PREFIX_BYTES + size
    ) <= len(wal):
        start = end
    return WAL_COMMIT in wal[start:]


def _quoted(name: str) -> str:
    return '"{}"'.format(name.replace('"', '""'))

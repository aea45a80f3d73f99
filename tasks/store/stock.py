"""The store in brief, with a copy in the journal for whoever cannot wait for the store."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pandas as pd

from peakpool.errors import PeakpoolError
from schemas.journal import Standing
from tasks.store.connection import open_store
from tasks.store.summary import standing_of
from tasks.workspace.folder import PoolHome
from tasks.workspace.journal import editing
from tasks.workspace.locks import locked
from tasks.workspace.requests import now


def read_standing(pool: PoolHome, as_of: pd.Timestamp, wait_seconds: float | None = None) -> Standing:
    if not pool.store.exists():
        return Standing(as_of=as_of.to_pydatetime())
    with open_store(pool.store, wait_seconds) as store:
        return standing_of(store, as_of.to_pydatetime())


def take_stock(pool: PoolHome, wait_seconds: float | None = None) -> Standing:
    standing = read_standing(pool, now(pool.config), wait_seconds)
    with editing(pool.root) as journal:
        journal.standing = standing
    return standing


@contextmanager
def turn(pool: PoolHome, job: str) -> Iterator[None]:
    """Runs of one job take turns, and those of different jobs do not wait for each other."""
    with locked(pool.root, job):
        yield
        with suppress(PeakpoolError):  # the work is done, and whoever has the store will take stock
            take_stock(pool, wait_seconds=1)

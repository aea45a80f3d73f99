"""What is checked before a service starts, while someone is still there to read the answer."""

from contextlib import suppress
from pathlib import Path

from peakpool.errors import InputError, located
from tasks.dispatch.delivery import unusable_variables
from tasks.notify.channels import address_channels
from tasks.readers.pool import PoolFolder, open_pool
from tasks.store.attaching import StoreBusyError
from tasks.store.summary import take_stock


def open_to_serve(roots: list[Path]) -> list[PoolFolder]:
    for channel in address_channels():
        with located(channel.name):
            channel.block()
    pools: dict[str, PoolFolder] = {}
    for pool in map(open_pool, roots):
        if (other := pools.setdefault(pool.slug, pool)).root != pool.root:
            raise InputError(
                f"{other.root} and {pool.root} would both be {pool.slug} in Prefect. Give each its own name "
                "in its pool.toml."
            )
        if fault := unusable_variables(pool):
            raise InputError(f"{pool.root}: {fault}")
        with suppress(StoreBusyError):
            take_stock(pool, wait_seconds=5)
    return list(pools.values())

"""What is checked before a service starts, while someone is still there to read the answer."""

from contextlib import suppress
from pathlib import Path

from peakpool.errors import InputError, located
from tasks.dispatch.delivery import unusable_variables
from tasks.notify.channels import address_channels
from tasks.readers.pool import LoadedWorkspace, load_workspace
from tasks.store.attaching import StoreBusyError
from tasks.store.summary import summarise_store


def open_to_serve(roots: list[Path]) -> list[LoadedWorkspace]:
    for channel in address_channels():
        with located(channel.name):
            channel.block()
    pools: dict[str, LoadedWorkspace] = {}
    for workspace in map(load_workspace, roots):
        if (other := pools.setdefault(workspace.slug, workspace)).root != workspace.root:
            raise InputError(
                f"{other.root} and {workspace.root} would both be "
                f"{workspace.slug} in Prefect. Give each its own name "
                "in its pool.toml."
            )
        if fault := unusable_variables(workspace):
            raise InputError(f"{workspace.root}: {fault}")
        with suppress(StoreBusyError):
            summarise_store(workspace, wait_seconds=5)
    return list(pools.values())

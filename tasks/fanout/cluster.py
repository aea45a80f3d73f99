"""Batches on a Dask cluster. Import this only where the extra `dask` is wanted."""

import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, cast

import dask
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, WorkerPlugin, get_worker
from distributed.client import ClosedClientError
from distributed.comm.core import CommClosedError
from prefect import Task
from prefect.utilities.engine import collect_task_run_inputs_sync
from prefect_dask.task_runners import DaskTaskRunner

from peakpool.arrays import Flags
from peakpool.coalitions.engine.solve import CoalitionCosts, solve_coalitions
from peakpool.coalitions.game_data import GameData
from peakpool.errors import InputError, PeakpoolError
from schemas.settings import Settings
from tasks.fanout.batches import Future
from tasks.fanout.cache import engine_digest
from tasks.step import step

SAME_INSTALLATION = "Install the same versions of peakpool and highspy on the scheduler and every worker."


class GamePlugin(WorkerPlugin):
    """The game's data on a Dask worker. The scheduler sends it once to each, also to one that joins later."""

    def __init__(self, data: GameData, time_limit_s: float | None) -> None:
        self.name, self._engine = f"peakpool-{uuid.uuid4().hex}", engine_digest()
        self._data, self._time_limit_s = data, time_limit_s

    def solve(self, coalitions: Flags, with_duals: bool) -> CoalitionCosts:
        if engine_digest() != self._engine:
            raise PeakpoolError(f"A Dask worker has another engine than this machine. {SAME_INSTALLATION}")
        return solve_coalitions(self._data, coalitions, with_duals, self._time_limit_s)


@step("solve coalitions")
def solve_batch(plugin: str, coalitions: Flags, with_duals: bool) -> CoalitionCosts:
    return cast(GamePlugin, get_worker().plugins[plugin]).solve(coalitions, with_duals)


class Cluster:
    """`Workers` on a Dask cluster."""

    def __init__(self, runner: DaskTaskRunner, plugin: str) -> None:
        self._runner, self._plugin = runner, plugin
        self.count = max(1, runner.client.scheduler_info()["total_threads"])

    def submit(self, name: str, rows: Flags, with_duals: bool, after: list[Any]) -> Future:
        task: Task[..., Any] = solve_batch.with_options(task_run_name=name)
        arguments = {"plugin": self._plugin, "coalitions": rows, "with_duals": with_duals}
        # As `wait_for`, it would travel with every task.
        follows: dict[str, Any] = {"coalitions": collect_task_run_inputs_sync(after, max_depth=1)}
        return self._runner.submit(task, arguments, dependencies=follows)


@contextmanager
def cluster(data: GameData, address: str, settings: Settings) -> Iterator[Cluster]:
    """Connect to the scheduler, and send the game's data to its workers for the length of the block."""
    plugin = GamePlugin(data, settings.solver_time_limit_seconds)
    with ExitStack() as stack:
        runner = stack.enter_context(DaskTaskRunner(address=address))
        client = _connected(runner, address)
        stack.callback(_remove_plugin, client, plugin.name)
        try:
            client.register_plugin(plugin)
        except (ImportError, AttributeError) as error:
            raise PeakpoolError(
                f"The Dask cluster cannot load peakpool: {error}. {SAME_INSTALLATION}"
            ) from None
        try:
            yield Cluster(runner, plugin.name)
        except (CancelledError, ClosedClientError, CommClosedError, KilledWorker) as error:
            raise PeakpoolError(
                f"The Dask cluster at {address} broke down ({type(error).__name__}); its log says why. "
                "Run the command again: the finished coalitions are kept."
            ) from None


def _connected(runner: DaskTaskRunner, address: str) -> Client:
    instead = "or unset PEAKPOOL_DASK_ADDRESS to solve on this machine."
    try:
        client = runner.client
    except ValueError:
        raise InputError(
            f"PEAKPOOL_DASK_ADDRESS = {address!r} is no scheduler's address. Write it like tcp://host:8786."
        ) from None
    except OSError:
        raise PeakpoolError(f"The Dask scheduler at {address} does not answer. Start it, {instead}") from None
    try:
        client.wait_for_workers(1, parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))
    except TimeoutError:
        raise PeakpoolError(
            f"The Dask scheduler at {address} has no workers. Start some, {instead}"
        ) from None
    return client


def _remove_plugin(client: Client, plugin: str) -> None:
    with suppress(Exception):  # a cluster that is gone has forgotten it anyway
        client.unregister_worker_plugin(plugin)

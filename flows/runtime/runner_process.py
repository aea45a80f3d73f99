"""Prefect's runners as a tethered child. They start a process for each run of the pools' deployments."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from flows.runtime.child_process import end_with_all_children, orders_and_answer, when_released
from tasks import collect_rarely

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment

# Each job has places of its own, so that no settlement keeps a plan waiting. A settlement fills every core.
RUNS_AT_ONCE = {"ingest": 2, "dispatch": 2, "settle": 1}


async def serve(pools: list[dict[str, "RunnerDeployment"]], answer: Callable[[str], None]) -> None:
    from prefect.runner import Runner

    runners = {job: Runner(f"peakpool-{job}", limit=limit) for job, limit in RUNS_AT_ONCE.items()}
    for deployments in pools:
        for job, deployment in deployments.items():
            await runners[job].aadd_deployment(deployment)
    loop, released = asyncio.get_running_loop(), asyncio.Event()
    when_released(lambda: loop.call_soon_threadsafe(released.set))
    running = [asyncio.create_task(runner.start()) for runner in runners.values()]
    while not all(runner.started for runner in runners.values()) and not any(task.done() for task in running):
        await asyncio.sleep(0.05)
    if not any(task.done() for task in running):
        answer("ready")
        await asyncio.wait([*running, asyncio.create_task(released.wait())], return_when="FIRST_COMPLETED")
    await asyncio.gather(*(runner.astop() for runner in runners.values() if runner.started))
    await asyncio.gather(*running)


if __name__ == "__main__":
    collect_rarely()
    try:
        asyncio.run(serve(*orders_and_answer()))
    except Exception as error:
        print(f"Prefect's runner has stopped ({type(error).__name__}).", flush=True)
    finally:
        end_with_all_children()

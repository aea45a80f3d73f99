"""Prefect's runners as a child process. They start a process for each run of the pools' deployments."""

import asyncio
from collections.abc import Callable
from typing import TYPE_CHECKING

from flows.runtime.child_process import connect_to_parent, end_with_all_children, on_input_closed

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment

# Each job has slots of its own, so that no settlement keeps a plan waiting. A settlement fills every core.
RUNS_AT_ONCE = {"ingest": 2, "dispatch": 2, "settle": 1}


async def serve(pools: list[dict[str, "RunnerDeployment"]], report_ready: Callable[[str], None]) -> None:
    from prefect.runner import Runner

    runners = {job: Runner(f"peakpool-{job}", limit=limit) for job, limit in RUNS_AT_ONCE.items()}
    for deployments in pools:
        for job, deployment in deployments.items():
            await runners[job].aadd_deployment(deployment)
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    on_input_closed(lambda: loop.call_soon_threadsafe(stopping.set))
    running = [asyncio.create_task(runner.start()) for runner in runners.values()]
    while not all(runner.started for runner in runners.values()) and not any(task.done() for task in running):
        await asyncio.sleep(0.05)
    if not any(task.done() for task in running):
        report_ready("ready")
        await asyncio.wait([*running, asyncio.create_task(stopping.wait())], return_when="FIRST_COMPLETED")
    await asyncio.gather(*(runner.astop() for runner in runners.values() if runner.started))
    await asyncio.gather(*running)


if __name__ == "__main__":
    try:
        asyncio.run(serve(*connect_to_parent()))
    except Exception as error:
        print(f"Prefect's runner has stopped ({type(error).__name__}).", flush=True)
    finally:
        end_with_all_children()

"""The study: a period's least cost with hindsight, and its split."""

from pathlib import Path

from prefect import flow

from peakpool.allocation.algorithm import allocate
from schemas.results.settlement import StudyReport
from tasks.fanout.solver import ALL_CORES, fan_out
from tasks.ingest.steps import ingest_inbox
from tasks.readers.pool import load_workspace
from tasks.readings.billing import read_billed_readings
from tasks.settlement.publish import publish_study
from tasks.settlement.steps import allocation_steps, compare_with_alone, exact_split, recover_loads
from tasks.step import name_run
from tasks.workspace.arguments import period_request


@flow(task_runner=ALL_CORES, persist_result=False)
def study(folder: Path, period: str) -> StudyReport:
    """Find what the pool could save with hindsight, and who would pay what."""
    workspace = load_workspace(folder)
    config, asked = workspace.config, period_request(workspace.config, period)
    name_run(workspace, period)
    readings = read_billed_readings(workspace, asked, ingest_inbox(workspace), settling=False)
    results = []
    for period_readings in readings.periods:
        loads = recover_loads(workspace, period_readings, wait_for=[readings])
        with fan_out(workspace, loads.game, after=loads) as fan:
            allocation = allocate(loads.game, fan.solve, config.split, allocation_steps(fan, loads.label))
        exact = exact_split(workspace, loads, allocation)
        results.append(fan.then(compare_with_alone)(loads, allocation, exact, config.decimals))
    return publish_study(workspace, readings, results)

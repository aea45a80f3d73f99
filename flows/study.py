"""The study flow."""

from pathlib import Path

from prefect import flow

from flows.settle import ALL_CORES, _algorithm_1
from peakpool.pool import problem_of
from schemas.results.settlement import StudyReport
from tasks.fanout.solver import fan_out
from tasks.ingest.inbox import ingest_inbox
from tasks.readers.pool import load_workspace
from tasks.readings.billing import read_billed_readings
from tasks.settlement import steps as sharing
from tasks.settlement.publish import publish_study
from tasks.step import name_run
from tasks.workspace.requests import period_request


@flow(task_runner=ALL_CORES, persist_result=False)
def study(folder: Path, period: str) -> StudyReport:
    """What could this pool save with hindsight, and who would pay what?"""
    workspace = load_workspace(folder)
    asked = period_request(workspace.config, period)
    name_run(workspace, period)
    readings = read_billed_readings(workspace, asked, ingest_inbox(workspace), settling=False)
    studied, limits = [], workspace.config.limits
    for piece in readings.pieces:
        members = sharing.recover_loads(workspace, piece, wait_for=[readings])
        with fan_out(workspace, problem_of(members), after=members) as fan:
            if len(members.members) > limits.shapley_max_members:
                shared = sharing.generate_rows(fan, fan.solve, limits, piece.label)
            else:
                shared = _algorithm_1(sharing.list_game(fan, piece.label))
        studied.append(sharing.compare(workspace.config, piece.label, members, shared))
    return publish_study(workspace, readings, studied)

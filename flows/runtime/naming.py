"""Names for runs in the Prefect UI."""

from prefect import get_client
from prefect.runtime import flow_run

from tasks.step import in_a_run
from tasks.workspace.folder import PoolHome


def name_run(pool: PoolHome, subject: object) -> None:
    """Called from inside the flow, as only there are a default day or period known."""
    if in_a_run():
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(flow_run.id, f"{pool.config.name} {subject}")

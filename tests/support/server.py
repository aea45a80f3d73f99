"""One real Prefect server on loopback serves the whole test run."""

import os
import socket
import tempfile
from pathlib import Path

from flows.runtime.child_process import Child

ADDRESS, HOME = "TESTS_PREFECT_API_URL", "TESTS_PREFECT_HOME"  # names of variables
# Writing down each task run on its own takes the server as long as the tests themselves.
FRUGAL = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
}
# No test of the shared server waits for these, and their loops take half of its idle time.
IDLE_LOOPS = "CANCELLATION_CLEANUP CLEANUP_RECONCILER FOREMAN LATE_RUNS PAUSE_EXPIRATIONS REPOSSESSOR"
SHARED = FRUGAL | {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in IDLE_LOOPS.split()}


def launch(config):
    """It does not wait for the server. Processes that start later inherit its address."""
    home = tempfile.TemporaryDirectory(prefix="server-", dir=os.environ["PREFECT_HOME"])
    config.add_cleanup(home.cleanup)
    with socket.create_server(("127.0.0.1", 0)) as listener, Path(home.name, "server.log").open("w") as log:
        variables, descriptor = os.environ | SHARED | {"PREFECT_HOME": home.name}, listener.fileno()
        server = Child(
            "flows.runtime.server_process", descriptor, log, variables, Path(home.name), [descriptor]
        )
        config.add_cleanup(server.stop)
        os.environ[ADDRESS] = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        os.environ[HOME] = home.name

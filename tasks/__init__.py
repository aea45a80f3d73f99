"""Every side effect: files, DuckDB, the fan-out and Prefect artifacts."""

import atexit
import gc
import os

# Prefect reads these when it is first imported, and reports home unless they are set.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")

# Our arrays are small, and numpy's idle threads would spin on the cores that the solvers need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def collect_rarely() -> None:
    """Call this before the large imports, whose many objects live until the end.

    Searching those for garbage again and again slows a command's start, and its exit.
    """
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)

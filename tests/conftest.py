import os
import shutil
import tempfile
from pathlib import Path

import certifi
from hypothesis import HealthCheck, settings

from tasks import collect_rarely
from tests.support.server import launch

pytest_plugins = ["tests.support.fixtures"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Before Prefect is imported: a home of its own, no server of the developer's, and no telemetry."""
    collect_rarely()
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    home = os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="peakpool-tests-")
    config.add_cleanup(lambda: shutil.rmtree(home, ignore_errors=True))
    os.environ["PREFECT_API_URL"] = ""  # outranks a .env in the checkout
    os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    os.environ["SSL_CERT_FILE"] = _one_certificate(Path(home))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["DO_NOT_TRACK"] = "1"
    os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        launch(config)  # for all workers


def _one_certificate(folder):
    """No test uses TLS, but each HTTP client would load all the authorities, a sixth of a command's time."""
    (folder / "one.pem").write_text("".join(certifi.contents().partition("END CERTIFICATE-----")[:2]))
    return str(folder / "one.pem")

"""The service's own Prefect server drops old runs, unless the user has said otherwise."""

from pathlib import Path

import pytest
from prefect.settings import Settings

from flows.runtime.server import listen
from flows.runtime.service import server_variables

VACUUM = "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED"


def dropped(monkeypatch):
    """What a server with the service's variables drops, as Prefect reads its settings."""
    with listen("127.0.0.1", 0) as listener:
        for name, value in server_variables(Path(), listener).items():
            monkeypatch.setenv(name, value)
    return Settings().server.services.db_vacuum.enabled_vacuum_types


def test_old_runs_and_all_that_they_left_are_dropped_by_default(monkeypatch):
    assert dropped(monkeypatch) == {"flow_runs", "orphans", "events"}


@pytest.mark.parametrize(
    ("file", "text"),
    [(".env", f"{VACUUM}=events"), ("prefect.toml", '[server.services.db_vacuum]\nenabled = "events"')],
)
def test_the_users_own_setting_wins(monkeypatch, file, text):
    Path(file).write_text(text)
    assert dropped(monkeypatch) == {"events"}

"""The commands of operations: `serve`, `status` and `backup`."""

import sys
from contextlib import nullcontext
from datetime import datetime
from functools import partial
from pathlib import Path

import click

from flows.cli.options import FOLDER, json_option, moment, pool_option, root_of
from flows.cli.outcome import FAILED, emit


@click.command()
@click.option(
    "--pool", "folders", type=FOLDER, multiple=True, help="A pool's folder. Repeat it for more.  [default: .]"
)
@click.option("--host", default="127.0.0.1", show_default=True, help="Any but loopback needs a password.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=4200, metavar="N", help="Of the UI.  [default: 4200]"
)
@click.option("--test-alerts", is_flag=True, help="Only send a test to wherever alerts go.")
@json_option
def serve(folders: tuple[Path, ...], host: str, port: int, test_alerts: bool, as_json: bool) -> None:
    """Ingest, plan and settle on schedule, with the Prefect UI.

    The times are under [service] in pool.toml. With PREFECT_API_URL set, that server is used.
    """
    from flows.runtime.listening import require_protection
    from flows.runtime.server import prefect_server, prepare_prefect

    require_protection(host)
    prepare_prefect()
    from tasks.notify.alerts import send_test
    from tasks.service.readiness import open_to_serve

    workspaces = open_to_serve(list(folders) or [root_of(None)])
    if test_alerts:
        needs_prefect = any(workspace.config.service.alert_blocks for workspace in workspaces)
        with prefect_server(workspaces[0].root) if needs_prefect else nullcontext():
            emit(send_test(workspaces), as_json)
    else:
        from flows.runtime import service

        service.serve(workspaces, host, port, announce=partial(emit, as_json=as_json))


@click.command()
@pool_option
@click.option(
    "--as-of", callback=moment, metavar="TIME", help="Judge the pool as at this time.  [default: now]"
)
@json_option
def status(folder: Path | None, as_of: datetime | None, as_json: bool) -> None:
    """Say what is fresh, stale or missing.

    The exit status is 1 if anything needs attention.
    """
    from tasks.service.status import pool_status
    from tasks.workspace.folder import open_workspace
    from tasks.workspace.requests import now

    workspace = open_workspace(root_of(folder))
    report = pool_status(workspace, now(workspace.config, as_of))
    emit(report, as_json)
    if report.problems:
        sys.exit(FAILED)


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@pool_option
@json_option
def backup(file: Path, folder: Path | None, as_json: bool) -> None:
    """Copy the store to a new FILE, also while the service runs."""
    from tasks.commands.backup import back_up
    from tasks.workspace.folder import open_workspace

    emit(back_up(open_workspace(root_of(folder)), file), as_json)


COMMANDS = [serve, status, backup]

"""The `peakpool` command. Imports sit inside the commands, so that `--help` answers at once."""

from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli import file_commands, service_commands
from flows.cli.options import DAY, FOLDER, PERIOD_HELP, json_option, moment, pool_option, root_of
from flows.cli.outcome import BAD_INPUT, emit, fail

if TYPE_CHECKING:
    from tasks.readers.pool import LoadedWorkspace


@click.group(
    commands=[*file_commands.COMMANDS, *service_commands.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="peakpool")
def cli() -> None:
    """Battery schedules and stable bill splits for sites that buy electricity together.

    New here? Try: peakpool demo
    """


@cli.command()
@click.argument("folder", metavar="[DIR]", type=FOLDER, default="demo-pool")
@json_option
def demo(folder: Path, as_json: bool) -> None:
    """Plan a day and settle a month, on generated data."""
    from tasks.commands.demo import PLANNED_DAY, SETTLED_PERIOD, demo_report, write_demo_pool

    if not as_json:
        click.echo("Making a pool of six sites from generated data. This takes about a minute.\n")
    write_demo_pool(folder)
    with _prefect(folder):
        from flows.dispatch import dispatch
        from flows.settle import settle

        report = demo_report(folder, dispatch(folder, PLANNED_DAY), settle(folder, SETTLED_PERIOD))
    emit(report, as_json)


@cli.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--tariff",
    type=click.Choice(["us-tou", "eu-capacity", "paper"]),
    default="us-tou",
    show_default=True,
    help="Start from US time-of-use with demand charges, European capacity with a ratchet, or the paper's.",
)
@json_option
def init(folder: Path, tariff: str, as_json: bool) -> None:
    """Start a pool: a commented pool.toml and the folders."""
    from tasks.commands.init import init_pool, starter

    emit(init_pool(folder, starter(tariff)), as_json)


@cli.command()
@click.option(
    "--withdraw",
    multiple=True,
    metavar="FILE",
    help="First take back all readings from this file, such as inbox/office/june.csv.",
)
@pool_option
@json_option
def ingest(withdraw: tuple[str, ...], folder: Path | None, as_json: bool) -> None:
    """Store the inbox's readings and forecasts."""
    workspace = _open(folder)
    with _prefect(workspace.root):
        from flows.ingest import ingest

        report = ingest(workspace.root, list(withdraw))
    emit(report, as_json)
    if report.rejected:
        reasons = [rejection.reason for rejection in report.rejected]
        fail("\n".join([*reasons, "Nothing from a rejected file was stored."]), BAD_INPUT, as_json=False)


@cli.command()
@pool_option
@click.option("--date", type=DAY, metavar="DAY", help="Such as 2019-07-15.  [default: tomorrow]")
@click.option(
    "--as-of",
    callback=moment,
    metavar="TIME",
    help="Use only what was known then, such as 2019-07-14T18:00, or now. Inside the day, plan its rest."
    "  [default: now, or the day's start]",
)
@click.option("--exact", is_flag=True, help="Take the forecast as certain.")
@json_option
def dispatch(
    folder: Path | None, date: datetime | None, as_of: datetime | None, exact: bool, as_json: bool
) -> None:
    """Plan and publish a day's battery schedule."""
    from flows.runtime.server import PrefectDownError
    from tasks.workspace.requests import plan_request

    workspace, day = _open(folder), date.date() if date else None
    plan_request(workspace.config, day, as_of)
    try:
        with _prefect(workspace.root):
            from flows.dispatch import dispatch

            report = dispatch(workspace.root, day, as_of, exact)
    except PrefectDownError as error:
        from flows.dispatch import dispatch

        report = dispatch.fn(workspace.root, day, as_of, exact)
        report.warnings.append(f"This plan was made without Prefect, and the UI will not show it. {error}")
    emit(report, as_json)


@cli.command()
@pool_option
@click.option("--from", "first", type=DAY, metavar="DAY", required=True, help="Such as 2019-05-01.")
@click.option("--to", "last", type=DAY, metavar="DAY", required=True, help="The last day, included.")
@json_option
def backtest(folder: Path | None, first: datetime, last: datetime, as_json: bool) -> None:
    """Replay the daily plans on past readings, to see what they save."""
    from tasks.workspace.requests import backtest_request

    workspace, days = _open(folder), backtest_request(first.date(), last.date())
    with _prefect(workspace.root):
        from flows.backtest import backtest

        report = backtest(workspace.root, days.first, days.last)
    emit(report, as_json)


@cli.command()
@pool_option
@click.option("--period", metavar="PERIOD", help=f"{PERIOD_HELP}  [default: the last one]")
@click.option(
    "--invoice-total", type=float, metavar="AMOUNT", help="Make the invoices add up to the utility's."
)
@json_option
def settle(folder: Path | None, period: str | None, invoice_total: float | None, as_json: bool) -> None:
    """Split the real bill into a statement for each member."""
    from tasks.workspace.requests import period_request

    workspace = _open(folder)
    period_request(workspace.config, period, invoice_total)
    with _prefect(workspace.root):
        from flows.settle import settle

        report = settle(workspace.root, period, invoice_total)
    emit(report, as_json)


@cli.command()
@pool_option
@click.option("--period", metavar="PERIOD", required=True, help=PERIOD_HELP)
@click.option("--revision", type=int, metavar="N", help="The one that you sent.  [default: the latest]")
@json_option
def approve(folder: Path | None, period: str, revision: int | None, as_json: bool) -> None:
    """Mark a settlement as sent. Later revisions bill the difference."""
    from tasks.settlement.revisions.approval import approve

    emit(approve(_open(folder), period, revision), as_json)


@cli.command()
@pool_option
@click.option("--period", metavar="PERIOD", required=True, help=PERIOD_HELP)
@json_option
def study(folder: Path | None, period: str, as_json: bool) -> None:
    """Find what the pool could save with hindsight, and split it."""
    from tasks.workspace.requests import period_request

    workspace = _open(folder)
    period_request(workspace.config, period)
    with _prefect(workspace.root):
        from flows.study import study

        report = study(workspace.root, period)
    emit(report, as_json)


def _open(folder: Path | None) -> "LoadedWorkspace":
    from tasks.readers.pool import load_workspace

    return load_workspace(root_of(folder))


def _prefect(root: Path) -> AbstractContextManager[None]:
    from flows.runtime.server import prefect_server

    return prefect_server(root)

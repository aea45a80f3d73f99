"""The `peakpool` command. Imports sit inside the commands, so that `--help` answers at once."""

import sys
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flows.file_options import file_options, read_options
from flows.outcome import BAD_INPUT, FAILED, emit, fail, run
from tasks.garbage import collect_rarely

if TYPE_CHECKING:
    from tasks.folder import PoolFolder

FOLDER = click.Path(file_okay=False, path_type=Path)
DAY = click.DateTime(["%Y-%m-%d"])
PERIOD_HELP = "A billing period (2019-07), or days (2019-07-01..2019-07-15)."
pool_option = click.option("--pool", "folder", type=FOLDER, help="The pool's folder.  [default: .]")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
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
    from tasks.demo import PLANNED_DAY, SETTLED_PERIOD, demo_report, write_demo_pool

    if not as_json:
        click.echo("Making a pool of six sites from generated data. This takes about a minute.\n")
    write_demo_pool(folder)
    with _prefect():
        from flows.dispatch import dispatch
        from flows.sharing import settle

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
    from tasks.scaffold import init_pool, starter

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
    pool = _open(folder)
    with _prefect():
        from flows.ingest import ingest

        report = ingest(pool.root, list(withdraw))
    emit(report, as_json)
    if report.rejected:
        reasons = [rejection.reason for rejection in report.rejected]
        fail("\n".join([*reasons, "Nothing from a rejected file was stored."]), BAD_INPUT, as_json=False)


def _moment(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    if text == "now":
        return datetime.now(UTC).replace(microsecond=0)
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time. Write it like 2019-07-14T18:00, or now.") from None


@cli.command()
@pool_option
@click.option("--date", type=DAY, metavar="DAY", help="Such as 2019-07-15.  [default: tomorrow]")
@click.option(
    "--as-of",
    callback=_moment,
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
    from tasks.requests import plan_request

    pool, day = _open(folder), date.date() if date else None
    plan_request(pool.config, day, as_of)
    with _prefect():
        from flows.dispatch import dispatch

        report = dispatch(pool.root, day, as_of, exact)
    emit(report, as_json)


@cli.command()
@pool_option
@click.option("--from", "first", type=DAY, metavar="DAY", required=True, help="Such as 2019-05-01.")
@click.option("--to", "last", type=DAY, metavar="DAY", required=True, help="The last day, included.")
@json_option
def backtest(folder: Path | None, first: datetime, last: datetime, as_json: bool) -> None:
    """Replay the daily plans on past readings, to see what they save."""
    from tasks.requests import backtest_request

    pool, days = _open(folder), backtest_request(first.date(), last.date())
    with _prefect():
        from flows.backtest import backtest

        report = backtest(pool.root, days.first, days.last)
    emit(report, as_json)


@cli.command()
@pool_option
@click.option(
    "--as-of", callback=_moment, metavar="TIME", help="Judge the pool as at this time.  [default: now]"
)
@json_option
def status(folder: Path | None, as_of: datetime | None, as_json: bool) -> None:
    """Say whether today has a plan. The exit status is 1 if not."""
    from tasks.requests import now
    from tasks.status import pool_status

    pool = _open(folder)
    report = pool_status(pool, now(pool.config, as_of))
    emit(report, as_json)
    if report.problems:
        sys.exit(FAILED)


@cli.command()
@pool_option
@click.option("--period", metavar="PERIOD", help=f"{PERIOD_HELP}  [default: the last one]")
@click.option(
    "--invoice-total", type=float, metavar="AMOUNT", help="Make the invoices add up to the utility's."
)
@json_option
def settle(folder: Path | None, period: str | None, invoice_total: float | None, as_json: bool) -> None:
    """Split the real bill into a statement for each member."""
    from tasks.requests import period_request

    pool = _open(folder)
    period_request(pool.config, period, invoice_total)
    with _prefect():
        from flows.sharing import settle

        report = settle(pool.root, period, invoice_total)
    emit(report, as_json)


@cli.command()
@pool_option
@click.option("--period", metavar="PERIOD", required=True, help=PERIOD_HELP)
@click.option("--revision", type=int, metavar="N", help="The one that you sent.  [default: the latest]")
@json_option
def approve(folder: Path | None, period: str, revision: int | None, as_json: bool) -> None:
    """Mark a settlement as sent. Later revisions bill the difference."""
    from tasks.revisions.approval import approve

    emit(approve(_open(folder), period, revision), as_json)


@cli.command()
@pool_option
@click.option("--period", metavar="PERIOD", required=True, help=PERIOD_HELP)
@json_option
def study(folder: Path | None, period: str, as_json: bool) -> None:
    """Find what the pool could save with hindsight, and split it."""
    from tasks.requests import period_request

    pool = _open(folder)
    period_request(pool.config, period)
    with _prefect():
        from flows.sharing import study

        report = study(pool.root, period)
    emit(report, as_json)


@cli.command()
@click.argument("table", metavar="GAME.csv", type=click.Path(path_type=Path))
@json_option
def split(table: Path, as_json: bool) -> None:
    """Split any table of coalition costs.

    The table has the columns coalition and cost, and a row such as east+west,2400 for every coalition.
    """
    from tasks.inputs.game_file import split_table
    from tasks.reports.split import split_report

    result, warnings = split_table(table)
    report = split_report(result)
    emit(report.model_copy(update={"warnings": report.warnings + warnings}), as_json)


@cli.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--timezone", metavar="ZONE", required=True, help="The site's, such as Europe/Vienna.")
@file_options
@json_option
def inspect(file: Path, timezone: str, as_json: bool, **flags: Any) -> None:
    """Say what a meter file holds, and how it is read.

    FILE is a CSV or Excel table, Green Button XML, NEM12, or a zip of those. The other options are needed
    only where the file leaves something open, and then a message asks for them.
    """
    from tasks.reports.inspection import inspect_file

    emit(inspect_file(file, timezone, read_options(flags)), as_json)


@cli.command()
@click.argument("tariff", type=click.Path(path_type=Path))
@click.argument("readings", type=click.Path(path_type=Path))
@click.option("--timezone", metavar="ZONE", help="Such as America/Denver.  [default: that of pool.toml]")
@file_options
@json_option
def bill(tariff: Path, readings: Path, timezone: str | None, as_json: bool, **flags: Any) -> None:
    """Itemise a meter file's bills, to check a tariff against an invoice.

    TARIFF is a pool.toml or a URDB rate in JSON. READINGS is any file that inspect reads. Its meters are
    added up.
    """
    from tasks.inputs.tariff_source import open_tariff
    from tasks.reports.bills import bill_file

    emit(bill_file(open_tariff(tariff), readings, timezone, read_options(flags)), as_json)


@cli.command()
@click.argument("tariff", type=click.Path(path_type=Path), required=False)
@pool_option
@json_option
def tariff(tariff: Path | None, folder: Path | None, as_json: bool) -> None:
    """Show which prices and charges apply in each hour, by season.

    TARIFF is a pool.toml or a URDB rate in JSON; by default, the pool's.
    """
    from schemas.settings import read_settings
    from tasks.inputs.tariff_source import open_tariff
    from tasks.reports.tariff_view import view_tariff

    source = open_tariff(tariff or folder or read_settings().pool)
    emit(view_tariff(source, datetime.now(UTC).year), as_json)


def main() -> None:
    collect_rarely()
    run(cli)


def _open(folder: Path | None) -> "PoolFolder":
    from schemas.settings import read_settings
    from tasks.folder import open_pool

    return open_pool(folder or read_settings().pool)


def _prefect() -> AbstractContextManager[None]:
    from flows.server import prefect_server
    from schemas.settings import read_settings

    return prefect_server(read_settings().debug)

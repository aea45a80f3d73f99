"""The commands that work on single files, and need no pool."""

from pathlib import Path
from typing import Any

import click

from flows.cli.options import meter_file_options, pool_folder, pool_option, read_options
from flows.cli.output import emit


@click.command()
@click.argument("table", metavar="GAME.csv", type=click.Path(path_type=Path))
def split(table: Path) -> None:
    """Split a cost, given what each group would pay on its own.

    GAME.csv has the columns coalition and cost, and a row such as east+west,2400 for every group of members.
    """
    from tasks.readers.game_table import split_table
    from tasks.settlement.report import split_report
    from tasks.settlement.summary import split_summary

    result, warnings = split_table(table)
    report = split_report(result)
    report.warnings.extend(warnings)
    emit(report, split_summary(report))


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--timezone",
    metavar="ZONE",
    help="The site's time zone, like Europe/Vienna. In a pool's folder, it is by default that of pool.toml.",
)
@meter_file_options
def inspect(file: Path, timezone: str | None, **flags: Any) -> None:
    """Show what a meter file holds, and how peakpool reads it.

    FILE is a utility's export, such as a CSV or Excel table, Green Button XML, NEM12, MSCONS or EIEP13A, or
    a battery's export, or a zip of those. You need the options other than --timezone only where the file
    leaves something open, and then a message asks for them.
    """
    from tasks.commands.inspect import inspect_file, inspection_summaries, pool_timezone

    if timezone is None and not (timezone := pool_timezone(pool_folder(None))):
        raise click.UsageError("Missing option '--timezone'. Give the site's, like Europe/Vienna.")
    report = inspect_file(file, timezone, read_options(flags))
    emit(report, *inspection_summaries(report))


@click.command()
@click.argument("tariff", type=click.Path(path_type=Path))
@click.argument("readings", type=click.Path(path_type=Path))
@click.option("--timezone", metavar="ZONE", help="The site's time zone. By default it is that of pool.toml.")
@meter_file_options
def bill(tariff: Path, readings: Path, timezone: str | None, **flags: Any) -> None:
    """Work out a meter file's bills, line by line.

    Use this to check a tariff against the utility's invoice. TARIFF is a pool.toml, or a rate from the US
    Utility Rate Database (URDB) in JSON. READINGS is any file that inspect reads. Its meters are added up,
    but if the pool's main meter is among them, only that is billed. READINGS can also be a folder of one
    meter's files, such as inbox/main: a ratchet or a charge on the year's peak needs the earlier months.
    """
    from tasks.commands.bill import bill_file, bill_summaries
    from tasks.readers.tariff import open_tariff

    report = bill_file(open_tariff(tariff), readings, timezone, read_options(flags))
    emit(report, *bill_summaries(report))


@click.command()
@click.argument("tariff", type=click.Path(path_type=Path), required=False)
@pool_option
def tariff(tariff: Path | None, folder: Path | None) -> None:
    """Show which prices and charges apply in each hour, by season.

    TARIFF is a pool.toml, or a URDB rate in JSON. Without it, the pool's own tariff is shown.
    """
    from tasks.commands.tariff import tariff_summaries, view_tariff
    from tasks.readers.tariff import open_tariff
    from tasks.workspace.clock import utc_now

    report = view_tariff(open_tariff(tariff or pool_folder(folder)), utc_now().year)
    emit(report, *tariff_summaries(report))


COMMANDS = [split, inspect, bill, tariff]

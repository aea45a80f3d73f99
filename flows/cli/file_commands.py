"""The commands that need no pool."""

from pathlib import Path
from typing import Any

import click

from flows.cli.file_options import file_options, read_options
from flows.cli.options import json_option, pool_option, root_of
from flows.cli.outcome import emit


@click.command()
@click.argument("table", metavar="GAME.csv", type=click.Path(path_type=Path))
@json_option
def split(table: Path, as_json: bool) -> None:
    """Split any table of coalition costs.

    The table has the columns coalition and cost, and a row such as east+west,2400 for every coalition.
    """
    from tasks.readers.game_table import split_table
    from tasks.settlement.split import split_report

    result, warnings = split_table(table)
    report = split_report(result)
    emit(report.model_copy(update={"warnings": report.warnings + warnings}), as_json)


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--timezone", metavar="ZONE", required=True, help="The site's, such as Europe/Vienna.")
@file_options
@json_option
def inspect(file: Path, timezone: str, as_json: bool, **flags: Any) -> None:
    """Say what a meter file holds, and how it is read.

    FILE is a CSV or Excel table, Green Button XML, NEM12, or a zip of those. The other options are needed
    only where the file leaves something open, and then a message asks for them.
    """
    from tasks.commands.inspect import inspect_file

    emit(inspect_file(file, timezone, read_options(flags)), as_json)


@click.command()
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
    from tasks.commands.bill import bill_file
    from tasks.readers.tariff_source import open_tariff

    emit(bill_file(open_tariff(tariff), readings, timezone, read_options(flags)), as_json)


@click.command()
@click.argument("tariff", type=click.Path(path_type=Path), required=False)
@pool_option
@json_option
def tariff(tariff: Path | None, folder: Path | None, as_json: bool) -> None:
    """Show which prices and charges apply in each hour, by season.

    TARIFF is a pool.toml or a URDB rate in JSON; by default, the pool's.
    """
    from tasks.commands.tariff import view_tariff
    from tasks.readers.tariff_source import open_tariff
    from tasks.workspace.requests import present

    source = open_tariff(tariff or root_of(folder))
    emit(view_tariff(source, present().year), as_json)


COMMANDS = [split, inspect, bill, tariff]

"""The commands that need no pool."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from flows.cli.options import json_option, pool_option, root_of
from flows.cli.outcome import emit

if TYPE_CHECKING:
    from schemas.config.meter import ReadOptions
Command = TypeVar("Command", bound=Callable[..., None])
OPTIONS = (
    click.option(
        "--unit",
        type=click.Choice(["kwh", "kw", "wh", "w", "mwh", "mw"], case_sensitive=False),
        help="Of the values.",
    ),
    click.option(
        "--stamps", type=click.Choice(["start", "end"]), help="Which end of its interval a time is."
    ),
    click.option("--day-first", is_flag=True, default=None, help="03/04 is 3 April."),
    click.option("--month-first", is_flag=True, default=None, help="03/04 is 4 March."),
    click.option(
        "--cumulative/--no-cumulative",
        default=None,
        help="Whether the values are a register's running total.",
    ),
    click.option("--column", multiple=True, metavar="NAME", help="The import's column. Several add up."),
    click.option("--export-column", multiple=True, metavar="NAME", help="The export's column."),
    click.option(
        "--clock", metavar="ZONE", help="The file's clock, such as UTC, if it is not the local one."
    ),
    click.option("--decimal-mark", type=click.Choice(["point", "comma"]), help="What sets off decimals."),
)


def file_options(command: Command) -> Command:
    for option in reversed(OPTIONS):
        command = option(command)
    return command


@click.command()
@click.argument("table", metavar="GAME.csv", type=click.Path(path_type=Path))
@json_option
def split(table: Path, as_json: bool) -> None:
    """Split any table of coalition costs.

    The table has the columns coalition and cost, and a row such as east+west,2400 for every coalition.
    """
    from tasks.readers.game_table import split_table
    from tasks.settlement.report import split_report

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
    from tasks.readers.tariff import open_tariff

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
    from tasks.readers.tariff import open_tariff
    from tasks.workspace.requests import present

    source = open_tariff(tariff or root_of(folder))
    emit(view_tariff(source, present().year), as_json)


COMMANDS = [split, inspect, bill, tariff]


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    from peakpool.errors import InputError, located
    from schemas.config.meter import ReadOptions
    from schemas.config.section import known_zone

    if flags["day_first"] and flags["month_first"]:
        raise InputError("Dates cannot be both --day-first and --month-first. Keep one of the two.")
    if flags["clock"] is not None:
        with located("--clock"):
            known_zone(flags["clock"])
    given = {key: list(value) or None if isinstance(value, tuple) else value for key, value in flags.items()}
    return ReadOptions.model_validate(given)

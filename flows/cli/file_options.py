"""The flags that settle what a meter file leaves open."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from schemas.config.read_options import ReadOptions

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


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    from peakpool.errors import InputError, located
    from schemas.config.read_options import ReadOptions
    from schemas.config.zones import known_zone

    if flags["day_first"] and flags["month_first"]:
        raise InputError("Dates cannot be both --day-first and --month-first. Keep one of the two.")
    if flags["clock"] is not None:
        with located("--clock"):
            known_zone(flags["clock"])
    given = {key: list(value) or None if isinstance(value, tuple) else value for key, value in flags.items()}
    return ReadOptions.model_validate(given)

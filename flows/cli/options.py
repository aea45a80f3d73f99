"""The options that several commands take."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.decorators import FC

if TYPE_CHECKING:
    from schemas.config.meter import ReadOptions

FOLDER = click.Path(file_okay=False, path_type=Path)
POOL_HELP = "The pool's folder. By default it is the one in PEAKPOOL_POOL, or else the current folder."
pool_option = click.option("--pool", "folder", type=FOLDER, help=POOL_HELP)

METER_FILE_OPTIONS = (
    click.option(
        "--unit",
        type=click.Choice(["kwh", "kw", "wh", "w", "mwh", "mw"], case_sensitive=False),
        help="The unit of the file's values.",
    ),
    click.option(
        "--stamps",
        type=click.Choice(["start", "end"]),
        help="Whether a time in the file marks the start or the end of its interval.",
    ),
    click.option("--day-first", is_flag=True, default=None, help="Read a date like 03/04 as 3 April."),
    click.option("--month-first", is_flag=True, default=None, help="Read a date like 03/04 as 4 March."),
    click.option(
        "--cumulative/--no-cumulative",
        default=None,
        help="Whether the values are a meter register's running total, and not each interval's own.",
    ),
    click.option(
        "--column",
        multiple=True,
        metavar="NAME",
        help="The column of imports, or of a battery's charge. Repeat this to add up several.",
    ),
    click.option(
        "--export-column",
        multiple=True,
        metavar="NAME",
        help="The column of exports to the grid, or of a battery's discharge.",
    ),
    click.option("--clock", metavar="ZONE", help="The file's time zone, such as UTC, if not the site's own."),
    click.option(
        "--decimal-mark",
        type=click.Choice(["point", "comma"]),
        help="Whether the file writes decimals with a point (1.5) or a comma (1,5).",
    ),
)


def meter_file_options(command: FC) -> FC:
    for option in reversed(METER_FILE_OPTIONS):
        command = option(command)
    return command


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    """How to read a meter file, from the values of `meter_file_options`."""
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


def parse_time(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    """The value of --as-of: an ISO time, or "now"."""
    if text == "now":
        from tasks.workspace.clock import utc_now

        return utc_now().to_pydatetime()
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time. Write it like 2019-07-14T18:00, or now.") from None


def pool_folder(folder: Path | None) -> Path:
    """The value of --pool, or its default."""
    from schemas.settings import read_settings

    return folder or read_settings().pool

"""How a command ends: its report or its error, and its exit status. Imports are late, as in the commands."""

import io
import json
import sys
import traceback
from typing import TYPE_CHECKING, NoReturn

import click

from tasks.pages.summary import printable

if TYPE_CHECKING:
    from schemas.results.common import Report

FAILED, BAD_INPUT = 1, 2


def run(cli: click.Group) -> None:
    as_json = "--json" in sys.argv[1:]
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal has no letters for must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli.main(prog_name="peakpool", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        _exit(error.format_message(), BAD_INPUT, as_json)
    except click.Abort:
        fail("Interrupted. Run the command again to finish it.", FAILED, as_json)
    except Exception as error:
        fail(*_explain(error), as_json)


def emit(report: "Report", as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(report.model_dump(mode="json"), indent=2))
    else:
        from flows.cli.terminal import show

        show(report)


def fail(message: str, status: int, as_json: bool) -> NoReturn:
    click.echo(f"Error: {printable(message)}", err=True)
    _exit(message, status, as_json)


def _exit(message: str, status: int, as_json: bool) -> NoReturn:
    if as_json:
        click.echo(json.dumps({"error": message}, indent=2))
    sys.exit(status)


def _explain(error: Exception) -> tuple[str, int]:
    from peakpool import InputError, PeakpoolError
    from schemas.settings import read_settings

    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if read_settings().debug:
        traceback.print_exception(error)
    if isinstance(error, PeakpoolError | OSError):
        return str(error), FAILED
    return f"{type(error).__name__}: {error}\nPEAKPOOL_DEBUG=1 shows where this happened.", FAILED

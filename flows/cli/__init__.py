"""The `peakpool` command. Large imports sit inside the functions, so that `--help` answers at once."""

import io
import json
import sys
import traceback

import click

from flows.cli import file_commands, pool_commands
from flows.cli.output import BAD_INPUT, FAILED, json_option, print_error


@click.group(
    commands=[json_option(command) for command in file_commands.COMMANDS + pool_commands.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="peakpool")
def cli() -> None:
    """Battery schedules and stable bill splits for sites that buy electricity together.

    New here? Try: peakpool demo
    """


def main() -> None:
    """Run a command. An error ends it with a message and an exit status, and not with a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal has no letters for must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli.main(prog_name="peakpool", standalone_mode=False)
        return
    except click.ClickException as error:
        error.show()
        message, status = error.format_message(), BAD_INPUT
    except click.Abort:
        message, status = "Interrupted. Run the command again to finish it.", FAILED
        click.echo(f"Error: {message}", err=True)
    except Exception as error:
        message, status = _message_and_status(error)
        print_error(message)
    if "--json" in sys.argv[1:]:  # the options may not have been parsed
        click.echo(json.dumps({"error": message}, indent=2))
    sys.exit(status)


def _message_and_status(error: Exception) -> tuple[str, int]:
    from peakpool import InputError, PeakpoolError
    from schemas.settings import read_settings

    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if read_settings().debug:
        traceback.print_exception(error)
    if isinstance(error, PeakpoolError | OSError):
        return str(error), FAILED
    return f"{type(error).__name__}: {error}\nPEAKPOOL_DEBUG=1 shows where this happened.", FAILED

"""The `peakpool` command."""

from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli.options import DAY, FOLDER, PERIOD_HELP, json_option, moment, pool_option, root_of
from flows.cli.outcome import BAD_INPUT, emit, fail, run
from tasks.garbage import collect_rarely

if TYPE_CHECKING:
    from tasks.readers.pool import PoolFolder
from flows.cli.pool_commands import cli


def main() -> None:
    collect_rarely()
    run(cli)

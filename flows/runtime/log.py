"""The service's log: a line on standard error for each thing that it did."""

import sys
from contextlib import suppress

from flows.cli.printable import printable
from tasks.workspace.folder import PoolHome
from tasks.workspace.requests import now


def say(pool: PoolHome, text: str) -> None:
    line = printable(" ".join(f"{now(pool.config):%F %T} {pool.config.name}: {text}".split()))
    with suppress(OSError):  # a log on a full disk must stop no plan
        print(line, file=sys.stderr, flush=True)

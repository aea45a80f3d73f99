"""The `peakpool` command."""

from flows.cli.outcome import run
from flows.cli.pool_commands import cli
from tasks import collect_rarely


def main() -> None:
    collect_rarely()
    run(cli)

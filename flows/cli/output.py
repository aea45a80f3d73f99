"""What a command prints: its report as JSON, or summaries for a person at a terminal."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from schemas.results.common import Report
    from tasks.pages.summary import Summary

FAILED, BAD_INPUT = 1, 2  # exit statuses

json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=lambda context, _option, is_set: context.meta.update(json=is_set),
    help="Print the result as one JSON object, and nothing else.",
)


def wants_json() -> bool:
    return bool(click.get_current_context().meta["json"])


def emit(report: "Report", *summaries: "Summary", closing: Sequence[str] = ()) -> None:
    """Print the report if --json was given, or else its summaries, the last one with the closing lines."""
    if wants_json():
        click.echo(json.dumps(report.model_dump(mode="json"), indent=2))
    else:
        for summary in summaries:
            print_summary(summary, closing if summary is summaries[-1] else ())


def print_summary(summary: "Summary", closing: Sequence[str]) -> None:
    """Print the title, table, sentences and closing lines. Warnings go to standard error."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from tasks.pages.summary import printable

    # Lines are left for the terminal to wrap, so that a path or a number is never cut in two.
    console = Console(soft_wrap=True)
    console.print(Text(printable(summary.title), "bold"))
    if summary.table:
        header, *rows = [[Text(printable(cell)) for cell in row] for row in summary.table]
        total = rows.pop() if summary.has_total else header
        table = Table(box=box.SIMPLE, show_footer=summary.has_total)
        for position, (name, footer) in enumerate(zip(header, total, strict=True)):
            is_text = position < summary.text_columns
            table.add_column(name, footer, justify="left" if is_text else "right", no_wrap=True)
        for row in rows:
            table.add_row(*row)
        Console(width=10_000).print(table)
    for line in (*summary.sentences, *closing):
        console.print(Text(printable(line)))
    for warning in summary.warnings:
        Console(stderr=True, soft_wrap=True).print(Text(printable(f"Warning: {warning}"), "yellow"))


def print_error(message: str) -> None:
    from tasks.pages.summary import printable

    click.echo(f"Error: {printable(message)}", err=True)


def short_path(*parts: str) -> str:
    """The joined path, relative to the current folder if it lies inside that."""
    path, here = Path(*parts), Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)

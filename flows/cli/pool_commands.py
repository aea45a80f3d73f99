"""The commands that work on a pool's folder. Each checks its arguments before it starts Prefect."""

import io
import sys
from contextlib import AbstractContextManager, nullcontext
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from flows.cli.options import FOLDER, POOL_HELP, parse_time, pool_folder, pool_option
from flows.cli.output import BAD_INPUT, FAILED, emit, print_error, print_summary, short_path, wants_json

if TYPE_CHECKING:
    from tasks.readers.pool import LoadedWorkspace

DAY = click.DateTime(["%Y-%m-%d"])
PERIOD_HELP = "A billing period (2019-07), a year (2019), or a range of days (2019-07-01..2019-07-15)."
period_option = click.option("--period", metavar="PERIOD", required=True, help=PERIOD_HELP)


@click.command()
@click.argument("folder", metavar="[DIR]", type=FOLDER, default="demo-pool")
def demo(folder: Path) -> None:
    """Plan a day and settle a month, on generated data.

    This makes a pool in the folder DIR, which is demo-pool by default: six members behind a main meter, and
    a solar carport that three of them own.
    """
    from tasks.commands.demo import PLANNED_DAY, SETTLED_PERIOD, demo_report, demo_summary, write_demo_pool

    if not wants_json():
        click.echo("Making a pool of six members from generated data. This takes about a minute.\n")
    write_demo_pool(folder)
    with _prefect(folder):
        from flows.dispatch import dispatch
        from flows.settle import settle
        from tasks.dispatch.report import plan_summary
        from tasks.settlement.summary import split_summary

        report = demo_report(folder, dispatch(folder, PLANNED_DAY), settle(folder, SETTLED_PERIOD))
    if not wants_json():
        print_summary(plan_summary(report.dispatch), [""])
        print_summary(split_summary(report.settlement), [""])
    files = [
        f"  the pool    {short_path(report.folder)}",
        f"  the plan    {short_path(report.dispatch.file)}",
        f"  its picture {short_path(report.dispatch.picture)}",
        f"  the report  {short_path(report.settlement.folder, 'report.html')}",
        f"  a statement {short_path(report.settlement.folder, 'statements', 'coldstore.html')}",
        f"  invoices    {short_path(report.settlement.folder, 'invoices.csv')}",
    ]
    emit(report, demo_summary(report), closing=files)


@click.command()
@click.argument("folder", metavar="DIR", type=FOLDER)
@click.option(
    "--tariff",
    type=click.Choice(["us-tou", "eu-capacity", "de-park", "paper"]),
    default="us-tou",
    show_default=True,
    help="The tariff to start from: US time-of-use prices with demand charges, a European capacity charge "
    "with a ratchet, a German business park with a main meter, levies and a charge on the year's peak, or "
    "that of the research paper behind peakpool.",
)
def init(folder: Path, tariff: str) -> None:
    """Start a new pool in DIR, with a pool.toml to fill in."""
    from tasks.commands.init import init_pool, init_summary, starter_config

    report = init_pool(folder, starter_config(tariff))
    emit(report, init_summary(short_path(report.folder), tariff))


@click.command()
@click.option(
    "--withdraw",
    multiple=True,
    metavar="FILE",
    help="First take back all readings that came from this file, such as inbox/office/june.csv.",
)
@pool_option
def ingest(withdraw: tuple[str, ...], folder: Path | None) -> None:
    """Check and store the new readings and forecasts in the inbox."""
    workspace = _load(folder)
    with _prefect(workspace.root):
        from flows.ingest import ingest
        from tasks.ingest.steps import ingest_summary

        report = ingest(workspace.root, list(withdraw))
    emit(report, ingest_summary(report))
    if report.rejected:
        reasons = [rejection.reason for rejection in report.rejected]
        print_error("\n".join([*reasons, "Nothing from a rejected file was stored."]))
        sys.exit(BAD_INPUT)


@click.command()
@pool_option
@click.option(
    "--date", type=DAY, metavar="DAY", help="The day to plan, like 2019-07-15. By default tomorrow."
)
@click.option(
    "--as-of",
    callback=parse_time,
    metavar="TIME",
    help="Use only what was known at this time: 2019-07-14T18:00, say, or now. With a time inside the day, "
    "the rest of that day is planned. By default it is now, or the day's start if that is earlier.",
)
@click.option("--exact", is_flag=True, help="Take the forecast as certain, and allow for no error in it.")
def dispatch(folder: Path | None, date: datetime | None, as_of: datetime | None, exact: bool) -> None:
    """Plan and publish the batteries' schedule for one day."""
    from flows.runtime.server import PrefectDownError
    from tasks.workspace.arguments import plan_request

    workspace, day = _load(folder), date.date() if date else None
    plan_request(workspace.config, day, as_of)
    try:
        with _prefect(workspace.root):
            from flows.dispatch import dispatch

            report = dispatch(workspace.root, day, as_of, exact)
    except PrefectDownError as error:
        from flows.dispatch import dispatch

        report = dispatch.fn(workspace.root, day, as_of, exact)
        report.warnings.append(f"This plan was made without Prefect, and the UI will not show it. {error}")
    from tasks.dispatch.report import plan_summary

    files = [f"Setpoints: {short_path(report.file)}", f"Picture: {short_path(report.picture)}"]
    emit(report, plan_summary(report), closing=files)


@click.command()
@pool_option
@click.option("--from", "first", type=DAY, metavar="DAY", required=True, help="The first day to replay.")
@click.option("--to", "last", type=DAY, metavar="DAY", required=True, help="The last day to replay.")
def backtest(folder: Path | None, first: datetime, last: datetime) -> None:
    """Replay daily plans on past readings, to see what they save.

    Write each day like 2019-05-01.
    """
    from tasks.workspace.arguments import backtest_request

    workspace, days = _load(folder), backtest_request(first.date(), last.date())
    with _prefect(workspace.root):
        from flows.backtest import backtest
        from tasks.backtest.report import backtest_summary

        report = backtest(workspace.root, days.first, days.last)
    emit(report, backtest_summary(report), closing=[_report_line(report.folder)])


@click.command()
@pool_option
@click.option("--period", metavar="PERIOD", help=f"{PERIOD_HELP} By default the last billing period.")
@click.option(
    "--invoice-total",
    type=float,
    metavar="AMOUNT",
    help="The total of the utility's invoice. The members' invoices then add up to exactly this amount. "
    "It is remembered for the period, until you give another or drop it.",
)
@click.option(
    "--drop-invoice-total",
    is_flag=True,
    help="Forget the period's invoice total, so that the invoices add up to the bill under the tariff.",
)
def settle(
    folder: Path | None, period: str | None, invoice_total: float | None, drop_invoice_total: bool
) -> None:
    """Split the pool's bill, and write a statement for each member.

    With a charge on the year's peak, a year is split as a whole. Each member is then asked only for the
    difference to its approved months.
    """
    from peakpool.calendar.periods import Period
    from tasks.workspace.arguments import period_request

    workspace = _load(folder)
    period_request(workspace.config, period, invoice_total)
    with _prefect(workspace.root):
        from flows.settle import settle
        from tasks.settlement.summary import split_summary

        report = settle(workspace.root, period, invoice_total, drop_invoice_total)
    closing = [_report_line(report.folder)]
    if report.due:
        closing.append(f"Statements: {short_path(report.folder, 'statements')}")
        closing.append(f"To book: the column due of {short_path(report.folder, 'invoices.csv')}")
    if not (report.approved or report.provisional or report.overlaps):
        command = f"peakpool approve --period {report.period} --revision {report.revision}"
        closing.append(f"{'Once you have sent them' if report.due else 'To carry it forward'}: {command}")
    is_on_account = report.true_up is None and workspace.config.is_one_year(Period.year(report.last_day.year))
    emit(report, split_summary(report, is_on_account), closing=closing)


@click.command()
@pool_option
@period_option
@click.option("--revision", type=int, metavar="N", help="The revision that you sent. By default the latest.")
def approve(folder: Path | None, period: str, revision: int | None) -> None:
    """Record that you have sent a settlement's statements.

    Any later revision of that period bills only the difference. Days that are already invoiced under
    another period are refused. If this command fails, nothing was approved.
    """
    from tasks.settlement.revisions.approval import approve
    from tasks.settlement.summary import approval_summary

    report = approve(_load(folder), period, revision)
    try:
        emit(report, approval_summary(report), closing=[f"Files: {short_path(report.folder)}"])
    except (OSError, SystemExit):  # output to a full disk or a closed pipe: the approval stands all the same
        sys.stdout = sys.stderr = io.StringIO()  # or the last flush would set the exit status


@click.command()
@pool_option
@period_option
def study(folder: Path | None, period: str) -> None:
    """Find what the pool could save with hindsight, and split it."""
    from tasks.workspace.arguments import period_request

    workspace = _load(folder)
    period_request(workspace.config, period)
    with _prefect(workspace.root):
        from flows.study import study
        from tasks.settlement.summary import split_summary

        report = study(workspace.root, period)
    emit(report, split_summary(report), closing=[_report_line(report.folder)])


@click.command()
@click.option("--pool", "folders", type=FOLDER, multiple=True, help=f"{POOL_HELP} Repeat it for more.")
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address of the Prefect UI. One that other machines can reach needs user:password in "
    "PREFECT_SERVER_API_AUTH_STRING.",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=4200, metavar="N", help="The UI's port. By default 4200."
)
@click.option("--test-alerts", is_flag=True, help="Send a test message to wherever alerts go, and then stop.")
def serve(folders: tuple[Path, ...], host: str, port: int, test_alerts: bool) -> None:
    """Ingest, plan and settle on schedule, with the Prefect UI.

    Set the times under [service] in pool.toml. If PREFECT_API_URL is set, that Prefect server is used.
    """
    from flows.runtime.server import prepare_prefect, require_protection

    require_protection(host)
    prepare_prefect()
    from tasks.notify.alerts import send_test
    from tasks.pages.summary import Summary
    from tasks.service.status import service_summary
    from tasks.service.unattended import load_for_service

    workspaces = load_for_service(list(folders) or [pool_folder(None)])
    if test_alerts:
        needs_prefect = any(workspace.config.service.alert_blocks for workspace in workspaces)
        with _prefect(workspaces[0].root) if needs_prefect else nullcontext():
            report = send_test(workspaces)
            emit(report, Summary("A test was sent", report.sent_to, []))
    else:
        from flows.runtime import service

        service.serve(workspaces, host, port, announce=lambda ready: emit(ready, service_summary(ready)))


@click.command()
@pool_option
@click.option(
    "--as-of", callback=parse_time, metavar="TIME", help="Judge the pool at this time, and not now."
)
def status(folder: Path | None, as_of: datetime | None) -> None:
    """Show whether readings, plans and settlements are up to date.

    The exit status is 1 if anything needs attention.
    """
    from tasks.service.status import pool_status, status_summary
    from tasks.workspace.clock import now
    from tasks.workspace.folder import open_workspace

    workspace = open_workspace(pool_folder(folder))
    report = pool_status(workspace, now(workspace.config, as_of))
    emit(report, status_summary(report))
    if report.problems:
        sys.exit(FAILED)


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@pool_option
def backup(file: Path, folder: Path | None) -> None:
    """Copy the pool's database to a new FILE.

    This is safe while the service runs.
    """
    from tasks.commands.backup import back_up
    from tasks.pages.summary import Summary
    from tasks.workspace.folder import open_workspace

    report = back_up(open_workspace(pool_folder(folder)), file)
    title = f"The store is copied to {short_path(report.file)} ({report.size_bytes / 1e6:,.1f} MB)"
    emit(report, Summary(title, [], []))


COMMANDS = [demo, init, ingest, dispatch, backtest, settle, approve, study, serve, status, backup]


def _load(folder: Path | None) -> "LoadedWorkspace":
    from tasks.readers.pool import load_workspace

    return load_workspace(pool_folder(folder))


def _prefect(root: Path) -> AbstractContextManager[None]:
    """A Prefect server for the block. Import flows only inside it, as it first sets Prefect's settings."""
    from flows.runtime.server import prefect_server

    return prefect_server(root)


def _report_line(folder: str) -> str:
    return f"Report: {short_path(folder, 'report.html')}"

"""Results for a person at a terminal."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from schemas.results.common import Report
from schemas.results.dispatch import BacktestReport, DispatchReport
from schemas.results.ingest import IngestReport, InspectReport
from schemas.results.operations import (
    AlertTestReport,
    BackupReport,
    DemoReport,
    InitReport,
    ServeReport,
    StatusReport,
)
from schemas.results.settlement import ApproveReport, PeriodReport, SettleReport, SplitReport
from schemas.results.tariff import BillReport, TariffReport
from tasks.pages.summary import Summary, printable
from tasks.service.status import service_summary, status_summary
from tasks.settlement.summary import approval_summary, split_summary


def show(report: Report) -> None:
    """Some imports are late, as `status` has no time for the solvers and the file readers."""
    match report:
        case IngestReport():
            from tasks.ingest.tally import ingest_summary

            _print(ingest_summary(report))
        case DispatchReport():
            from tasks.dispatch.report import plan_summary

            _print(
                plan_summary(report),
                f"Setpoints: {_nearby(report.file)}",
                f"Picture: {_nearby(report.picture)}",
            )
        case BacktestReport():
            from tasks.backtest.report import backtest_summary

            _print(backtest_summary(report), f"Report: {_nearby(Path(report.folder) / 'report.html')}")
        case StatusReport():
            _print(status_summary(report))
        case ServeReport():
            _print(service_summary(report))
        case AlertTestReport():
            _print(Summary("A test was sent", report.sent_to, []))
        case BackupReport():
            size = f"{report.size_bytes / 1e6:,.1f} MB"
            _print(Summary(f"The store is copied to {_nearby(report.file)} ({size})", [], []))
        case SettleReport():
            command = f"peakpool approve --period {report.period} --revision {report.revision}"
            _print(
                split_summary(report),
                f"Report: {_nearby(Path(report.folder) / 'report.html')}",
                f"Statements: {_nearby(Path(report.folder) / 'statements')}",
                *([] if report.approved or report.provisional else [f"Once you have sent them: {command}"]),
            )
        case PeriodReport():
            _print(split_summary(report), f"Report: {_nearby(Path(report.folder) / 'report.html')}")
        case ApproveReport():
            _print(approval_summary(report), f"Files: {_nearby(report.folder)}")
        case SplitReport():
            _print(split_summary(report))
        case InspectReport():
            from tasks.commands.inspect import inspection_summary

            _print(inspection_summary(report))
        case BillReport():
            from tasks.commands.bill import bill_summaries

            _print_all(bill_summaries(report))
        case TariffReport():
            from tasks.commands.tariff import tariff_summaries

            _print_all(tariff_summaries(report))
        case InitReport():
            from tasks.commands.init import init_summary

            _print(init_summary(_nearby(report.folder)))
        case DemoReport():
            from tasks.commands.demo import demo_summary
            from tasks.dispatch.report import plan_summary

            for content in (plan_summary(report.dispatch), split_summary(report.settlement)):
                _print(content, "")
            _print(
                demo_summary(report),
                f"  the pool    {_nearby(report.folder)}",
                f"  the plan    {_nearby(report.dispatch.file)}",
                f"  its picture {_nearby(report.dispatch.picture)}",
                f"  the report  {_nearby(Path(report.settlement.folder) / 'report.html')}",
                f"  a statement {_nearby(Path(report.settlement.folder) / 'statements' / 'coldstore.html')}",
                f"  invoices    {_nearby(Path(report.settlement.folder) / 'invoices.csv')}",
            )


def _print_all(contents: list[Summary]) -> None:
    for content in contents:
        _print(content)


def _print(content: Summary, *closing: str) -> None:
    # Lines are left for the terminal to wrap, so that a path or a number is never cut in two.
    console = Console(soft_wrap=True)
    console.print(_text(content.title, "bold"))
    if content.table:
        header, *rows = [[_text(cell) for cell in row] for row in content.table]
        total = rows.pop() if content.has_total else header
        table = Table(box=box.SIMPLE, show_footer=content.has_total)
        for position, (name, footer) in enumerate(zip(header, total, strict=True)):
            table.add_column(
                name, footer, justify="left" if position < content.text_columns else "right", no_wrap=True
            )
        for row in rows:
            table.add_row(*row)
        Console(width=10_000).print(table)
    for line in (*content.sentences, *closing):
        console.print(_text(line))
    for warning in content.warnings:
        Console(stderr=True, soft_wrap=True).print(_text(f"Warning: {warning}", "yellow"))


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _nearby(path: str | Path) -> str:
    """Relative to the current folder, where it lies inside."""
    here = Path.cwd()
    return str(Path(path).relative_to(here) if Path(path).is_relative_to(here) else path)

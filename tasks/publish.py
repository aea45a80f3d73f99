"""Publish a study or a settlement: to the store, to out/, and to Prefect."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from schemas.results import PeriodReport, SettleReport, StudyReport
from tasks.artifacts import show_split
from tasks.collect import Collected
from tasks.files import Cell, csv_text, write_atomically
from tasks.folder import PoolFolder
from tasks.inputs.game_file import game_csv
from tasks.marks import in_words
from tasks.reports.period import Played, Settled, settle_report, study_report
from tasks.step import step
from tasks.store.connection import open_store
from tasks.store.results import add_result

R = TypeVar("R", bound=PeriodReport)


@step("publish the study")
def publish_study(pool: PoolFolder, readings: Collected, played: list[Played]) -> StudyReport:
    return _publish(pool, readings, played, study_report(pool, readings, played))


@step("publish the settlement")
def publish_settlement(
    pool: PoolFolder, readings: Collected, settled: list[Settled], invoice_total: float | None
) -> SettleReport:
    report = settle_report(pool, readings, settled, invoice_total)
    return _publish(pool, readings, [piece.played for piece in settled], report)


def _publish(pool: PoolFolder, readings: Collected, played: Sequence[Played], report: R) -> R:
    games = {piece.label: piece.shared for piece in played}
    files = {"shares.csv": _shares_csv(pool, report)}
    for label, game in games.items():
        files["coalitions.csv" if len(games) == 1 else f"coalitions-{label}.csv"] = game_csv(game)
    # The store stays open while the files are written, so that two runs cannot mix theirs.
    with open_store(pool.store) as store:
        revision = add_result(store, report, games, readings.digest, readings.last_file_id, pool.texts)
        if isinstance(report, SettleReport):
            report = report.model_copy(update={"revision": revision})
            files["invoices.csv"] = _invoices_csv(pool, report)
        files["result.json"] = report.model_dump_json(indent=2, exclude={"folder"}) + "\n"
        folder = Path(report.folder)
        for name, text in files.items():
            write_atomically(folder / name, text)
        for outdated in folder.glob("coalitions*.csv"):
            if outdated.name not in files:
                outdated.unlink()
    show_split(pool, report)
    return report


def _shares_csv(pool: PoolFolder, report: PeriodReport) -> str:
    shapley = report.shapley or {}
    rows = [
        [member.id, member.name, report.alone[member.id], shapley.get(member.id), report.shares[member.id]]
        for member in pool.config.members
    ]
    return csv_text(["member", "name", "alone", "shapley", "share"], rows)


def _invoices_csv(pool: PoolFolder, report: SettleReport) -> str:
    about: list[Cell] = [
        report.currency,
        report.period,
        report.revision,
        "provisional" if report.provisional else "final",
    ]
    lines = list(next(iter(report.lines.values())))
    rows = [
        [
            member.id,
            member.name,
            report.invoices[member.id],
            *about,
            " ".join(in_words([mark for mark in report.marks if mark.member == member.id])),
            *report.lines[member.id].values(),
        ]
        for member in pool.config.members
    ]
    header = ["member", "name", "amount", "currency", "period", "revision", "status", "notes", *lines]
    return csv_text(header, rows)

"""Studies, settlements and approvals. Nothing that is stored here is ever altered."""

import gzip
import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from peakpool.allocation.split import SplitWithCosts
from peakpool.calendar.periods import Period
from schemas.results.settlement import PeriodReport, SettlementInputs, SettleReport
from tasks.readers.game_table import game_rows
from tasks.store.connection import Store, last_id, scalar


@dataclass(frozen=True)
class Provenance:
    """What a study or a settlement was made from."""

    fingerprints: list[str]  # by version: the first is stored
    last_file_id: int
    config_texts: dict[str, str]
    inputs: SettlementInputs


@dataclass(frozen=True)
class Revision:
    """A stored settlement. Its report's amounts have come back through JSON, without trailing zeros."""

    result_id: int
    fingerprint: str
    inputs: SettlementInputs
    report: SettleReport
    created_at: datetime
    approved_at: datetime | None

    @property
    def number(self) -> int:
        return self.report.revision

    def builds_on(self, approved: "Revision | None") -> bool:
        """Whether this revision bills only the difference to the approved one, where it can."""
        if approved is None or approved.report.currency != self.report.currency:
            return self.report.compared_with is None
        return self.report.compared_with == approved.number


def last_approved(revisions: list[Revision]) -> Revision | None:
    return next((each for each in reversed(revisions) if each.approved_at), None)


def latest_study(store: Store, period: str) -> tuple[int, str | None]:
    """The revision number and fingerprint of the period's last study. 0 and None if it has none."""
    query = """
        SELECT coalesce(max(revision), 0), arg_max(fingerprint, revision) FROM results
        WHERE kind = 'study' AND period = ?
    """
    number, fingerprint = store.execute(query, [period]).fetchall()[0]
    return number, fingerprint


def revisions_of(store: Store, period: str) -> list[Revision]:
    """The period's settlements, oldest first."""
    return _revisions(store, "AND period = ?", period)


def approved_and_latest(store: Store) -> list[Revision]:
    """Every approved settlement, and each period's latest, oldest first."""
    return _revisions(
        store, "QUALIFY approved_at NOTNULL OR revision = max(revision) OVER (PARTITION BY period)"
    )


def _revisions(store: Store, condition: str, *values: str) -> list[Revision]:
    query = f"""
        SELECT result_id, fingerprint, basis, report, created_at, approved_at
        FROM results LEFT JOIN approvals USING (result_id)
        WHERE kind = 'settle' {condition} ORDER BY result_id
    """
    revisions = []
    for result_id, fingerprint, basis, document, *times in store.execute(query, values).fetchall():
        inputs = SettlementInputs.model_validate_json(basis)
        report = SettleReport.model_validate(json.loads(document) | {"folder": ""})
        revisions.append(Revision(result_id, fingerprint, inputs, report, *times))
    return revisions


def settled_periods(store: Store) -> list[str]:
    rows = store.execute("SELECT DISTINCT period FROM results WHERE kind = 'settle' ORDER BY 1").fetchall()
    return [period for (period,) in rows]


def invoiced_days(store: Store) -> dict[str, Period]:
    """The days of each period's last approved revision."""
    query = """
        SELECT period, arg_max(report->>'first_day', revision)::DATE,
               arg_max(report->>'last_day', revision)::DATE
        FROM results JOIN approvals USING (result_id) GROUP BY period ORDER BY 2, 1
    """
    return {period: Period(first, last) for period, first, last in store.execute(query).fetchall()}


def add_approval(store: Store, revision: Revision) -> datetime:
    query = "INSERT INTO approvals VALUES (?, now()) RETURNING approved_at"
    approved_at: datetime = scalar(store, query, revision.result_id)
    return approved_at


def file_names(store: Store, revision: Revision) -> list[str]:
    query = "SELECT name FROM result_files WHERE result_id = ? ORDER BY name"
    return [name for (name,) in store.execute(query, [revision.result_id]).fetchall()]


def files_of(store: Store, revision: Revision, names: list[str]) -> dict[str, bytes]:
    rows = store.execute(
        "SELECT name, gzipped FROM result_files WHERE result_id = ? AND name IN (SELECT unnest(?::TEXT[]))",
        [revision.result_id, names],
    ).fetchall()
    return {name: gzip.decompress(content) for name, content in rows}


def add_result(
    store: Store,
    report: PeriodReport,
    number: int,
    provenance: Provenance,
    games: Mapping[str, SplitWithCosts],
    files: Mapping[str, str],
) -> None:
    """Store a study or a settlement, with its coalitions and files. Call this in a transaction."""
    kind, invoices = ("settle", report.invoices) if isinstance(report, SettleReport) else ("study", {})
    result_id = last_id(store, "results", "result_id") + 1
    store.execute(
        "INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, now(), ?)",
        [
            *(result_id, kind, report.period, number, provenance.fingerprints[0], provenance.last_file_id),
            *(json.dumps(provenance.config_texts), provenance.inputs.model_dump_json(), report.version),
            report.model_dump_json(exclude={"folder", "approved"}),
        ],
    )
    amounts_by_member = [report.alone, report.shapley or {}, report.shares, invoices]
    store.executemany(
        "INSERT INTO result_members VALUES (?, ?, ?, ?, ?, ?)",
        [[result_id, member, *(each.get(member) for each in amounts_by_member)] for member in report.shares],
    )
    for period, game in games.items():
        costs = pd.DataFrame(game_rows(game), columns=["coalition", "cost"])
        store.append("result_coalitions", costs.assign(result_id=result_id, period=period), by_name=True)
    for name, text in files.items():
        gzipped = gzip.compress(text.encode(), compresslevel=6, mtime=0)
        store.execute("INSERT INTO result_files VALUES (?, ?, ?)", [result_id, name, gzipped])

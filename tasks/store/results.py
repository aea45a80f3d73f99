"""Studies and settlements. A stored result is never altered; a different one is the next revision."""

import hashlib
import json
from collections.abc import Mapping
from importlib.metadata import version

import pandas as pd

from peakpool.allocation import Shared
from schemas.results import PeriodReport, SettleReport
from tasks.inputs.game_file import game_rows
from tasks.store.connection import Store, scalar, transaction


def add_result(
    store: Store,
    report: PeriodReport,
    games: Mapping[str, Shared],
    inputs_digest: str,
    last_file_id: int,
    config_texts: dict[str, str],
) -> int:
    """Return the result's revision: the latest one if inputs and amounts are the same, else a new one."""
    kind, invoices = ("settle", report.invoices) if isinstance(report, SettleReport) else ("study", {})
    amounts = report.model_dump_json(exclude={"folder", "revision", "warnings", "marks"})
    fingerprint = hashlib.sha256(f"{inputs_digest}{amounts}".encode()).hexdigest()
    revision, latest_fingerprint = store.execute(
        "SELECT coalesce(max(revision), 0), arg_max(fingerprint, revision) FROM results "
        "WHERE kind = ? AND period = ?",
        [kind, report.period],
    ).fetchall()[0]
    if fingerprint == latest_fingerprint:
        return int(revision)

    with transaction(store):
        result_id = scalar(store, "SELECT coalesce(max(result_id), 0) + 1 FROM results")
        document = report.model_dump_json(exclude={"folder", "revision"})
        made_from = [fingerprint, last_file_id, json.dumps(config_texts), version("peakpool")]
        store.execute(
            "INSERT INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, now(), ?)",
            [result_id, kind, report.period, revision + 1, *made_from, document],
        )
        amounts_by_member = [report.alone, report.shapley or {}, report.shares, invoices]
        store.executemany(
            "INSERT INTO result_members VALUES (?, ?, ?, ?, ?, ?)",
            [
                [result_id, member, *(each.get(member) for each in amounts_by_member)]
                for member in report.shares
            ],
        )
        for period, game in games.items():
            costs = pd.DataFrame(game_rows(game), columns=["coalition", "cost"])
            store.append("result_coalitions", costs.assign(result_id=result_id, period=period), by_name=True)
    return int(revision) + 1

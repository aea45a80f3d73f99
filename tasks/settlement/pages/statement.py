"""A statement for each member."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any

import pandas as pd

from peakpool.allocation.proof.generation import close_enough
from peakpool.calendar.periods import Period, calendar_days
from peakpool.pool import terms_of
from peakpool.settlement.results import Settled
from schemas.results.settlement import SettleReport
from tasks.pages.bill_lines import Wording
from tasks.pages.render import render
from tasks.progress import progress
from tasks.readers.pool import PoolFolder
from tasks.readings.billing import Collected
from tasks.settlement.csv_files import reference
from tasks.settlement.pages.accounts import Account, Amounts, account_of
from tasks.settlement.pages.load_charts import load_panels, peak_day
from tasks.settlement.revisions.changes import Changes
from tasks.workspace.requests import now

WORTH_A_BAR = 20  # members: some seconds of drawing


@dataclass(frozen=True, eq=False)
class PoolFacts:
    """All that a statement is given of the report. Nothing in it is of one member, so none can leak."""

    first_day: date
    last_day: date
    revision: int
    provisional: bool
    rules: list[str]
    is_fairest: bool
    size: int
    periods: int
    bill: Decimal
    invoice_total: Decimal | None
    realised: float
    inexact_terms: list[str]
    version: str


def statements(
    pool: PoolFolder,
    readings: Collected,
    settled: Sequence[Settled],
    report: SettleReport,
    names: Mapping[str, str],
    changes: Changes | None,
) -> dict[str, str]:
    """By file name."""
    config, pool_kw = pool.config, readings.net_kw.sum(axis=1)
    wording = {piece.label: Wording(terms_of(piece.pool)) for piece in settled}
    pieces = readings.priced.pieces(config.billing_day)

    @cache
    def pool_during(stay: Period) -> dict[str, Any]:
        """Its other days, like its batteries' output, could be those of a single other member."""
        seen_kw = pool_kw.where(stay.holds(calendar_days(pd.DatetimeIndex(pool_kw.index))))
        played = [piece for piece, days in zip(settled, pieces, strict=True) if days.overlap(stay).days > 0]
        peaks = [peak for piece in played for peak in piece.peaks]
        day = peak_day(seen_kw, peaks)
        return {
            "peaks": peaks,
            "peak_day": day,
            "pool_panels": load_panels(seen_kw, None, peaks, day, of_pool=True),
        }

    def panels_of(account: Account) -> dict[str, Any]:
        seen = pool_during(account.days)
        own = load_panels(account.net_kw, account.battery_kw, seen["peaks"], seen["peak_day"], of_pool=False)
        return seen | {"own_panels": own}

    common = {
        "report": _facts(report),
        "approved": changes and _facts(changes.approved.report),
        "issued": now(config).date(),
        "doubts": readings.doubts,
        "in_part": any(days != Period.billing(days.first, config.billing_day) for days in pieces),
        "wording": wording,
    }
    pages, dues = {}, report.due
    bar = progress("Statements", len(dues)) if len(dues) > WORTH_A_BAR else nullcontext(lambda _: None)
    with bar as advance:
        for member, due in dues.items():
            account = (
                account_of(pool, readings, settled, report, member) if member in report.invoices else None
            )
            pages[f"statements/{member}.html"] = render(
                "settlement/pages/statement.html",
                config,
                **common,
                **(panels_of(account) if account else {}),
                name=names[member] or member,
                reference=reference(report, member),
                amounts=Amounts.of(report, member),
                due=due,
                account=account,
                before=changes and Amounts.of(changes.approved.report, member),
                causes=changes and list(dict.fromkeys(cause.told_to(member) for cause in changes.causes)),
            )
            advance(1)
    return pages


def _facts(report: SettleReport) -> PoolFacts:
    return PoolFacts(
        first_day=report.first_day,
        last_day=report.last_day,
        revision=report.revision,
        provisional=report.provisional,
        rules=sorted({piece.rule for piece in report.pieces}),
        is_fairest=all(close_enough(piece.spread, piece.spread_lower_bound) for piece in report.pieces),
        size=len(report.invoices),
        periods=len(report.pieces),
        bill=report.bill,
        invoice_total=report.invoice_total,
        realised=report.realised,
        inexact_terms=report.inexact_terms,
        version=report.version,
    )

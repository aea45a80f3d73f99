"""A settlement's pages: the operator's report, and a statement for each member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from peakpool.money import added
from peakpool.periods import Period
from peakpool.pool import billed_peaks, terms_of
from peakpool.proof.generation import close_enough
from schemas.results import SettleReport
from tasks.collect import Collected
from tasks.folder import PoolFolder
from tasks.pages.accounts import Amounts, account_of
from tasks.pages.charts import BLUE, PALE_GREY, Chart
from tasks.pages.load_charts import load_panels, peak_day
from tasks.pages.member_chart import member_chart
from tasks.pages.render import render
from tasks.played import Settled, battery_savings
from tasks.progress import progress
from tasks.reports.tables import reference
from tasks.requests import now
from tasks.revisions.changes import Changes

LINES = {
    "share": "share",
    "battery_result": "batteries' own result",
    "own_wear": "own wear",
    "tariff_adjustment": "tiers and other terms",
    "invoice_adjustment": "rest of the utility's invoice",
    "rounding": "rounding",
}


@dataclass(frozen=True, eq=False)
class PoolFacts:
    """All that a statement is given of the report. Nothing in it is of one member, so none can leak."""

    period: str
    first_day: date
    last_day: date
    revision: int
    provisional: bool
    rules: list[str]
    is_fairest: bool
    size: int
    bill: Decimal
    invoice_total: Decimal | None
    realised: float
    is_exact: bool
    version: str


def settlement_pages(
    pool: PoolFolder,
    readings: Collected,
    settled: Sequence[Settled],
    report: SettleReport,
    names: Mapping[str, str],
    changes: Changes | None,
) -> dict[str, str]:
    config, pool_kw = pool.config, readings.net_kw.sum(axis=1)
    peaks = [
        peak
        for piece, own in zip(settled, readings.pieces, strict=True)
        for peak in billed_peaks(piece.pool, pool_kw[own.net_kw.index].to_numpy())
    ]
    day, days = peak_day(pool_kw, peaks), readings.priced
    output_kw = readings.battery_kw.sum(axis=1) if len(readings.battery_kw.columns) else None
    common = {
        "issued": now(config).date(),
        "doubts": readings.doubts,
        "in_part": any(
            piece != Period.billing(piece.first, config.billing_day)
            for piece in days.pieces(config.billing_day)
        ),
        "hours": {piece.label: terms_of(piece.pool).hours() for piece in settled},
        "peaks": peaks,
        "peak_day": day,
    }
    pages = {
        "report.html": render(
            "operator",
            config,
            **common,
            report=report,
            names=names,
            changes=changes,
            **_invoice_table(report),
            line_totals=added(report.lines.values()),
            batteries=battery_savings(settled),
            redoable=all(piece.shared.follows_from_costs for piece in settled),
            pool_panels=load_panels(pool_kw, output_kw, peaks, day, of_pool=True),
            savings_chart=_savings_chart(report, names),
        )
    }
    # Without the batteries' output, which would give away a single owner's.
    common |= {"report": _facts(report), "pool_panels": load_panels(pool_kw, None, peaks, day, of_pool=True)}
    members = report.differences or report.invoices
    with progress("Statements", len(members)) as advance:
        for member in members:
            account = (
                account_of(pool, readings, settled, report, member) if member in report.invoices else None
            )
            pages[f"statements/{member}.html"] = render(
                "statement",
                config,
                **common,
                name=names[member] or member,
                reference=reference(report, member),
                amounts=Amounts.of(report, member),
                due=members[member],
                account=account,
                own_panels=account
                and load_panels(account.net_kw, account.battery_kw, peaks, day, of_pool=False),
                approved=changes and _facts(changes.approved.report),
                before=changes and Amounts.of(changes.approved.report, member),
                causes=changes and list(dict.fromkeys(cause.told_to(member) for cause in changes.causes)),
            )
            advance(1)
    return pages


def _invoice_table(report: SettleReport) -> dict[str, object]:
    """Only the lines that some member has."""
    used = [line for line in LINES if line == "share" or any(own[line] for own in report.lines.values())]
    rows = {
        member: [*(own[line] for line in used), report.invoices[member]]
        for member, own in report.lines.items()
    }
    totals = [sum(column) for column in zip(*rows.values(), strict=True)]
    return {"lines": {line: LINES[line] for line in used}, "invoice_rows": rows, "invoice_totals": totals}


def _facts(report: SettleReport) -> PoolFacts:
    return PoolFacts(
        period=report.period,
        first_day=report.first_day,
        last_day=report.last_day,
        revision=report.revision,
        provisional=report.provisional,
        rules=sorted({piece.rule for piece in report.pieces}),
        is_fairest=all(close_enough(piece.spread, piece.spread_lower_bound) for piece in report.pieces),
        size=len(report.invoices),
        bill=report.bill,
        invoice_total=report.invoice_total,
        realised=report.realised,
        is_exact=not report.inexact_terms,
        version=report.version,
    )


def _savings_chart(report: SettleReport, names: Mapping[str, str]) -> Chart | None:
    if report.shapley is None or report.rule == "shapley":
        return None
    bars = {
        style: {member: float(report.alone[member] - share) for member, share in shares.items()}
        for style, shares in (
            (("Shapley value", PALE_GREY), report.shapley),
            (("final split", BLUE), report.shares),
        )
    }
    return member_chart(bars, names, f"saving in {report.currency}")

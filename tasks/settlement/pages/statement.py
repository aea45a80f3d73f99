"""The members' statements. Their words and lines are in statement.html."""

from contextlib import nullcontext
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any

import pandas as pd

from peakpool import Battery
from peakpool.allocation.proof.generation import close_enough
from peakpool.calendar.periods import Period, calendar_days
from peakpool.money import to_money
from peakpool.settlement.adherence import Adherence
from peakpool.settlement.invoices import StatementAmounts
from peakpool.settlement.stability import above_alone_by_invoice
from schemas.results.common import QualityFlag
from schemas.results.settlement import SettleReport
from schemas.results.tariff import LineReport
from tasks.pages.bill_lines import Wording, period_bill
from tasks.pages.render import render
from tasks.settlement.csv_files import reference
from tasks.settlement.pages.charts import load_panels, peak_day
from tasks.settlement.revisions.draft import DraftRevision
from tasks.settlement.stability import limits_of_the_check, reasons
from tasks.step import progress
from tasks.workspace.clock import now

WORTH_A_BAR = 20  # members: some seconds of drawing
POOL_FIELDS = (
    "first_day last_day revision provisional bill invoice_total realised inexact_terms stable version"
)


@dataclass(frozen=True)
class BatteryAccount:
    """What a member's battery did, and what that saved the pool."""

    discharged_kwh: float
    charged_kwh: float
    off_the_bill: Decimal  # what the pool's bill would have been higher with this battery at rest
    wear: Decimal
    adherence: Adherence | None
    unmetered: list[str]  # the billing periods in which it has no readings at all


@dataclass(frozen=True, eq=False)
class MemberAccount:
    """One member's own figures: all that its statement says of it besides the amounts."""

    days: Period
    net_kw: pd.Series  # NaN outside those days
    battery_kw: pd.Series | None
    own_lines: dict[str, list[LineReport]]  # by billing period: its load billed on its own
    battery: Battery | None
    battery_alone: Decimal  # what its battery would have changed of those
    battery_account: BatteryAccount | None
    flags: list[QualityFlag]


def statements(draft: DraftRevision) -> dict[str, str]:
    """Each member's statement as HTML, by file name."""
    config, readings, results, report = draft.workspace.config, draft.readings, draft.results, draft.report
    pool_kw, changes = readings.net_kw.sum(axis=1), draft.changes
    pieces = readings.priced.split_at(config.billing_day)

    @cache
    def pool_during(stay: Period) -> dict[str, Any]:
        """The pool's import on a member's days. Its other days, or its batteries, could be one member's."""
        seen_kw = pool_kw.where(stay.holds(calendar_days(pd.DatetimeIndex(pool_kw.index))))
        during = [result for result, days in zip(results, pieces, strict=True) if days.overlap(stay).days > 0]
        peaks = [peak for result in during for peak in result.period.billed_peaks]
        day = peak_day(seen_kw, peaks)
        panels = load_panels(seen_kw, None, peaks, day, of_pool=True)
        return {"peaks": peaks, "peak_day": day, "pool_panels": panels}

    def panels_of(account: MemberAccount) -> dict[str, Any]:
        seen = pool_during(account.days)
        own = load_panels(account.net_kw, account.battery_kw, seen["peaks"], seen["peak_day"], of_pool=False)
        return seen | {"own_panels": own}

    common = {
        "report": _pool_facts(report),
        "approved": changes and _pool_facts(changes.approved.report),
        "issued": now(config).date(),
        "provisional_reasons": readings.provisional_reasons,
        "in_part": any(days != Period.billing(days.first, config.billing_day) for days in pieces),
        "wording": {result.label: Wording(result.period.terms) for result in results},
    }
    pages, dues = {}, report.due
    above_by_invoice = above_alone_by_invoice(report.lines, report.alone_exact)
    worse_off = {each.member: (each.amount, reasons(each.causes)) for each in report.worse_off}
    bar = progress("Statements", len(dues)) if len(dues) > WORTH_A_BAR else nullcontext(lambda _: None)
    with bar as advance:
        for member, due in dues.items():
            account = _account(draft, member) if member in report.invoices else None
            pages[f"statements/{member}.html"] = render(
                "settlement/pages/statement.html",
                config,
                **common,
                **(panels_of(account) if account else {}),
                name=draft.names[member] or member,
                reference=reference(report, member),
                amounts=_amounts(report, member),
                due=due,
                worse_off=worse_off.get(member),
                above_by_invoice=above_by_invoice.get(member),
                account=account,
                before=changes and _amounts(changes.approved.report, member),
                causes=changes and list(dict.fromkeys(cause.told_to(member) for cause in changes.causes)),
            )
            advance(1)
    return pages


def _pool_facts(report: SettleReport) -> dict[str, Any]:
    """The pool's figures that a statement may show. None is of one member, so none can leak."""
    return {key: getattr(report, key) for key in POOL_FIELDS.split()} | {
        "rules": sorted({piece.rule for piece in report.pieces}),
        "is_fairest": all(close_enough(piece.spread, piece.spread_lower_bound) for piece in report.pieces),
        "limits_of_the_check": limits_of_the_check(report),
        "size": len(report.invoices),
        "periods": len(report.pieces),
    }


def _amounts(report: SettleReport, member: str) -> StatementAmounts:
    """A member's amounts. All are zero for one who is not in the report."""
    alone, saving = report.alone_exact.get(member, Decimal()), report.savings.get(member, Decimal())
    return StatementAmounts.of(alone, saving, report.lines.get(member, {}), not report.inexact_terms)


def _account(draft: DraftRevision, member: str) -> MemberAccount:
    config, readings, report = draft.workspace.config, draft.readings, draft.report
    pieces = [result for result in draft.results if member in result.period.members]
    battery_kw, battery_account = readings.battery_kw.get(member), None
    if battery_kw is not None:
        hours = config.interval_minutes / 60
        wear = sum(result.metered.wear.get(member, 0.0) for result in pieces)
        effect = sum(result.metered.effect.get(member, 0.0) for result in pieces)
        battery_account = BatteryAccount(
            discharged_kwh=battery_kw.clip(lower=0).sum() * hours,
            charged_kwh=-battery_kw.clip(upper=0).sum() * hours,
            off_the_bill=to_money(wear - effect, config.decimals),
            wear=-report.lines[member]["own_wear"],
            adherence=readings.adherence[member],
            unmetered=[result.label for result in pieces if member not in result.metered.wear],
        )
    return MemberAccount(
        days=config.membership.days_of(member, readings.priced),
        net_kw=config.membership.masked(readings.net_kw[[member]], float("nan"))[member],
        battery_kw=battery_kw,
        own_lines={
            result.label: period_bill(result.standalone[member].idle, config.decimals).lines
            for result in pieces
        },
        battery=config.batteries.get(member),
        battery_alone=report.alone_exact[member] - report.alone_idle[member],
        battery_account=battery_account,
        flags=sorted((flag for flag in report.marks if flag.member == member), key=lambda flag: flag.start),
    )

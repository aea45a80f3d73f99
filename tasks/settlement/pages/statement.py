"""The members' statements. Their words and lines are in statement.html and its parts."""

from contextlib import nullcontext
from decimal import Decimal
from typing import Any

import pandas as pd

from peakpool.allocation.proof.generation import close_enough
from peakpool.calendar.periods import Period, calendar_days
from peakpool.settlement.own_figures import own_uses
from peakpool.settlement.periods import SettlementResult
from peakpool.settlement.statement_amounts import StatementAmounts
from schemas.results.settlement import Amount, SettleReport
from tasks.pages.bill_lines import Wording, floor_in_words
from tasks.pages.render import render
from tasks.settlement.csv_files import reference
from tasks.settlement.pages.charts import load_panels, peak_day
from tasks.settlement.pages.member_account import member_account
from tasks.settlement.pages.member_reasons import PoolReasons
from tasks.settlement.revisions.draft import DraftRevision
from tasks.settlement.stability import lifted_above_alone, limits_of_the_check, reasons
from tasks.step import progress
from tasks.workspace.clock import now

WORTH_A_BAR = 20  # members: some seconds of drawing
POOL_FIELDS = (
    "period first_day last_day revision provisional bill invoice_total realised inexact_terms stable version"
)


def statements(draft: DraftRevision) -> dict[str, str]:
    """Each member's statement as HTML, by file name."""
    dues, pages, writer = draft.report.due_amounts, {}, _Writer(draft)
    bar = progress("Statements", len(dues)) if len(dues) > WORTH_A_BAR else nullcontext(lambda _: None)
    with bar as advance:
        for member, due in dues.items():
            pages[f"statements/{member}.html"] = writer.page(member, due)
            advance(1)
    return pages


class _Writer:
    """Gives each statement its member's own figures and the pool's totals, and nothing else."""

    def __init__(self, draft: DraftRevision) -> None:
        report, self._draft = draft.report, draft
        games = zip(draft.results, draft.readings.periods, strict=True)
        self._uses = {result.label: own_uses(result.period, read.history_kw) for result, read in games}
        self._reasons = PoolReasons(draft, self._uses)
        self._pool_loads: dict[Period, dict[str, Any]] = {}
        self._common = _common_values(draft) | {"rates_are_alike": self._reasons.rates_are_alike}
        self._above_by_invoice = lifted_above_alone(report)
        self._worse_off = {
            each.member: (each.amount, reasons(each.causes, draft.results)) for each in report.worse_off
        }
        self._after_months, self._balances = report.after_months, report.balances

    def page(self, member: str, due: Amount) -> str:
        draft, report, changes = self._draft, self._draft.report, self._draft.changes
        after_months = self._after_months.get(member, Amount())
        return render(
            "settlement/pages/statement.html",
            draft.workspace.config,
            **self._common,
            **(self._own_values(member) if member in report.invoices else {"account": None}),
            name=draft.names.get(member) or member,
            reference=reference(report, member),
            amounts=_amounts(report, member),
            on_account=report.on_account.get(member, Amount()),
            invoiced=after_months - self._balances.get(member, Amount()),
            corrections=report.carried.get(member, []),
            due=due,
            worse_off=self._worse_off.get(member),
            above_by_invoice=self._above_by_invoice.get(member),
            before=changes and _amounts(changes.approved.report, member),
            causes=changes and list(dict.fromkeys(cause.told_to(member) for cause in changes.causes)),
        )

    def _own_values(self, member: str) -> dict[str, Any]:
        account = member_account(self._draft, self._uses, member)
        why = self._reasons.of(member, account.days)
        if account.days not in self._pool_loads:
            self._pool_loads[account.days] = self._pool_load(member, account.days)
        seen = self._pool_loads[account.days]
        own = load_panels(account.net_kw, account.battery_kw, seen["peaks"], seen["peak_day"], of_pool=False)
        return seen | {"account": account, "why": why, "own_panels": own}

    def _pool_load(self, member: str, stay: Period) -> dict[str, Any]:
        """The pool's import on a member's days. Its other days, or its batteries, could be one member's."""
        pool_kw = self._draft.workspace.config.sharing.grid_kw(self._draft.readings.net_kw)
        seen_kw = pool_kw.where(stay.holds(calendar_days(pd.DatetimeIndex(pool_kw.index))))
        shared = self._reasons.peaks_of(member, stay)
        peaks = [each.peak for each in shared]
        day = peak_day(seen_kw, peaks)
        return {
            "peaks": peaks,
            "floors": {each.peak: floor_in_words([each.term], each.peak.billed_kw) for each in shared},
            "peak_day": day,
            "pool_panels": load_panels(seen_kw, None, peaks, day, of_pool=True),
        }


def _common_values(draft: DraftRevision) -> dict[str, Any]:
    """What all statements have in common."""
    config, results, changes = draft.workspace.config, draft.results, draft.changes
    periods = [terms for result in results for terms in result.period.span.periods]
    taxes = {name for terms in periods for name in terms.tax_rates}
    return {
        "report": _pool_facts(draft.report),
        "approved": changes and _pool_facts(changes.approved.report),
        "previous_period": draft.previous and draft.previous.period,
        "issued": now(config).date(),
        "provisional_reasons": draft.readings.provisional_reasons,
        "in_part": any(terms.priced != terms.billing for terms in periods),
        "has_yearly_charge": any(term.is_yearly for terms in periods for term in terms.demand),
        "has_catch_up": any(line.kind == "catch_up" for each in results for line in each.period.bill.lines),
        "tax_rates": {name: [terms.tax_rates.get(name, 0.0) for terms in periods] for name in taxes},
        "methods": sorted({_method(result) for result in results}),
        "limits_of_the_check": limits_of_the_check(draft.report),
        "wording": {result.label: Wording(*result.period.span.periods) for result in results},
    }


def _method(result: SettlementResult) -> str:
    """The rule that decided the amounts. Without the exact tariff's table, a saving or loss is pro rata."""
    allocation = result.exact.allocation if result.exact else result.allocation
    if not allocation:
        return "pro rata"
    return "shapley" if allocation.split.rule == "shapley" else "alike"


def _pool_facts(report: SettleReport) -> dict[str, Any]:
    """The pool's figures that a statement may show. None is of one member, so none can leak."""
    return {key: getattr(report, key) for key in POOL_FIELDS.split()} | {
        "is_fairest": all(close_enough(piece.spread, piece.spread_lower_bound) for piece in report.pieces),
        "is_a_year": report.true_up is not None,
        "months": list(report.months),
        "has_worse_off": bool(report.worse_off),
        "size": len(report.invoices),
        "periods": len(report.pieces),
        "loses": report.stable is False and sum(report.savings.values()) < 0,
        "shares_exports": bool(report.saving_sources.get("exports")),
    }


def _amounts(report: SettleReport, member: str) -> StatementAmounts:
    """A member's amounts. All are zero for one who is not in the report."""
    alone, saving = report.alone_exact.get(member, Decimal()), report.savings.get(member, Decimal())
    return StatementAmounts.of(alone, saving, report.lines.get(member, {}), not report.inexact_terms)

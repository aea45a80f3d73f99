"""The operator's report of a settlement. It shows every member's figures."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from decimal import Decimal

import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.money import added
from peakpool.settlement.invoices import LEVY
from schemas.results.settlement import SettleReport
from tasks.pages.bill_lines import Wording, period_bill
from tasks.pages.charts import BLUE, PALE_GREY, Chart
from tasks.pages.render import render
from tasks.settlement.final_split import final_split
from tasks.settlement.pages.charts import load_panels, member_chart, peak_day
from tasks.settlement.pages.idle_days import idle_days
from tasks.settlement.pages.pool_parts import pool_values
from tasks.settlement.revisions.draft import DraftRevision
from tasks.workspace.clock import now

Columns = dict[str, dict[str, Decimal]]  # a table's amounts, by heading and then by member

# The column of each line. A share is shown as it is under the exact tariff, and the levies as one.
LINES = {
    "share": "share",
    "tariff_adjustment": "share",
    LEVY: "levies",
    "battery_result": "batteries' own result",
    "own_wear": "own wear",
    "catch_up": "catch-up",
    "invoice_adjustment": "difference to the utility's invoice",
    "rounding": "rounding",
    "fee": "fee",
}


def operator_page(draft: DraftRevision) -> str:
    config, readings, results, report = draft.workspace.config, draft.readings, draft.results, draft.report
    periods, added_kw = [result.period for result in results], Counter[str]()
    for period in periods:
        added_kw.update(period.added_kw)
    pool_kw = pd.concat([pd.Series(period.grid_kw, period.times) for period in periods])
    peaks = [peak for period in periods for peak in period.billed_peaks]
    day = peak_day(pool_kw, peaks)
    output_kw = readings.battery_kw.sum(axis=1) if len(readings.battery_kw.columns) else None
    single_days, membership = [Period(each, each) for each in readings.priced.dates()], config.membership
    return render(
        "settlement/pages/operator.html",
        config,
        **pool_values(config, report, results, draft.names),
        changes=draft.changes,
        issued=now(config).date(),
        provisional_reasons=readings.provisional_reasons,
        bills={
            own.period: Wording(*period.span.periods).explain(own.bill_lines)
            for period, own in zip(periods, report.pieces, strict=True)
        },
        months=[
            period_bill(bill, config.decimals) for each in periods if each.bills[1:] for bill in each.bills
        ],
        is_taxed=any(report.tax.values()),
        line_totals=added(report.lines.values()),
        line_columns=_line_columns(report),
        true_up_columns=_true_up_columns(report),
        change_columns=_change_columns(report),
        carried_columns=_carried_columns(report),
        added_kw=added_kw,
        idle_days=idle_days(config, results, readings.days_undone),
        redoable=all(result.allocation.follows_from_costs for result in results),
        days_of_two=sum(len(membership.among(report.invoices, each)) == 2 for each in single_days),
        peaks=peaks,
        peak_day=day,
        pool_panels=load_panels(pool_kw, output_kw, peaks, day, of_pool=True),
        savings_chart=_savings_chart(report, draft.names),
    )


def _line_columns(report: SettleReport) -> Columns:
    """The invoices' lines before taxes, without those that nobody has."""
    columns: Columns = {heading: defaultdict(Decimal) for heading in LINES.values()}
    for member, own in report.lines.items():
        for line, amount in own.items():
            if heading := LINES.get(LEVY if line.startswith(LEVY) else line):
                columns[heading][member] += amount
    return {heading: own for heading, own in columns.items() if heading == "share" or any(own.values())}


def _true_up_columns(report: SettleReport) -> Columns:
    columns = {
        "the year's total": report.invoices,
        "invoiced on account": {member: each.total for member, each in report.on_account.items()},
        "true-up": report.true_up or {},
    }
    if any((taxes := {member: each.tax for member, each in report.after_months.items()}).values()):
        columns["of which tax"] = taxes
    return columns


def _change_columns(report: SettleReport) -> Columns:
    differences, now_at = report.differences or {}, report.true_up or report.invoices
    return {
        f"revision {report.compared_with}": {
            member: now_at.get(member, Decimal()) - difference for member, difference in differences.items()
        },
        "now": now_at,
        "difference" if report.carried_forward else "difference, now due": differences,
    }


def _carried_columns(report: SettleReport) -> Columns:
    """From the amount for these days to what is due, with a column for each corrected period."""
    corrections: Columns = defaultdict(lambda: defaultdict(Decimal))
    for member, own in report.carried.items():
        for each in own:
            corrections[f"correction of {each.period}"][member] += each.total
    due = report.due
    balances = {member: each.total for member, each in report.balances.items() if member in due}
    columns = {f"for {report.period}": balances, **dict(sorted(corrections.items())), "due": due}
    return columns | ({"of which tax": report.due_tax} if any(report.due_tax.values()) else {})


def _savings_chart(report: SettleReport, names: Mapping[str, str]) -> Chart | None:
    split = final_split(report)
    if split.shapley is None or split.rule == "shapley":
        return None
    splits = {("Shapley value", PALE_GREY): split.shapley, ("final split", BLUE): split.shares}
    bars = {
        style: {member: float(split.alone[member] - share) for member, share in shares.items()}
        for style, shares in splits.items()
    }
    return member_chart(bars, names, f"saving in {report.currency}")

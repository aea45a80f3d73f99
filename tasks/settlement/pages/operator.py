"""The operator's report of a settlement. It shows every member's figures."""

from collections.abc import Mapping

from peakpool.calendar.periods import Period
from peakpool.money import added
from schemas.results.settlement import SettleReport
from tasks.pages.bill_lines import Wording
from tasks.pages.charts import BLUE, PALE_GREY, Chart
from tasks.pages.render import render
from tasks.settlement.pages.charts import load_panels, member_chart, peak_day
from tasks.settlement.revisions.draft import DraftRevision
from tasks.settlement.stability import page_words
from tasks.workspace.clock import now

LINES = {
    "share": "share",
    "battery_result": "batteries' own result",
    "own_wear": "own wear",
    "tariff_adjustment": "tiers and other terms",
    "invoice_adjustment": "difference to the utility's invoice",
    "rounding": "rounding",
}


def operator_page(draft: DraftRevision) -> str:
    config, readings, results, report = draft.workspace.config, draft.readings, draft.results, draft.report
    pool_kw = readings.net_kw.sum(axis=1)
    peaks = [peak for result in results for peak in result.period.billed_peaks]
    day = peak_day(pool_kw, peaks)
    output_kw = readings.battery_kw.sum(axis=1) if len(readings.battery_kw.columns) else None
    used = [line for line in LINES if line == "share" or any(own[line] for own in report.lines.values())]
    single_days = [Period(each, each) for each in readings.priced.dates()]
    return render(
        "settlement/pages/operator.html",
        config,
        report=report,
        names=draft.names,
        changes=draft.changes,
        issued=now(config).date(),
        provisional_reasons=readings.provisional_reasons,
        bills={
            own.period: Wording(result.period.terms).explain(own.bill_lines)
            for result, own in zip(results, report.pieces, strict=True)
        },
        lines={line: LINES[line] for line in used},
        line_totals=added(report.lines.values()),
        redoable=all(result.allocation.follows_from_costs for result in results),
        **page_words(report, draft.names),
        days_of_two=sum(len(config.membership.among(report.invoices, each)) == 2 for each in single_days),
        peaks=peaks,
        peak_day=day,
        pool_panels=load_panels(pool_kw, output_kw, peaks, day, of_pool=True),
        savings_chart=_savings_chart(report, draft.names),
    )


def _savings_chart(report: SettleReport, names: Mapping[str, str]) -> Chart | None:
    if report.shapley is None or report.rule == "shapley":
        return None
    splits = {("Shapley value", PALE_GREY): report.shapley, ("final split", BLUE): report.shares}
    bars = {
        style: {member: float(report.alone[member] - share) for member, share in shares.items()}
        for style, shares in splits.items()
    }
    return member_chart(bars, names, f"saving in {report.currency}")

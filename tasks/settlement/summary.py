"""A split, a study, a settlement or an approval in words and one table."""

from decimal import Decimal

from peakpool.errors import listing
from schemas.results.settlement import ApproveReport, PeriodReport, SettleReport, SplitReport
from tasks.pages.summary import Summary
from tasks.settlement.stability import limits_of_the_check, verdict

OTHER_LINES = {
    "battery_result": "the batteries' own result",
    "own_wear": "the wear that the batteries' owners bear themselves",
    "tariff_adjustment": "terms of the tariff that the game leaves out",
    "invoice_adjustment": "the difference to the utility's invoice",
    "rounding": "rounding",
}


def stability_summary(report: PeriodReport) -> Summary:
    rows = [
        [listing(group.members, most=8), f"{group.cost:,}", f"{-group.excess + 0:,}"]
        for group in report.closest_to_leaving
    ]
    table = [["group", "its cost on its own", "what it would lose by leaving"], *rows]
    title = "Stability check: the groups closest to leaving"
    if not report.stable:
        title = f"The groups closest to leaving, {limits_of_the_check(report)}"
    return Summary(title, [], [], table, has_total=False)


def split_summary(report: SplitReport) -> Summary:
    unit = f" {report.currency}" if isinstance(report, PeriodReport) else ""
    saved = saving(report)
    together = f"Together the members pay {abs(saved):,}{unit} {'more' if saved < 0 else 'less'} than alone."
    sentences = [
        together,
        *_method(report, unit),
        *(verdict(report, {}) if isinstance(report, PeriodReport) else []),
    ]
    title = "Split"
    if isinstance(report, SettleReport):
        title = f"Settlement of {report.period}, revision {report.revision}"
        sentences = [_bill(report), *sentences, *_other_lines(report), *_changes(report)]
    elif isinstance(report, PeriodReport):
        title = f"Study of {report.period}"
        if report.idle > report.total:
            sentences.append(
                f"With its batteries idle the pool would pay {report.idle:,}{unit}. "
                "A study runs them with hindsight, so a real bill will be higher than its total."
            )
    if isinstance(report, PeriodReport):
        title += f", in {report.currency}" + (" (provisional)" if report.provisional else "")
    return Summary(title, sentences, report.warnings, _table(report))


def approval_summary(report: ApproveReport) -> Summary:
    sentences = ["If this period is settled again with other inputs, members are billed only the difference."]
    return Summary(f"Revision {report.revision} of {report.period} is approved", sentences, report.warnings)


def saving(report: SplitReport) -> Decimal:
    if isinstance(report, PeriodReport):
        return sum(report.savings.values(), Decimal())
    return sum(report.alone.values()) - report.total


def _bill(report: SettleReport) -> str:
    sentence = f"The bill is {report.bill:,} {report.currency}."
    if report.invoice_total is not None:
        sentence += f" The invoices add up to the utility's {report.invoice_total:,}."
    if report.invoice_total_from:
        sentence += f" That total is carried over from revision {report.invoice_total_from}."
    if report.realised:
        sentence += f" The batteries made {report.realised:.0%} of the saving that hindsight allows."
    return sentence


def _other_lines(report: SettleReport) -> list[str]:
    totals = {line: sum(lines[line] for lines in report.lines.values()) for line in OTHER_LINES}
    parts = [f"{total:+,} for {OTHER_LINES[line]}" for line, total in totals.items() if total]
    return [f"The invoices are the shares, with {' and '.join(parts)}."] if parts else []


def _changes(report: SettleReport) -> list[str]:
    sentences = ["This revision has been approved."] if report.approved else []
    if report.differences:
        change = sum(report.differences.values())
        sentences.append(
            f"Against the approved revision {report.compared_with}, the invoices change by {change:+,} "
            f"{report.currency} in all."
        )
    return sentences + report.causes


def _method(report: SplitReport, unit: str) -> list[str]:
    """How the shares were found and, only where the amounts bear it out, that nobody would leave."""
    if len(report.shares) == 1:
        return []
    is_stable = bool(report.stable) if isinstance(report, PeriodReport) else report.rule != "least-core"
    claim = ": no member or group would gain by leaving." if is_stable else "."
    if report.shapley_worst_excess is None:
        return _without_shapley(report, is_stable)
    if report.rule == "shapley":
        return [f"The shares are the Shapley value{claim}"]
    leavers = " + ".join(report.shapley_worst_coalition)
    objection = (
        f"Under the Shapley value, {leavers} would save {report.shapley_worst_excess:,}{unit} by leaving."
    )
    # Over a range, one month's objection can be outweighed by the others.
    if report.shapley_worst_excess <= 0:
        objection = "In at least one billing period, a group would leave under the Shapley value."
    if report.rule == "least-core":
        return [objection, "The shares come from the least core."]
    return [objection, f"The shares are the fair core instead{claim}"]


def _without_shapley(report: SplitReport, is_stable: bool) -> list[str]:
    if isinstance(report, PeriodReport):
        proof = "It is proven that no member or group would gain by leaving."
        skipped = f"{len(report.shares):,} members are above shapley_max_members"
    else:
        proof = "No member, and no group that the table lists, would gain by leaving."
        skipped = "the table does not list every group"
    return [
        proof if is_stable else f"The shares come from the {report.rule.replace('-', ' ')}.",
        f"The members' rates of saving lie {100 * report.spread:.2f} points apart. In the fairest split they "
        f"lie at least {100 * report.spread_lower_bound:.2f} apart.",
        f"The Shapley value was skipped: {skipped}.",
    ]


def _table(report: SplitReport) -> list[list[str]]:
    columns = {
        "alone": report.alone,
        **({"Shapley": report.shapley} if report.shapley else {}),
        "share": report.shares,
        "saving": {member: report.alone[member] - share for member, share in report.shares.items()},
    }
    if isinstance(report, PeriodReport) and report.inexact_terms:
        columns["exact alone"] = report.alone_exact
        columns["exact saving"] = report.savings
    if isinstance(report, SettleReport):
        columns["invoice"] = report.invoices
        if report.differences:
            columns["difference"] = report.differences
    rows = [
        [member, *(f"{column[member]:,}" if member in column else "" for column in columns.values())]
        for member in sorted(set().union(*columns.values()))
    ]
    totals = {name: sum(column.values()) for name, column in columns.items()}
    if report.shapley:
        totals["Shapley"] = report.total  # which its rounded values may miss by a cent
    return [["member", *columns], *rows, ["total", *(f"{total:,}" for total in totals.values())]]

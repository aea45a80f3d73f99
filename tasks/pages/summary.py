"""Results in words and one table. The terminal and the Prefect UI show the same."""

from dataclasses import dataclass, field
from datetime import time
from decimal import Decimal

from peakpool.calendar.periods import DAY
from peakpool.errors import listing
from schemas.results.settlement import (
    ApproveReport,
    DemoReport,
    DispatchReport,
    ForecastError,
    IngestReport,
    PeriodReport,
    ServeReport,
    SettleReport,
    SplitReport,
    StatusReport,
)

OTHER_LINES = {
    "battery_result": "the batteries' own result",
    "own_wear": "the wear that the batteries' owners bear themselves",
    "tariff_adjustment": "terms of the tariff that the game leaves out",
    "invoice_adjustment": "the difference to the utility's invoice",
    "rounding": "rounding",
}


@dataclass(frozen=True)
class Summary:
    """Plain text: whoever shows it escapes it. The table's first row is its header."""

    title: str
    sentences: list[str]
    warnings: list[str]
    table: list[list[str]] = field(default_factory=list)
    text_columns: int = 1  # the others hold numbers
    has_total: bool = True


def of_ingest(report: IngestReport) -> Summary:
    sentences = [f"Readings: {report.new_readings:,} new, {report.revised_readings:,} revised."]
    if report.new_forecasts or report.revised_forecasts:
        sentences.append(
            f"Forecast values: {report.new_forecasts:,} new, {report.revised_forecasts:,} revised."
        )
    rejected = f", {len(report.rejected):,} rejected" if report.rejected else ""
    title = f"Files: {report.files:,} ingested{rejected}"
    if not report.files and not rejected:
        return Summary("Nothing new in the inbox", [], report.warnings)
    return Summary(title, sentences + forecast_sentences(report.forecast_errors), report.warnings)


def of_plan(report: DispatchReport) -> Summary:
    sentences = []
    if report.expected_peak_kw is not None:
        sentences.append(
            f"Expected peak: {report.expected_peak_kw:,.1f} kW "
            f"({report.expected_idle_peak_kw:,.1f} kW with the batteries idle)."
        )
    for what, by_charge in {
        "Peak so far, which this period bills anyway": report.peak_so_far_kw,
        "Ratchet floor, which this period bills anyway": report.ratchet_floor_kw,
        "Peak that the period's later days should reach at least": report.peak_to_come_kw,
    }.items():
        if levels := ", ".join(f"{kw:,.1f} kW ({name})" for name, kw in by_charge.items() if kw):
            sentences.append(f"{what}: {levels}.")
    if report.start_kwh:
        charges = listing([f"{member} {kwh:,.1f} kWh" for member, kwh in report.start_kwh.items()], most=12)
        sentences.append(f"Charge at the start: {charges}.")
    rest = (
        f", from {report.begins:%R}"
        if report.as_of.date() == report.date and report.as_of.time() > time.min
        else ""
    )
    sentences += forecast_sentences(report.forecast_errors)
    if report.delivered:
        sentences.append("It was delivered to the webhook.")
    return Summary(f"Plan for {report.date}{rest}: {report.status}", sentences, report.warnings)


def forecast_sentences(errors: list[ForecastError]) -> list[str]:
    """The pool's error, and those of the members that are furthest off."""
    sentences = []
    for error in sorted(errors, key=lambda error: (error.member is not None, -error.mean_error_kw))[:6]:
        subject = f"The forecast supplied for {error.member}" if error.member else "The plans' forecast"
        band = (
            f" The load was inside its 90% band {error.inside_band:.0%} of the time."
            if error.inside_band is not None
            else ""
        )
        sentences.append(
            f"{subject} was off by {error.mean_error_kw:,.1f} kW on average, at a mean load of "
            f"{error.mean_load_kw:,.1f} kW (bias {error.bias_kw:+z,.1f} kW, "
            f"{error.first_day} to {error.last_day}).{band}"
        )
    return sentences


def of_status(report: StatusReport) -> Summary:
    rows = [[f"{check.part} {check.subject}".strip(), check.state, check.detail] for check in report.checks]
    sentences = [*report.problems]
    if report.first_unplanned < report.as_of.date():
        sentences.append(
            f"The plans stop after {report.first_unplanned - DAY}: {report.first_unplanned} has no plan."
        )
    if report.store_read_at and report.store_read_at.timestamp() != report.as_of.timestamp():
        sentences.append(f"The store is in use. This is as it was at {report.store_read_at:%F %R}.")
    title = "The pool needs attention" if report.problems else "Nothing needs attention"
    return Summary(title, sentences, [], [["what", "state", ""], *rows], text_columns=3, has_total=False)


def of_service(report: ServeReport) -> Summary:
    sentences = [f"{pool.name}: {pool.schedule}" for pool in report.pools]
    return Summary(
        f"Serving. The Prefect UI is at {report.ui_url}", [*sentences, "Ctrl-C stops it."], report.warnings
    )


def of_stability(report: PeriodReport) -> Summary:
    rows = [
        [listing(group.members, most=8), f"{group.cost:,}", f"{-group.excess + 0:,}"]
        for group in report.closest_to_leaving
    ]
    table = [["group", "its cost on its own", "what it would lose by leaving"], *rows]
    return Summary("Stability check: the groups closest to leaving", [], [], table, has_total=False)


def of_split(report: SplitReport) -> Summary:
    unit = f" {report.currency}" if isinstance(report, PeriodReport) else ""
    saved = saving(report)
    sentences = [
        f"Together the members pay {abs(saved):,}{unit} {'more' if saved < 0 else 'less'} than alone."
    ]
    sentences += _stability(report, unit)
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


def of_approval(report: ApproveReport) -> Summary:
    sentences = ["If this period is settled again with other inputs, members are billed only the difference."]
    return Summary(f"Revision {report.revision} of {report.period} is approved", sentences, report.warnings)


def of_init(folder: str) -> Summary:
    steps = [
        "1. Describe the tariff and the members in pool.toml.",
        "2. Put each member's meter files in inbox/<id>/. To see how one is read, use: peakpool inspect",
        "3. In that folder, check the tariff against an invoice: peakpool bill pool.toml FILE",
        "4. Then try: peakpool study --period YYYY-MM",
    ]
    return Summary(f"A new pool is in {folder}", steps, [])


def of_demo(report: DemoReport) -> Summary:
    month, alone = report.settlement, sum(report.settlement.alone.values())
    sentences = [
        f"In {month.period} the members saved {report.saved:,} {month.currency} ({report.saved / alone:.1%}) "
        "by buying together.",
        f"Following peakpool's daily plans, the batteries took {month.idle - month.total:,} {month.currency} "
        "off the pool's cost, after wear.",
        "The files:",
    ]
    return Summary("Demo done. The data is generated: these sites do not exist.", sentences, [])


def saving(report: SplitReport) -> Decimal:
    if isinstance(report, PeriodReport):
        return sum(report.savings.values(), Decimal())
    return sum(report.alone.values()) - report.total


def _bill(report: SettleReport) -> str:
    sentence = f"The bill is {report.bill:,} {report.currency}."
    if report.invoice_total is not None:
        sentence += f" The invoices add up to the utility's {report.invoice_total:,}."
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


def _stability(report: SplitReport, unit: str) -> list[str]:
    if len(report.shares) == 1:
        return []
    if report.shapley_worst_excess is None:
        apart = f"The members' rates of saving lie {100 * report.spread:.2f} points apart"
        least = f"{100 * report.spread_lower_bound:.2f}"
        return [
            "It is proven that no member or group would gain by leaving.",
            f"{apart}. In any stable split they lie at least {least} apart.",
            f"The Shapley value was skipped: {len(report.shares):,} members are above shapley_max_members.",
        ]
    if report.rule == "shapley":
        return ["The shares are the Shapley value: no member or group would gain by leaving."]
    leavers = " + ".join(report.shapley_worst_coalition)
    objection = (
        f"Under the Shapley value, {leavers} would save {report.shapley_worst_excess:,}{unit} by leaving."
    )
    # Over a range, one month's objection can be outweighed by the others.
    if report.shapley_worst_excess <= 0:
        objection = "In at least one billing period, a group would leave under the Shapley value."
    if report.rule == "least-core":
        return [objection, "The shares come from the least core."]
    return [objection, "The shares are the fair core instead: no member or group would gain by leaving."]


def _table(report: SplitReport) -> list[list[str]]:
    columns = {
        "alone": report.alone,
        **({"Shapley": report.shapley} if report.shapley else {}),
        "share": report.shares,
        "saving": {member: report.alone[member] - share for member, share in report.shares.items()},
    }
    if isinstance(report, PeriodReport) and report.inexact_terms:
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

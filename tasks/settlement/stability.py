"""Who pays more than alone, by how much and why, in the words that the terminal and the pages share."""

from collections.abc import Iterable, Mapping

from peakpool.coalitions.period_data import BOTH_WAYS, EARLIER_PEAK, FORMER_MEMBERS, PART_OF_THE_YEAR
from peakpool.errors import listing
from peakpool.settlement.stability import BATTERY_LOSS, FIXED_CHARGE, above_alone_by_invoice
from schemas.results.settlement import PeriodReport, SettleReport

MOST_NAMED = 20
REASONS = {
    "energy tiers": "the pool's joint use can fall in other energy tiers than a member's own, and all share "
    "the difference",
    "demand tiers": "the pool's joint peak can fall in other demand tiers than a member's own, and all share "
    "the difference",
    "minimum charge": "all share what the pool's minimum charge adds to its bill",
    "export price above import price": "exports earn more than imports cost, and the pool loses that premium "
    "or shares it among those who pay",
    FORMER_MEMBERS: "the pool still pays for the peaks of former members",
    "agreed capacity": "the pool pays for the capacity that it agreed, and a member alone only for its peak",
    EARLIER_PEAK: "the pool pays for a peak from before its readings",
    BOTH_WAYS: "the main meter counts import and export apart within an interval",
    PART_OF_THE_YEAR: "a member alone pays the fixed charge only for its own months",
    BATTERY_LOSS: "the batteries cost more than they saved, and their owners bear a loss that they would not "
    "have had with them at rest",
    FIXED_CHARGE: "a member who joins or leaves shares the fixed charge of the whole period, but alone would "
    "pay it only for its own days",
}


def reasons(causes: Iterable[str]) -> str:
    return "; ".join(REASONS[cause] for cause in causes)


def worse_off_warnings(report: PeriodReport) -> list[str]:
    some = "Under the exact tariff, some" if report.inexact_terms else "Some"
    return [f"{some} pay more than they would alone: {words}" for words in _who_and_why(report, {})]


def _who_and_why(report: PeriodReport, names: Mapping[str, str]) -> list[str]:
    """For each set of causes: its members, the largest amounts first, and the reasons."""
    by_causes: dict[tuple[str, ...], list[str]] = {}
    for each in sorted(report.worse_off, key=lambda each: -each.amount):
        name = names.get(each.member) or each.member
        by_causes.setdefault(tuple(each.causes), []).append(f"{name} by {each.amount:,} {report.currency}")
    return [
        f"{listing(members, most=MOST_NAMED)}. That is because {reasons(causes)}."
        for causes, members in by_causes.items()
    ]


def verdict(report: PeriodReport, names: Mapping[str, str]) -> list[str]:
    """What may be said of the amounts that members pay, where that is not simply that nobody would leave."""
    sentences = []
    if report.worse_off:
        who = listing([names.get(each.member) or each.member for each in report.worse_off], most=MOST_NAMED)
        sentences.append(f"By what members really pay, {who} would gain by leaving.")
        if report.inexact_terms and (saved := sum(report.savings.values())) < 0:
            sentences.append(
                f"The pool as a whole costs {-saved:,} {report.currency} more than its members alone, so no "
                "split can avoid that."
            )
    elif report.stable is None:
        sentences.append(
            "At the tariff, each member pays at most its cost alone, but for rounding. Groups of members "
            f"were checked only {limits_of_the_check(report)}."
        )
    if isinstance(report, SettleReport) and (
        above := above_alone_by_invoice(report.lines, report.alone_exact)
    ):
        members = [f"{names.get(member) or member} by {amount:,}" for member, amount in above.items()]
        sentences.append(
            "With the difference to the utility's invoice, some invoices are above the cost alone at the "
            f"tariff: {listing(members, most=MOST_NAMED)}. That cost has no taxes or levies in it, which a "
            "member would pay alone too."
        )
    return sentences


def limits_of_the_check(report: PeriodReport) -> str:
    """What the check of groups leaves out, in a report that is not proven stable."""
    if report.inexact_terms:
        return "at the pool's prices"
    lines = report.lines.values() if isinstance(report, SettleReport) else []
    has_loss = any(own["battery_result"] > 0 for own in lines)
    return "without the batteries' loss" if has_loss else "before taxes and levies"


def page_words(report: PeriodReport, names: Mapping[str, str]) -> dict[str, object]:
    """What the operator's report and the study say of stability, by the names in their templates."""
    shown = worse_off_warnings(report)
    return {
        "verdict": verdict(report, names),
        "limits_of_the_check": limits_of_the_check(report),
        "worse_off_words": [f"Worse off in the pool: {words}" for words in _who_and_why(report, names)],
        "other_warnings": [warning for warning in report.warnings if warning not in shown],
    }

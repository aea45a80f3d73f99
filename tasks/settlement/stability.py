"""Who would gain by leaving, by how much and why, in the words that the terminal and the pages share."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from peakpool.coalitions.period_data import BOTH_WAYS, EARLIER_PEAK, FORMER_MEMBERS, PART_OF_THE_YEAR
from peakpool.errors import listing
from peakpool.settlement.periods import PeriodResult
from peakpool.settlement.stability import BATTERY_LOSS, FIXED_CHARGE, above_alone_by_invoice, terms_at_work
from schemas.results.settlement import Group, PeriodReport, SettleReport

MOST_NAMED = 20
REASONS = {
    "energy tiers": "the pool's joint use can fall in dearer tiers than its members' use on their own",
    "demand tiers": "the pool's joint peak can fall in dearer tiers than its members' peaks on their own",
    "minimum charge": "the pool pays a minimum charge for more than it used",
    "export price above import price": "exports earn more than imports cost, and the pool loses that premium "
    "on what its members use of each other's exports",
    FORMER_MEMBERS: "the pool still pays for the peaks of former members",
    "agreed capacity": "the pool pays for agreed capacity that it does not use, or a higher price above it, "
    "while members on their own would agree just what they need",
    EARLIER_PEAK: "the pool pays for a peak from before its readings, which no member has on its own",
    BOTH_WAYS: "the main meter counts import and export apart within an interval",
    PART_OF_THE_YEAR: "the pool pays the fixed charge for days on which it had no members",
    BATTERY_LOSS: "the batteries cost more than they saved, and their owners bear a loss that they would not "
    "have had with them at rest",
    FIXED_CHARGE: "a member who joins or leaves shares the fixed charge of the whole period, but alone would "
    "pay it only for its own days",
}
BY_HOURS_OF_USE = (
    "the pool's hours of use set the prices for all, while a member or a group on its own could be in a tier "
    "that suits it better"
)


def reasons(causes: Iterable[str], results: Sequence[PeriodResult]) -> str:
    periods = [terms for result in results for terms in result.period.span.periods]
    by_hours = any(term.charge.goes_by_hours for terms in periods for term in terms.demand)
    words = REASONS | ({"demand tiers": BY_HOURS_OF_USE} if by_hours else {})
    return "; ".join(words[cause] for cause in causes)


def stability_warnings(report: PeriodReport, results: Sequence[PeriodResult]) -> list[str]:
    some = "Under the exact tariff, some" if report.inexact_terms else "Some"
    who_and_why = _who_and_why(report, results, {})
    members = [f"{some} pay more than they would alone: {words}" for words in who_and_why]
    return members + _no_stable_split(report, results, {})


def _who_and_why(
    report: PeriodReport, results: Sequence[PeriodResult], names: Mapping[str, str]
) -> list[str]:
    """For each set of causes: its members, the largest amounts first, and the reasons."""
    by_causes: dict[tuple[str, ...], list[str]] = {}
    for each in sorted(report.worse_off, key=lambda each: -each.amount):
        name = names.get(each.member) or each.member
        by_causes.setdefault(tuple(each.causes), []).append(f"{name} by {each.amount:,} {report.currency}")
    return [
        f"{listing(members, most=MOST_NAMED)}. That is because {reasons(causes, results)}."
        for causes, members in by_causes.items()
    ]


def leaving_group(report: PeriodReport) -> Group | None:
    """The group that gains most by leaving, where the exact tariff allows no stable split."""
    if report.stable is not False or not report.exact or not report.closest_to_leaving:
        return None
    group = report.closest_to_leaving[0]
    return group if group.excess > 0 and len(group.members) > 1 else None


def _no_stable_split(
    report: PeriodReport, results: Sequence[PeriodResult], names: Mapping[str, str]
) -> list[str]:
    if not (group := leaving_group(report)):
        return []
    return [
        f"No split is stable under the exact tariff. On their own, {_joined(group.members, names)} would pay "
        f"{group.cost:,} {report.currency}, which is {group.excess:,} less than in the pool. That is because "
        f"{reasons(terms_at_work(results), results)}. To give them more, others would have to gain more "
        "by leaving, or pay more than alone."
    ]


def _joined(members: Iterable[str], names: Mapping[str, str]) -> str:
    return " + ".join(names.get(member) or member for member in members)


def fee_warnings(report: PeriodReport, fees: Mapping[str, Decimal]) -> list[str]:
    """The members who are left with none of their saving. `fees` are before taxes, like the savings.

    One who pays more than alone even before the fee has a warning of its own.
    """
    worse_off = {each.member for each in report.worse_off}
    members = [
        f"{member} (saving {report.savings[member]:,}, fee {fee:,})"
        for member, fee in fees.items()
        if fee > 0 and fee >= report.savings[member] and member not in worse_off
    ]
    words = f"The fee takes the whole saving of {listing(members, most=MOST_NAMED)}."
    return (
        [f"{words} The split does not allow for the fee, so they gain nothing by staying."] if members else []
    )


def has_a_joint_loss(report: PeriodReport) -> bool:
    return report.stable is False and bool(report.inexact_terms) and sum(report.savings.values()) < 0


def verdict(report: PeriodReport, names: Mapping[str, str]) -> list[str]:
    """What may be said of the amounts that members pay, where that is not simply that nobody would leave."""
    sentences = []
    if report.worse_off:
        who = listing([names.get(each.member) or each.member for each in report.worse_off], most=MOST_NAMED)
        sentences.append(f"By what members really pay, {who} would gain by leaving.")
    if has_a_joint_loss(report):
        saved = sum(report.savings.values())
        sentences.append(
            f"The pool as a whole costs {-saved:,} {report.currency} more than its members alone, so no "
            "split can keep everyone from paying more."
        )
    elif group := leaving_group(report):
        but = "" if report.worse_off else "Each member pays at most its cost alone, but "
        gain = f"would save {group.excess:,} {report.currency} by leaving together"
        sentences.append(f"{but}{_joined(group.members, names)} {gain}.")
    elif report.stable is None:
        sentences.append(
            "At the tariff, each member pays at most its cost alone, but for rounding. Groups of members "
            f"were checked only {limits_of_the_check(report)}."
        )
    return sentences + (_beyond_the_split(report, names) if isinstance(report, SettleReport) else [])


def lifted_above_alone(report: SettleReport) -> dict[str, Decimal]:
    """The amounts that only the difference to the utility's invoice takes above the cost alone."""
    worse_off = {each.member for each in report.worse_off}
    above = above_alone_by_invoice(report.lines, report.alone_exact)
    return {member: amount for member, amount in above.items() if member not in worse_off}


def _beyond_the_split(report: SettleReport, names: Mapping[str, str]) -> list[str]:
    """What the invoices have, and the comparison with going alone leaves out."""
    sentences = []
    if above := lifted_above_alone(report):
        members = [f"{names.get(member) or member} by {amount:,}" for member, amount in above.items()]
        lacks = "none of that difference" if any(report.tax.values()) else "no taxes or levies"
        sentences.append(
            "With the difference to the utility's invoice, some invoices are above the cost alone at the "
            f"tariff: {listing(members, most=MOST_NAMED)}. That cost has {lacks} in it, which a member would "
            "pay alone too."
        )
    left_out = {
        "the catch-up": any(own.get("catch_up") for own in report.lines.values()),
        "the fee": report.fee,
        "taxes": any(report.tax.values()),
    }
    if parts := [name for name in left_out if left_out[name]]:
        sentences.append(f"Costs alone and savings are before {and_list(parts)}.")
    return sentences


def and_list(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def limits_of_the_check(report: PeriodReport) -> str:
    """What the check of groups leaves out, in a report that is not proven stable. Empty if nothing."""
    if report.inexact_terms and not report.exact:
        return "at the pool's prices"
    if isinstance(report, SettleReport):
        if any(own.get("battery_result", 0) > 0 for own in report.lines.values()):
            return "without the batteries' loss"
        if above_alone_by_invoice(report.lines, report.alone_exact):
            has_taxes = any(report.tax.values())
            return (
                "before the difference to the utility's invoice" if has_taxes else "before taxes and levies"
            )
    return "one billing period at a time" if report.stable is None else ""


def page_words(
    report: PeriodReport, results: Sequence[PeriodResult], names: Mapping[str, str]
) -> dict[str, object]:
    """What the operator's report and the study say of stability, by the names in their templates."""
    return {
        "verdict": verdict(report, names),
        "limits_of_the_check": limits_of_the_check(report),
        "leaving_group": leaving_group(report),
        "no_stable_split": _no_stable_split(report, results, names),
        "worse_off_words": [
            f"Worse off in the pool: {words}" for words in _who_and_why(report, results, names)
        ],
    }

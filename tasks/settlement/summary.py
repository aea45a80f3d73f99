"""A split, a study, a settlement or an approval in words and one table."""

from collections.abc import Mapping
from decimal import Decimal

from peakpool.errors import listing
from peakpool.money import added
from peakpool.settlement.invoices import TAX
from schemas.results.settlement import ApproveReport, PeriodReport, SettleReport, SplitReport
from tasks.pages.summary import Summary
from tasks.settlement.final_split import (
    final_split,
    method_without_a_table,
    saved_by_batteries,
    spread_sentences,
)
from tasks.settlement.stability import and_list, has_a_joint_loss, limits_of_the_check, verdict
from tasks.settlement.warnings import for_a_reader

OTHER_LINES = {
    "battery_result": "the batteries' own result",
    "own_wear": "the wear that the batteries' owners bear themselves",
    "catch_up": "the catch-up on the year's peak",
    "invoice_adjustment": "the difference to the utility's invoice",
    "rounding": "rounding",
    "fee": "the fee",
}
MONTHS_IN_A_YEAR = 12
MOST_COLUMNS = 7  # of amounts, that fit a terminal
DISPENSABLE = ("Shapley", "kWh", "share", "net", "tax")  # in the order in which they make room


def stability_summary(report: PeriodReport) -> Summary:
    rows = [
        [listing(group.members, most=8), f"{group.cost:,}", f"{-group.excess + 0:,}"]
        for group in report.closest_to_leaving
    ]
    table = [["group", "its cost on its own", "what it would lose by leaving"], *rows]
    title = "Stability check: the groups closest to leaving"
    if not report.stable:
        title = ", ".join(filter(None, ["The groups closest to leaving", limits_of_the_check(report)]))
    return Summary(title, [], [], table, has_total=False)


def split_summary(report: SplitReport, is_on_account: bool = False) -> Summary:
    """`is_on_account` is for a part of a year with a charge on its peak."""
    unit = f" {report.currency}" if isinstance(report, PeriodReport) else ""
    saved = saving(report)
    together = f"Together the members pay {abs(saved):,}{unit} {'more' if saved < 0 else 'less'} than alone."
    sentences = [together, *_method(report, unit)]
    if not isinstance(report, PeriodReport):
        return Summary("Split", sentences, report.warnings, _table(report))
    if has_a_joint_loss(report):
        sentences.remove(together)  # the verdict gives that amount
    sentences += verdict(report, {})
    if is_on_account:
        sentences.append(
            "This period is paid on account. What members and batteries save in the end is decided by the "
            f"whole year: peakpool settle --period {report.last_day.year}"
        )
    if isinstance(report, SettleReport):
        title = f"Settlement of {report.period}, revision {report.revision}"
        sentences = [_bill(report), *sentences, *_other_lines(report), *_accounts(report)]
        sentences += [*_true_up(report), *_changes(report), *_carried(report)]
    else:
        title = f"Study of {report.period}"
        sentences += _accounts(report)
        if (by_batteries := saved_by_batteries(report)[0]) > 0:
            idle = final_split(report).total + by_batteries
            sentences.append(
                f"With its batteries idle the pool would pay {idle:,}{unit}. "
                "A study runs them with hindsight, so a real bill will be higher than its total."
            )
    title += f", in {report.currency}" + (" (provisional)" if report.provisional else "")
    return Summary(title, sentences, for_a_reader(report.warnings), _table(report))


def approval_summary(report: ApproveReport) -> Summary:
    sentences = ["If this period is settled again with other inputs, members are billed only the difference."]
    return Summary(f"Revision {report.revision} of {report.period} is approved", sentences, report.warnings)


def saving(report: SplitReport) -> Decimal:
    if isinstance(report, PeriodReport):
        return sum(report.savings.values(), Decimal())
    return sum(report.alone.values()) - report.total


def _bill(report: SettleReport) -> str:
    lines = [line for piece in report.pieces for line in piece.bill_lines]
    levies, taxes = (sum(line.amount for line in lines if line.kind == kind) for kind in ("levy", "tax"))
    parts = [f"{amount:,} {name}" for name, amount in (("levies", levies), ("taxes", taxes)) if amount]
    sentence = f"The bill is {report.bill:,} {report.currency}{f', with {and_list(parts)}' if parts else ''}."
    billed = "the bill" if report.invoice_total is None else f"the utility's {report.invoice_total:,}"
    if report.fee:
        sentence += (
            f" The invoices add up to {sum(report.invoices.values()):,}: {billed}, plus the operator's fee "
            f"of {report.fee:,}{' with its taxes' if taxes else ''}."
        )
    elif report.invoice_total is not None:
        sentence += f" The invoices add up to {billed}."
    if report.invoice_total_from:
        whose = "The utility's" if report.fee else "That"
        sentence += f" {whose} total is carried over from revision {report.invoice_total_from}."
    if report.realised:
        saved = saved_by_batteries(report)[0] - added(report.lines.values())["battery_result"]
        sentence += (
            f" The batteries made {report.realised:.0%} of the saving that hindsight allows, and saved "
            f"the pool {saved:,}."
        )
    return sentence


def _other_lines(report: SettleReport) -> list[str]:
    totals = added(report.lines.values())
    words = OTHER_LINES | {line: line.removeprefix(TAX) for line in totals if line.startswith(TAX)}
    parts = [f"{totals[line]:+,} for {words[line]}" for line in words if totals.get(line)]
    return [f"The invoices are the shares, with {and_list(parts)}."] if parts else []


def _accounts(report: PeriodReport) -> list[str]:
    sentences = []
    if common := report.common_load:
        sentences.append(f"The shares include {common.amount:,} for a common load of {common.kwh:z,.0f} kWh.")
    if report.assets:
        earned = [f"{asset} {account.amount:,}" for asset, account in report.assets.items()]
        sentences.append(f"What the assets earn for the pool is in their owners' shares: {listing(earned)}.")
    return sentences


def _true_up(report: SettleReport) -> list[str]:
    if report.true_up is None:
        return []
    on_account = sum(each.total for each in report.on_account.values())
    months = f"{len(report.months)} approved period{'s' * (len(report.months) != 1)}"
    sentences = [
        f"The invoices are the year's totals. Of them, {on_account:,} was invoiced on account in {months}. "
        f"Invoice only the true-up, which comes to {sum(report.true_up.values()):,} {report.currency} in all."
    ]
    if report.fee and len(report.months) == MONTHS_IN_A_YEAR and sum(report.true_up.values()):
        sentences.append(
            "The months have paid their bills, so that sum is the change in your fee, and any later "
            "correction of a bill."
        )
    return sentences


def _carried(report: SettleReport) -> list[str]:
    sentences = []
    if corrections := [each for own in report.carried.values() for each in own]:
        periods = listing(sorted({each.period for each in corrections}))
        total = sum(each.total for each in corrections)
        sentences.append(
            f"What is due includes corrections of {periods}: {total:+,} {report.currency} in all."
        )
    if report.carried_forward:
        sentences.append(
            f"Once this revision is approved, the differences of {listing(report.carried_forward)} go on "
            "their next invoices. They get no document for it."
        )
    return sentences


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
    split = final_split(report)
    if isinstance(report, PeriodReport) and (method := method_without_a_table(report)):
        return [method, *spread_sentences(report)]
    if split.shapley_worst_excess is None:
        return _without_shapley(report, is_stable)
    if split.rule == "shapley":
        return [f"The shares are the Shapley value{claim}"]
    leavers = " + ".join(split.shapley_worst_coalition)
    objection = (
        f"Under the Shapley value, {leavers} would save {split.shapley_worst_excess:,}{unit} by leaving."
    )
    # Over a range, one month's objection can be outweighed by the others.
    if split.shapley_worst_excess <= 0:
        objection = "In at least one billing period, a group would leave under the Shapley value."
    if split.rule == "least-core" and is_stable:
        return [f"In at least one billing period no split is stable, but the whole range's is{claim}"]
    return [objection, f"The shares are the {split.rule.replace('-', ' ')} instead{claim}"]


def _without_shapley(report: SplitReport, is_stable: bool) -> list[str]:
    if isinstance(report, PeriodReport):
        proof = "It is proven that no member or group would gain by leaving."
        skipped = f"{len(report.shares):,} members are above shapley_max_members"
    else:
        proof = "No member, and no group that the table lists, would gain by leaving."
        skipped = "the table does not list every group"
    return [
        proof if is_stable else f"The shares come from the {report.rule.replace('-', ' ')}.",
        *spread_sentences(report),
        f"The Shapley value was skipped: {skipped}.",
    ]


def _table(report: SplitReport) -> list[list[str]]:
    split = final_split(report)
    columns: dict[str, Mapping[str, Decimal]] = {
        "alone": split.alone,
        **({"Shapley": split.shapley} if split.shapley else {}),
        "share": split.shares,
        "saving": {member: split.alone[member] - share for member, share in split.shares.items()},
    }
    if isinstance(report, SettleReport):
        if any(report.tax.values()):
            kwh = {member: round(Decimal(kwh), 0) for member, kwh in report.kwh.items()}
            columns = {"kWh": kwh, **columns, "net": report.net, "tax": report.tax}
        columns |= _invoice_columns(report)
    for name in DISPENSABLE:
        if len(columns) > MOST_COLUMNS:
            columns.pop(name, None)
    rows = [
        [member, *(f"{column[member]:,}" if member in column else "" for column in columns.values())]
        for member in sorted(set().union(*columns.values()))
    ]
    totals = {name: sum(column.values()) for name, column in columns.items()}
    if "Shapley" in totals:
        totals["Shapley"] = split.total  # which its rounded values may miss by a cent
    return [["member", *columns], *rows, ["total", *(f"{total:,}" for total in totals.values())]]


def _invoice_columns(report: SettleReport) -> dict[str, Mapping[str, Decimal]]:
    """From a member's cost to what it is asked to pay, which is the last column."""
    columns: dict[str, Mapping[str, Decimal]] = {"invoice": report.invoices}
    if report.true_up is not None:
        on_account = {member: each.total for member, each in report.on_account.items()}
        columns = {"year": report.invoices, "on account": on_account, "true-up": report.true_up}
    if report.differences:
        columns["difference"] = report.differences
    if report.carried:
        columns["corrections"] = {
            member: sum((each.total for each in own), Decimal()) for member, own in report.carried.items()
        }
        columns["due"] = report.due
    return columns

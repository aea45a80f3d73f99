"""The split that members pay, and their rates of saving, as the terminal and the pages show them."""

from decimal import Decimal

from schemas.results.settlement import PeriodReport, SplitReport

RATE_SHOWN = 0.001  # a rate is shown to a tenth of a point


def final_split(report: SplitReport) -> SplitReport:
    """The exact tariff's split where the game leaves terms out, and otherwise the report's own."""
    if not isinstance(report, PeriodReport) or not report.inexact_terms:
        return report
    shares = {member: report.alone_exact[member] - saving for member, saving in report.savings.items()}
    split = report.exact or report.model_copy(update={"shapley": None, "shapley_worst_excess": None})
    shapley = shares if split.shapley and split.rule == "shapley" else split.shapley
    amounts = {"alone": report.alone_exact, "shares": shares, "total": sum(shares.values())}
    return split.model_copy(update=amounts | {"shapley": shapley})


def saving_rates(report: PeriodReport) -> dict[str, Decimal]:
    """Each member's saving as a share of its cost alone. There is none unless that cost is above zero."""
    alone = report.alone_exact
    return {member: saving / alone[member] for member, saving in report.savings.items() if alone[member] > 0}


def saved_by_batteries(report: PeriodReport) -> tuple[Decimal, Decimal]:
    """What the batteries save in the pool, and would save their owners alone, under the exact tariff."""
    alone = sum(report.alone_idle.values(), Decimal()) - sum(report.alone_exact.values())
    return alone + report.saving_sources["batteries"], alone


def spread_sentences(report: SplitReport) -> list[str]:
    """How far apart the rates of saving lie.

    The report's `spread` is at the pool's prices, and by another base for an exporter. So it and its bound
    are given only where they fit the rates that a reader sees.
    """
    if isinstance(report, PeriodReport):
        if not (rates := saving_rates(report).values()) or sum(report.savings.values()) < 0:
            return []
        if report.inexact_terms or abs(float(max(rates) - min(rates)) - report.spread) > RATE_SHOWN / 2:
            lowest, highest = f"{min(rates):z.1%}", f"{max(rates):z.1%}"
            words = f"are all {lowest}" if lowest == highest else f"run from {lowest} to {highest}"
            return [f"The members' rates of saving {words}."]
    return [
        f"The members' rates of saving lie {100 * report.spread:.2f} points apart.",
        f"In the fairest split they lie at least {100 * report.spread_lower_bound:.2f} apart.",
    ]


def method_without_a_table(report: PeriodReport) -> str | None:
    """How the shares were found under the exact tariff, where not from the costs of all groups."""
    if not report.inexact_terms or report.exact or len(report.shares) == 1:
        return None
    if sum(report.savings.values()) < 0:
        return "Members bear the pool's loss in proportion to their costs alone."
    if report.shapley:
        return (
            "In at least one billing period the pool cost more than its members alone. They bear that loss "
            "in proportion to their costs alone."
        )
    return (
        "Each member pays its cost alone under the exact tariff, less a part of the pool's saving: the part "
        "that it has in the stable split at the pool's prices."
    )

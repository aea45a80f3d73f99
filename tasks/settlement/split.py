"""A split as it is reported: rounded to the currency's minor unit."""

from peakpool import Split
from peakpool.money import apportion, to_money
from schemas.results.settlement import SplitReport

RATE_DIGITS = 6


def split_report(split: Split, decimals: int = 2) -> SplitReport:
    total = to_money(split.total, decimals)
    shapley, objection, warnings = split.shapley, split.shapley_worst_excess, []
    if split.rule == "least-core":
        warnings.append(
            "No split of these costs is stable: the core is empty. This one keeps the most that any "
            f"coalition gains by leaving as low as it can be, at {split.worst_excess:,.2f}."
        )
    shares = apportion(split.shares, total, decimals)
    nearest = {member: to_money(value, decimals) for member, value in shapley.items()} if shapley else None
    return SplitReport(
        total=total,
        rule=split.rule,
        shares=shares,
        alone={member: to_money(cost, decimals) for member, cost in split.alone.items()},
        shapley=shares if split.rule == "shapley" else nearest,
        shapley_worst_excess=None if objection is None else to_money(objection, max(decimals, 2)),
        shapley_worst_coalition=list(split.shapley_worst_coalition),
        worst_excess=to_money(split.worst_excess, max(decimals, 2)),
        worst_coalition=list(split.worst_coalition),
        spread=round(split.spread, RATE_DIGITS),
        spread_lower_bound=round(split.spread_lower_bound, RATE_DIGITS),
        warnings=warnings,
    )

"""The reports of a study and a settlement, summed over a range's pieces."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from importlib.metadata import version
from typing import Any

import numpy as np

from peakpool import Split
from peakpool.allocation.proof.generation import close_enough
from peakpool.allocation.ranges import added_up
from peakpool.allocation.split import STABLE_EXCESS, SplitWithCosts, closest_to_leaving, in_order
from peakpool.coalitions.game import named
from peakpool.coalitions.game_data import idle_costs
from peakpool.errors import listing
from peakpool.money import added, apportion, by_id, to_money
from peakpool.pool import FORMER_MEMBERS, as_metered, problem_of
from peakpool.settlement.invoices import realised_share
from peakpool.settlement.periods import PeriodResult, SettlementResult, StudyResult
from schemas.results.settlement import (
    Group,
    Piece,
    SettlePiece,
    SettleReport,
    SplitReport,
    StudyReport,
    UsualSplit,
)
from tasks.pages.bill_lines import period_bill
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.billing import RangeReadings

IN_THE_GAME = {
    "energy tiers": "energy tiers are priced at the margin that the pool reaches",
    "demand tiers": "demand tiers are priced at the margin that the pool reaches",
    "minimum charge": "the minimum charge is left out",
    "export price above import price": "the export price is capped at the import price",
    FORMER_MEMBERS: "the ratchet forgets the peaks of those who have left",
}
# How far an invoice may lie from the bill before rebates, or taxes and levies, no longer explain it.
MOST_BELOW, MOST_ABOVE = Decimal("-0.1"), Decimal("0.3")
CLOSEST_GROUPS = 5
RATE_DIGITS = 6


def study_report(
    workspace: LoadedWorkspace, readings: RangeReadings, studied: Sequence[StudyResult]
) -> StudyReport:
    decimals, whole = workspace.config.decimals, added_up([piece.shared for piece in studied])
    warnings = []
    if any(piece.pool.inexact_terms for piece in studied):
        exact = to_money(sum(piece.exact_total for piece in studied), decimals)
        warnings.append(
            f"Under the exact tariff, the schedule behind this study's total would cost {exact:,}."
        )
    return StudyReport(
        **_period_fields(workspace, readings, studied, whole, warnings),
        usual_splits={rule: _usual_split(rule, studied, whole, decimals) for rule in studied[0].usual_splits},
        pieces=[
            Piece(**dict(split_report(piece.shared.split, decimals)), period=piece.label) for piece in studied
        ],
        folder=str(workspace.out / "studies" / readings.label),
    )


def _usual_split(
    rule: str, studied: Sequence[StudyResult], whole: SplitWithCosts, decimals: int
) -> UsualSplit:
    alone = whole.split.alone
    shares = {member: sum(piece.usual_splits[rule].get(member, 0.0) for piece in studied) for member in alone}
    worst = _closest(whole, shares, decimals)
    return UsualSplit(
        shares=by_id(
            apportion(piece.usual_splits[rule], to_money(piece.shared.split.total, decimals), decimals)
            for piece in studied
        ),
        worst_excess=worst[0].excess if worst else to_money(0, decimals),
        worst_coalition=worst[0].members if worst else [],
        worse_off=[member for member in alone if shares[member] - alone[member] > STABLE_EXCESS],
    )


def settle_report(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    settled: Sequence[SettlementResult],
    invoice_total: float | None,
) -> SettleReport:
    """Each piece is a bill of its own, so amounts are rounded by piece and then added up."""
    decimals = workspace.config.decimals
    settlements = [piece.settlement for piece in settled]
    bill = sum((settlement.bill for settlement in settlements), Decimal())
    invoiced = None if invoice_total is None else to_money(invoice_total, decimals)
    warnings = []
    if invoiced is not None and not MOST_BELOW * abs(bill) <= invoiced - bill <= MOST_ABOVE * abs(bill):
        warnings.append(
            f"The invoice total of {invoiced:,} is far from the {bill:,} that the tariff and the readings "
            "give. The tariff, the readings or that total may be off: check them before you send anything."
        )
    idle, actual, hindsight = np.sum(
        [(piece.metered.idle, piece.metered.actual, piece.hindsight) for piece in settled], axis=0
    )
    return SettleReport(
        **_period_fields(
            workspace, readings, settled, added_up([piece.shared for piece in settled]), warnings
        ),
        bill=bill,
        invoice_total=invoiced,
        realised=round(realised_share(idle, actual, hindsight), RATE_DIGITS),
        invoices=by_id(settlement.invoices for settlement in settlements),
        lines={
            member: added(settlement.lines.get(member, {}) for settlement in settlements)
            for member in readings.net_kw.columns
        },
        pieces=[
            SettlePiece(
                **dict(split_report(piece.shared.split, decimals)),
                period=piece.label,
                bill=piece.settlement.bill,
                bill_lines=period_bill(as_metered(piece.pool)[0], decimals).lines,
                realised=round(piece.settlement.realised, RATE_DIGITS),
                invoices=piece.settlement.invoices,
            )
            for piece in settled
        ],
        folder="",  # that of its revision, once it has one
    )


def _period_fields(
    workspace: LoadedWorkspace,
    readings: RangeReadings,
    played: Sequence[PeriodResult],
    whole: SplitWithCosts,
    warnings: list[str],
) -> dict[str, Any]:
    decimals = workspace.config.decimals

    def rounded(amounts: Iterable[Mapping[str, float]]) -> dict[str, Decimal]:
        return by_id({key: to_money(own[key], decimals) for key in own} for own in amounts)

    summed = split_report(whole.split, decimals)
    parts = [split_report(piece.shared.split, decimals) for piece in played]
    alone = rounded({member: own.cost for member, own in piece.on_their_own.items()} for piece in played)
    alone_idle = rounded({m: own.idle.total for m, own in piece.on_their_own.items()} for piece in played)
    idle = sum(to_money(_idle_cost(piece), decimals) for piece in played)
    total = sum(part.total for part in parts)
    # From the amounts as they are shown, so that a reader can follow it.
    batteries = Decimal(idle - total) - (sum(alone_idle.values()) - sum(alone.values()))
    savings = {member: alone[member] - paid for member, paid in by_id(piece.pays for piece in played).items()}
    inexact = list(dict.fromkeys(term for piece in played for term in piece.pool.inexact_terms))
    warnings = _approximations(inexact, savings, decimals) + warnings
    return dict(summed) | {
        "inexact_terms": inexact,
        "marks": readings.marks,
        "total": total,
        "shares": by_id(part.shares for part in parts),
        "shapley": by_id(part.shares for part in parts) if summed.rule == "shapley" else summed.shapley,
        "alone": by_id(part.alone for part in parts),
        "alone_idle": alone_idle,
        "alone_exact": alone,
        "savings": savings,
        "saving_sources": _saving_sources(played, batteries, sum(savings.values(), Decimal()), decimals),
        "closest_to_leaving": _closest(whole, whole.split.shares, decimals),
        "warnings": readings.warnings + summed.warnings + _unfinished(played) + warnings,
        "period": readings.label,
        "first_day": readings.priced.first,
        "last_day": readings.priced.last,
        "currency": workspace.config.currency,
        "provisional": bool(readings.doubts),
        "coalitions_solved": sum(len(piece.shared.claims.costs) + 1 for piece in played),
        "idle": idle,
        "version": version("peakpool"),
    }


def losers(savings: Mapping[str, Decimal], decimals: int) -> list[str]:
    """Those who pay more than alone, by more than rounding."""
    return [member for member, saved in savings.items() if saved.scaleb(decimals) < -1]


def _approximations(inexact: list[str], savings: Mapping[str, Decimal], decimals: int) -> list[str]:
    if not inexact:
        return []
    warnings = [f"In the game, {' and '.join(IN_THE_GAME[term] for term in inexact)}."]
    if losses := [f"{member} {-savings[member]:,}" for member in losers(savings, decimals)]:
        warnings.append(
            f"Under the exact tariff, some pay more than they would alone: {listing(losses, most=20)}."
        )
    return warnings


def _idle_cost(piece: PeriodResult) -> float:
    return float(idle_costs(problem_of(piece.pool), np.ones((1, len(piece.pool.members)), dtype=bool))[0])


def _saving_sources(
    played: Sequence[PeriodResult], batteries: Decimal, saving: Decimal, decimals: int
) -> dict[str, Decimal]:
    """They add up to the saving."""
    parts = added(
        {name: to_money(own, decimals) for name, own in vars(piece.sources).items()} for piece in played
    )
    parts |= {"batteries": batteries} | dict.fromkeys(("tariff", "rounding"), to_money(0, decimals))
    is_inexact = any(piece.pool.inexact_terms for piece in played)
    parts["tariff" if is_inexact else "rounding"] = saving - sum(parts.values())
    return parts


def _closest(shared: SplitWithCosts, shares: dict[str, float], decimals: int) -> list[Group]:
    members = tuple(shared.split.shares)
    return [
        Group(
            members=list(named(members, flags)),
            cost=to_money(cost, decimals),
            excess=to_money(excess, decimals),
        )
        for flags, cost, excess in closest_to_leaving(
            shared.claims, in_order(members, shares), CLOSEST_GROUPS
        )
    ]


def _unfinished(played: Sequence[PeriodResult]) -> list[str]:
    return [
        f"In {piece.label} the budget ended before these shares were shown to be the fairest. They are "
        f"proven stable, and their rates of saving lie {100 * split.spread:.2f} points apart; in any stable "
        f"split they lie at least {100 * split.spread_lower_bound:.2f} apart. More rounds under [split] in "
        "pool.toml may narrow that."
        for piece in played
        if (split := piece.shared.split).shapley is None
        and not close_enough(split.spread, split.spread_lower_bound)
    ]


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

"""The reports of a study and a settlement, summed over a range's pieces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from peakpool import Pool, Settlement
from peakpool.allocation import Shared
from peakpool.engine.problem import idle_costs
from peakpool.money import to_money
from peakpool.pool import as_metered, exact_cost_of_best, problem_of
from peakpool.proof.generation import close_enough
from peakpool.ranges import added_up
from peakpool.settlement import Metered, realised_share
from schemas.results import Piece, SettlePiece, SettleReport, StudyReport
from tasks.collect import Collected
from tasks.folder import PoolFolder
from tasks.reports.bills import period_bill
from tasks.reports.split import RATE_DIGITS, split_report

IN_THE_GAME = {
    "energy tiers": "energy tiers are priced at the margin that the pool reaches",
    "demand tiers": "demand tiers are priced at the margin that the pool reaches",
    "minimum charge": "the minimum charge is left out",
    "export price above import price": "the export price is capped at the import price",
}
FAR_FROM_THE_BILL = Decimal("0.3")  # more than taxes and levies usually explain


@dataclass(frozen=True, eq=False)
class Played:
    """One piece's game and its split."""

    label: str
    pool: Pool
    shared: Shared


@dataclass(frozen=True, eq=False)
class Settled:
    played: Played
    metered: Metered
    hindsight: float
    settlement: Settlement


def study_report(pool: PoolFolder, readings: Collected, played: Sequence[Played]) -> StudyReport:
    decimals = pool.config.decimals
    warnings = []
    if any(piece.pool.inexact_terms for piece in played):
        exact = to_money(sum(exact_cost_of_best(piece.pool) for piece in played), decimals)
        warnings.append(
            f"Under the exact tariff, the schedule behind this study's total would cost {exact:,}."
        )
    return StudyReport(
        **_period_fields(pool, readings, played, warnings),
        pieces=[
            Piece(**dict(split_report(piece.shared.split, decimals)), period=piece.label) for piece in played
        ],
        folder=str(pool.out / "studies" / readings.label),
    )


def settle_report(
    pool: PoolFolder, readings: Collected, settled: Sequence[Settled], invoice_total: float | None
) -> SettleReport:
    """Each piece is a bill of its own, so amounts are rounded by piece and then added up."""
    decimals = pool.config.decimals
    settlements = [piece.settlement for piece in settled]
    bill = sum((settlement.bill for settlement in settlements), Decimal())
    invoiced = None if invoice_total is None else to_money(invoice_total, decimals)
    warnings = []
    if invoiced is not None and abs(invoiced - bill) > FAR_FROM_THE_BILL * abs(bill):
        warnings.append(
            f"The invoice total of {invoiced:,} is far from the {bill:,} that the tariff and the readings "
            "give. Check all three before you send anything."
        )
    idle, actual, hindsight = np.sum(
        [(piece.metered.idle, piece.metered.actual, piece.hindsight) for piece in settled], axis=0
    )
    return SettleReport(
        **_period_fields(pool, readings, [piece.played for piece in settled], warnings),
        bill=bill,
        invoice_total=invoiced,
        realised=round(realised_share(idle, actual, hindsight), RATE_DIGITS),
        invoices=_added([settlement.invoices for settlement in settlements]),
        lines={
            member: _added([settlement.lines[member] for settlement in settlements])
            for member in pool.config.member_ids
        },
        revision=0,  # the store numbers it
        pieces=[
            SettlePiece(
                **dict(split_report(piece.played.shared.split, decimals)),
                period=piece.played.label,
                bill=piece.settlement.bill,
                bill_lines=period_bill(as_metered(piece.played.pool)[0], decimals).lines,
                realised=round(piece.settlement.realised, RATE_DIGITS),
                invoices=piece.settlement.invoices,
            )
            for piece in settled
        ],
        folder=str(pool.out / "settlements" / readings.label),
    )


def _period_fields(
    pool: PoolFolder, readings: Collected, played: Sequence[Played], warnings: list[str]
) -> dict[str, Any]:
    decimals = pool.config.decimals
    whole = split_report(added_up([piece.shared for piece in played]), decimals)
    parts = [split_report(piece.shared.split, decimals) for piece in played]
    everyone = np.ones((1, len(pool.config.members)), dtype=bool)
    inexact = list(dict.fromkeys(term for piece in played for term in piece.pool.inexact_terms))
    if inexact:
        warnings = [f"In the game, {' and '.join(IN_THE_GAME[term] for term in inexact)}.", *warnings]
    return dict(whole) | {
        "inexact_terms": inexact,
        "marks": readings.marks,
        "total": sum(part.total for part in parts),
        "shares": _added([part.shares for part in parts]),
        "warnings": readings.warnings + whole.warnings + _unfinished(played) + warnings,
        "period": readings.label,
        "first_day": readings.priced.first,
        "last_day": readings.priced.last,
        "currency": pool.config.currency,
        "provisional": readings.provisional,
        "coalitions_solved": sum(len(piece.shared.claims.costs) + 1 for piece in played),
        "idle": sum(to_money(idle_costs(problem_of(piece.pool), everyone)[0], decimals) for piece in played),
    }


def _unfinished(played: Sequence[Played]) -> list[str]:
    return [
        f"In {piece.label} the budget ended before these shares were shown to be the fairest. They are "
        f"proven stable, and their rates of saving lie {100 * split.spread:.2f} points apart; in any stable "
        f"split they lie at least {100 * split.spread_lower_bound:.2f} apart. More rounds under [split] in "
        "pool.toml may narrow that."
        for piece in played
        if (split := piece.shared.split).shapley is None
        and not close_enough(split.spread, split.spread_lower_bound)
    ]


def _added(amounts: Sequence[Mapping[str, Decimal]]) -> dict[str, Decimal]:
    return {key: sum((part[key] for part in amounts), Decimal()) for key in amounts[0]}

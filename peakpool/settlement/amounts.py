"""The published amounts, under their keys in `result.json`: rounded by billing period, then added up."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from peakpool.allocation.fairness import STABLE_EXCESS
from peakpool.allocation.ranges import added_up
from peakpool.allocation.split import Split, SplitWithCosts, in_order
from peakpool.coalitions.game import named
from peakpool.coalitions.game_data import idle_costs
from peakpool.money import added, apportion, by_id, to_money
from peakpool.settlement.accounts import Account
from peakpool.settlement.invoices import battery_costs, tax_of
from peakpool.settlement.metered import realised_share
from peakpool.settlement.periods import (
    PeriodResult,
    SettlementResult,
    StudyResult,
    saving_sources,
    usual_splits,
)

RATE_DIGITS, ENERGY_DIGITS = 6, 3
CLOSEST_GROUPS = 5


def split_amounts(split: Split, decimals: int) -> dict[str, Any]:
    """A split in the currency's minor unit, with shares that add up to its total."""
    total, objection = to_money(split.total, decimals), split.shapley_worst_excess
    shares = apportion(split.shares, total, decimals)
    shapley = _rounded(split.shapley, decimals) if split.shapley else None
    return vars(split) | {
        "total": total,
        "shares": shares,
        "alone": _rounded(split.alone, decimals),
        "shapley": shares if split.rule == "shapley" else shapley,
        "shapley_worst_excess": None if objection is None else to_money(objection, max(decimals, 2)),
        "worst_excess": to_money(split.worst_excess, max(decimals, 2)),
        "spread": round(split.spread, RATE_DIGITS),
        "spread_lower_bound": round(split.spread_lower_bound, RATE_DIGITS),
    }


def settlement_amounts(
    results: Sequence[SettlementResult], members: Iterable[str], decimals: int
) -> dict[str, Any]:
    """A settlement's amounts. Each billing period is a bill of its own."""
    settlements = [result.settlement for result in results]
    costs = [battery_costs(result.metered, result.hindsight, result.exact) for result in results]
    lines = {member: added(each.lines.get(member, {}) for each in settlements) for member in members}
    invoices = by_id(each.invoices for each in settlements)
    return _range_amounts(results, added_up([result.allocation for result in results]), decimals) | {
        "bill": sum(each.bill for each in settlements),
        "realised": round(realised_share(*np.sum(costs, axis=0)), RATE_DIGITS),
        "invoices": invoices,
        "lines": lines,
        "fee": sum(each.fee for each in settlements),
        "tax": {member: tax_of(lines[member]) for member in invoices},
        "net": {member: amount - tax_of(lines[member]) for member, amount in invoices.items()},
    }


def study_amounts(results: Sequence[StudyResult], decimals: int) -> dict[str, Any]:
    """A study's amounts, with the usual splits beside them."""
    whole, usual = added_up([result.allocation for result in results]), {}
    splits = [usual_splits(each.period.game, each.allocation.split.total) for each in results]
    totals = [to_money(each.allocation.split.total, decimals) for each in results]
    for rule in splits[0]:
        parts, alone = [each[rule] for each in splits], whole.split.alone
        shares = {member: sum(part.get(member, 0.0) for part in parts) for member in alone}
        worst = _closest_groups(whole, shares, decimals)
        usual[rule] = {
            "shares": by_id(apportion(*pair, decimals) for pair in zip(parts, totals, strict=True)),
            "worst_excess": worst[0]["excess"] if worst else to_money(0, decimals),
            "worst_coalition": worst[0]["members"] if worst else [],
            "worse_off": [member for member in alone if shares[member] - alone[member] > STABLE_EXCESS],
        }
    return _range_amounts(results, whole, decimals) | {"usual_splits": usual}


def _range_amounts(results: Sequence[PeriodResult], whole: SplitWithCosts, decimals: int) -> dict[str, Any]:
    def summed(amounts: Iterable[Mapping[str, float]]) -> dict[str, Decimal]:
        return by_id(_rounded(each, decimals) for each in amounts)

    parts = [split_amounts(result.allocation.split, decimals) for result in results]
    total, shares = sum(part["total"] for part in parts), by_id(part["shares"] for part in parts)
    standalone, games = [each.standalone for each in results], [each.period.game for each in results]
    alone = summed({member: own.cost for member, own in each.items()} for each in standalone)
    alone_idle = summed({member: own.idle.total for member, own in each.items()} for each in standalone)
    savings = {member: alone[member] - paid for member, paid in by_id(each.pays for each in results).items()}
    inexact = list(dict.fromkeys(term for each in results for term in each.period.inexact_terms))
    idle_totals = [idle_costs(game, np.ones((1, len(game.members)), dtype=bool))[0] for game in games]
    idle = sum((to_money(cost, decimals) for cost in idle_totals), Decimal())

    # The sources add up to the saving. They come from the amounts as shown, so that a reader can follow.
    sources = added(_rounded(saving_sources(game), decimals) for game in games)
    by_batteries = sum(
        _saved_by_batteries(*each, decimals) for each in zip(results, idle_totals, strict=True)
    )
    sources["batteries"] = Decimal(by_batteries) - (sum(alone_idle.values()) - sum(alone.values()))
    sources["tariff"] = sources["rounding"] = to_money(0, decimals)
    sources["tariff" if inexact else "rounding"] = sum(savings.values(), Decimal()) - sum(sources.values())

    amounts, exact = split_amounts(whole.split, decimals), _exact_allocation(results)
    judged, assets = exact or whole, defaultdict(list)
    for asset, account in (pair for each in results for pair in each.accounts.assets.items()):
        assets[asset].append(account)
    common = [each.accounts.common_load for each in results if each.accounts.common_load]
    return amounts | {
        "total": total,
        "shares": shares,
        "shapley": shares if whole.split.rule == "shapley" else amounts["shapley"],
        "alone": by_id(part["alone"] for part in parts),
        "alone_idle": alone_idle,
        "alone_exact": alone,
        "idle": idle,
        "savings": savings,
        "saving_sources": sources,
        "inexact_terms": inexact,
        "closest_to_leaving": _closest_groups(judged, judged.split.shares, decimals),
        "exact": exact and split_amounts(exact.split, decimals),
        "kwh": _drawn_kwh(results),
        "assets": {asset: _account(own, -1, decimals) for asset, own in sorted(assets.items())},
        "common_load": _account(common, 1, decimals) if common else None,
        "coalitions_solved": sum(len(result.allocation.constraints.costs) + 1 for result in results),
    }


def _saved_by_batteries(result: PeriodResult, idle: float, decimals: int) -> Decimal:
    """What the split's total is below the pool's cost at rest: under the exact tariff, or else the game's."""
    total = result.allocation.split.total
    if result.exact:
        idle, total = result.exact.idle, sum(result.exact.shares.values())
    return to_money(idle, decimals) - to_money(total, decimals)


def _exact_allocation(results: Sequence[PeriodResult]) -> SplitWithCosts | None:
    """The split of the exact table, if a game left terms out and every such table was listed."""
    parts = [each.exact.allocation if each.exact else each.allocation for each in results]
    listed = [part for part in parts if part]
    return added_up(listed) if any(each.exact for each in results) and len(listed) == len(parts) else None


def _drawn_kwh(results: Sequence[PeriodResult]) -> dict[str, float]:
    """What each member drew through its own meter."""
    drawn_kwh: dict[str, float] = defaultdict(float)
    for period in (each.period for each in results):
        for member in period.members:
            drawn_kwh[member] += period.net_kw[member].clip(lower=0).sum() * period.terms.step_hours
    return {member: round(drawn_kwh[member], ENERGY_DIGITS) for member in sorted(drawn_kwh)}


def _account(accounts: Sequence[Account], sign: int, decimals: int) -> dict[str, Any]:
    """The periods' accounts as one. Its `amount` is the cost, or with a sign of -1 what was earned."""
    amounts = by_id(
        apportion(
            {member: sign * each.cost * part for member, part in each.parts.items()},
            to_money(sign * each.cost, decimals),
            decimals,
        )
        for each in accounts
    )
    kwh = {member: sum(each.kwh * each.parts.get(member, 0) for each in accounts) for member in amounts}
    return {
        "kwh": round(sum(kwh.values()), ENERGY_DIGITS),
        "amount": sum(amounts.values()),
        "members": {
            member: {"kwh": round(kwh[member], ENERGY_DIGITS), "amount": amounts[member]}
            for member in amounts
        },
    }


def _closest_groups(whole: SplitWithCosts, shares: dict[str, float], decimals: int) -> list[dict[str, Any]]:
    """The solved coalitions with the highest excess under these shares, each with its cost."""
    solved = whole.constraints
    excess = solved.coalitions @ in_order(solved.members, shares) - solved.costs
    # Many are often level. Then the smallest come first, as they would find it easiest to agree.
    ranked = np.lexsort((solved.coalitions.sum(axis=1), -excess.round(3)))
    return [
        {
            "members": named(solved.members, solved.coalitions[row]),
            "cost": to_money(solved.costs[row], decimals),
            "excess": to_money(excess[row], decimals),
        }
        for row in ranked[:CLOSEST_GROUPS]
    ]


def _rounded(amounts: Mapping[str, float], decimals: int) -> dict[str, Decimal]:
    return {key: to_money(amount, decimals) for key, amount in amounts.items()}

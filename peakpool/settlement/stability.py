"""Whether anyone would gain by leaving, by what members really pay: who, by how much, and why."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from peakpool.allocation.fairness import STABLE_EXCESS
from peakpool.allocation.split import ROUNDING_EXCESS
from peakpool.calendar.membership import Membership
from peakpool.coalitions.period_data import BOTH_WAYS, EARLIER_PEAK, PART_OF_THE_YEAR
from peakpool.money import by_id, to_money
from peakpool.settlement.capacity import peak_statuses
from peakpool.settlement.invoices import part_of_the_tariff
from peakpool.settlement.metered import NOTHING
from peakpool.settlement.periods import PeriodResult, SettlementResult

BATTERY_LOSS, FIXED_CHARGE = "battery loss", "fixed charge"  # causes, besides a game's inexact terms
# The lines that stand against the cost alone, besides the part of the tariff. A member would have taxes and
# a catch-up alone too, and the promise of stability is made before the fee.
COMPARED_LINES = ("battery_result", "own_wear", "invoice_adjustment", "rounding")


def stability(
    results: Sequence[PeriodResult], amounts: dict[str, Any], membership: Membership, decimals: int
) -> dict[str, Any]:
    """The keys `stable` and `worse_off` of `result.json`, for the published `amounts`."""
    pools = [result for result in results if len(result.period.members) > 1]
    worse_off = _worse_off(pools, amounts, membership, decimals)
    groups_stay = _groups_stay(pools, amounts)
    if worse_off or groups_stay is False:
        return {"stable": False, "worse_off": worse_off}
    is_lifted = "lines" in amounts and above_alone_by_invoice(amounts["lines"], amounts["alone_exact"])
    # The exact table is without the batteries' loss. It holds still if every group gains more by staying.
    loss = sum(amount for result in pools for amount in _battery_losses(result).values())
    margin = max(-amounts["exact"]["worst_excess"], 0) if amounts["exact"] else 0
    is_in_doubt = is_lifted or loss > margin
    return {"stable": None if is_in_doubt else groups_stay, "worse_off": []}


def _groups_stay(pools: Sequence[PeriodResult], amounts: dict[str, Any]) -> bool | None:
    """Whether no group gains by leaving. None where groups have costs only at the pool's prices."""
    if not (pools and amounts["inexact_terms"]):
        return bool(amounts["rule"] != "least-core")
    if not (exact := amounts["exact"]):
        exacts = [result.exact for result in pools if result.exact]
        loss = sum(sum(each.shares.values()) - sum(each.alone.values()) for each in exacts)
        return False if loss > STABLE_EXCESS and sum(amounts["savings"].values()) < 0 else None
    # Not by the rule: over a range, one month's empty core can be outweighed by the others.
    rounding = ROUNDING_EXCESS * len(pools)
    if float(exact["worst_excess"]) <= rounding:
        return True
    return False if amounts["closest_to_leaving"][0]["excess"] > rounding else None


def _worse_off(
    pools: Sequence[PeriodResult], amounts: dict[str, Any], membership: Membership, decimals: int
) -> list[dict[str, Any]]:
    """The members who pay more than alone.

    That is by: its battery's loss, plus the fixed charge that its cost alone holds for days outside its stay,
    less its saving.
    """
    terms, rounding = terms_at_work(pools), Decimal(len(pools)).scaleb(-decimals)
    extras = {
        BATTERY_LOSS: by_id(_battery_losses(result) for result in pools),
        FIXED_CHARGE: by_id(_fixed_outside_stay(result, membership, decimals) for result in pools),
    }
    worse_off = []
    for member, saving in amounts["savings"].items():
        own = {cause: each[member] for cause, each in extras.items() if each.get(member)}
        # In a game that holds the whole tariff, only rounding makes a saving negative.
        amount = sum(own.values()) - (saving if terms else max(saving, 0))
        if amount > rounding:
            causes = [*(terms if saving < 0 else []), *own]
            worse_off.append({"member": member, "amount": amount, "causes": causes})
    return worse_off


def terms_at_work(results: Sequence[PeriodResult]) -> list[str]:
    """The inexact terms that can have made the pool dearer than its parts, without those that lay idle."""
    terms = [term for result in results for term in result.period.inexact_terms]
    at_work = [term for result in results if result.exact for term in _at_work(result)]
    return list(dict.fromkeys(at_work or terms))


def _at_work(result: PeriodResult) -> list[str]:
    period, peaks = result.period, peak_statuses(result.period, result.grid_kw)
    charges = [term.for_a_group().charge for terms in period.span.periods for term in terms.demand]
    applies = {
        "minimum charge": any(line.kind == "minimum" for line in period.exact_bill(result.grid_kw).lines),
        "agreed capacity": any(peak.capacity_cost > NOTHING for peak in peaks),
        "demand tiers": any(charge.tiers for charge in charges),  # other than a price above that capacity
        "export price above import price": bool(period.game.batteries) or (period.game.load_kw < 0).any(),
        EARLIER_PEAK: any(peak.is_yearly and not peak.is_new for peak in peaks),
        BOTH_WAYS: False,  # groups have their part of it too
        PART_OF_THE_YEAR: not all(days.any(axis=1).all() for days in period.exact.paying_days),
    }
    return [term for term in period.inexact_terms if applies.get(term, True)]


def above_alone_by_invoice(
    lines: Mapping[str, Mapping[str, Decimal]], alone: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """By how much a part of the difference to the utility's invoice lifts a member above its cost alone."""
    above = {
        member: sum((own[name] for name in COMPARED_LINES), part_of_the_tariff(own)) - alone[member]
        for member, own in lines.items()
        if own.get("invoice_adjustment", 0) > 0
    }
    return {member: amount for member, amount in above.items() if amount > 0 and len(lines) > 1}


def _battery_losses(result: PeriodResult) -> dict[str, Decimal]:
    """What each owner bears of the batteries' loss. Alone, it could have let its battery rest."""
    lines = result.settlement.lines if isinstance(result, SettlementResult) else {}
    return {member: own["battery_result"] for member, own in lines.items() if own["battery_result"] > 0}


def _fixed_outside_stay(result: PeriodResult, membership: Membership, decimals: int) -> dict[str, Decimal]:
    """By member, the fixed charge for the other days of the billing periods in which it joined or left."""
    if result.period.has_a_yearly_charge:  # its cost alone has only its own days
        return {}
    outside = dict.fromkeys(result.period.members, 0.0)
    for terms in result.period.span.periods:
        for member in membership.among(outside, terms.priced):
            outside[member] += terms.fixed * (
                1 - membership.days_of(member, terms.priced).days / terms.priced.days
            )
    return {member: to_money(amount, decimals) for member, amount in outside.items()}

"""Whether the game's stable shares are still stable as what members really pay, and who is worse off."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from peakpool.calendar.membership import Membership
from peakpool.money import by_id, to_money
from peakpool.settlement.periods import PeriodResult, SettlementResult

BATTERY_LOSS, FIXED_CHARGE = "battery loss", "fixed charge"  # causes, besides a game's inexact terms


def stability(
    results: Sequence[PeriodResult], amounts: dict[str, Any], membership: Membership, decimals: int
) -> dict[str, Any]:
    """The keys `stable` and `worse_off` of `result.json`, for the published `amounts`.

    A member pays more than alone by: its battery's loss, plus the fixed charge that its cost alone holds for
    days outside its stay, less its saving. Taxes count for nothing, as it would pay some alone too.
    """
    pools = [result for result in results if len(result.period.members) > 1]
    terms, rounding = amounts["inexact_terms"], Decimal(len(results)).scaleb(-decimals)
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
    if worse_off or amounts["rule"] == "least-core":
        return {"stable": False, "worse_off": worse_off}
    is_lifted = "lines" in amounts and above_alone_by_invoice(amounts["lines"], amounts["alone_exact"])
    is_in_doubt = pools and (terms or extras[BATTERY_LOSS] or is_lifted)
    return {"stable": None if is_in_doubt else True, "worse_off": []}


def above_alone_by_invoice(
    lines: Mapping[str, Mapping[str, Decimal]], alone: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """By how much each invoice with a part of the utility's taxes and levies is above the cost alone."""
    above = {
        member: sum(own.values()) - alone[member]
        for member, own in lines.items()
        if own["invoice_adjustment"] > 0
    }
    return {member: amount for member, amount in above.items() if amount > 0 and len(lines) > 1}


def _battery_losses(result: PeriodResult) -> dict[str, Decimal]:
    """What each owner bears of the batteries' loss. Alone, it could have let its battery rest."""
    lines = result.settlement.lines if isinstance(result, SettlementResult) else {}
    return {member: own["battery_result"] for member, own in lines.items() if own["battery_result"] > 0}


def _fixed_outside_stay(result: PeriodResult, membership: Membership, decimals: int) -> dict[str, Decimal]:
    terms = result.period.terms
    return {
        member: to_money(
            terms.fixed * (1 - membership.days_of(member, terms.priced).days / terms.priced.days), decimals
        )
        for member in result.period.members
    }

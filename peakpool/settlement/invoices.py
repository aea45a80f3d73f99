"""From the real bill and its split to an invoice for each member, line by line."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from peakpool.allocation.split import Split
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.money import added, apportion, share_out, to_money
from peakpool.settlement.exact_split import ExactSplit
from peakpool.settlement.fee import Fee
from peakpool.settlement.metered import NOTHING, MeteredCosts, realised_share
from peakpool.tariffs.billing import rounded_totals

LEVY, TAX = "levy: ", "tax: "  # before its name, as the key of a line

ByMember = dict[str, Decimal]


@dataclass(frozen=True, kw_only=True)
class Settlement:
    """The `invoices` and their `lines`. They add up to the `bill`, or the utility's invoice, plus the `fee`.

    All three include taxes. `split` is the game's, and `exact` that of the exact tariff's table, if any.
    `alone` is each member's exact cost on its own, before taxes.
    """

    bill: Decimal
    realised: float
    split: Split
    lines: dict[str, dict[str, Decimal]]
    invoices: dict[str, Decimal]
    fee: Decimal = Decimal()
    alone: dict[str, float] = field(default_factory=dict)
    exact: Split | None = None


def part_of_the_tariff(lines: Mapping[str, Decimal]) -> Decimal:
    """What a member pays of the period's charges: the amount that stands against its cost alone."""
    levies = (amount for name, amount in lines.items() if name.startswith(LEVY))
    return sum(levies, lines["share"] + lines["tariff_adjustment"])


def tax_of(lines: Mapping[str, Decimal]) -> Decimal:
    return sum((amount for name, amount in lines.items() if name.startswith(TAX)), 0 * lines["share"])


def battery_costs(
    metered: MeteredCosts, hindsight: float, exact: ExactSplit | None
) -> tuple[float, float, float]:
    """The pool's cost with its batteries at rest, as they ran, and with hindsight."""
    return (exact.idle, exact.actual, exact.hindsight) if exact else (metered.idle, metered.actual, hindsight)


def invoice(
    metered: MeteredCosts,
    hindsight: float,
    split: Split,
    exact: ExactSplit | None,
    *,
    invoice_total: float | None,
    fee: Fee | None,
    decimals: int,
) -> Settlement:
    """Each member's invoice. A line is there only if the pool has a use for it."""
    period = metered.period
    totals = [rounded_totals(each, decimals) for each in period.bills]
    billed_net, taxes = sum((net for net, _ in totals), Decimal()), added(taxes for _, taxes in totals)
    billed = sum(taxes.values(), billed_net)
    rates = {line.name: line.price or 0.0 for line in period.bill.lines if line.kind == "tax"}
    due_net, adjustment = billed_net, 0.0
    if invoice_total is not None:
        difference = to_money(invoice_total, decimals) - billed
        for name, rate in rates.items():
            taxes[name] += to_money(float(difference) * rate / (1 + sum(rates.values())), decimals)
        due_net = billed + difference - sum(taxes.values())
        adjustment = invoice_total - float(sum(taxes.values())) - period.bill.net

    lines = _net_lines(metered, split, exact, adjustment, billed_net, due_net, decimals)
    alone = exact.alone if exact else split.alone
    fees = fees_of(fee, period, lines, alone, decimals) if fee else {}
    fee_net = sum(fees.values(), to_money(0, decimals))
    for member, amount in fees.items():
        lines[member]["fee"] = amount
    net = {member: float(sum(own.values())) for member, own in lines.items()}
    fee_taxes = {name: to_money(float(fee_net) * rate, decimals) for name, rate in rates.items()}
    for name, rate in rates.items():
        own_tax = {member: amount * rate for member, amount in net.items()}
        for member, amount in _to_total(own_tax, taxes[name] + fee_taxes[name], decimals).items():
            lines[member][TAX + name] = amount
    return Settlement(
        bill=billed,
        realised=realised_share(*battery_costs(metered, hindsight, exact)),
        split=split,
        lines=lines,
        invoices={member: sum(own.values(), Decimal()) for member, own in lines.items()},
        alone=alone,
        fee=sum(fee_taxes.values(), fee_net),
        exact=exact.allocation.split if exact and exact.allocation else None,
    )


def _net_lines(
    metered: MeteredCosts,
    split: Split,
    exact: ExactSplit | None,
    adjustment: float,
    billed_net: Decimal,
    due_net: Decimal,
    decimals: int,
) -> dict[str, dict[str, Decimal]]:
    """By member, its share, and its part of each thing that the game leaves out of the bill before taxes."""
    period, wear = metered.period, metered.by_owner(metered.wear)
    charges = period.exact_bill(period.grid_kw).total
    remainder = exact.actual - sum(exact.shares.values()) if exact else metered.actual - split.total
    causes = _positive({name: np.sign(remainder) * effect for name, effect in metered.effect.items()})
    parts = {
        "share": split.shares,
        "battery_result": metered.by_owner(_in_proportion(remainder, causes or metered.capacity_kwh)),
        "own_wear": {member: -amount for member, amount in wear.items()},
        "tariff_adjustment": by_shares(charges - metered.actual + sum(metered.wear.values()), split),
    }
    if exact:
        parts["tariff_adjustment"] = {
            member: exact.shares[member] - split.shares[member] for member in split.shares
        }
    if period.has_a_yearly_charge:
        parts["catch_up"] = _catch_up(period, period.bill.net - charges)
    parts["invoice_adjustment"] = by_shares(adjustment, split, exact)
    whole = {member: sum(part.get(member, 0.0) for part in parts.values()) for member in split.shares}

    # A line that is shared out is rounded as the invoices are, so that it adds up to its own total too.
    totals = {
        name: to_money(sum(part.values()), decimals) for name, part in parts.items() if name != "own_wear"
    }
    totals["share"], totals["invoice_adjustment"] = to_money(split.total, decimals), due_net - billed_net
    rounded = {name: share_out(parts[name], total, decimals) for name, total in totals.items()}
    rounded["own_wear"] = {member: to_money(-amount, decimals) for member, amount in wear.items()}
    if exact:  # so that rounding twice lifts nobody above its cost alone
        pays = apportion(exact.shares, to_money(sum(exact.shares.values()), decimals), decimals)
        rounded["tariff_adjustment"] = {member: pays[member] - rounded["share"][member] for member in pays}
    levies, lines = _levies(period, decimals), {}
    for member, amount in share_out(whole, due_net, decimals).items():
        own = {name: rounded[name].get(member, to_money(0, decimals)) for name in parts}
        own_levies = {LEVY + name: by_member[member] for name, by_member in levies.items()}
        share = own.pop("share") - sum(own_levies.values())
        own = {"share": share, **own_levies, **own}
        lines[member] = own | {"rounding": amount - sum(own.values())}
    return lines


def _catch_up(period: BillingPeriodData, total: float) -> dict[str, float]:
    """By what each member added to the peak, but by energy as far as a new tier would have come anyway."""
    drawn_kwh, exact, of_the_tier = _drawn_kwh(period), period.exact, 0.0
    if any(line.quantity is None for line in exact.catch_up(period.grid_kw)):  # the tier has changed
        of_the_tier = sum(line.amount for line in exact.catch_up(period.grid_kw, at_the_old_peak=True))
    by_peak = _in_proportion(total - of_the_tier, _positive(period.added_kw) or drawn_kwh)
    by_energy = _in_proportion(of_the_tier, drawn_kwh)
    return {member: amount + by_peak.get(member, 0.0) for member, amount in by_energy.items()}


def _levies(period: BillingPeriodData, decimals: int) -> dict[str, ByMember]:
    """By name, each member's part of a levy, by the energy that it drew. The game's shares include these."""
    totals = added(
        {line.name: to_money(line.amount, decimals) for line in each.lines if line.kind == "levy"}
        for each in period.bills
    )
    drawn_kwh = _drawn_kwh(period) if totals else {}
    return {
        name: apportion(_in_proportion(float(total), drawn_kwh), total, decimals)
        for name, total in totals.items()
    }


def fees_of(
    fee: Fee,
    period: BillingPeriodData,
    lines: Mapping[str, Mapping[str, Decimal]],
    alone: Mapping[str, float],
    decimals: int,
) -> ByMember:
    """Each member's fee before taxes, for the billing periods in which it was in the pool."""
    lengths = np.array([terms.priced.days / terms.billing.days for terms in period.span.periods])
    fees = {}
    for member, present in zip(period.members, period.exact.present.T, strict=True):
        saving = to_money(alone[member], decimals) - part_of_the_tariff(lines[member])
        fees[member] = to_money(fee.amount(lengths[present].sum(), float(saving)), decimals)
    return fees


def _drawn_kwh(period: BillingPeriodData) -> dict[str, float]:
    """What each member drew, with its slices. Where none drew anything, all count the same."""
    drawn_kwh = period.metered_kw.clip(lower=0).sum() * period.terms.step_hours
    return {member: float(drawn_kwh[member]) if drawn_kwh.any() else 1.0 for member in period.members}


def _to_total(amounts: Mapping[str, float], total: Decimal, decimals: int) -> ByMember:
    """Amounts that are stretched to a total, as when a year's months had different rates, and rounded."""
    missing = _in_proportion(
        float(total) - sum(amounts.values()), {m: abs(a) + NOTHING for m, a in amounts.items()}
    )
    return apportion(
        {member: amount + missing[member] for member, amount in amounts.items()}, total, decimals
    )


def by_shares(amount: float, split: Split, exact: ExactSplit | None = None) -> dict[str, float]:
    """An amount divided in proportion to the positive shares, or equally if there are none."""
    shares = exact.shares if exact else split.shares
    return _in_proportion(amount, _positive(shares) or dict.fromkeys(shares, 1.0))


def _positive(amounts: Mapping[str, float]) -> dict[str, float]:
    return {member: amount for member, amount in amounts.items() if amount > NOTHING}


def _in_proportion(amount: float, weights: Mapping[str, float]) -> dict[str, float]:
    whole = sum(weights.values())
    return {member: amount * weight / whole for member, weight in weights.items()}

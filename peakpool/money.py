"""From the solver's floats to amounts that can be invoiced."""

import math
from collections.abc import Iterable, Mapping
from decimal import ROUND_HALF_UP, Decimal

# Digits below the minor unit that count. Beyond them lies noise, which must not decide a tie.
TRUSTED_DIGITS = 3

LARGEST_DRIFT = 25  # minor units: what rounding two lines of each month of a year can add up to
LARGEST_COST = 1e13  # beyond it a float cannot hold the cents


def to_money(amount: float, decimals: int = 2) -> Decimal:
    """Round to the minor unit, halves away from zero."""
    steady = Decimal(f"{amount:.{decimals + 6}f}")  # a float can land just short of an exact half
    return steady.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP) + 0  # adding turns -0 into 0


def apportion(amounts: Mapping[str, float], total: Decimal, decimals: int = 2) -> dict[str, Decimal]:
    """Round amounts so that they add up to their rounded total: by largest remainder, ties by id."""
    units = {member: round(amount * 10**decimals, TRUSTED_DIGITS) for member, amount in amounts.items()}
    whole = {member: math.floor(value) for member, value in units.items()}
    leftover = int(total.scaleb(decimals)) - sum(whole.values())
    if not 0 <= leftover <= len(whole):
        raise ArithmeticError(f"Amounts that come to {sum(amounts.values())} cannot be rounded to {total}.")
    ranked = sorted(whole, key=lambda member: (round(whole[member] - units[member], TRUSTED_DIGITS), member))
    for member in ranked[:leftover]:
        whole[member] += 1
    return {member: Decimal(whole[member]).scaleb(-decimals) for member in sorted(whole)}


def share_out(amounts: Mapping[str, float], total: Decimal, decimals: int = 2) -> dict[str, Decimal]:
    """`apportion`, for a total that is a sum of rounded amounts, and so may be a few minor units off."""
    missing = float(total) - sum(amounts.values())
    if abs(missing) > 10**-decimals * LARGEST_DRIFT:
        raise ArithmeticError(f"Amounts that come to {sum(amounts.values())} cannot be rounded to {total}.")
    if abs(missing) > 10**-decimals * 0.501:
        amounts = {member: amount + missing / len(amounts) for member, amount in amounts.items()}
    return apportion(amounts, total, decimals)


def added(amounts: Iterable[Mapping[str, Decimal]]) -> dict[str, Decimal]:
    """The sums by key, in the order in which the keys first come."""
    total: dict[str, Decimal] = {}
    for part in amounts:
        for key, amount in part.items():
            total[key] = total.get(key, 0) + amount
    return total


def by_id(amounts: Iterable[Mapping[str, Decimal]]) -> dict[str, Decimal]:
    """The sums by member, sorted by id."""
    return dict(sorted(added(amounts).items()))

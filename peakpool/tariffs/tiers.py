"""Prices that change with the quantity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

from peakpool.arguments import require_numbers
from peakpool.errors import InputError

LARGEST_PRICE = 1e10  # in any currency; past it, a bill would outgrow what a float holds to the cent


@dataclass(frozen=True, kw_only=True)
class Tier:
    """The price of what lies above a threshold. Of several thresholds, the lowest counts.

    Those in kWh are on the billing period's whole energy. `per_kw` is per kW of the highest billed demand.
    """

    price: float
    above_kw: float | None = None
    above_kwh: float | None = None
    above_kwh_per_day: float | None = None
    above_kwh_per_kw: float | None = None
    above_kwh_per_kw_day: float | None = None

    def __post_init__(self) -> None:
        require_numbers(self)
        given = thresholds(self).values()
        if not (given and all(0 < value < math.inf for value in given) and abs(self.price) < LARGEST_PRICE):
            raise InputError(
                "A tier needs a price and a threshold above zero, such as above_kwh or above_kw."
            )


@dataclass(frozen=True)
class Block:
    """The part of a quantity that falls in one tier. The base price is tier 1."""

    tier: int
    quantity: float
    price: float


def thresholds(tier: Tier) -> dict[str, float]:
    """A tier's thresholds that are set, by their keys."""
    values = {field.name: getattr(tier, field.name) for field in fields(tier) if field.name != "price"}
    return {key: value for key, value in values.items() if value is not None}


def check_tiers(tiers: Sequence[Tier], of_demand: bool) -> None:
    """Refuse tiers in the wrong unit, or whose thresholds do not rise."""
    if any((key == "above_kw") != of_demand for tier in tiers for key in thresholds(tier)):
        raise InputError(
            "The tiers of a demand charge start above_kw, and those of an energy price above_kwh."
        )
    for lower, upper in pairwise(map(thresholds, tiers)):
        if len(lower) == 1 and lower.keys() == upper.keys() and max(upper.values()) <= max(lower.values()):
            raise InputError("A tier starts no higher than the one before. Give rising totals, not widths.")


def blocks(price: float, tiers: Sequence[Tier], quantity: float, days: int, demand_kw: float) -> list[Block]:
    """The tiers that the quantity reaches. The last one is its margin."""
    scale = {
        "above_kwh_per_day": days,
        "above_kwh_per_kw": demand_kw,
        "above_kwh_per_kw_day": demand_kw * days,
    }
    starts = [0.0]
    for tier in tiers:
        start = min(value * scale.get(key, 1) for key, value in thresholds(tier).items())
        starts.append(max(start, starts[-1]))
    prices = [price, *(tier.price for tier in tiers)]
    widths = [min(quantity, end) - start for start, end in pairwise([*starts, math.inf])]
    reached = [Block(n + 1, width, prices[n]) for n, width in enumerate(widths) if width > 0]
    return reached or [Block(1, quantity, price)]

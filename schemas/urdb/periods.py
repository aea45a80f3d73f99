"""URDB's numbered periods: which hours each has, and its tiers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from peakpool import InputError, Tier
from peakpool.arrays import Flags
from schemas.urdb.fields import Step

UNBOUNDED = 1e30  # "no limit" is written as 1e38, as 0, or not at all
ENERGY_UNITS = {
    "kwh": "above_kwh",
    "kwh daily": "above_kwh_per_day",
    "kwh/kw": "above_kwh_per_kw",
    "kwh/kw daily": "above_kwh_per_kw_day",
}


def used_periods(
    field: str, structure: list[list[Step]], schedule: NDArray[np.int64]
) -> Iterator[tuple[int, list[Step], Flags]]:
    """Each period that the schedule points at, with its tiers and its flags by [month, weekend, hour]."""
    for number in np.unique(schedule).tolist():
        if not (0 <= number < len(structure) and structure[number]):
            month, weekend, hour = np.argwhere(schedule == number)[0]
            raise InputError(
                f"{field}: the schedule points at period {number} (first in month {month + 1}, on a "
                f"{'weekend' if weekend else 'weekday'} at {hour:02}:00), but there is no such period with a "
                f"price among the {len(structure)} listed, which count from 0. Add it, or correct that."
            )
        yield number, structure[number], schedule == number


def demand_prices(
    place: str, steps: list[Step], kw_per_unit: float, warnings: list[str]
) -> tuple[float, list[Tier]]:
    """The base price per kW, and the tiers above it."""
    ends = [{"above_kw": end * kw_per_unit} if (end := _end(step)) else {} for step in steps]
    return _tiered(
        place,
        [(_price(place, step, warnings) / kw_per_unit, end) for step, end in zip(steps, ends, strict=True)],
    )


def require_units(field: str, periods: Mapping[int, list[Step]]) -> None:
    """A max without a unit is in kWh. But where the rate has another unit, that one may be meant."""
    units = {step.unit for steps in periods.values() for step in steps if step.unit}
    others = sorted(unit for unit in units if unit.strip().lower() != "kwh")
    for number, steps in periods.items():
        for n, step in enumerate(steps[:-1]):  # the last tier has no end
            if others and _end(step) and not step.unit:
                raise InputError(
                    f"{field}[{number}][{n}]: this tier has a max but no unit, and another is in "
                    f"{others[0]!r}. Add its unit, as the rate sheet gives it."
                )


def energy_prices(
    place: str, steps: list[Step], adder: float, warnings: list[str]
) -> tuple[float, list[Tier]]:
    """A kWh/kW tier that is followed by kWh steps only heads them: they divide its block, and end with it."""
    keys = [_threshold_key(place, step, warnings) for step in steps]
    ends = [{key: end} if (end := _end(step)) else {} for step, key in zip(steps, keys, strict=True)]
    block_end: dict[str, float] = {}
    priced = []
    for n, step in enumerate(steps):
        if "per_kw" in keys[n]:
            block_end = ends[n]
            if n + 2 < len(steps) and "per_kw" not in keys[n + 1]:
                if step.price not in (0, steps[n + 1].price):
                    warnings.append(
                        f"{place}[{n}]: this tier heads the kWh steps after it, so its own rate is unused."
                    )
                continue
        priced.append((_price(place, step, warnings) + adder, ends[n] | block_end))
    return _tiered(place, priced)


def _tiered(place: str, priced: Sequence[tuple[float, dict[str, float]]]) -> tuple[float, list[Tier]]:
    """From prices with the thresholds at which they end, to prices with those at which they start."""
    if not all(end for _, end in priced[:-1]):
        raise InputError(
            f"{place}: a tier before the last has no max, so the next would never start. Give it one."
        )
    return priced[0][0], [Tier(price=price, **end) for (_, end), (price, _) in pairwise(priced)]


def _end(step: Step) -> float | None:
    return step.max if step.max and step.max < UNBOUNDED else None


def _price(place: str, step: Step, warnings: list[str]) -> float:
    if step.rate is None:
        warnings.append(f"{place}: a tier has no rate, and is billed as if that were 0.")
    return step.price


def _threshold_key(place: str, step: Step, warnings: list[str]) -> str:
    unit = (step.unit or "kWh").strip().lower()
    if "kva" in unit:
        warnings.append(
            f"{place}: kW readings do not give kVA, so its tiers are sized at a power factor of 1."
        )
        unit = unit.replace("kva", "kw")
    if unit not in ENERGY_UNITS and _end(step):
        raise InputError(
            f"{place}: peakpool cannot bill tiers whose unit is {step.unit!r}. "
            "Restate them in kWh, kWh daily, kWh/kW or kWh/kW daily."
        )
    return ENERGY_UNITS.get(unit, "above_kwh")

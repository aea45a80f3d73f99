"""From a URDB rate to a tariff: its energy prices, exports, and fixed and minimum charges."""

from typing import Any

import numpy as np

from peakpool import EnergyPrice, InputError, Tariff, Tier
from peakpool.calendar.windows import ALL_MONTHS, Timetable
from peakpool.errors import located
from peakpool.tariffs.tariff import thresholds
from schemas.urdb.demand import demand_charges
from schemas.urdb.fields import Rate, RateTier, read_fields, tier_price, to_tiers, used_periods

ENERGY_UNITS = {
    "kwh": "above_kwh",
    "kwh daily": "above_kwh_per_day",
    "kwh/kw": "above_kwh_per_kw",
    "kwh/kw daily": "above_kwh_per_kw_day",
}
NET_METERING, HOURLY, SELL_ALL = "net metering", "net billing hourly", "buy all sell all"
EXPORT_RULES = (NET_METERING, "net billing instantaneous", HOURLY, SELL_ALL)


def urdb_tariff(document: Any, own_export_price: bool = False) -> tuple[Tariff, list[str]]:
    """The tariff of a rate's JSON, and warnings. With `own_export_price`, the caller prices exports."""
    rate = read_fields(document)
    export_rule = _export_rule(rate)
    energy = _energy(rate, None if own_export_price else export_rule)
    by_demand = any("per_kw" in key for rule in energy for tier in rule.tiers for key in thresholds(tier))
    demand = demand_charges(rate, by_demand)
    if rate.fixedchargeeaaddl:
        rate.warn("fixedchargeeaaddl: a pool is billed as one meter, so further meters are not charged.")
    fixed = _amount(rate, "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge")
    minimum = _minimum(rate, 12 * fixed[0] + 365 * fixed[1])
    tariff = Tariff(
        energy=energy,
        demand=demand,
        hourly_netting=export_rule == HOURLY,
        fixed_per_period=fixed[0],
        fixed_per_day=fixed[1],
        minimum_per_period=minimum[0],
        minimum_per_day=minimum[1],
    )
    return tariff, list(dict.fromkeys(rate.warnings))


def _energy(rate: Rate, export_rule: str | None) -> list[EnergyPrice]:
    field = "energyratestructure"
    schedule = np.stack([rate.energyweekdayschedule, rate.energyweekendschedule], axis=1)
    adders = np.array(rate.fueladjustmentsmonthly or [0.0] * len(ALL_MONTHS))
    periods = list(used_periods(field, rate.energyratestructure, schedule))
    _require_units(field, {number: steps for number, steps, _ in periods})
    rules = []
    for number, steps, flags in periods:
        place, in_use = f"{field}[{number}]", flags.any(axis=(1, 2))
        if len(steps) > 1 and not flags[in_use].all():
            rate.warn(
                f"{field}: in a month with several periods, the tiers go by the month's whole energy, and "
                "each period has its part of every tier. Check this against the rate sheet."
            )
        for adder in np.unique(adders[in_use]).tolist():
            price, tiers = _energy_prices(rate, place, steps, adder)
            name, hours = f"period {number}", Timetable(flags & (adders == adder)[:, None, None])
            sell_price = _sell_price(rate, steps, export_rule)
            with located(place):
                rules.append(EnergyPrice(price, name=name, hours=hours, tiers=tiers, export_price=sell_price))
    return rules


def _require_units(field: str, periods: dict[int, list[RateTier]]) -> None:
    """Refuse a tier's max without a unit where the rate has another unit than kWh, which may be meant."""
    units = {step.unit for steps in periods.values() for step in steps if step.unit}
    others = sorted(unit for unit in units if unit.strip().lower() != "kwh")
    for number, steps in periods.items():
        for n, step in enumerate(steps[:-1]):  # the last tier has no end
            if others and step.end and not step.unit:
                raise InputError(
                    f"{field}[{number}][{n}]: this tier has a max but no unit, and another is in "
                    f"{others[0]!r}. Add its unit, as the rate sheet gives it."
                )


def _energy_prices(rate: Rate, place: str, steps: list[RateTier], adder: float) -> tuple[float, list[Tier]]:
    """The base price per kWh, and the tiers above it.

    A kWh/kW tier that is followed by kWh steps only heads them: they divide its block, and end with it.
    """
    keys = [_threshold_key(rate, place, step) for step in steps]
    ends = [{key: end} if (end := step.end) else {} for step, key in zip(steps, keys, strict=True)]
    block_end: dict[str, float] = {}
    priced = []
    for n, step in enumerate(steps):
        if "per_kw" in keys[n]:
            block_end = ends[n]
            if n + 2 < len(steps) and "per_kw" not in keys[n + 1]:
                if step.price not in (0, steps[n + 1].price):
                    rate.warn(
                        f"{place}[{n}]: this tier heads the kWh steps after it, so its own rate is unused."
                    )
                continue
        priced.append((tier_price(rate, place, step) + adder, ends[n] | block_end))
    return to_tiers(place, priced)


def _threshold_key(rate: Rate, place: str, step: RateTier) -> str:
    unit = (step.unit or "kWh").strip().lower()
    if "kva" in unit:
        rate.warn(f"{place}: kW readings do not give kVA, so its tiers are sized at a power factor of 1.")
        unit = unit.replace("kva", "kw")
    if unit not in ENERGY_UNITS and step.end:
        raise InputError(
            f"{place}: peakpool cannot bill tiers whose unit is {step.unit!r}. "
            "Restate them in kWh, kWh daily, kWh/kW or kWh/kW daily."
        )
    return ENERGY_UNITS.get(unit, "above_kwh")


def _export_rule(rate: Rate) -> str:
    rule = (rate.dgrules or EXPORT_RULES[rate.usenetmetering is False]).strip().lower()
    if rule not in EXPORT_RULES:
        raise InputError(f"dgrules: peakpool does not know {rate.dgrules!r}. Write one of {EXPORT_RULES}.")
    if rule == SELL_ALL:
        rate.warn(
            "dgrules: net readings do not show generation apart from load, so only net exports are sold. "
            "With generation behind the meter, the real bill differs."
        )
    return rule


def _sell_price(rate: Rate, steps: list[RateTier], export_rule: str | None) -> float | None:
    """A period's export price. None leaves it to the tariff."""
    if export_rule == NET_METERING and any(step.sell and round(step.sell - step.price, 9) for step in steps):
        rate.warn(
            "sell: under net metering, exports earn the import price. Set export_price if yours do not."
        )
    if export_rule in (None, NET_METERING):
        return None
    if len({step.sell or 0 for step in steps}) > 1:
        rate.warn("sell: it differs between tiers, and all exports earn the first tier's.")
    if steps[0].sell is None:
        rate.warn("sell: the rate has none, so exports earn nothing. Set export_price if yours do.")
    return steps[0].sell or 0.0


def _minimum(rate: Rate, fixed_a_year: float) -> tuple[float, float]:
    by_year = "year" in rate.minchargeunits.lower()
    yearly = {"annualmincharge": rate.annualmincharge, "mincharge": by_year and rate.mincharge}
    for field, amount in yearly.items():
        if amount and amount > fixed_a_year:
            raise InputError(
                f"{field}: peakpool bills one period at a time, and cannot apply a yearly minimum. "
                "If a year's bills exceed it, remove it from the file."
            )
        if amount:
            rate.warn(f"{field}: this yearly minimum is left out, as the fixed charges alone reach it.")
    if by_year:
        rate.mincharge = None
    return _amount(rate, "mincharge", "minchargeunits", "minmonthlycharge")


def _amount(rate: Rate, field: str, unit_field: str, old_field: str) -> tuple[float, float]:
    """A fixed or minimum charge: the amount per billing period, and the amount per day."""
    amount, monthly = getattr(rate, field), getattr(rate, old_field)
    if min(amount or 0, monthly or 0) < 0:
        raise InputError(
            f"{field if amount else old_field}: peakpool cannot bill a negative amount. Remove it."
        )
    if not amount:
        return monthly or 0.0, 0.0
    if monthly and monthly != amount:
        rate.warn(f"{old_field}: this older field is left out in favour of {field}.")
    unit = getattr(rate, unit_field)
    amounts = {"month": (amount, 0.0), "year": (amount / 12, 0.0), "day": (0.0, amount)}
    if (span := unit.lower().rpartition("/")[2].strip()) not in amounts:
        raise InputError(
            f"{unit_field}: peakpool cannot bill {unit!r}. Restate it in $/month, $/day or $/year."
        )
    return amounts[span]

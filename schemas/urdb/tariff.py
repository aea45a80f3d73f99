"""From a URDB rate to a tariff: its energy prices, exports, and fixed and minimum charges."""

from typing import Any

import numpy as np

from peakpool import EnergyPrice, InputError, Tariff
from peakpool.calendar.windows import ALL_MONTHS, Timetable
from peakpool.errors import located
from peakpool.tariffs.tiers import thresholds
from schemas.urdb.demand import demand_charges
from schemas.urdb.fields import Rate, Step, read_fields
from schemas.urdb.periods import energy_prices, require_units, used_periods

NET_METERING, HOURLY, SELL_ALL = "net metering", "net billing hourly", "buy all sell all"
EXPORT_RULES = (NET_METERING, "net billing instantaneous", HOURLY, SELL_ALL)


def urdb_tariff(document: Any, own_export_price: bool = False) -> tuple[Tariff, list[str]]:
    """With `own_export_price` the caller prices exports, in place of the rate."""
    rate, warnings = read_fields(document)
    export_rule = _export_rule(rate, warnings)
    energy = _energy(rate, None if own_export_price else export_rule, warnings)
    by_demand = any("per_kw" in key for rule in energy for tier in rule.tiers for key in thresholds(tier))
    demand = demand_charges(rate, by_demand, warnings)
    if rate.fixedchargeeaaddl:
        warnings.append(
            "fixedchargeeaaddl: a pool is billed as one meter, so further meters are not charged."
        )
    fixed = _amount(rate, "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge", warnings)
    minimum = _minimum(rate, 12 * fixed[0] + 365 * fixed[1], warnings)
    tariff = Tariff(
        energy=energy,
        demand=demand,
        hourly_netting=export_rule == HOURLY,
        fixed_per_period=fixed[0],
        fixed_per_day=fixed[1],
        minimum_per_period=minimum[0],
        minimum_per_day=minimum[1],
    )
    return tariff, list(dict.fromkeys(warnings))


def _energy(rate: Rate, export_rule: str | None, warnings: list[str]) -> list[EnergyPrice]:
    field = "energyratestructure"
    schedule = np.stack([rate.energyweekdayschedule, rate.energyweekendschedule], axis=1)
    adders = np.array(rate.fueladjustmentsmonthly or [0.0] * len(ALL_MONTHS))
    periods = list(used_periods(field, rate.energyratestructure, schedule))
    require_units(field, {number: steps for number, steps, _ in periods})
    rules = []
    for number, steps, flags in periods:
        place, in_use = f"{field}[{number}]", flags.any(axis=(1, 2))
        if len(steps) > 1 and not flags[in_use].all():
            warnings.append(
                f"{field}: in a month with several periods, the tiers go by the month's whole energy, and "
                "each period has its part of every tier. Check this against the rate sheet."
            )
        for adder in np.unique(adders[in_use]).tolist():
            price, tiers = energy_prices(place, steps, adder, warnings)
            with located(place):
                rules.append(
                    EnergyPrice(
                        price,
                        name=f"period {number}",
                        hours=Timetable(flags & (adders == adder)[:, None, None]),
                        tiers=tiers,
                        export_price=_sell_price(steps, export_rule, warnings),
                    )
                )
    return rules


def _export_rule(rate: Rate, warnings: list[str]) -> str:
    rule = (rate.dgrules or EXPORT_RULES[rate.usenetmetering is False]).strip().lower()
    if rule not in EXPORT_RULES:
        raise InputError(f"dgrules: peakpool does not know {rate.dgrules!r}. Write one of {EXPORT_RULES}.")
    if rule == SELL_ALL:
        warnings.append(
            "dgrules: net readings do not show generation apart from load, so only net exports are sold. "
            "With generation behind the meter, the real bill differs."
        )
    return rule


def _sell_price(steps: list[Step], export_rule: str | None, warnings: list[str]) -> float | None:
    """None leaves it to the tariff."""
    if export_rule == NET_METERING and any(step.sell and round(step.sell - step.price, 9) for step in steps):
        warnings.append(
            "sell: under net metering, exports earn the import price. Set export_price if yours do not."
        )
    if export_rule in (None, NET_METERING):
        return None
    if len({step.sell or 0 for step in steps}) > 1:
        warnings.append("sell: it differs between tiers, and all exports earn the first tier's.")
    if steps[0].sell is None:
        warnings.append("sell: the rate has none, so exports earn nothing. Set export_price if yours do.")
    return steps[0].sell or 0.0


def _minimum(rate: Rate, fixed_a_year: float, warnings: list[str]) -> tuple[float, float]:
    by_year = "year" in rate.minchargeunits.lower()
    for field, amount in {
        "annualmincharge": rate.annualmincharge,
        "mincharge": by_year and rate.mincharge,
    }.items():
        if amount and amount > fixed_a_year:
            raise InputError(
                f"{field}: peakpool bills one period at a time, and cannot apply a yearly minimum. "
                "If a year's bills exceed it, remove it from the file."
            )
        if amount:
            warnings.append(f"{field}: this yearly minimum is left out, as the fixed charges alone reach it.")
    rate = rate.model_copy(update={"mincharge": None}) if by_year else rate
    return _amount(rate, "mincharge", "minchargeunits", "minmonthlycharge", warnings)


def _amount(
    rate: Rate, field: str, unit_field: str, old_field: str, warnings: list[str]
) -> tuple[float, float]:
    """So much a billing period, and so much a day."""
    amount, monthly = getattr(rate, field), getattr(rate, old_field)
    if min(amount or 0, monthly or 0) < 0:
        raise InputError(
            f"{field if amount else old_field}: peakpool cannot bill a negative amount. Remove it."
        )
    if not amount:
        return monthly or 0.0, 0.0
    if monthly and monthly != amount:
        warnings.append(f"{old_field}: this older field is left out in favour of {field}.")
    unit = getattr(rate, unit_field)
    amounts = {"month": (amount, 0.0), "year": (amount / 12, 0.0), "day": (0.0, amount)}
    if (span := unit.lower().rpartition("/")[2].strip()) not in amounts:
        raise InputError(
            f"{unit_field}: peakpool cannot bill {unit!r}. Restate it in $/month, $/day or $/year."
        )
    return amounts[span]

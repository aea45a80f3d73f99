"""A URDB rate's flat, time-of-use and coincident demand charges, and its ratchet."""

from collections import defaultdict
from dataclasses import replace
from itertools import chain

import numpy as np

from peakpool import DemandCharge, InputError, Ratchet
from peakpool.calendar.periods import WHOLE_MINUTES
from peakpool.calendar.windows import ALL_MONTHS, Timetable
from peakpool.errors import located
from schemas.urdb.fields import Rate, tier_price, to_tiers, used_periods

KW_PER_UNIT = {"kw": 1.0, "kva": 1.0, "hp": 0.746}
# By the start of their fields' names: what the bill calls them, and the fields that hold their schedule.
KINDS = {
    "flatdemand": ("flat demand", ["flatdemandmonths"]),
    "demandrate": ("time-of-use demand", ["demandweekdayschedule", "demandweekendschedule"]),
    "coincidentrate": ("coincident demand", ["coincidentschedule"]),
}


def demand_charges(rate: Rate, sizes_tiers: bool) -> list[DemandCharge]:
    """The rate's demand charges.

    With `sizes_tiers`, energy tiers go by the month's billed demand, so it is needed even where it is free.
    """
    if rate.demandwindow and rate.demandwindow not in WHOLE_MINUTES:
        raise InputError(
            f"demandwindow: {rate.demandwindow} minutes do not divide an hour. Check the rate sheet."
        )
    flat, by_time, coincident = (list(filter(_has_price, _charges(rate, kind))) for kind in KINDS)
    if coincident:
        rate.warn(
            "coincidentratestructure: the utility's own peak is not in the readings, so this is billed on "
            "your highest demand in its hours. The real charge may be lower."
        )
    if rate.demandreactivepowercharge:
        rate.warn("demandreactivepowercharge: kW readings show no reactive power, so this is not billed.")

    ratchet = _ratchet(rate)
    if ratchet and by_time and flat:
        rate.warn(
            "lookbackpercent: the ratchet is applied to the flat demand charge, not the time-of-use ones."
        )
    elif ratchet and by_time:
        rate.warn(
            "lookbackpercent: each time-of-use demand charge is ratcheted on its own hours' past peaks."
        )
        by_time = [replace(charge, ratchet=ratchet) for charge in by_time]
    elif ratchet and not flat and not sizes_tiers:
        rate.warn("lookbackpercent: the rate has no flat or time-of-use demand charge for it to apply to.")
    free = sorted(set(ALL_MONTHS).difference(*(charge.months or () for charge in flat)))
    if sizes_tiers and free:
        minutes = rate.demandwindow or None
        flat.append(DemandCharge(0, name="billing demand", months=free, minutes=minutes, prorate=True))
    return [*(replace(charge, ratchet=ratchet) for charge in flat), *by_time, *coincident]


def _charges(rate: Rate, kind: str) -> list[DemandCharge]:
    """One charge for each period and each set of months in which that period has the same hours."""
    field, (title, schedule_fields) = f"{kind}structure", KINDS[kind]
    structure, schedules = getattr(rate, field), [getattr(rate, name) for name in schedule_fields]
    if structure is None:
        if any(np.any(schedule) for schedule in schedules):
            raise InputError(
                f"{field}: this field is missing, though a schedule points at its periods. Add it."
            )
        return []
    if None in schedules:
        raise InputError(
            f"{schedule_fields[schedules.index(None)]}: this field is missing, but {field} needs it. Add it."
        )
    by_day_type = np.stack([np.reshape(schedule, (12, -1)) for schedule in schedules], axis=1)
    kw_per_unit, per_day = _unit(rate, kind)

    charges = []
    for number, steps, flags in used_periods(field, structure, np.broadcast_to(by_day_type, (12, 2, 24))):
        place = f"{field}[{number}]"
        if {step.unit.lower() for step in steps if step.unit} - {"kw", _unit_text(rate, kind).lower()}:
            raise InputError(f"{place}: a tier's unit is not that of {kind}unit. Make them agree.")
        months_by_hours = defaultdict(list)
        for month in np.flatnonzero(flags.any(axis=(1, 2))).tolist():
            months_by_hours[flags[month].tobytes()].append(month + 1)
        ends = [{"above_kw": end * kw_per_unit} if (end := step.end) else {} for step in steps]
        prices = [tier_price(rate, place, step) / kw_per_unit for step in steps]
        price, tiers = to_tiers(place, list(zip(prices, ends, strict=True)))
        with located(place):
            charges += [
                DemandCharge(
                    price,
                    name=f"{title}, period {number}" if len(structure) > 1 else title,
                    hours=Timetable(np.broadcast_to(flags[months[0] - 1], flags.shape)),
                    months=months,
                    minutes=rate.demandwindow or None,
                    tiers=tiers,
                    prorate=True,
                    per_day=per_day,
                )
                for months in months_by_hours.values()
            ]
    if any(map(_has_price, charges)):
        _warn_of_missing_unit(rate, kind)
    return charges


def _has_price(charge: DemandCharge) -> bool:
    return bool(charge.price or any(tier.price for tier in charge.tiers))


def _stated_unit(rate: Rate, kind: str) -> str | None:
    """The unit in a charge's own field, or else in its tiers."""
    steps = chain.from_iterable(getattr(rate, f"{kind}structure") or [])
    units = [getattr(rate, f"{kind}unit"), *(step.unit for step in steps)]
    return next((" ".join(unit.split()) for unit in units if unit and unit.strip()), None)


def _unit_text(rate: Rate, kind: str) -> str:
    return _stated_unit(rate, kind) or "kW"


def _warn_of_missing_unit(rate: Rate, kind: str) -> None:
    """A charge without a unit is per kW and month. That is in doubt where the rate has another unit too."""
    units = {field: getattr(rate, field) for field in ("demandunits", *(f"{each}unit" for each in KINDS))}
    others = [(field, unit) for field, unit in units.items() if unit and unit.strip().lower() != "kw"]
    if others and not _stated_unit(rate, kind):
        field, unit = others[0]
        rate.warn(
            f"{kind}unit: this field is missing, so the {KINDS[kind][0]} charge is billed per kW and month, "
            f"though {field} is {unit!r}. Check the rate sheet, and add the field."
        )


def _unit(rate: Rate, kind: str) -> tuple[float, bool]:
    """How many kW the unit of demand is, and whether its price is by the day."""
    text = _unit_text(rate, kind)
    unit = text.lower().removesuffix(" daily")
    if unit not in KW_PER_UNIT:
        raise InputError(f"{kind}unit: peakpool cannot bill demand in {text!r}. Restate the prices per kW.")
    if unit == "kva":
        rate.warn(
            f"{kind}unit: kW readings do not give kVA, so this is billed at a power factor of 1. "
            "The real charge is higher."
        )
    return KW_PER_UNIT[unit], unit != text.lower()


def _ratchet(rate: Rate) -> Ratchet | None:
    if np.any(rate.demandratchetpercentage):
        if not rate.lookbackpercent:
            raise InputError(
                "demandratchetpercentage: this older ratchet does not say how far it looks back. Replace it "
                "with lookbackpercent (0.8 for 80%) and lookbackrange (months), from the rate sheet."
            )
        rate.warn("demandratchetpercentage: this older ratchet is left out in favour of lookbackpercent.")
    if not rate.lookbackpercent:
        return None
    flagged = [month for month, flag in zip(ALL_MONTHS, rate.lookbackmonths or (), strict=False) if flag]
    if not flagged and not rate.lookbackrange:
        raise InputError(
            "lookbackpercent: it does not say how far to look back. Add lookbackrange, in months."
        )
    if rate.lookbackrange and 0 < len(flagged) < len(ALL_MONTHS):
        rate.warn("lookbackmonths: with lookbackrange given too, only the flagged months within it count.")
    with located("lookbackpercent or lookbackrange"):
        months = rate.lookbackrange or 11
        return Ratchet(share=rate.lookbackpercent, months=months, in_months=flagged or ALL_MONTHS)

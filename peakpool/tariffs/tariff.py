"""The tariff as the utility states it: energy prices, demand charges, their tiers and ratchets."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import date
from itertools import pairwise
from numbers import Real
from typing import Literal

import pandas as pd

from peakpool.arguments import as_holidays, require_numbers
from peakpool.calendar.periods import DAY, WHOLE_MINUTES, YEARS, Period
from peakpool.calendar.windows import Window, check_months
from peakpool.errors import InputError

LineKind = Literal[
    "energy", "export", "demand", "fixed", "minimum", "levy", "catch_up", "tax"
]  # of a bill's line

LONGEST_RATCHET = 60
ALWAYS = Period(date(1900, 1, 1), date(2250, 1, 1))
LARGEST_PRICE = 1e10  # in any currency; past it, a bill would outgrow what a float holds to the cent


@dataclass(frozen=True, kw_only=True)
class Tier:
    """The price of what lies above a threshold. Of several thresholds, the lowest counts.

    Those in kWh are on the billing period's whole energy. `per_kw` is per kW of the highest billed demand.
    For a charge on the year's peak, `above_kwh_per_kw` is the year's hours of use. From there on, `price` and
    `price_per_kwh` replace the charge's own, for the whole peak and all energy.
    """

    price: float
    above_kw: float | None = None
    above_kwh: float | None = None
    above_kwh_per_day: float | None = None
    above_kwh_per_kw: float | None = None
    above_kwh_per_kw_day: float | None = None
    price_per_kwh: float | None = None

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
    values = {
        field.name: getattr(tier, field.name) for field in fields(tier) if field.name.startswith("above")
    }
    return {key: value for key, value in values.items() if value is not None}


def check_tiers(tiers: Sequence[Tier], of_demand: bool, by_hours: bool = False) -> None:
    """Refuse tiers in the wrong unit, or whose thresholds do not rise."""
    if not by_hours and any(tier.price_per_kwh is not None for tier in tiers):
        raise InputError(
            'Only a tier by hours of use (above_kwh_per_kw), of a charge with per = "year", has a '
            "price_per_kwh."
        )
    if not by_hours and any((key == "above_kw") != of_demand for tier in tiers for key in thresholds(tier)):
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


@dataclass(frozen=True)
class EnergyPrice(Window):
    """A price per kWh within a time-of-use window. `export_price` replaces the tariff's there."""

    price: float
    _: KW_ONLY
    name: str | None = None
    tiers: Sequence[Tier] = ()
    export_price: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_tiers(self.tiers, of_demand=False)
        if not abs(self.price) + abs(self.export_price or 0) < LARGEST_PRICE:
            raise InputError("The price is beyond belief. Give a price per kWh.")


@dataclass(frozen=True, kw_only=True)
class Ratchet:
    """A floor on the billed demand: `share` of the highest peak of the last `months` billing periods.

    Only peaks in the charge's own window count; `in_months` replaces its months for that.
    """

    share: float
    months: int
    in_months: Sequence[int] | None = None

    def __post_init__(self) -> None:
        require_numbers(self)
        if not 0 < self.share <= 1:
            raise InputError(f"share = {self.share:g} is impossible. Give up to 1, such as 0.8 for 80%.")
        if self.months not in range(1, LONGEST_RATCHET + 1):
            raise InputError(f"months = {self.months} is impossible. Give 1 to {LONGEST_RATCHET}.")
        check_months("in_months", self.in_months)


@dataclass(frozen=True)
class DemandCharge(Window):
    """A price per kW of the period's highest import in the window, averaged over `minutes` of the clock.

    With `prorate`, a billing period that is partly in `months` pays that part of the price.
    With `per_day`, the price is for each day of the billing period.
    With `per="year"`, it is for the calendar year's peak, and each month bills its part of the peak so far.
    `peak_so_far` gives that peak by year, for months without readings. At least `minimum_kw` is billed.
    """

    price: float
    _: KW_ONLY
    name: str = "demand"
    minutes: int | None = None
    tiers: Sequence[Tier] = ()
    ratchet: Ratchet | None = None
    prorate: bool = False
    per_day: bool = False
    per: Literal["month", "year"] = "month"
    peak_so_far: Mapping[int, float] | None = field(default=None, hash=False)
    price_per_kwh: float = 0.0
    minimum_kw: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_tiers(self.tiers, of_demand=True, by_hours=self.goes_by_hours)
        self._check_year()
        if not 0 <= self.minimum_kw < LARGEST_PRICE:
            raise InputError(
                f"minimum_kw = {self.minimum_kw:g} is impossible. Give the agreed capacity in kW."
            )
        for price in (self.price, *(tier.price for tier in self.tiers)):
            if not 0 <= price < LARGEST_PRICE:
                raise InputError(f"price = {price:g} is impossible. Give a price per kW of zero or more.")
        if self.minutes is not None and self.minutes not in WHOLE_MINUTES:
            raise InputError(f"minutes = {self.minutes} does not divide an hour. Try 15, 30 or 60.")

    @property
    def goes_by_hours(self) -> bool:
        """Whether its tiers go by the year's hours of use: the year's energy divided by its peak."""
        keys = {key for tier in self.tiers for key in thresholds(tier)}
        return self.per == "year" and keys == {"above_kwh_per_kw"}

    def _check_year(self) -> None:
        if self.per not in ("month", "year"):
            raise InputError(f'per = {self.per!r} is unknown. Write "month" or "year".')
        is_yearly = self.per == "year"
        for key in ("ratchet", "prorate", "per_day") if is_yearly else ("peak_so_far", "price_per_kwh"):
            if getattr(self, key):
                raise InputError(
                    f'{key} is {"not" if is_yearly else "only"} for a charge with per = "year". Remove it.'
                )
        for price in (self.price_per_kwh, *(tier.price_per_kwh or 0 for tier in self.tiers)):
            if not 0 <= price < LARGEST_PRICE:
                raise InputError(f"price_per_kwh = {price:g} is impossible. Give zero or more.")
        for year, peak_kw in (self.peak_so_far or {}).items():
            if year not in YEARS or not (isinstance(peak_kw, Real) and 0 <= float(peak_kw) < LARGEST_PRICE):
                raise InputError(f"peak_so_far has {peak_kw!r} for {year!r}. Write it like {{ 2025 = 726 }}.")


@dataclass(frozen=True)
class Levy:
    """A price on each imported kWh, on top of the energy price. An export earns none of it back."""

    name: str
    price: float

    def __post_init__(self) -> None:
        require_numbers(self)
        if not 0 <= self.price < LARGEST_PRICE:
            raise InputError(f"price = {self.price:g} is impossible. Give a price per kWh of zero or more.")


@dataclass(frozen=True)
class Tax:
    """A tax on the net amount, such as VAT. Several are each on that amount, and not on each other."""

    name: str
    rate: float

    def __post_init__(self) -> None:
        require_numbers(self)
        if not 0 <= self.rate < 1:
            meant = self.rate if 1 <= self.rate < 100 else 19
            raise InputError(
                f"rate = {self.rate:g} is impossible. Give a share: {meant / 100:g} for {meant:g}%."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Tariff:
    """A utility's prices and charges. A later energy price overrides an earlier one; demand charges add up.

    `prices` stands in for `energy`: the column `price`, and perhaps `export_price`, indexed by time.
    `changes` are the tariffs in force from later days. They keep this one's `billing_day` and `holidays`.
    """

    energy: Sequence[EnergyPrice] = ()
    prices: pd.DataFrame | None = None
    demand: Sequence[DemandCharge] = ()
    export_price: float | Literal["net"] = "net"
    hourly_netting: bool = False
    fixed_per_period: float = 0.0
    fixed_per_day: float = 0.0
    minimum_per_period: float = 0.0
    minimum_per_day: float = 0.0
    billing_day: int = 1
    holidays: Container[date] = ()
    changes: Mapping[date, "Tariff"] = field(default_factory=dict)
    levies: Sequence[Levy] = ()
    taxes: Sequence[Tax] = ()

    def __post_init__(self) -> None:
        require_numbers(self)
        object.__setattr__(self, "holidays", as_holidays(self.holidays))
        if bool(self.energy) == (self.prices is not None):
            raise InputError(
                "The energy needs one source of prices. Give energy, prices or urdb, and only one."
            )
        if self.prices is not None and not _is_price_table(self.prices):
            raise InputError("prices needs a column named price, and an index of distinct times in order.")
        is_number = isinstance(self.export_price, Real) and abs(float(self.export_price)) < LARGEST_PRICE
        if not is_number and self.export_price != "net":
            raise InputError(f'export_price = {self.export_price!r} is unknown. Give a number, or "net".')
        for key in ("fixed_per_period", "fixed_per_day", "minimum_per_period", "minimum_per_day"):
            if not 0 <= getattr(self, key) < LARGEST_PRICE:
                raise InputError(f"{key} = {getattr(self, key):g} is impossible. Give zero or more.")
        if self.billing_day not in range(1, 32):
            raise InputError(f"billing_day = {self.billing_day} is no day of a month. Give 1 to 31.")
        if any(type(day) is not date or day.year not in YEARS for day in self.changes):
            raise InputError(f"A change must start on a date from {YEARS[0]} to {YEARS[-1]}. Check it.")
        if any(later.changes for later in self.changes.values()):
            raise InputError("A changed tariff has changes of its own. List them all in the first one.")
        if self.billing_day != 1 and has_a_yearly_charge(self):
            raise InputError('A charge with per = "year" is billed by calendar months. Set billing_day to 1.')
        yearly = [charge for charge in self.demand if charge.per == "year"]
        named: dict[str, Sequence[Levy | Tax | DemandCharge]] = {"levies": self.levies, "taxes": self.taxes}
        for key, entries in (named | {"yearly charges": yearly}).items():
            names = [each.name for each in entries]
            if len(set(names)) < len(names) or not all(name.strip() for name in names):
                raise InputError(f"Each of the {key} is a line of the bill. Give each a name of its own.")


@dataclass(frozen=True)
class Version:
    """A tariff, and the days on which it is in force."""

    tariff: Tariff
    days: Period = ALWAYS

    def label(self, name: str, first_day: date) -> str:
        """A line's name, with this version's first day if the bill begins under an earlier version."""
        return name if self.days.first <= first_day else f"{name}, from {self.days.first}"


def versions(tariff: Tariff) -> list[Version]:
    """The tariff and its changes, in order, each with its days."""
    starts = [ALWAYS.first, *sorted(tariff.changes), ALWAYS.last + DAY]
    return [
        Version(tariff.changes.get(first, tariff), Period(first, end - DAY))
        for first, end in pairwise(starts)
    ]


def has_a_yearly_charge(tariff: Tariff) -> bool:
    return any(charge.per == "year" for version in versions(tariff) for charge in version.tariff.demand)


def _is_price_table(prices: pd.DataFrame) -> bool:
    times = prices.index
    in_order = isinstance(times, pd.DatetimeIndex) and times.is_unique and times.is_monotonic_increasing
    return in_order and "price" in prices and not prices.empty

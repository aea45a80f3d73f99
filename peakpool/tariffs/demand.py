"""A tariff's demand charges in one billing period, and the demands that they are billed on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import count

import numpy as np
from scipy import sparse

from peakpool.arrays import Flags, Floats
from peakpool.calendar.periods import DAY, Period
from peakpool.calendar.windows import ALL_MONTHS, Clock, covered
from peakpool.errors import InputError
from peakpool.tariffs.tariff import ALWAYS, Block, DemandCharge, Tariff, blocks, versions

MONTHS = 12
SAME_PEAK = 1e-4  # relative: what rounded readings make of a flat top


@dataclass(frozen=True)
class DemandTerm:
    """A demand charge that applies in a billing period. Its prices are multiplied by `weight`."""

    name: str
    charge: DemandCharge
    billing: Period
    weight: float
    days: Period = ALWAYS  # on which its version of the tariff is in force
    peak_so_far_kw: float = 0.0  # of the year, as the tariff states it

    @property
    def is_yearly(self) -> bool:
        return self.charge.per == "year"

    @property
    def least_kw(self) -> float:
        """What the whole pool is billed at least, whatever its readings."""
        return max(self.charge.minimum_kw, self.peak_so_far_kw)

    def for_a_group(self) -> "DemandTerm":
        """The term for a group on its own. Its past is its readings, and it agrees just what it needs."""
        agreed_kw = self.charge.minimum_kw or math.inf
        tiers = [tier for tier in self.charge.tiers if (tier.above_kw or 0) < agreed_kw]
        return replace(self, charge=replace(self.charge, minimum_kw=0.0, tiers=tiers), peak_so_far_kw=0.0)

    def averaging(self, clock: Clock) -> sparse.csr_array:
        """A matrix whose rows turn import into the demands that could be the peak."""
        return self._averaging(clock, self.charge.months)

    def remembered(self, clock: Clock) -> sparse.csr_array:
        """The averaging matrix of the past demands that the ratchet, or the year's peak, looks back on."""
        if self.is_yearly:
            return self._averaging(clock, self.charge.months, earlier_months(self.billing).holds(clock.day))
        ratchet = self.charge.ratchet
        if ratchet is None:
            return sparse.csr_array((0, len(clock.times)))
        reach = self.billing.preceding(ratchet.months)
        return self._averaging(clock, ratchet.in_months or self.charge.months, reach.holds(clock.day))

    @property
    def share(self) -> float:
        """The part of the highest past demand that is billed at least."""
        return self.charge.ratchet.share if self.charge.ratchet else float(self.is_yearly)

    def blocks(self, billed_kw: float, annual_kwh: float = 0.0) -> list[Block]:
        """The billed demand by tier, at this period's prices. `annual_kwh` decides a tier by hours of use."""
        if self.charge.goes_by_hours:
            number, price, _ = self._by_hours(billed_kw, annual_kwh)
            return [Block(number, billed_kw, price * self.weight)]
        reached = blocks(self.charge.price, self.charge.tiers, billed_kw, self.billing.days, billed_kw)
        return [Block(block.tier, block.quantity, block.price * self.weight) for block in reached]

    def amount(self, billed_kw: float, annual_kwh: float = 0.0) -> float:
        return sum(block.quantity * block.price for block in self.blocks(billed_kw, annual_kwh))

    def price_per_kwh(self, billed_kw: float, annual_kwh: float) -> float:
        """What the charge adds to each kWh that is imported on its days."""
        return self._by_hours(billed_kw, annual_kwh)[2]

    def _by_hours(self, billed_kw: float, annual_kwh: float) -> tuple[int, float, float]:
        """The number of the tier that the hours of use reach, and its prices per kW and per kWh."""
        charge = self.charge
        reached = 1, charge.price, charge.price_per_kwh
        for number, tier in enumerate(charge.tiers if charge.goes_by_hours else [], 2):
            if annual_kwh >= (tier.above_kwh_per_kw or 0) * billed_kw:
                reached = number, tier.price, reached[2] if tier.price_per_kwh is None else tier.price_per_kwh
        return reached

    def _averaging(
        self, clock: Clock, months: Sequence[int] | None, within: Flags | bool = True
    ) -> sparse.csr_array:
        minutes = self.charge.minutes or clock.minutes
        if minutes % clock.minutes:
            raise InputError(
                f"The demand charge {self.name!r} averages over {minutes} minutes, which "
                f"{clock.minutes}-minute readings cannot give. Use readings at a step that divides {minutes}."
            )
        return block_means(clock, covered(self.charge, clock, months, minutes) & within, minutes)


def demand_terms(tariff: Tariff, billing: Period) -> list[DemandTerm]:
    """The period's demand charges. If the tariff changes, each version bills the peak for its days' share."""
    terms = []
    for version in versions(tariff):
        in_force = version.days.overlap(billing).dates()
        for charge in version.tariff.demand:
            months = charge.months or ALL_MONTHS
            days = sum(day.month in months for day in in_force) if charge.prorate else len(in_force)
            name = version.label(charge.name, billing.first)
            if days and charge.per == "year":  # each month pays, though the peak may count only in some
                weight, so_far_kw = (
                    days / billing.days / MONTHS,
                    _peak_so_far_kw(tariff, charge.name, billing),
                )
                terms.append(DemandTerm(name, charge, billing, weight, version.days, so_far_kw))
            elif days and (billing.first.month in months or billing.last.month in months):
                weight = days if charge.per_day else days / billing.days
                terms.append(DemandTerm(name, charge, billing, weight, version.days))
    return _named_apart(terms)


def _peak_so_far_kw(tariff: Tariff, name: str, billing: Period) -> float:
    """A yearly charge's stated peak. A change of its price need not repeat that."""
    charges = [charge for version in versions(tariff) for charge in version.tariff.demand]
    return max((each.peak_so_far or {}).get(billing.first.year, 0.0) for each in charges if each.name == name)


def earlier_months(billing: Period) -> Period:
    """The days of the calendar year before this month."""
    return Period(date(billing.first.year, 1, 1), billing.first - DAY)


def _named_apart(terms: list[DemandTerm]) -> list[DemandTerm]:
    """The terms with distinct names, as plans and reports go by name. A repeated one is numbered."""
    stated = {term.name for term in terms}
    named: dict[str, DemandTerm] = {}
    for term in terms:
        numbered = (f"{term.name} {number}" for number in count(2))
        name = term.name
        if name in named:
            name = next(each for each in numbered if each not in stated and each not in named)
        named[name] = replace(term, name=name)
    return list(named.values())


def months_remembered(tariff: Tariff) -> int:
    """How many billing periods the longest ratchet looks back on."""
    charges = [charge for version in versions(tariff) for charge in version.tariff.demand]
    return max((charge.ratchet.months for charge in charges if charge.ratchet), default=0)


def ratchet_reach(tariff: Tariff, billing: Period) -> Period:
    """The days that the longest ratchet, or a charge on the year's peak, looks back on. There may be none."""
    of_the_year = billing.first.month - 1 if any(t.is_yearly for t in demand_terms(tariff, billing)) else 0
    return billing.preceding(max(months_remembered(tariff), of_the_year))


def block_means(clock: Clock, intervals: Flags, minutes: int) -> sparse.csr_array:
    """A row for each block of so many minutes of the clock, which takes the mean of its chosen intervals."""
    columns = np.flatnonzero(intervals)
    block_of_interval = np.cumsum(clock.minute % minutes == 0)
    _, rows, sizes = np.unique(block_of_interval[columns], return_inverse=True, return_counts=True)
    return sparse.csr_array((1 / sizes[rows], (rows, columns)), shape=(len(sizes), len(intervals)))


def highest(averaging: sparse.csr_array, grid_kw: Floats, floor_kw: float = 0.0) -> float:
    """The highest demand, or the floor. A demand with an unknown interval (NaN) is passed over."""
    return float(np.nanmax(averaging @ grid_kw, initial=floor_kw))


def peak_intervals(averaging: sparse.csr_array, grid_kw: Floats) -> list[int]:
    """The intervals whose mean is the highest demand, in order; none if the window holds no interval."""
    demands_kw = averaging @ grid_kw
    return sorted(averaging[[demands_kw.argmax()]].indices) if len(demands_kw) else []


def at_the_peak(parts_kw: Floats, demands_kw: Floats) -> Floats:
    """Each row's part of the highest of these demands. A battery makes many equal, so it is their mean."""
    if not len(demands_kw):
        return np.zeros(len(parts_kw))
    return np.asarray(
        parts_kw[:, demands_kw >= demands_kw.max() - SAME_PEAK * abs(demands_kw.max())].mean(axis=1)
    )


def is_ratcheted(billed_kw: float, peak_kw: float) -> bool:
    """Whether a floor is billed in place of the peak. One that tops it only by rounding noise is not."""
    return billed_kw > max(peak_kw, 0) + 1e-6


def ratchet_floors_kw(ratchet_kw: Sequence[Floats], members: Flags | slice = slice(None)) -> list[float]:
    """Each demand charge's ratchet floor for these members together; by default, for all.

    `ratchet_kw` has a table for each charge: the ratchet's share of each past demand, in a row by member.
    """
    return [float(past_kw[members].sum(axis=0).max(initial=0)) for past_kw in ratchet_kw]

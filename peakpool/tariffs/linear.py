"""The tariff as an LP can hold it: one price an interval, and one for each kW of each peak."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from peakpool.arrays import Flags, Floats
from peakpool.tariffs.demand import highest
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.usage import Usage


@dataclass(frozen=True, eq=False)
class PeakRate:
    """One demand charge in linear form. Each row of `averaging` gives one demand that could be the peak."""

    price_per_kw: float
    averaging: sparse.csr_array
    floor_kw: float = 0.0  # billed whatever the import: shaving below it earns nothing
    days: float = 1.0  # for a plan: on how many days this peak must be shaved to save the price once

    @property
    def applies(self) -> Flags:
        """The intervals whose import counts for this charge."""
        return np.asarray(self.averaging.sum(axis=0) > 0)

    @property
    def is_at_stake(self) -> bool:
        """Whether import in these intervals can cost anything under this charge."""
        return self.price_per_kw > 0 and self.averaging.nnz > 0

    @property
    def width(self) -> int:
        """How many intervals make one demand."""
        return int(np.diff(self.averaging.indptr).max(initial=1))

    def billed_kw(self, grid_kw: Floats) -> float:
        return highest(self.averaging, grid_kw, self.floor_kw)


@dataclass(frozen=True, eq=False)
class LinearTariff:
    """A tariff whose cost is convex in the import. It is the exact bill, unless it has `inexact_terms`."""

    step_hours: float
    import_price: Floats
    export_price: Floats
    netting: sparse.csr_array
    peaks: tuple[PeakRate, ...]
    fixed: float
    inexact_terms: tuple[str, ...]

    def price_at(self, registered_kw: Floats) -> Floats:
        """Each interval's price per kWh: that of import or of export, by the sign of the power."""
        return np.where(registered_kw >= 0, self.import_price, self.export_price)

    def demand_cost(self, grid_kw: Floats) -> float:
        return sum(peak.price_per_kw * peak.billed_kw(grid_kw) for peak in self.peaks)

    def cost(self, grid_kw: Floats) -> float:
        """Energy less the export credit, plus the demand charges, plus the fixed charge."""
        registered_kw = self.netting @ grid_kw
        energy = float(self.price_at(registered_kw) @ registered_kw) * self.step_hours
        return energy + self.demand_cost(grid_kw) + self.fixed

    def above(self, floors_kw: Sequence[float]) -> "LinearTariff":
        """This tariff, with each demand charge billed on at least its floor."""
        raised = zip(self.peaks, floors_kw, strict=True)
        return replace(self, peaks=tuple(replace(peak, floor_kw=floor_kw) for peak, floor_kw in raised))


def linear_tariff(terms: PeriodTariff, usage: Usage) -> LinearTariff:
    """The linear form: tiers at the margin of this usage, no minimum, no export price above import's."""
    import_price, export_price = np.empty((2, len(terms.clock.times)))
    for term in terms.energy:
        price = usage.energy_blocks(term)[-1].price if term.tiers else term.price
        import_price[term.intervals], export_price[term.intervals] = price, term.export_price
    export_price = np.where(np.isnan(export_price), import_price, export_price)
    charges = list(zip(terms.demand, terms.averaging, usage.billed_kw, strict=True))
    import_price += sum(terms.levies.values())
    for charge, _, kw in charges:
        import_price[charge.days.holds(terms.clock.day)] += charge.price_per_kwh(kw, usage.annual_kwh)
    inexact = {
        "energy tiers": any(term.tiers for term in terms.energy),
        "demand tiers": any(term.charge.tiers for term in terms.demand),
        "agreed capacity": any(term.charge.minimum_kw for term in terms.demand),
        "minimum charge": terms.minimum > 0,
        "export price above import price": (export_price > import_price).any(),
    }
    return LinearTariff(
        step_hours=terms.step_hours,
        import_price=import_price,
        export_price=np.fmin(export_price, import_price),
        netting=terms.netting,
        peaks=tuple(
            PeakRate(term.blocks(kw, usage.annual_kwh)[-1].price, averaging)
            for term, averaging, kw in charges
        ),
        fixed=terms.fixed,
        inexact_terms=tuple(name for name, applies in inexact.items() if applies),
    )


def dearer_tiers(terms: PeriodTariff, usage: Usage) -> tuple[PeakRate, ...]:
    """A rate for each dearer demand tier above the margin. Without them an LP would charge up into those."""
    steps = []
    for term, averaging, billed_kw in zip(terms.demand, terms.averaging, usage.billed_kw, strict=True):
        paid = term.blocks(billed_kw)[-1].price
        for tier in term.charge.tiers:
            if tier.above_kw and tier.above_kw >= billed_kw and tier.price * term.weight > paid:
                steps.append(PeakRate(tier.price * term.weight - paid, averaging, floor_kw=tier.above_kw))
                paid = tier.price * term.weight
    return tuple(steps)

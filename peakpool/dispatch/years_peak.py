"""What a kW of the year's peak costs: its price in every month that bills it, and not only in this one."""

from copy import copy
from dataclasses import replace

from peakpool.calendar.periods import Period
from peakpool.tariffs.demand import DemandTerm, demand_terms
from peakpool.tariffs.linear import PeakRate
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.usage import Usage


class YearsPeakRate(PeakRate):
    """A rate on the year's peak. A day is a twelfth as likely to set that as to set the month's."""


def marked(peak: PeakRate, terms: PeriodTariff) -> PeakRate:
    """The rate as a `YearsPeakRate`, if it is a yearly charge's or one of its tiers'."""
    charges = zip(terms.demand, terms.averaging, strict=True)
    is_yearly = any(term.is_yearly and averaging is peak.averaging for term, averaging in charges)
    return YearsPeakRate(**vars(peak)) if is_yearly else peak


def priced_for(months: Period, terms: PeriodTariff, usage: Usage) -> PeriodTariff:
    """The terms, with each yearly charge weighted to cost, at the margin, what all these months bill."""
    if not any(term.is_yearly for term in terms.demand):
        return terms
    billed = [term for month in months.split_at(1) for term in demand_terms(terms.tariff, month)]

    def weighted(term: DemandTerm, billed_kw: float) -> DemandTerm:
        whole, own = (
            [each for each in some if each.is_yearly and each.charge.name == term.charge.name]
            for some in (billed, terms.demand)
        )
        whole_price, own_price = (
            sum(each.blocks(billed_kw, usage.annual_kwh)[-1].price for each in some) for some in (whole, own)
        )
        if not own_price:  # a free first tier: the dearer ones above it still need their weight
            whole_price, own_price = (sum(each.weight for each in some) for some in (whole, own))
        return replace(term, weight=term.weight * whole_price / own_price)

    priced = copy(terms)
    charges = zip(terms.demand, usage.billed_kw, strict=True)
    priced.demand = [weighted(term, billed_kw) if term.is_yearly else term for term, billed_kw in charges]
    return priced

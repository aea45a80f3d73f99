"""What `peakpool bill` says of its demand charges: their floors, and how the year's peak is billed."""

from collections.abc import Iterator, Sequence

import pandas as pd

from peakpool import Tariff
from peakpool.calendar.periods import Period, calendar_days
from peakpool.tariffs.demand import demand_terms, earlier_months
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.tariff import has_a_yearly_charge, versions
from peakpool.tariffs.usage import Earlier, usage_of
from schemas.results.tariff import PeriodBill
from tasks.pages.bill_lines import AGREED, RATCHET, YEARS_PEAK, WordedLine, Wording
from tasks.pages.notices import gaps_in

FLOORS = {RATCHET: "ratchet floor", AGREED: "agreed capacity", YEARS_PEAK: "year's earlier peak"}


def explained(bill: PeriodBill, tariff: Tariff, import_kw: pd.Series, minutes: int) -> PeriodBill:
    """The bill with its floors named, and with notes on the charges on the year's peak."""
    if not has_a_yearly_charge(tariff) and not any(line.ratcheted for line in bill.lines):
        return bill
    days = calendar_days(pd.DatetimeIndex(import_kw.index))
    own_kw = import_kw[Period(bill.first_day, bill.last_day).holds(days)]
    terms = PeriodTariff(tariff, pd.DatetimeIndex(own_kw.index), minutes)
    lines = Wording(terms).explain(bill.lines)
    floors = {each.line.name: FLOORS[each.floor] for each in lines if each.floor}
    notes = [*filter(None, map(_note, lines)), *_hours_of_use(terms, own_kw, import_kw)]
    return bill.model_copy(update={"floors": floors, "notes": notes})


def year_warnings(
    tariff: Tariff, periods: Sequence[Period], read_kw: pd.DataFrame, minutes: int
) -> Iterator[str]:
    """For each charge on a year's peak, a warning if the readings and `peak_so_far` do not fit together."""
    for year, last in {period.first.year: period for period in periods}.items():
        yearly = {term.charge.name: term for term in demand_terms(tariff, last) if term.is_yearly}
        for name, term in yearly.items():
            times = _days_charged(tariff, name, last).intervals(pd.DatetimeIndex(read_kw.index).tz, minutes)
            gaps = gaps_in(read_kw.reindex(times), minutes) if len(times) else ""
            lack = f"{name} is on the peak of {year}, but earlier readings are missing: {gaps}."
            if gaps and not term.peak_so_far_kw:
                yield (
                    f"{lack} They count as having had no peak and billed nothing, so the catch-up may be far "
                    f"too high, and the peak too low. Add them: bill also takes a folder of the meter's "
                    f"files. If you have none, give the charge peak_so_far = {{ {year} = KW }}, from the "
                    "last invoice before the readings."
                )
            elif gaps and term.charge.goes_by_hours:
                yield (
                    f"{lack} Their energy is estimated from the others, for the hours of use and for the "
                    "catch-up after a change of tier."
                )
            elif not gaps and term.peak_so_far_kw:
                yield (
                    f"{name} bills at least peak_so_far, {term.peak_so_far_kw:,.10g} kW, in every month of "
                    f"{year}. The readings hold all earlier months, so remove that key."
                )


def _days_charged(tariff: Tariff, name: str, period: Period) -> Period:
    """The year's days before this period, from the first on which the yearly charge was in force."""
    earlier = earlier_months(period)
    starts = [
        version.days.first
        for version in versions(tariff)
        if any(charge.name == name and charge.per == "year" for charge in version.tariff.demand)
    ]
    return Period(min(period.first, max(earlier.first, min(starts))), earlier.last)


def _note(worded: WordedLine) -> str:
    if worded.line.kind == "catch_up":
        return f"Catch-up of {worded.name}: {worded.note}."
    if worded.line.kind != "demand" or not worded.days.startswith("1/12"):
        return ""
    tier = f" ({worded.note})" if worded.note else ""
    return f"The price of {worded.name}{tier} is {worded.price:.10g} a year, times {worded.days}."


def _hours_of_use(terms: PeriodTariff, own_kw: pd.Series, import_kw: pd.Series) -> Iterator[str]:
    usage = usage_of(terms, own_kw.to_numpy(dtype=float), Earlier.of(terms, import_kw))
    for term, billed_kw in zip(terms.demand, usage.billed_kw, strict=True):
        if term.charge.goes_by_hours and billed_kw:
            yield (
                f"The hours of use of {term.name} are {usage.annual_kwh // billed_kw:,.0f}: "
                f"{usage.annual_kwh:,.0f} kWh a year, at the rate so far, over {billed_kw:,.1f} kW."
            )

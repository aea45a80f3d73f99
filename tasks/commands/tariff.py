"""`peakpool tariff`: which price and which demand charges apply in each hour of the week, by season."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import compress, pairwise
from typing import Any

import numpy as np

from peakpool import DemandCharge, Tariff, Tier
from peakpool.arrays import Flags
from peakpool.calendar.periods import Period
from peakpool.calendar.windows import ALL_MONTHS, Clock, covered, months_in_words
from peakpool.errors import located
from peakpool.tariffs.energy import energy_terms
from peakpool.tariffs.period_tariff import check_whole_year, sample_clock
from peakpool.tariffs.tariff import ALWAYS, Version, thresholds, versions
from schemas.results.tariff import Season, Span, TariffReport, TariffVersion
from tasks.pages.bill_lines import percent
from tasks.pages.summary import Summary
from tasks.readers.tariff import TariffSource

UNITS = {
    "above_kw": "kW",
    "above_kwh": "kWh",
    "above_kwh_per_day": "kWh a day",
    "above_kwh_per_kw": "kWh per kW",
    "above_kwh_per_kw_day": "kWh per kW a day",
}


def view_tariff(source: TariffSource, year: int) -> TariffReport:
    """Each version of the tariff as seasons and notes, with the holidays of `year`."""
    tariff = source.tariff
    with located(f"{source.path}, tariff"):
        check_whole_year(tariff, source.interval_minutes or 1)
    whole_year = Period(date(year, 1, 1), date(year, 12, 31))
    return TariffReport(
        currency=source.currency,
        billing_day=tariff.billing_day,
        holidays=[day for day in whole_year.dates() if day in tariff.holidays],
        versions=[
            TariffVersion(
                starts=None if version.days.first == ALWAYS.first else version.days.first,
                seasons=_seasons(version.tariff),
                notes=[*how_read, *_notes(version.tariff, tariff.billing_day)],
            )
            for version, how_read in zip(versions(tariff), source.price_notes or [[]], strict=True)
        ],
        warnings=source.warnings,
    )


def tariff_summaries(report: TariffReport) -> list[Summary]:
    """A table for each season of each version, and then what holds for them all."""
    summaries = []
    for version in report.versions:
        since = f"From {version.starts}: " if version.starts else ""
        for season in version.seasons:
            title = since + months_in_words(season.months).replace("all year", "All year")
            notes = [*version.notes, ""] if version.notes and season is version.seasons[-1] else []
            summaries.append(Summary(title, notes, [], _week(season), text_columns=6, has_total=False))
    shorter = ", or on the last day of a shorter one" if report.billing_day > 28 else ""
    sentences = [f"A billing period starts on day {report.billing_day} of the month{shorter}."]
    if report.holidays:
        days = ", ".join(f"{day.day} {day:%b}" for day in report.holidays)
        sentences.append(f"In {report.holidays[0].year} these holidays count as weekends: {days}.")
    unit = f" in {report.currency}," if report.currency else ""
    title = f"Prices are{unit} per kWh, and demand charges per kW."
    return [*summaries, Summary(title, sentences, report.warnings)]


def _seasons(tariff: Tariff) -> list[Season]:
    """Group the months whose weeks are alike, and cut each week into spans in which nothing changes."""
    clock = sample_clock(minutes=1)
    prices = list(_prices(tariff, clock))
    demand_windows = [covered(charge, clock, charge.months) for charge in tariff.demand]
    flags = np.array([intervals for intervals, _ in prices] + demand_windows).T

    months_by_week: dict[tuple[Span, ...], list[int]] = defaultdict(list)
    for month in ALL_MONTHS:
        week = []
        for days in ("weekdays", "weekends"):
            day = flags[(clock.month == month) & (clock.weekend == (days == "weekends"))]
            changes = np.flatnonzero((day[1:] != day[:-1]).any(axis=1)) + 1
            for opens, closes in pairwise([0, *changes, len(day)]):
                charges = compress(tariff.demand, day[opens, len(prices) :])
                hours = f"{opens // 60:02}:{opens % 60:02}-{closes // 60:02}:{closes % 60:02}"
                energy = prices[day[opens].argmax()][1]
                week.append(Span(days=days, hours=hours, **energy, demand=tuple(map(_label, charges))))
        months_by_week[tuple(week)].append(month)
    return [Season(months=months, spans=list(week)) for week, months in months_by_week.items()]


def _prices(tariff: Tariff, clock: Clock) -> Iterator[tuple[Flags, dict[str, Any]]]:
    """For each energy price: the intervals in which it applies, and its fields of a `Span`."""
    if tariff.prices is not None:
        is_flat = tariff.export_price != "net" and "export_price" not in tariff.prices
        flat_price = tariff.export_price if is_flat else None
        always = np.ones(len(clock.times), dtype=bool)
        yield always, {"energy": "interval prices", "price": None, "export_price": flat_price}
        return
    for term in energy_terms(Version(tariff), clock):
        name, price = term.name + (" (tiered)" if term.tiers else ""), round(float(term.price), 8)
        export_price = None if np.isnan(term.export_price) else term.export_price
        yield term.intervals, {"energy": name, "price": price, "export_price": export_price}


def _label(charge: DemandCharge) -> str:
    unit = " a day" if charge.per_day else " a year" if charge.per == "year" else ""
    return f"{charge.name} at {charge.price:g}{unit}" + (" (tiered)" if charge.tiers else "")


def _notes(tariff: Tariff, billing_day: int) -> list[str]:
    """Sentences on what the table of hours cannot show: tiers, ratchets, fixed charges and the like."""
    notes = [
        f"Energy, {rule.name or rule.price}: {_tiers(rule.price, rule.tiers)}."
        for rule in tariff.energy
        if rule.tiers
    ]
    for charge in tariff.demand:
        if details := list(_demand_details(charge, billing_day)):
            notes.append(f"Demand, {charge.name}: {'; '.join(details)}.")
    if tariff.prices is not None:
        priced = tariff.prices["price"].dropna()
        first, last = (priced if len(priced) else tariff.prices).index[[0, -1]]
        exports = ", with export prices of their own" if "export_price" in tariff.prices else ""
        low, high = tariff.prices["price"].min(), tariff.prices["price"].max()
        span = f"from {first:%F %R} to {last:%F %R} UTC"
        notes.append(f"Interval prices of {low:g} to {high:g}, {span}{exports}.")
    if tariff.hourly_netting:
        notes.append("Import and export are netted within each hour.")
    amounts = {
        "Fixed charge: {:,.10g} a period.": tariff.fixed_per_period,
        "Fixed charge: {:,.10g} a day.": tariff.fixed_per_day,
        "Minimum charge: {:,.10g} a period.": tariff.minimum_per_period,
        "Minimum charge: {:,.10g} a day.": tariff.minimum_per_day,
    }
    return [
        *dict.fromkeys(notes),
        *(text.format(amount) for text, amount in amounts.items() if amount),
        *(f"Levy, {levy.name}: {levy.price:.10g} on top of each imported kWh." for levy in tariff.levies),
        *(f"Tax, {tax.name}: {percent(tax.rate)} of the net amount." for tax in tariff.taxes),
    ]


def _demand_details(charge: DemandCharge, billing_day: int) -> Iterator[str]:
    if charge.per == "year":
        yield "on the calendar year's peak, billed by twelfths, with a catch-up after a new peak"
    if charge.goes_by_hours:
        yield from _by_hours_of_use(charge)
    elif charge.tiers:
        yield _tiers(charge.price, charge.tiers)
    if charge.price_per_kwh and not charge.goes_by_hours:
        yield f"and {charge.price_per_kwh:g} on each imported kWh"
    if charge.minutes:
        yield f"on {charge.minutes}-minute means"
    if charge.prorate and charge.months and billing_day != 1 and len(charge.months) < len(ALL_MONTHS):
        yield "prorated by days where a billing period is only partly in its months"
    if ratchet := charge.ratchet:
        months = months_in_words(ratchet.in_months or charge.months or ALL_MONTHS)
        share = percent(ratchet.share)
        yield f"at least {share} of its highest peak of the last {ratchet.months} periods ({months})"
    if charge.minimum_kw:
        yield f"at least the agreed capacity of {charge.minimum_kw:,.10g} kW"
    for year, peak_kw in sorted((charge.peak_so_far or {}).items()):
        yield f"in {year} at least the peak so far of {peak_kw:,.10g} kW"


def _by_hours_of_use(charge: DemandCharge) -> Iterator[str]:
    def prices(per_kw: float, per_kwh: float) -> str:
        return f"{per_kw:g} a kW" + (f" and {per_kwh:g} a kWh" if per_kwh else "")

    per_kwh = charge.price_per_kwh
    yield f"below {charge.tiers[0].above_kwh_per_kw:,g} hours of use, {prices(charge.price, per_kwh)}"
    for tier in charge.tiers:
        per_kwh = per_kwh if tier.price_per_kwh is None else tier.price_per_kwh
        yield f"from {tier.above_kwh_per_kw:,g} hours, {prices(tier.price, per_kwh)}"


def _tiers(price: float, tiers: Sequence[Tier]) -> str:
    steps = [
        f"{tier.price:g} above "
        + " or ".join(f"{value:,.10g} {UNITS[key]}" for key, value in thresholds(tier).items())
        for tier in tiers
    ]
    return ", then ".join([f"{price:g}", *steps])


def _week(season: Season) -> list[list[str]]:
    rows = [["days", "hours", "energy", "price", "export", "demand charges"]]
    for span in season.spans:
        price = "by interval" if span.price is None else f"{span.price:g}"
        default_export = "by interval" if span.price is None else "net"
        export = default_export if span.export_price is None else f"{span.export_price:g}"
        days = span.days if span.hours.startswith("00:00") else ""
        rows.append([days, span.hours, span.energy, price, export, "\n".join(span.demand)])
    return rows

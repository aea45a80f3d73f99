"""Whether prices are plausible in their currency. All bounds are in US dollars, and rough.

A slip of the unit is a factor of 100 or 1,000, which shows even against a rough bound. What could be right is
only warned of.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from peakpool import DemandCharge, EnergyPrice, InputError
from peakpool.arrays import runs_of
from peakpool.calendar.periods import calendar_days
from peakpool.calendar.windows import covered, in_words
from peakpool.errors import listing
from peakpool.tariffs.period_tariff import sample_clock
from schemas.config.tariff import TermsConfig
from tasks.readers.prices.reader import PriceFile
from tasks.readers.prices.units import PER_DOLLAR, UNSTEADY

ORDINARY = 0.1  # for a kWh, as are the next seven
HIGH = 2.0  # a market in a crisis can stay above it for days
IMPOSSIBLE = 15.0  # as a typical price. Markets cap their scarcity prices near it.
HIGH_WITHOUT_UNIT = 1.0  # in a download, as those are mostly per MWh
HIGH_SURCHARGE = 0.6
HIGH_LEVY = 0.2  # or network fee. Many are below one cent, so the bound must be tight to tell cents.
LOW = 0.005
LOW_ON_A_MARKET = 0.0005
ALLOWED_IN_OWN_LAYOUT = 25.0  # for a kWh in the pool's currency, whichever that is
HIGH_PER_KW = 500.0  # for a month
HIGH_PER_KW_YEAR = 1000.0
CRITICAL_PEAK_SHARE = 0.2  # of all hours, at most
LEEWAY_IF_UNSTEADY = 20
LEEWAY_OF_A_RATE = 3
SHORTEST_DAY = pd.Timedelta(hours=23)
DIVIDED_TWICE = "Check that cents or MWh were not converted twice."
PER_KWH = "Give prices per kWh, not MWh, and not in cents."


def check_price_file(file: PriceFile, factor: float | None, currency: str | None, timezone: str) -> list[str]:
    """Refuse a file in a wrong unit or currency. Returns warnings where that is only likely."""
    prices = file.prices.tz_convert(timezone)
    warnings = _days_of_zeros(prices["price"], file.source)
    if "export_price" in prices and _has_the_opposite_sign(prices["export_price"], prices["price"]):
        warnings.append(
            f"{file.source}: its export prices are negative where its import prices are positive, so exports "
            "cost money. If they earn it, remove the minus signs."
        )
    if factor and "export_price" in prices and not 0.5 <= factor <= 2:
        raise InputError(
            f"price_factor = {factor:g} would convert the import prices of {file.source}, but not its export "
            "prices. Put the unit in the names of both columns, or convert them in the file."
        )
    if currency is not None and currency in PER_DOLLAR:
        warnings += _check_currency(file, factor, currency)
        warnings += _check_size(file, prices["price"].dropna() * (factor or 1), factor, currency)
        if "export_price" in prices and (typical := prices["export_price"].median()) > _above(HIGH, currency):
            warnings.append(f"{file.source}: a typical export price is {typical:g} {currency}. {PER_KWH}")
    return warnings


def unlikely_prices(terms: TermsConfig, currency: str | None) -> Iterator[str]:
    """A warning for each price in a table of pool.toml that looks like a slip of the unit."""
    if currency is None or currency not in PER_DOLLAR:
        return
    per_kwh = [("price_plus", terms.price_plus, 0.0, HIGH_SURCHARGE)]
    if not isinstance(terms.export_price, str):
        per_kwh.append(("export_price", terms.export_price, LOW / 2, HIGH))
    for rule in terms.energy:
        high = IMPOSSIBLE if _is_critical_peak(rule) else HIGH
        per_kwh += [("energy: price", price, LOW, high) for price in _with_tiers(rule)]
        per_kwh.append(("energy: export_price", rule.export_price or 0, LOW / 2, high))
    per_kwh += [(f"levies[{levy.name}]: price", levy.price, 0.0, HIGH_LEVY) for levy in terms.levies]
    for charge in terms.demand:
        prices = [charge.price_per_kwh, *(tier.price_per_kwh or 0 for tier in charge.tiers)]
        per_kwh += [("demand: price_per_kwh", price, 0.0, HIGH_LEVY) for price in prices]
    for key, price, low, high in per_kwh:
        if abs(price) > _above(high, currency):
            yield f"{key} = {price:g} is very high for a kWh in {currency}. {PER_KWH}"
        elif 0 < abs(price) < _below(low, currency):
            yield f"{key} = {price:g} is very low for a kWh in {currency}. {DIVIDED_TWICE}"
    for charge in terms.demand:
        unit, high = ("a kW a year", HIGH_PER_KW_YEAR) if charge.per == "year" else ("a kW", HIGH_PER_KW)
        if charge.per_day:
            unit, high = "a kW a day", HIGH_PER_KW / 30
        for price in _with_tiers(charge):
            if price > _above(high, currency):
                yield (
                    f"demand: price = {price:g} is very high for {unit} in {currency}. "
                    "Give it per kW, not MW, and not in cents."
                )


def unused_prices(energy: Sequence[EnergyPrice]) -> Iterator[str]:
    """A warning for each energy price that later ones cover entirely."""
    if len(energy) < 2:
        return
    clock = sample_clock(minutes=1)
    windows = np.array([covered(rule, clock, rule.months) for rule in energy])
    for at, rule in enumerate(energy[:-1]):
        if not (windows[at] & ~windows[at + 1 :].any(axis=0)).any():
            name = f" ({rule.name}, {rule.price:g})" if rule.name else f" ({rule.price:g})"
            yield (
                f"energy: the price for {in_words(rule) or 'all hours'} never applies{name}, as later ones "
                "cover it. Energy prices replace each other and do not add up: list the general price first, "
                "and enter a price that comes on top of every kWh under levies."
            )


def _above(dollars: float, currency: str) -> float:
    return dollars * PER_DOLLAR[currency] * (LEEWAY_IF_UNSTEADY if currency in UNSTEADY else 1)


def _below(dollars: float, currency: str) -> float:
    return dollars * PER_DOLLAR[currency] / (LEEWAY_IF_UNSTEADY if currency in UNSTEADY else 1)


def _with_tiers(rule: EnergyPrice | DemandCharge) -> list[float]:
    return [rule.price, *(tier.price for tier in rule.tiers)]


def _is_critical_peak(rule: EnergyPrice) -> bool:
    return (
        bool(rule.hours) and covered(rule, sample_clock(minutes=1), rule.months).mean() <= CRITICAL_PEAK_SHARE
    )


def _has_the_opposite_sign(exports: pd.Series, imports: pd.Series) -> bool:
    """Whether exports cost money even in the dearest hours, as if a credit were written with a minus."""
    return bool(
        imports.median() > 0 > exports.median() and exports[imports >= imports.quantile(0.9)].max() < 0
    )


def _days_of_zeros(prices: pd.Series, source: str) -> list[str]:
    times = pd.DatetimeIndex(prices.index)
    days = [
        f"{times[first]:%F %R} to {times[end - 1]:%F %R}"
        for first, end in runs_of((prices == 0).to_numpy())
        if end - first > 1
        and (times[end - 1] - times[first]) * (end - first) / (end - first - 1) >= SHORTEST_DAY
    ]
    if not days:
        return []
    return [
        f"{source}: every price is zero from {listing(days, most=3)}, so that energy is billed as free. "
        "If the zeros stand for unknown prices, put in the real ones, or empty the cells."
    ]


def _check_currency(file: PriceFile, factor: float | None, currency: str) -> list[str]:
    """A file in another currency needs a `price_factor` that can be the rate of exchange."""
    if not file.unit.is_foreign_to(currency):
        return []
    foreign = min(file.unit.currencies & {"EUR", "GBP", "USD"} or file.unit.currencies)
    rate = PER_DOLLAR[currency] / PER_DOLLAR[foreign]
    leeway = LEEWAY_IF_UNSTEADY if UNSTEADY & {currency, foreign} else LEEWAY_OF_A_RATE
    cause = f"{file.source}: its prices are in {file.unit.money}, but the pool's currency is {currency}."
    if factor and 1 / leeway < factor / rate < leeway and "export_price" not in file.prices:
        return [f"{cause} price_factor = {factor:g} is taken to include the rate of exchange."]
    sentence = f"{cause} Get them in {currency}, or multiply price_factor by the rate of exchange."
    # A spreadsheet may show any amount with its own currency's sign. Then only the amounts can tell.
    typical = max(float(file.prices["price"].abs().median()), 1e-9) / ORDINARY
    misfit, foreign_misfit = (abs(np.log(typical / PER_DOLLAR[code])) for code in (currency, foreign))
    if file.has_own_layout and misfit < foreign_misfit + np.log(leeway):
        return [sentence]
    raise InputError(sentence)


def _check_size(file: PriceFile, prices: pd.Series, factor: float | None, currency: str) -> list[str]:
    if not prices.any():
        return []
    is_stated = bool(file.unit.energy) or file.unit.in_hundredths
    place = f"{file.source}{f', times price_factor = {factor:g}' if factor else ''}"
    remedy = f"{PER_KWH} Or put their unit in the column's name, as in 'price ({currency}/MWh)'."
    if is_stated:
        remedy = f"They were converted from {file.unit}: check that unit{', and the factor' * bool(factor)}."
    typical = prices.median()
    sentence = f"{place}: a typical price is {typical:g} {currency} a kWh. {remedy}"
    highest = _above(IMPOSSIBLE if file.has_own_layout or is_stated else HIGH_WITHOUT_UNIT, currency)
    if typical > max(highest, ALLOWED_IN_OWN_LAYOUT if file.has_own_layout else 0):
        raise InputError(sentence)
    if typical > _above(HIGH, currency):
        return [sentence]
    by_day = prices.groupby(calendar_days(pd.DatetimeIndex(prices.index))).agg(["median", "size"])
    is_high = (by_day["median"] > _above(HIGH, currency)) & (by_day["size"] > 12)
    if days := [f"{day:%F}" for day in by_day.index[is_high]]:
        return [
            f"{place}: on {listing(days)}, a typical price is far above the others. Check those days' unit."
        ]
    low = LOW_ON_A_MARKET if is_stated and (factor or 1) > 0.5 else LOW
    if (dear := prices[prices != 0].abs().quantile(0.75)) < _below(low, currency):
        remedy = remedy if is_stated else DIVIDED_TWICE
        return [
            f"{place}: most prices are at or below {dear:g} {currency} a kWh, which is very low. {remedy}"
        ]
    return []

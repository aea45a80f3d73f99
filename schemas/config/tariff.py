"""The [tariff] of pool.toml. It may name files, so the task that reads them puts the tariff together."""

import unicodedata
from collections.abc import Container
from datetime import date
from typing import Annotated, Any, Self

import holidays
from pydantic import BeforeValidator, field_validator, model_validator

from peakpool import DemandCharge, EnergyPrice, InputError, Levy, Ratchet, Tariff, Tax, Tier
from peakpool.errors import suggestion
from peakpool.tariffs.tariff import LARGEST_PRICE
from schemas.config.section import Day, Section, doc, table_of


def _by_year(table: object) -> object:
    """TOML's keys are text."""
    if not isinstance(table, dict) or not all(str(year).isdecimal() for year in table):
        raise InputError("It needs a year for each peak. Write it like { 2025 = 726 }.")
    return {int(year): peak_kw for year, peak_kw in table.items()}


TIER = table_of(
    Tier,
    price="The price of what lies above the threshold.",
    above_kw="For a demand charge: a threshold on its billed kW.",
    above_kwh="For an energy price: a threshold on the billing period's whole energy, in all windows.",
    above_kwh_per_day="Like `above_kwh`, times the days of the billing period.",
    above_kwh_per_kw="Like `above_kwh`, times the highest billed demand in kW. "
    "For a charge on the year's peak: the hours of use.",
    above_kwh_per_kw_day="Like `above_kwh`, times both the highest billed demand and the days.",
    price_per_kwh="For a tier by the year's hours of use: what replaces the charge's `price_per_kwh`.",
)
RATCHET = table_of(
    Ratchet,
    share="At least this share of the highest earlier peak is billed, such as 0.8.",
    months="How many billing periods it looks back on.",
    in_months=(
        list[int],
        "Only peaks in these calendar months count. By default, the charge's own `months`.",
    ),
)
WINDOW_AND_TIERS: dict[str, Any] = {
    "hours": (str, 'When it applies, such as `"21:00-09:00"` or `"08:00-12:00, 18:00-22:00"`.'),
    "days": "The days on which it applies. Holidays count as weekends.",
    "months": (list[int], "The calendar months in which it applies, such as `[6, 7]`."),
    "tiers": (list[Annotated[Tier, TIER]], "Other prices above rising thresholds."),
}
ENERGY = table_of(
    EnergyPrice,
    price="The price per kWh.",
    name="The name of its line on the bill.",
    **WINDOW_AND_TIERS,
    export_price="The price per exported kWh in this window, in place of the tariff's.",
)
DEMAND = table_of(
    DemandCharge,
    price="The price per kW of the billing period's highest import in the window, or of the year's.",
    name="The name of its line on the bill.",
    **WINDOW_AND_TIERS,
    minutes="The peak is the highest mean over this many minutes of the clock. By default, one interval.",
    ratchet=(Annotated[Ratchet, RATCHET], "A floor on the billed kW, set by earlier peaks."),
    prorate="A billing period that is only partly in `months` pays only for that share of its days.",
    per_day="The price is charged for each day of the billing period.",
    per='With `"year"`, the price is for the calendar year\'s peak, and each month bills its part.',
    peak_so_far=(
        Annotated[dict[int, float], BeforeValidator(_by_year)],
        "For a pool that starts in mid-year: the year's peak before its readings, such as `{ 2025 = 726 }`.",
    ),
    price_per_kwh="For a charge on the year's peak: a price per imported kWh that goes with it.",
    minimum_kw="The agreed capacity: the least that is billed. A tier above it is the excess charge.",
)
LEVY = table_of(Levy, name="The name of its line on the bill.", price="The price per imported kWh.")
TAX = table_of(
    Tax, name="The name of its line on the bill.", rate="Its share of the net amount, such as 0.19."
)


class TermsConfig(Section):
    """The keys of `[tariff]` that can change on a date."""

    urdb: str | None = doc(None, "A JSON file with one rate of the US Utility Rate Database.")
    energy: list[Annotated[EnergyPrice, ENERGY]] = doc([], "Prices per kWh. Later ones replace earlier ones.")
    prices: str | None = doc(None, "A file with a price for each interval, in place of `energy`.")
    price_column: str | None = doc(
        None, 'The column or zone of that file, such as `"DK1"`, if it has several.'
    )
    price_factor: float = doc(1, "What the file's price per kWh is multiplied by.")
    price_plus: float = doc(0, "What is then added to it, per kWh.")
    demand: list[Annotated[DemandCharge, DEMAND]] = doc([], "Charges per kW of peak import. They add up.")
    export_price: float | str = doc(Tariff.export_price, 'Per kWh exported, or `"net"` for the import price.')
    hourly_netting: bool = doc(False, "Import and export offset each other within each hour of the clock.")
    fixed_per_period: float = doc(0, "A fixed charge for each billing period.")
    fixed_per_day: float = doc(0, "A fixed charge for each day.")
    minimum_per_period: float = doc(0, "The lowest total of energy, demand and fixed charges in a period.")
    minimum_per_day: float = doc(0, "The same minimum, stated per day.")
    levies: list[Annotated[Levy, LEVY]] = doc([], "Prices per imported kWh, on top of the energy price.")
    taxes: list[Annotated[Tax, TAX]] = doc([], "Taxes on the net amount, such as VAT.")

    @field_validator("price_factor")
    @classmethod
    def _a_factor(cls, factor: float) -> float:
        if not 0 < factor <= 1e6:
            raise InputError(f"{factor:g} is impossible. Give a factor above zero, such as 1.03 for 3% more.")
        return factor

    @field_validator("price_plus")
    @classmethod
    def _a_price(cls, price: float) -> float:
        if not abs(price) < LARGEST_PRICE:
            raise InputError(f"{price:g} is impossible. Give a price per kWh.")
        return price

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.urdb is not None and (twice := sorted(self.model_fields_set & IN_A_URDB_RATE)):
            raise InputError(f"urdb stands in for {twice[0]}. Remove one of the two.")
        return self


OF_A_PRICE_FILE = {"price_column", "price_factor", "price_plus"}
# A URDB rate states all of these.
IN_A_URDB_RATE = set(TermsConfig.model_fields) - {"urdb", "export_price", "levies", "taxes"} - OF_A_PRICE_FILE


class ChangeConfig(TermsConfig):
    starts: Day = doc(..., "The first day on which the change applies.")


class TariffConfig(TermsConfig):
    billing_day: int = doc(
        1,
        "The day of the month on which a billing period starts, up to 31; in a shorter month, its last day.",
    )
    holidays: Any = doc(None, 'Days that count as weekends: dates, a region such as `"US-CA"`, or both.')
    substitutes_final: bool = doc(False, "Values that the utility estimated leave no result provisional.")
    changes: list[ChangeConfig] = doc([], "Changes of the tariff on later dates.")

    @field_validator("holidays")
    @classmethod
    def _dates_or_regions(cls, entries: object) -> object:
        DaysOff(entries)
        return entries

    @field_validator("changes")
    @classmethod
    def _one_a_day(cls, changes: list[ChangeConfig]) -> list[ChangeConfig]:
        if len({change.starts for change in changes}) < len(changes):
            raise InputError("Two changes start on one day. Merge them.")
        return sorted(changes, key=lambda change: change.starts)


class DaysOff:
    """The `holidays` of a tariff, as a container of dates."""

    def __init__(self, entries: object) -> None:
        listed = [] if entries is None else entries if isinstance(entries, list) else [entries]
        self._calendars = [_calendar(entry) for entry in listed]

    def __contains__(self, day: object) -> bool:
        return any(day in calendar for calendar in self._calendars)


def _calendar(entry: object) -> Container[object]:
    try:
        if type(entry) is date:
            return {entry}
        if isinstance(entry, str) and entry[:1].isdigit():
            return {date.fromisoformat(entry)}
        if isinstance(entry, str):
            country, _, region = entry.upper().partition("-")
            if country in holidays.list_supported_countries():
                return _region_calendar(country, region, entry)
    except InputError:
        raise
    except ValueError:
        pass
    remedy = 'List dates such as 2025-12-25, or give a region by its ISO 3166 code, such as "US-CA" or "DE".'
    raise InputError(f"{entry!r} is neither a date nor a known region. {remedy}")


def _region_calendar(country: str, region: str, entry: str) -> Container[object]:
    """The holidays of a country, or of a subdivision by its code or name, in any case."""
    whole = holidays.country_holidays(country)
    names = [*whole.subdivisions_aliases, *whole.subdivisions]
    known = {_folded(name): name for name in names}
    try:
        return holidays.country_holidays(country, subdiv=known.get(_folded(region), region) or None)
    except NotImplementedError:
        regions = [f"{country}-{name}" for name in names]
        remedy = suggestion(f"{country}-{region.title()}", regions or [country])
        raise InputError(f"{entry!r} is neither a date nor a known region. {remedy}") from None


def _folded(name: str) -> str:
    """A name without case, accents, spaces and dashes."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))

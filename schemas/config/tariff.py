"""The [tariff] of pool.toml. It may name files, so the task that reads them puts the tariff together."""

from collections.abc import Container
from datetime import date
from typing import Any, Literal, Self

import holidays
from pydantic import Field, field_validator, model_validator

from peakpool import DemandCharge, EnergyPrice, InputError, Ratchet, Tier
from schemas.config.section import Day, Section

# A URDB rate states all of these.
IN_A_URDB_RATE = {
    "energy",
    "prices",
    "demand",
    "hourly_netting",
    "fixed_per_period",
    "fixed_per_day",
    "minimum_per_period",
    "minimum_per_day",
}
REMEDY = 'List dates such as 2025-12-25, or give a region by its ISO 3166 code, such as "US-CA" or "DE".'


class TierConfig(Section):
    price: float
    above_kw: float | None = None
    above_kwh: float | None = None
    above_kwh_per_day: float | None = None
    above_kwh_per_kw: float | None = None
    above_kwh_per_kw_day: float | None = None

    def build(self) -> Tier:
        return Tier(**self.given())


class RatchetConfig(Section):
    share: float
    months: int
    in_months: list[int] | None = None

    def build(self) -> Ratchet:
        return Ratchet(**self.given())


class PriceConfig(Section):
    price: float
    name: str | None = None
    hours: str | None = None
    days: Literal["weekdays", "weekends"] | None = None
    months: list[int] | None = None
    tiers: list[TierConfig] | None = None


class EnergyConfig(PriceConfig):
    export_price: float | None = None

    def build(self) -> EnergyPrice:
        return EnergyPrice(**self.given())


class DemandConfig(PriceConfig):
    minutes: int | None = None
    ratchet: RatchetConfig | None = None
    prorate: bool | None = None
    per_day: bool | None = None

    def build(self) -> DemandCharge:
        return DemandCharge(**self.given())


class TermsConfig(Section):
    """What can change on a date."""

    urdb: str | None = None
    energy: list[EnergyConfig] | None = None
    prices: str | None = None
    demand: list[DemandConfig] | None = None
    export_price: float | str | None = None
    hourly_netting: bool | None = None
    fixed_per_period: float | None = None
    fixed_per_day: float | None = None
    minimum_per_period: float | None = None
    minimum_per_day: float | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.urdb is not None and (twice := sorted(self.model_fields_set & IN_A_URDB_RATE)):
            raise InputError(f"urdb stands in for {twice[0]}. Remove one of the two.")
        return self


class ChangeConfig(TermsConfig):
    starts: Day


class TariffConfig(TermsConfig):
    billing_day: int = 1
    holidays: Any = None
    changes: list[ChangeConfig] = Field(default_factory=list)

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
                return holidays.country_holidays(country, subdiv=region or None)
    except (ValueError, NotImplementedError):
        pass
    raise InputError(f"{entry!r} is neither a date nor a known region. {REMEDY}")

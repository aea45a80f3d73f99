"""pool.toml. The models give its shape; the library's own classes judge the values."""

import re
from datetime import date
from functools import cached_property
from typing import Annotated, Self

import pandas as pd
from iso4217 import Currency
from pydantic import AfterValidator, Field, field_validator, model_validator

from peakpool import Battery, InputError, SplitLimits
from peakpool.allocation.limits import require_within_reach
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import WHOLE_MINUTES, Period
from peakpool.readings.channels import LARGEST_READING
from peakpool.readings.metering import WHOLE
from schemas.config.meter import MeterConfig, Meters, Multiplier, ReadOptions
from schemas.config.section import Day, Section, Zone, doc, in_order, table_of
from schemas.config.service import ServiceConfig
from schemas.config.tariff import TariffConfig

BATTERY = table_of(
    Battery,
    capacity_kwh="The energy that it holds when full.",
    power_kw="The limit on charging and on discharging, measured at the meter.",
    round_trip_efficiency="Energy out divided by energy in. Its square root applies each way.",
    min_soc="The lowest state of charge, as a share of the capacity.",
    max_soc="The highest state of charge, as a share of the capacity.",
    target_soc="The state of charge at which a day's plan ends, and a coalition's period starts and ends.",
    wear_per_kwh="What each discharged kWh costs the owner.",
)
SPLIT = table_of(
    SplitLimits,
    shapley_max_members="Above this many members, the Shapley value is skipped. At most 20.",
    rounds="The most rounds of solving further coalitions. By default 10,000 / members, from 20 to 100.",
    nodes="The most branch-and-bound nodes for all MILPs of one billing period, above 22 members.",
)


def _usable_id(text: str) -> str:
    """An id goes into column names, file names and spreadsheet cells, so it must be harmless in each."""
    if not re.fullmatch(r"[^\W_][\w.-]{0,63}", text) or text.lower().endswith(".battery"):
        raise InputError(
            f"{text!r} cannot be an id. Use up to 64 letters, digits and - _ . that begin with a letter or "
            "digit and do not end in .battery. Free text goes in name."
        )
    return text


MemberId = Annotated[str, AfterValidator(_usable_id)]


class MemberConfig(ReadOptions):
    """One `[[members]]` table: a site, its meters and its battery."""

    id: MemberId = doc(..., "Its name in files and results: up to 64 letters, digits, `-`, `_` and `.`.")
    name: str | None = doc(None, "Free text, shown on its statement, in reports and in `invoices.csv`.")
    meter: Meters = doc([], "Its meter's identifier as the files give it, or a list of several.")
    multiplier: Multiplier = doc(1.0, "What its readings are multiplied by, such as a transformer's ratio.")
    joined: Day | None = doc(None, "Its first day in the pool.")
    left: Day | None = doc(None, "Its last day in the pool.")
    battery: Annotated[Battery, BATTERY] | None = doc(None, "Its battery, if it has one.")
    battery_files: ReadOptions = doc(ReadOptions(), "Options for the files in `inbox/<id>/battery/`.")

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        return in_order(self, "joined", "left")

    def listed(self, key: str) -> list[MeterConfig]:
        """The listed meter with this key, or all of them for readings of the member as a whole."""
        return [each for each in self.meter if key in (each.key, WHOLE)]

    def multiplier_of(self, key: str) -> float:
        multipliers = {each.multiplier or self.multiplier for each in self.listed(key)}
        if len(multipliers) > 1:
            raise InputError(
                f"There are readings of {self.id} as a whole, but its meters differ in multiplier. Name the "
                f"column after the meter that it is of, such as {self.meter[0].id}_kw."
            )
        return max(multipliers, default=self.multiplier)


def _known_currency(code: str) -> str:
    if code not in {currency.code for currency in Currency if currency.exponent is not None}:
        raise InputError(f"{code!r} is not a known currency. Use its ISO 4217 code, like 'EUR' or 'USD'.")
    return code


def _divides_an_hour(minutes: int) -> int:
    if minutes not in WHOLE_MINUTES:
        raise InputError(f"{minutes} does not divide an hour. Give the meters' interval, like 15 or 30.")
    return minutes


def _a_limit(power_kw: float) -> float:
    if not 0 < power_kw <= LARGEST_READING:
        raise InputError(
            f"{power_kw:g} is impossible. Give the most that may be imported in kW, or leave it out."
        )
    return power_kw


def _a_share(share: float) -> float:
    if not 0 <= share < 1:
        raise InputError(f"{share:g} is impossible. Give a share from 0 to below 1, like 0.1 for a tenth.")
    return share


CurrencyCode = Annotated[str, AfterValidator(_known_currency)]
Minutes = Annotated[int, AfterValidator(_divides_an_hour)]
LimitKw = Annotated[float, AfterValidator(_a_limit)]
Share = Annotated[float, AfterValidator(_a_share)]


class TariffOnlyConfig(Section):
    """As much of a pool.toml as it takes to show or to bill its tariff."""

    name: str = doc("Pool", "The heading of every page, and the pool's name in Prefect.")
    timezone: Zone | None = None
    currency: CurrencyCode | None = None
    interval_minutes: Minutes = doc(15, "The step of bills, forecasts and plans. It must divide an hour.")
    connection_limit_kw: LimitKw | None = doc(None, "The most that the pool's connection may import.")
    max_missing_share: Share = doc(0.1, "The largest share of a member's period that may be estimated.")
    tariff: TariffConfig = doc(..., "The prices and charges.")
    split: Annotated[SplitLimits, SPLIT] = doc(SplitLimits(), "How much work a large pool's split may take.")
    service: ServiceConfig = doc(ServiceConfig(), "When `peakpool serve` does what, and whom it tells.")
    members: list[MemberConfig] = Field(default_factory=list)

    @property
    def decimals(self) -> int:
        return minor_digits(self.currency) if self.currency else 2


class PoolConfig(TariffOnlyConfig):
    """A whole pool.toml."""

    timezone: Zone = doc(..., "The IANA time zone that days, billing periods and the tariff follow.")
    currency: CurrencyCode = doc(..., "The ISO 4217 code. Amounts are rounded to its minor unit.")
    members: list[MemberConfig] = Field(min_length=1, description="One table for each member.")

    @field_validator("members")
    @classmethod
    def _distinct_ids(cls, members: list[MemberConfig]) -> list[MemberConfig]:
        seen = set()
        for member in members:
            if member.id.casefold() in seen:
                raise InputError(f"Two members have the id {member.id!r}, capitals aside. Give each its own.")
            seen.add(member.id.casefold())
        return sorted(members, key=lambda member: member.id)

    @field_validator("members")
    @classmethod
    def _distinct_meters(cls, members: list[MemberConfig]) -> list[MemberConfig]:
        owners: dict[str, str] = {}
        for member in members:
            for meter in member.meter:
                if not (key := meter.key):
                    raise InputError(
                        f"A meter of {member.id} is empty. Give its identifier, or leave it out."
                    )
                if key in owners:
                    raise InputError(
                        f"The meter {meter.id!r} is listed for {owners[key]}, and again for {member.id}. "
                        "It would count twice: list it once."
                    )
                owners[key] = member.id
        return members

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        require_within_reach(len(self.members), 31 * 24 * 60 // self.interval_minutes)
        return self

    @cached_property
    def member_ids(self) -> list[str]:
        return [member.id for member in self.members]

    @cached_property
    def by_id(self) -> dict[str, MemberConfig]:
        return {member.id: member for member in self.members}

    @cached_property
    def batteries(self) -> dict[str, Battery]:
        return {member.id: member.battery for member in self.members if member.battery}

    @cached_property
    def membership(self) -> Membership:
        return Membership(
            {member.id: member.joined for member in self.members if member.joined},
            {member.id: member.left for member in self.members if member.left},
        )

    @property
    def billing_day(self) -> int:
        return self.tariff.billing_day

    def intervals(self, period: Period) -> pd.DatetimeIndex:
        return period.intervals(self.timezone, self.interval_minutes)


def minor_digits(code: str) -> int:
    """How many decimals the currency's minor unit has."""
    return Currency(code).exponent or 0


def needs_a_plan(config: PoolConfig, day: date) -> bool:
    """Whether any member with a battery is in the pool on that day."""
    return bool(config.membership.among(config.batteries, Period(day, day)))

"""pool.toml. The models give its shape; the library's own classes judge the values."""

from datetime import date
from functools import cached_property
from typing import Annotated, Self

import pandas as pd
from iso4217 import Currency
from pydantic import AfterValidator, Field, field_validator, model_validator

from peakpool import Battery, Fee, InputError, SplitLimits
from peakpool.allocation.limits import require_within_reach
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import WHOLE_MINUTES, Period
from peakpool.coalitions.sharing import Sharing, check_key, check_owners
from peakpool.errors import located
from peakpool.readings.channels import LARGEST_READING
from schemas.config.section import Section, Zone, doc, table_of
from schemas.config.service import ServiceConfig
from schemas.config.sites import AssetConfig, MainMeterConfig, MemberConfig
from schemas.config.tariff import TariffConfig

FEE = table_of(
    Fee,
    per_period="What each member pays the operator for a billing period, before taxes.",
    share_of_saving="The share of a member's saving that it pays the operator, such as 0.1.",
)
SPLIT = table_of(
    SplitLimits,
    shapley_max_members="Above this many members, the Shapley value is skipped. At most 20.",
    rounds="The most rounds of solving further coalitions. By default 10,000 / members, from 20 to 100.",
    nodes="The most branch-and-bound nodes for all MILPs of one billing period, above 22 members.",
)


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


class InvoiceConfig(Section):
    """`[invoice]`: how amounts are invoiced."""

    carry_forward: bool = doc(False, "A correction becomes a line on each member's next invoice.")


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
    fee: Annotated[Fee, FEE] | None = doc(None, "The operator's fee.")
    invoice: InvoiceConfig = doc(InvoiceConfig(), "How amounts are invoiced.")
    main_meter: MainMeterConfig | None = doc(None, "The utility's meter, if the members are behind one.")
    assets: list[AssetConfig] = doc([], "One table for each roof, battery or load that members own.")
    members: list[MemberConfig] = Field(default_factory=list)

    @cached_property
    def sites(self) -> list[MemberConfig]:
        """All that have a meter: the members, the assets, and the main meter."""
        assets = sorted(self.assets, key=lambda asset: asset.id)
        return [*self.members, *assets, *filter(None, [self.main_meter])]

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
    def _shared_among_members(self) -> Self:
        holders = {member.casefold(): "a member" for member in self.member_ids}
        for site in self.sites[len(self.members) :]:
            holder = "the main meter" if site is self.main_meter else "an asset"
            if other := holders.get(site.id.casefold()):
                raise InputError(
                    f"{holder.capitalize()} has the id {site.id!r}, and so has {other}, capitals aside. "
                    "An id names files and columns, so give each its own."
                )
            holders[site.id.casefold()] = holder
        self._distinct_meters(self.sites)
        for asset in self.assets:
            with located(f"assets[{asset.id}]"):
                check_owners(asset.owners, self.member_ids)
        if self.main_meter:
            with located("main_meter"):
                check_key(self.main_meter.key, self.member_ids)
        return self

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        require_within_reach(len(self.members), 31 * 24 * 60 // self.interval_minutes)
        return self

    @cached_property
    def member_ids(self) -> list[str]:
        return [member.id for member in self.members]

    @cached_property
    def site_ids(self) -> list[str]:
        return [site.id for site in self.sites]

    @cached_property
    def by_id(self) -> dict[str, MemberConfig]:
        return {site.id: site for site in self.sites}

    @cached_property
    def batteries(self) -> dict[str, Battery]:
        """By the id of its member or asset."""
        return {site.id: site.battery for site in self.sites if site.battery}

    @cached_property
    def sharing(self) -> Sharing:
        dates = Membership(
            {site.id: site.joined for site in self.sites if site.joined},
            {site.id: site.left for site in self.sites if site.left},
        )
        owners, main = {asset.id: asset.owners for asset in self.assets}, self.main_meter
        return Sharing(dates, owners, main.id, main.key) if main else Sharing(dates, owners)

    @cached_property
    def membership(self) -> Membership:
        """The days of the members, and of the assets."""
        return self.sharing.membership

    @property
    def billing_day(self) -> int:
        return self.tariff.billing_day

    @property
    def has_a_yearly_charge(self) -> bool:
        versions = self.tariff, *self.tariff.changes
        return any(charge.per == "year" for version in versions for charge in version.demand)

    def is_one_year(self, period: Period) -> bool:
        """Whether these days are a calendar year whose peak is charged for, and so are split as one game."""
        return self.has_a_yearly_charge and period == Period.year(period.first.year)

    def label(self, period: Period) -> str:
        """The name under which these days are settled."""
        return f"{period.first:%Y}" if self.is_one_year(period) else period.label(self.billing_day)

    def present(self, table: pd.DataFrame) -> pd.DataFrame:
        """A mask for a table by time and site: True on its days. The main meter's are those of any member."""
        inside = self.membership.inside(table)
        if self.main_meter and self.main_meter.id in table:
            members = pd.DataFrame(index=table.index, columns=self.member_ids)
            inside[self.main_meter.id] = self.membership.inside(members).any(axis=1)
        return inside

    def intervals(self, period: Period) -> pd.DatetimeIndex:
        return period.intervals(self.timezone, self.interval_minutes)


def minor_digits(code: str) -> int:
    """How many decimals the currency's minor unit has."""
    return Currency(code).exponent or 0


def needs_a_plan(config: PoolConfig, day: date) -> bool:
    """Whether any battery is in the pool on that day."""
    return bool(config.membership.among(config.batteries, Period(day, day)))

"""One member's own figures for its statement: its bill alone, its batteries, its assets and its readings."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from peakpool.calendar.periods import Period, calendar_days, runs_of_days
from peakpool.money import to_money
from peakpool.settlement.adherence import Adherence
from peakpool.settlement.own_figures import OwnUse
from peakpool.settlement.periods import SettlementResult
from schemas.results.common import QualityFlag
from schemas.results.settlement import AccountPart, AccountReport
from schemas.results.tariff import PeriodBill
from tasks.pages.bill_lines import period_bill
from tasks.settlement.revisions.draft import DraftRevision

OwnUses = Mapping[str, dict[str, OwnUse]]  # by the label of a game, then by member


@dataclass(frozen=True)
class BatteryAccount:
    """What a whole battery did, and what that saved the pool."""

    asset: str | None  # its name, unless it is the member's own
    is_metered: bool
    discharged_kwh: float
    charged_kwh: float
    off_the_bill: Decimal  # what the pool's bill would have been higher with this battery at rest
    wear: Decimal
    days: int
    adherence: Adherence | None
    unpaid: dict[str, list[Period]]  # the days on which it earned nothing, by the reason


@dataclass(frozen=True)
class SharedAccount:
    """An asset or the common load: the pool's figures, and this member's part."""

    name: str
    whole: AccountPart
    own: AccountPart
    slices: list[float]  # in each game


@dataclass(frozen=True, eq=False)
class MemberAccount:
    """All that a statement says of its member besides the invoice.

    `cost_alone` rests on its own readings and assets only. `common_alone` and `battery_alone` depend on the
    pool, and lead from there to the cost that its saving is measured against.
    """

    days: Period
    net_kw: pd.Series  # NaN outside those days
    battery_kw: pd.Series | None
    own_bills: dict[str, PeriodBill]  # by game
    cost_alone: Decimal
    common_alone: Decimal
    battery_alone: Decimal
    batteries: list[BatteryAccount]
    assets: list[SharedAccount]
    common_load: SharedAccount | None
    catch_up_kw: float | None  # what it added to the year's peak, if that rose
    flags: list[QualityFlag]
    shared_flags: list[tuple[str, list[QualityFlag]]]  # of its assets and the main meter, with their names

    @property
    def has_battery(self) -> bool:
        return any(battery.is_metered for battery in self.batteries)


def member_account(draft: DraftRevision, uses: OwnUses, member: str) -> MemberAccount:
    config, readings, report = draft.workspace.config, draft.readings, draft.report
    results = [result for result in draft.results if member in result.period.members]
    bills = {each.label: period_bill(uses[each.label][member].bill, config.decimals) for each in results}
    cost_alone = sum((bill.total for bill in bills.values()), Decimal())
    days = config.membership.days_of(member, readings.priced)
    names = {
        asset: config.by_id[asset].name or asset
        for asset, account in report.assets.items()
        if member in account.members
    }
    assets = []
    for asset, name in names.items():
        accounts = [each.accounts.assets[asset] for each in results if asset in each.accounts.assets]
        slices = [each.parts[member] for each in accounts if member in each.parts]
        assets.append(_shared(name, report.assets[asset], member, slices))
    meters = names | ({config.sharing.main_meter: "The main meter"} if config.sharing.main_meter else {})
    flags = {site: _flags(draft, site, days) for site in meters}
    added_kw = [each.period.added_kw[member] for each in results if each.period.added_kw]
    return MemberAccount(
        days=days,
        net_kw=config.membership.masked(readings.net_kw[[member]], float("nan"))[member],
        battery_kw=readings.battery_kw.get(member),
        own_bills=bills,
        cost_alone=cost_alone,
        common_alone=report.alone_idle[member] - cost_alone,
        battery_alone=report.alone_exact[member] - report.alone_idle[member],
        batteries=[
            _battery_account(draft, results, site, names.get(site), days)
            for site in (member, *names)
            if site in config.batteries
        ],
        assets=assets,
        common_load=_shared("", report.common_load, member, []) if report.common_load else None,
        catch_up_kw=sum(added_kw) if added_kw else None,
        flags=_flags(draft, member, readings.priced),
        shared_flags=[(name, flags[site]) for site, name in meters.items() if flags[site]],
    )


def _shared(name: str, account: AccountReport, member: str, slices: list[float]) -> SharedAccount:
    whole = AccountPart(kwh=account.kwh, amount=account.amount)
    return SharedAccount(name, whole, account.members[member], slices)


def _flags(draft: DraftRevision, site: str, days: Period) -> list[QualityFlag]:
    start, end = days.bounds(draft.workspace.config.timezone)
    flags = (flag for flag in draft.report.marks if flag.member == site)
    return sorted((flag for flag in flags if flag.start < end and flag.end > start), key=lambda f: f.start)


def _battery_account(
    draft: DraftRevision, results: list[SettlementResult], site: str, asset: str | None, stay: Period
) -> BatteryAccount:
    """A battery's account over the games that its owner is in."""
    config, readings = draft.workspace.config, draft.readings
    times = results[0].period.times.append([each.period.times for each in results[1:]])
    output_kw = readings.battery_kw.reindex(index=times, columns=[site])[site]
    wear = sum(each.metered.wear.get(site, 0.0) for each in results)
    effect = sum(each.metered.effect.get(site, 0.0) for each in results)
    hours = config.interval_minutes / 60
    return BatteryAccount(
        asset=asset,
        is_metered=bool(output_kw.notna().any()),
        discharged_kwh=output_kw.clip(lower=0).sum() * hours,
        charged_kwh=-output_kw.clip(upper=0).sum() * hours,
        off_the_bill=to_money(wear - effect, config.decimals),
        wear=to_money(wear, config.decimals),
        days=config.membership.days_of(site, readings.priced).days,
        adherence=readings.adherence.get(site),
        unpaid=_unpaid_days(draft, results, site, config.membership.days_of(site, stay), output_kw),
    )


def _unpaid_days(
    draft: DraftRevision, results: list[SettlementResult], site: str, stay: Period, output_kw: pd.Series
) -> dict[str, list[Period]]:
    """The days on which a battery has no power in the game, by the reason."""
    paid = {
        day
        for period in (each.period for each in results)
        for owned in period.game.batteries
        if owned.id == site
        for day in calendar_days(period.times[owned.available]).unique().date
    }
    unpaid = [day for day in stay.dates() if day not in paid]
    read = set(calendar_days(pd.DatetimeIndex(output_kw.dropna().index)).unique().date)
    is_in_service = draft.workspace.config.batteries[site].works_on(pd.DatetimeIndex(unpaid))
    by_reason = defaultdict(list)
    for day, works in zip(unpaid, is_in_service, strict=True):
        if not works:
            by_reason["outage"].append(day)
        elif day in draft.readings.days_undone.get(site, []):
            by_reason["undone"].append(day)
        else:
            by_reason["rested" if day in read else "unmetered"].append(day)
    return {reason: runs_of_days(days) for reason, days in by_reason.items()}

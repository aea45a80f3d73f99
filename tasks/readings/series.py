"""The one way from the store to a pool's series: tables on its intervals, with a column for each site.

Bills take them from `screen_readings`. Plans, backtests and forecast scores take them from `read_history`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period, calendar_days, day_starts, midnight, seconds_of
from peakpool.dispatch.peak_pricing import history_needed
from peakpool.forecasting.similar_days import history_span
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.readings.battery_only import completed, mirrors
from peakpool.readings.channels import METER_QUANTITIES, Quantity
from peakpool.readings.checks import CONTEXT, FlagMask, screen, screen_soc
from peakpool.readings.metering import FileChannel, MemberSeries, Track, combine_readings
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.flags import flags_of_masks
from tasks.readings.listed_meters import has_no_meter, member_series, span_of_days
from tasks.store.channels import current_channels, span_of_readings, with_readings
from tasks.store.connection import Store
from tasks.store.forecasts import supplied_forecasts

MEMBERS_AT_ONCE = 25


@dataclass(frozen=True, eq=False)
class NetImport:
    """Net import by interval and site, with the multipliers applied."""

    kw: pd.DataFrame  # NaN where a reading is missing
    spread: pd.DataFrame
    estimated: pd.DataFrame  # by the utility
    meter_kw: dict[str, pd.DataFrame]  # by meter, for each member that has several
    meter_lacking: dict[str, pd.DataFrame]  # where the sum is missing because that meter's reading is
    both_ways_kw: pd.Series  # what the main meter's import and export registers both have; else zero
    unmetered: list[str]  # the assets with no meter readings at all, which count as only a battery

    def while_members(self, membership: Membership) -> "NetImport":
        """Only the readings from each member's days in the pool. Others may be another tenant's."""
        inside = membership.inside(self.kw)
        return NetImport(
            self.kw.where(inside),
            self.spread & inside,
            self.estimated & inside,
            {member: table.where(inside[member], axis=0) for member, table in self.meter_kw.items()},
            {member: table.mul(inside[member], axis=0) for member, table in self.meter_lacking.items()},
            self.both_ways_kw,
            self.unmetered,
        )


@dataclass(frozen=True, eq=False)
class ScreenedReadings:
    """Readings with their quality flags. The tables begin some weeks early, for comparison."""

    net: NetImport
    battery_kw: pd.DataFrame
    flagged: list[FlagMask]  # of the meters and the batteries' power
    flags: list[QualityFlag]


def screen_readings(
    store: Store, config: PoolConfig, days: Period, members: list[str] | None = None
) -> ScreenedReadings:
    """The readings of these days, checked for faults. They are NaN while a member is not in the pool."""
    times, minutes = config.intervals(Period(days.first - CONTEXT, days.last)), config.interval_minutes
    since = midnight(days.first, config.timezone)
    net = net_import(store, config, times, members=members).while_members(config.membership)
    batteries = {member: battery for member, battery in config.batteries.items() if member in net.kw}
    read, main = partial(battery_series, store, config, times=times), config.sharing.main_meter
    wanted = list(config.batteries if main in net.kw else batteries)
    battery_kw = config.membership.masked(read("battery_kw", members=wanted), np.nan)
    soc_kwh = config.membership.masked(read("soc_kwh", members=list(batteries)), np.nan)
    behind_kw = battery_kw.assign(**{main: battery_kw.sum(axis=1)}) if main else battery_kw
    # A meter that only mirrors its battery has no load, and so no usual level to be compared with.
    no_load = [
        name
        for name in _battery_assets(config, list(batteries))
        if mirrors(net.kw[name].to_numpy(), battery_kw[name].to_numpy(), batteries[name], minutes / 60)
    ]
    flagged = screen(net.kw.drop(columns=no_load), behind_kw, net.meter_kw, batteries, minutes, since)
    flags = flags_of_masks([*flagged, *screen_soc(soc_kwh, batteries, since)], times, minutes)
    return ScreenedReadings(net, battery_kw, flagged, flags)


def read_history(
    store: Store, config: PoolConfig, cutoffs: pd.Series, ended_by: pd.Timestamp | None = None
) -> MeterHistory:
    """The readings of the intervals that index `cutoffs`, each with the forecast issued by its cutoff."""
    times, minutes = pd.DatetimeIndex(cutoffs.index), config.interval_minutes
    net = net_import(store, config, times, ended_by)
    battery_kw = battery_series(store, config, "battery_kw", times, ended_by)
    supplied = supplied_forecasts(store, config, cutoffs)
    tables = net.kw, battery_kw, *supplied, net.meter_kw
    return MeterHistory(minutes, *tables, config.batteries, config.membership, config.sharing.main_meter)


def planning_history(
    store: Store, workspace: LoadedWorkspace, days: Period, as_of: pd.Timestamp, live: bool
) -> MeterHistory:
    """The history for planning these days, the first at `as_of`. If `live`, the readings end then.

    Every other day has the forecast that was there at its start, so that its errors are a day-ahead one's.
    """
    config = workspace.config
    recent = history_span(last_read_day(store, config, as_of) or as_of.date())
    billed = Period(history_needed(workspace.tariff, days.first).first, days.last)
    times = pd.DatetimeIndex(config.intervals(recent).union(config.intervals(billed), sort=True))
    cutoffs = day_starts(times).dt.as_unit("us")
    cutoffs[cutoffs == midnight(days.first, config.timezone)] = as_of
    return read_history(store, config, cutoffs, as_of if live else None)


def net_import(
    store: Store,
    config: PoolConfig,
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None = None,
    members: list[str] | None = None,
) -> NetImport:
    members = members or config.site_ids
    found = _read_series(store, config, members, METER_QUANTITIES, times, ended_by)
    several = {member: each for member, each in found.items() if each.meters}
    main, assets = found.get(config.sharing.main_meter or ""), _battery_assets(config, members)

    def table(part: Callable[[Track], Floats | Flags], kind: type) -> pd.DataFrame:
        return pd.DataFrame({name: part(each.total) for name, each in found.items()}, times, members, kind)

    def by_meter(member: str, columns: Mapping[str, Floats | Flags]) -> pd.DataFrame:
        names = {meter.key: meter.id for meter in config.by_id[member].meter}
        return pd.DataFrame({names.get(key, key.upper()): own for key, own in columns.items()}, times)

    net_kw, unmetered = table(lambda track: track.kw, float), _unmetered(store, config, assets)
    if assets and len(times):
        battery_kw = _read_table(store, config, assets, ("battery_kw",), times, ended_by)
        net_kw[assets], _ = _completed(config, net_kw[assets], battery_kw, unmetered)
    if (meter := config.main_meter) and members == config.site_ids:
        # Before a main meter is put in, the pool's import is the sum of the others.
        summed_kw = config.membership.masked(net_kw.drop(columns=meter.id)).sum(axis=1, skipna=False)
        is_summed = has_no_meter(meter, seconds_of(times), config) & config.present(net_kw)[meter.id]
        net_kw[meter.id] = net_kw[meter.id].mask(is_summed, summed_kw)
    return NetImport(
        net_kw,
        table(lambda track: track.spread, bool),
        table(lambda track: track.estimated, bool),
        {name: by_meter(name, {k: m.kw for k, m in each.meters.items()}) for name, each in several.items()},
        {name: by_meter(name, each.lacking) for name, each in several.items()},
        pd.Series(main.total.both_ways_kw * np.isfinite(main.total.kw) if main else 0.0, times),
        unmetered,
    )


def battery_series(
    store: Store,
    config: PoolConfig,
    quantity: Quantity,
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None = None,
    members: list[str] | None = None,
) -> pd.DataFrame:
    """The batteries' power or state of charge, with a column for each owner."""
    members = list(config.batteries) if members is None else members
    table = _read_table(store, config, members, (quantity,), times, ended_by)
    if quantity == "battery_kw" and len(times) and (assets := _battery_assets(config, members)):
        net_kw = _read_table(store, config, assets, METER_QUANTITIES, times, ended_by)
        _, table[assets] = _completed(config, net_kw, table[assets], [])
    return table


def _battery_assets(config: PoolConfig, sites: list[str]) -> list[str]:
    return [site for site in sites if site in config.batteries and site in config.sharing.owners]


def _unmetered(store: Store, config: PoolConfig, assets: list[str]) -> list[str]:
    """Those that list no meter, and have never had a reading of one."""
    channels = current_channels(store) if assets else {}
    return [
        asset
        for asset in assets
        if not config.by_id[asset].meter
        and not any(each.received.quantity in METER_QUANTITIES for each in channels[asset])
    ]


def _completed(
    config: PoolConfig, net_kw: pd.DataFrame, battery_kw: pd.DataFrame, unmetered: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The meters and the batteries of assets, each filled from the other where an asset is only a battery.

    Each billing period is judged by itself, so that later readings change nothing in it.
    """
    net_kw, battery_kw, days = net_kw.copy(), battery_kw.copy(), calendar_days(pd.DatetimeIndex(net_kw.index))
    periods = Period(days[0].date(), days[-1].date()).split_at(config.billing_day)
    for asset in net_kw.columns:
        battery = config.batteries[asset]
        if asset in unmetered:
            is_out = battery_kw[asset].isna() & ~battery.works_on(days)
            net_kw[asset] = 0.0 - battery_kw[asset].mask(is_out, 0.0)
            continue
        for rows in (config.membership.days_of(asset, period).holds(days) for period in periods):
            read_kw = net_kw[asset].to_numpy()[rows], battery_kw[asset].to_numpy()[rows]
            own_kw = completed(*read_kw, battery, config.interval_minutes / 60)
            net_kw.loc[rows, asset], battery_kw.loc[rows, asset] = own_kw
    return net_kw, battery_kw


def _read_table(
    store: Store,
    config: PoolConfig,
    members: list[str],
    quantities: tuple[Quantity, ...],
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None,
) -> pd.DataFrame:
    found = _read_series(store, config, members, quantities, times, ended_by)
    return pd.DataFrame({member: each.total.kw for member, each in found.items()}, times, members, float)


def _read_series(
    store: Store,
    config: PoolConfig,
    members: list[str],
    quantities: tuple[Quantity, ...],
    times: pd.DatetimeIndex,
    ended_by: pd.Timestamp | None,
) -> dict[str, MemberSeries]:
    if times.empty or not members:
        return {}
    start_s, found = seconds_of(times), {}
    for member, stored in received_by_member(store, config, members, quantities, times):
        received = [_cut_off(each, ended_by) for each in stored]
        if quantities == METER_QUANTITIES:
            found[member] = member_series(config.by_id[member], received, start_s, config)
        else:
            found[member] = combine_readings(received, {}, start_s, config.interval_minutes)
    return found


def received_by_member(
    store: Store,
    config: PoolConfig,
    members: list[str],
    quantities: tuple[Quantity, ...],
    times: pd.DatetimeIndex,
) -> Iterator[tuple[str, list[FileChannel]]]:
    """Each member with its stored channels of these quantities, and their readings at these times."""
    channels = current_channels(store)
    first_s, last_s = seconds_of(times[[0, -1]]).tolist()
    for first in range(0, len(members), MEMBERS_AT_ONCE):
        some = members[first : first + MEMBERS_AT_ONCE]
        stored = [each for name in some for each in channels[name] if each.received.quantity in quantities]
        stored = with_readings(store, stored, first_s, last_s + 60 * config.interval_minutes)
        for member in some:
            yield member, [each.received for each in stored if each.member == member]


def _cut_off(received: FileChannel, moment: pd.Timestamp | None) -> FileChannel:
    """The readings that had ended by `moment`: an hourly one is not known before its hour is over."""
    if moment is None or not received.channel:
        return received
    return replace(received, channel=received.channel.take(received.channel.end_s <= moment.timestamp()))


def last_read_day(store: Store, config: PoolConfig, as_of: pd.Timestamp) -> date | None:
    span = metered_span(store, config, as_of)
    return (span[1] - pd.Timedelta(minutes=1)).date() if span else None


def metered_span(
    store: Store,
    config: PoolConfig,
    as_of: pd.Timestamp,
    billed: bool = False,
    sites: list[str] | None = None,
) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The start of the sites' first reading, and the end of the last one that has ended by `as_of`.

    Readings from after a member left never count. Those from before it joined are not `billed`.
    """
    joined, left = config.membership.joined if billed else {}, config.membership.left
    stays = [
        (site, *span_of_days(joined.get(site), left.get(site), config.timezone))
        for site in sites or config.site_ids
    ]
    return span_of_readings(store, stays, as_of, config.timezone)

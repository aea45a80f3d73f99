"""The net import that is billed: the readings, with estimates in their gaps."""

import math
from collections.abc import Container
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from peakpool.calendar.periods import Period
from peakpool.errors import InputError, listing
from peakpool.readings.checks import without_flagged
from peakpool.readings.gaps import estimate_gaps
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from tasks.pages.notices import gaps_in
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.flags import flags_of_table
from tasks.readings.series import ScreenedReadings
from tasks.workspace.folder import INBOX


def fill_gaps(
    workspace: LoadedWorkspace, readings: ScreenedReadings, days: Period
) -> tuple[pd.DataFrame, list[QualityFlag]]:
    """These days' net import with its gaps filled, and all their quality flags."""
    config = workspace.config
    times, minutes = config.intervals(days), config.interval_minutes
    net_kw = readings.net.kw
    if net_kw.loc[times].isna().all(axis=None) and not readings.net.meter_kw:
        raise InputError(
            f"There are no readings for {days.label(config.billing_day)}. Put the meter files in {INBOX}/, "
            "or choose other days."
        )
    for period in days.split_at(config.billing_day):
        _require_enough(readings, period, config)
    wanted = net_kw.isna() & config.present(net_kw)
    wanted.loc[wanted.index < times[0]] = False
    load_kw = without_flagged(config.sharing.load_kw(net_kw, readings.battery_kw), readings.flagged)
    holidays = workspace.tariff.holidays
    estimate_kw = config.sharing.load_kw(
        estimate_gaps(load_kw, wanted, minutes, holidays), -readings.battery_kw
    )
    flags = []
    for member in readings.net.meter_kw:
        own_kw, lacking = _by_meter(readings, member, wanted[member], minutes, holidays)
        is_partial = lacking.any(axis=1)
        estimate_kw.loc[is_partial, member] = own_kw
        wanted[member] &= ~is_partial
        for meter, where in lacking.loc[times].items():
            flags += flags_of_table(where.to_frame(member), minutes, "estimated", str(meter))
    if (main := config.sharing.main_meter) and len(net_kw.columns) > 1:
        trusted_kw = without_flagged(net_kw, readings.flagged)
        summed_kw = main_meter_estimate_kw(
            workspace, net_kw.fillna(estimate_kw.drop(columns=main)), trusted_kw
        )
        estimate_kw[main] = summed_kw.where(wanted[main]).fillna(estimate_kw[main])
    net_kw = net_kw.fillna(estimate_kw).where(config.present(net_kw), 0.0).loc[times]
    if gaps := gaps_in(net_kw, minutes):
        raise InputError(
            f"Readings are missing, and no other day has any at those times to estimate them from: {gaps}. "
            f"Put them in {INBOX}/."
        )
    flags += flags_of_table(wanted.loc[times], minutes, "estimated")
    flags += flags_of_table(readings.net.estimated.loc[times], minutes, "utility_estimate")
    flags += flags_of_table(readings.net.spread.loc[times], minutes, "spread")
    return net_kw, flags + readings.flags


def main_meter_estimate_kw(
    workspace: LoadedWorkspace, net_kw: pd.DataFrame, trusted_kw: pd.DataFrame
) -> pd.Series:
    """In the main meter's gaps, the others' sum plus the usual common load. NaN if one is unknown."""
    config, main = workspace.config, workspace.config.sharing.main_meter or ""

    def behind_kw(table_kw: pd.DataFrame) -> pd.Series:
        return config.membership.masked(table_kw.drop(columns=main)).sum(axis=1, skipna=False)

    is_pooled = config.present(net_kw)[main]
    common_kw = (trusted_kw[main] - behind_kw(trusted_kw)).where(is_pooled).to_frame(main)
    wanted = (net_kw[main].isna() & is_pooled).to_frame(main)
    usual_kw = estimate_gaps(common_kw, wanted, config.interval_minutes, workspace.tariff.holidays)
    return behind_kw(net_kw) + usual_kw[main]


def metered_batteries(battery_kw: pd.DataFrame, config: PoolConfig) -> pd.DataFrame:
    """The batteries that have any reading while their owner is in the pool. Their gaps stay."""
    membership = config.membership
    return membership.masked(membership.masked(battery_kw, np.nan).dropna(axis=1, how="all"))


def _by_meter(
    readings: ScreenedReadings, member: str, wanted: pd.Series, minutes: int, holidays: Container[date]
) -> tuple[pd.Series, pd.DataFrame]:
    """A member's sum where only some of its meters lack readings, and which do. The rest may set a peak."""
    meter_kw = readings.net.meter_kw[member]
    lacking = readings.net.meter_lacking[member].mul(wanted & meter_kw.notna().any(axis=1), axis=0)
    own = [replace(m, member=m.meter) for m in readings.flagged if m.member == member and m.meter]
    estimate_kw = estimate_gaps(without_flagged(meter_kw, own), lacking, minutes, holidays)
    return meter_kw.fillna(0).mask(lacking, estimate_kw).sum(axis=1, skipna=False), lacking


def _require_enough(readings: ScreenedReadings, period: Period, config: PoolConfig) -> None:
    times = config.intervals(period)
    inside = config.present(readings.net.kw.loc[times])
    net_kw = readings.net.kw.loc[times].where(inside, 0.0)
    share = net_kw.isna().sum() / inside.sum().clip(lower=1)
    if not (members := list(share.index[share > config.max_missing_share])):
        return
    lacking = net_kw[members]
    for member in sorted(set(members) & set(readings.net.meter_kw)):
        if (by_meter := readings.net.meter_lacking[member].loc[times]).any(axis=None):
            del lacking[member]
            for meter, where in by_meter.items():
                lacking[f"{member} (meter {meter})"] = np.where(where, np.nan, 0)
    shares = [f"{math.ceil(round(1000 * share[member], 6)) / 10:g}% of {member}" for member in members]
    raise InputError(
        f"Readings are missing in {period.label(config.billing_day)}: "
        f"{gaps_in(lacking, config.interval_minutes)}. That is {listing(shares, most=20)}, and no more than "
        f"{100 * config.max_missing_share:g}% is estimated (max_missing_share in pool.toml). Put them in "
        f"{INBOX}/, or choose a range of complete days (a period can be FIRST..LAST). A member with only a "
        "battery needs its meter's readings too, and one that exports needs its export. A meter that was "
        "put in or taken out needs since or until in pool.toml, and a member that came or went needs joined "
        "or left." + " So does an asset that was put in or taken out." * bool(config.assets)
    )

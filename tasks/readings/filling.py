"""The net import that is billed: the readings, with estimates in their gaps."""

import math
from collections.abc import Container
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from peakpool import Tariff, bill
from peakpool.calendar.periods import Period
from peakpool.errors import InputError, listing
from peakpool.readings.gaps import estimate_gaps, gaps_in
from peakpool.readings.load import load_of
from peakpool.readings.screening import without_flagged
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.flags import flags_of_table, flags_where
from tasks.readings.screening import ScreenedReadings
from tasks.workspace.folder import INBOX

SETS_A_PEAK = {
    "estimated": "An estimate",
    "utility_estimate": "The utility's estimate",
    "spread": "A longer reading that was spread",
    "spike": "A spike",
    "unit_jump": "A reading whose unit is in doubt",
    "stuck": "A stuck meter",
}


@dataclass(frozen=True, eq=False)
class FilledReadings:
    net_kw: pd.DataFrame
    marks: list[QualityFlag]


def fill_gaps(workspace: LoadedWorkspace, readings: ScreenedReadings, days: Period) -> FilledReadings:
    config, times, minutes = (
        workspace.config,
        workspace.config.intervals(days),
        workspace.config.interval_minutes,
    )
    net_kw = readings.net.kw
    if net_kw.loc[times].isna().all(axis=None) and not readings.net.meter_kw:
        raise InputError(
            f"There are no readings for {days.label(config.billing_day)}. Put the meter files in {INBOX}/, "
            "or choose other days."
        )
    for piece in days.pieces(config.billing_day):
        _require_enough(readings, piece, config)
    wanted = net_kw.isna() & config.membership.inside(net_kw)
    wanted.loc[wanted.index < times[0]] = False
    load_kw = without_flagged(load_of(net_kw, readings.battery_kw), readings.findings)
    holidays = workspace.tariff.holidays
    guessed_kw = load_of(estimate_gaps(load_kw, wanted, minutes, holidays), -readings.battery_kw)
    marks = []
    for member in readings.net.meter_kw:
        own_kw, lacking = _by_meter(readings, member, wanted[member], minutes, holidays)
        is_partial = lacking.any(axis=1)
        guessed_kw.loc[is_partial, member] = own_kw
        wanted[member] &= ~is_partial
        for meter, where in lacking.loc[times].items():
            marks += flags_where(where.to_numpy(), times, minutes, member, "estimated", str(meter))
    net_kw = config.membership.counted(net_kw.fillna(guessed_kw).loc[times])
    if gaps := gaps_in(net_kw, minutes):
        raise InputError(
            f"Readings are missing, and no other day has any at those times to estimate them from: {gaps}. "
            f"Put them in {INBOX}/."
        )
    marks += flags_of_table(wanted.loc[times], minutes, "estimated")
    marks += flags_of_table(readings.net.estimated.loc[times], minutes, "utility_estimate")
    return FilledReadings(net_kw, marks + flags_of_table(readings.net.spread.loc[times], minutes, "spread"))


def metered_batteries(battery_kw: pd.DataFrame, config: PoolConfig) -> pd.DataFrame:
    """Those that have any reading while their owner is in the pool. Their gaps stay."""
    membership = config.membership
    return membership.counted(membership.counted(battery_kw, np.nan).dropna(axis=1, how="all"))


def _by_meter(
    readings: ScreenedReadings, member: str, wanted: pd.Series, minutes: int, holidays: Container[date]
) -> tuple[pd.Series, pd.DataFrame]:
    """The member's sum where only some of its meters lack readings, and which. The others may set a peak."""
    meter_kw = readings.net.meter_kw[member]
    lacking = readings.net.meter_lacking[member].mul(wanted & meter_kw.notna().any(axis=1), axis=0)
    own = [
        replace(each, member=each.meter) for each in readings.findings if each.member == member and each.meter
    ]
    guessed_kw = estimate_gaps(without_flagged(meter_kw, own), lacking, minutes, holidays)
    return meter_kw.fillna(0).mask(lacking, guessed_kw).sum(axis=1, skipna=False), lacking


def _require_enough(readings: ScreenedReadings, piece: Period, config: PoolConfig) -> None:
    times = config.intervals(piece)
    inside = config.membership.inside(readings.net.kw.loc[times])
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
        f"Readings are missing in {piece.label(config.billing_day)}: "
        f"{gaps_in(lacking, config.interval_minutes)}. That is "
        f"{listing(shares, most=20)}, and no more than "
        f"{100 * config.max_missing_share:g}% is estimated (max_missing_share in pool.toml). Put them in "
        f"{INBOX}/, or choose a range of complete days (a period can be FIRST..LAST). A member with only a "
        "battery needs its meter's readings too, and one that exports needs its export. A meter that was "
        "put in or taken out needs since or until in pool.toml, and a member that came or went needs joined "
        "or left."
    )


def peak_warnings(net_kw: pd.DataFrame, marks: list[QualityFlag], tariff: Tariff, minutes: int) -> list[str]:
    """Where a marked value is part of a peak that the pool is billed for, or that its member would be."""
    marks = [mark for mark in marks if mark.kind in SETS_A_PEAK]
    if not marks:
        return []
    versions = (tariff, *tariff.changes.values())
    block = pd.Timedelta(
        minutes=max([minutes, *(each.minutes or 0 for terms in versions for each in terms.demand)])
    )
    payers = {"": net_kw.sum(axis=1)} | {mark.member: net_kw[mark.member] for mark in marks}
    warnings = []
    for payer, kw in payers.items():
        own = [mark for mark in marks if payer in ("", mark.member)]
        for line in (line for each in bill(kw, tariff) for line in each.lines if line.at and line.amount):
            inside = [mark for mark in own if line.at and mark.start < line.at + block and line.at < mark.end]
            if payer:  # that all of a member's readings are spread has been said
                inside = [mark for mark in inside if mark.kind != "spread"]
            for kind in dict.fromkeys(mark.kind for mark in inside):
                members = listing(list(dict.fromkeys(mark.member for mark in inside if mark.kind == kind)))
                whose = f"the peak that {payer} would pay for alone" if payer else "the pool's billed peak"
                warnings.append(
                    f"{SETS_A_PEAK[kind]}, of {members}, is part of {whose}: {line.quantity:,.1f} kW at "
                    f"{line.at:%F %R} ({line.name})."
                )
    return warnings

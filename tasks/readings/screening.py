"""Stored readings with the weeks before them, and what looks wrong in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period, midnight
from peakpool.readings.checks import beyond_soc_limits
from peakpool.readings.screening import CONTEXT, Finding, screen
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from tasks.readings import series
from tasks.readings.flags import flags_of_findings
from tasks.store.connection import Store


@dataclass(frozen=True, eq=False)
class ScreenedReadings:
    """The tables begin some weeks before the days asked for, and are NaN outside a member's days."""

    net: series.NetImport
    battery_kw: pd.DataFrame
    findings: list[Finding]
    marks: list[QualityFlag]


def screen_readings(
    store: Store, config: PoolConfig, days: Period, members: list[str] | None = None
) -> ScreenedReadings:
    times = config.intervals(Period(days.first - CONTEXT, days.last))
    since = midnight(days.first, config.timezone)
    net = _while_members(series.net_import(store, config, times, members=members), config.membership)
    batteries = {member: battery for member, battery in config.batteries.items() if member in net.kw}
    battery_kw, soc_kwh = (
        config.membership.counted(
            series.of_batteries(store, config, quantity, times, members=list(batteries)), np.nan
        )
        for quantity in ("battery_kw", "soc_kwh")
    )
    findings = screen(net.kw, battery_kw, net.meter_kw, batteries, config.interval_minutes, since)
    charges = [
        Finding(
            member,
            "",
            "battery_limit",
            beyond_soc_limits(battery, soc_kwh[member].to_numpy()) & (times >= since),
        )
        for member, battery in batteries.items()
    ]
    marks = flags_of_findings(findings + charges, times, config.interval_minutes)
    return ScreenedReadings(net, battery_kw, findings, marks)


def _while_members(net: series.NetImport, membership: Membership) -> series.NetImport:
    """Readings from outside a member's days may be another tenant's. No flag or estimate goes by them."""
    inside = membership.inside(net.kw)
    return series.NetImport(
        net.kw.where(inside),
        net.spread & inside,
        net.estimated & inside,
        {member: table.where(inside[member], axis=0) for member, table in net.meter_kw.items()},
        {member: table.mul(inside[member], axis=0) for member, table in net.meter_lacking.items()},
    )

"""Warnings that name the energy which was read, and is not billed as it was read."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from peakpool.arrays import Flags
from peakpool.calendar.periods import seconds_of
from peakpool.readings.channels import METER_QUANTITIES
from peakpool.readings.reconciliation import Reconciliation, reconcile
from schemas.config.pool import PoolConfig
from schemas.results.common import QualityFlag
from tasks.readings.listed_meters import listed_channels
from tasks.readings.series import received_by_member
from tasks.store.connection import Store

OUTSIDE_MEMBERSHIP = (
    "They lie outside its days in the pool (joined and left in pool.toml), and are not billed."
)
AS_COMMON_LOAD = (
    "They lie outside its days in the pool (joined and left in pool.toml), so whatever of them passed the "
    "main meter is common load, which the members pay for."
)
IN_A_GAP = "The rest of those intervals is missing, such as a register or a meter, so they are estimated."
NOT_AS_READ = (
    "Another amount is billed: its files repeat or contradict each other there, or a later one has only a "
    "part of an earlier one's sum. Compare them with peakpool inspect."
)


def unbilled_warnings(
    store: Store, config: PoolConfig, billed_kw: pd.DataFrame, flags: list[QualityFlag]
) -> list[str]:
    """Compare the net import that is billed with the stored readings, and name every difference."""
    times, minutes = pd.DatetimeIndex(billed_kw.index), config.interval_minutes
    start_s, inside = seconds_of(times), config.present(billed_kw)
    is_pooled = inside[config.main_meter.id].to_numpy() if config.main_meter else False
    warnings: list[str] = []
    for member, received in received_by_member(store, config, config.site_ids, METER_QUANTITIES, times):
        listed = listed_channels(config.by_id[member], received, config)
        found = reconcile(listed, billed_kw[member].to_numpy(dtype=float), start_s, minutes)
        if not found.differs.any():
            continue
        is_estimated, is_inside = np.zeros(len(times), dtype=bool), inside[member].to_numpy()
        for flag in (flag for flag in flags if (flag.member, flag.kind) == (member, "estimated")):
            is_estimated |= (start_s >= flag.start.timestamp()) & (start_s < flag.end.timestamp())
        is_common = ~is_inside & is_pooled
        causes = {
            OUTSIDE_MEMBERSHIP: ~is_inside & ~is_common,
            AS_COMMON_LOAD: is_common,
            IN_A_GAP: is_inside & is_estimated,
            NOT_AS_READ: is_inside & ~is_estimated,
        }
        warnings += difference_warnings(member, found, causes, times, minutes)
    return warnings


def difference_warnings(
    whose: str, found: Reconciliation, causes: dict[str, Flags], times: pd.DatetimeIndex, minutes: int
) -> Iterator[str]:
    """A warning for each cause, with the energy that was read where it applies and the bill differs."""
    for cause, applies in causes.items():
        if not (where := found.differs & applies).any():
            continue
        flows_kw = {"import": found.import_kw[where].sum(), "export": found.export_kw[where].sum()}
        amounts = [f"{kw * minutes / 60:,.2f} kWh of {way}" for way, kw in flows_kw.items() if kw]
        first, end = times[where][0], times[where][-1] + pd.Timedelta(minutes=minutes)
        when = f"between {first:%F %R} and {end:%F %R}"
        yield f"{whose} has readings with {' and '.join(amounts)} {when}. {cause}"

"""Gather from the store what a plan starts from: the record so far, and each battery's charge."""

from dataclasses import dataclass

import pandas as pd

from peakpool.calendar.periods import DAY, Period
from peakpool.dispatch.plan import TOLERANCE_KWH
from peakpool.errors import listing
from peakpool.forecasting.snapshot import Known
from peakpool.storage.battery import roll_forward
from schemas.config.pool import PoolConfig
from tasks.readers.pool import PoolFolder
from tasks.readings.history import record_for
from tasks.step import step
from tasks.store import plans
from tasks.store.connection import Store, open_store
from tasks.workspace.requests import PlanRequest

STALE = 3 * DAY


@dataclass(frozen=True, eq=False)
class Charges:
    start_kwh: dict[str, float]
    warnings: list[str]


@step("gather what is known")
def gather_known(pool: PoolFolder, request: PlanRequest) -> Known:
    with open_store(pool.store) as store:
        day = Period(request.day, request.day)
        record = record_for(store, pool, day, request.as_of, ended_by=request.as_of)
    return Known(record, request.as_of, request.day)


@step("find the batteries' charge")
def starting_charge(pool: PoolFolder, request: PlanRequest) -> Charges:
    start_kwh, warnings, batteries = {}, [], pool.site.batteries_on(request.day)
    with open_store(pool.store) as store:
        unmetered = plans.unmetered(store, request.as_of - 7 * DAY, request.as_of)
        if members := [member for member in unmetered if member in batteries]:
            warnings.append(
                f"{listing(members)}: there are no readings of <id>.battery_kw. If the plans were followed, "
                "the batteries' work is mistaken for load, and later plans save far less. Add that column."
            )
        for member, battery in batteries.items():
            charge_kwh, measured_at = _charge(store, pool.config, member, request)
            if measured_at and request.as_of - measured_at > STALE:
                warnings.append(
                    f"The charge of {member} was last measured on {measured_at:%F}, and may be off."
                )
            start_kwh[member] = min(charge_kwh, battery.capacity_kwh)
            if not battery.min_kwh - TOLERANCE_KWH <= charge_kwh <= battery.max_kwh + TOLERANCE_KWH:
                warnings.append(
                    f"The battery of {member} holds {charge_kwh:,.1f} kWh, outside its limits of "
                    f"{battery.min_kwh:,.1f} to {battery.max_kwh:,.1f} kWh. The plan starts from "
                    f"{start_kwh[member]:,.1f} kWh."
                )
    return Charges(start_kwh, warnings)


def _charge(
    store: Store, config: PoolConfig, member: str, request: PlanRequest
) -> tuple[float, pd.Timestamp | None]:
    """The charge when the plan begins, and when it was last measured."""
    battery, step_hours = config.batteries[member], config.interval_minutes / 60
    if measured := plans.measured_charge(store, member, request.as_of):
        measured_at, charge_kwh = measured
        power_kw = plans.power_between(store, config, member, measured_at, request.begins, request.as_of)
        return roll_forward(battery, charge_kwh, power_kw, step_hours), measured_at
    planned_kwh = plans.planned_charge(store, member, request.begins, request.as_of)
    return battery.target_kwh if planned_kwh is None else planned_kwh, None

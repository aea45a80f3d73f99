"""What one way of running the batteries costs in a billing period, under the exact tariff."""

from dataclasses import dataclass

import pandas as pd

from peakpool.calendar.periods import Period, calendar_days
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.coalitions.sharing import Sharing
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.storage.battery import wear_cost


@dataclass(frozen=True)
class Outcome:
    """The result of one way of running the batteries, in one billing period."""

    cost: float  # the exact bill, and wear
    grid_kw: pd.Series
    cycles: dict[str, float]  # energy drawn from each battery, in capacities


@dataclass(frozen=True, eq=False)
class BatteryFlows:
    """Power in kW by interval and battery. Only an LP charges and discharges in the same interval."""

    output_kw: pd.DataFrame
    discharge_kw: pd.DataFrame

    @classmethod
    def of_setpoints(cls, battery_kw: pd.DataFrame) -> "BatteryFlows":
        return cls(battery_kw, battery_kw.clip(lower=0))


def during(days: Period, table: pd.DataFrame) -> pd.DataFrame:
    return table[days.holds(calendar_days(pd.DatetimeIndex(table.index)))]


def net_import_with(history: MeterHistory, battery_kw: pd.DataFrame) -> pd.DataFrame:
    """The members' net import with these setpoints in place of what the batteries did, at their times."""
    net_kw = history.net_kw.copy()
    output_kw = battery_kw.reindex(columns=net_kw.columns, fill_value=0.0)
    net_kw.loc[output_kw.index] = history.load_kw.loc[output_kw.index] - output_kw
    return net_kw


def period_data(
    spec: PoolSpec, history: MeterHistory, billed: Period, past_kw: pd.DataFrame
) -> BillingPeriodData:
    """A study's inputs for these days, but with ratchets that look back on `past_kw`."""
    load_kw, net_kw = during(billed, history.load_kw), during(billed, history.net_kw)
    return BillingPeriodData(load_kw, spec.tariff, spec.batteries, Sharing(spec.membership), past_kw, net_kw)


def outcome_of(spec: PoolSpec, period: BillingPeriodData, flows: BatteryFlows) -> Outcome:
    hours, discharge_kw = period.terms.step_hours, flows.discharge_kw
    grid_kw = period.game.load_kw.sum(axis=0) - flows.output_kw.to_numpy().sum(axis=1)
    cost = period.exact_bill(grid_kw).total
    cost += sum(wear_cost(unit, discharge_kw[m].to_numpy(), hours) for m, unit in spec.batteries.items())
    cycles = {
        member: float(discharge_kw[member].sum()) * hours / unit.one_way_efficiency / unit.capacity_kwh
        for member, unit in spec.batteries.items()
    }
    return Outcome(cost, pd.Series(grid_kw, period.times), cycles)

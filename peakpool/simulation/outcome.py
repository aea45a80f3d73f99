"""What one way of running the batteries costs in a billing period, under the exact tariff."""

from dataclasses import dataclass

import pandas as pd

from peakpool.calendar.periods import Period, calendar_days
from peakpool.coalitions.period_data import BillingPeriodData
from peakpool.coalitions.sharing import Sharing
from peakpool.dispatch.planner import PoolSpec
from peakpool.forecasting.snapshot import MeterHistory
from peakpool.storage.battery import wear_cost
from peakpool.tariffs.billing import utility_bill
from peakpool.tariffs.tariff import Tariff, has_a_yearly_charge
from peakpool.tariffs.usage import Earlier


@dataclass(frozen=True)
class Outcome:
    """The result of one way of running the batteries, in one billing period."""

    cost: float  # the utility's bill before taxes, and wear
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


def games_of(tariff: Tariff, days: Period) -> list[Period]:
    """The days, cut into billing periods, or under a charge on the year's peak into years."""
    if has_a_yearly_charge(tariff):
        return [days.overlap(Period.year(year)) for year in range(days.first.year, days.last.year + 1)]
    return days.split_at(tariff.billing_day)


def net_import_with(history: MeterHistory, battery_kw: pd.DataFrame) -> pd.DataFrame:
    """The meters' net import with these setpoints in place of what the batteries did, at their times."""
    net_kw = history.net_kw.copy()
    output_kw = history.output_by_meter(battery_kw).reindex(columns=net_kw.columns, fill_value=0.0)
    net_kw.loc[output_kw.index] = history.load_kw.loc[output_kw.index] - output_kw
    return net_kw


def period_data(
    spec: PoolSpec, history: MeterHistory, billed: Period, past_kw: pd.DataFrame
) -> BillingPeriodData:
    """A study's inputs for these days, but with ratchets and the year's peak looking back on `past_kw`."""
    load_kw, net_kw = during(billed, history.load_kw), during(billed, history.net_kw)
    if history.main_meter:  # a site's unread load counts as common load, which changes no total
        load_kw, net_kw = load_kw.fillna(0.0), net_kw.fillna(0.0)
    return BillingPeriodData(load_kw, spec.tariff, spec.batteries, _sharing(spec), past_kw, net_kw)


def outcomes_of(
    spec: PoolSpec, period: BillingPeriodData, flows: BatteryFlows, past_kw: pd.DataFrame
) -> list[Outcome]:
    """The outcome in each of the game's billing periods. Before the game, the meters read `past_kw`."""
    hours, outcomes = period.terms.step_hours, []
    grid_kw = pd.Series(
        period.game.load_kw.sum(axis=0) - flows.output_kw.to_numpy().sum(axis=1), period.times
    )
    before_kw = _sharing(spec).grid_kw(spec.membership.masked(past_kw[past_kw.index < period.times[0]]))
    history_kw = pd.concat([before_kw, grid_kw])
    for terms, rows in zip(period.span.periods, period.span.rows, strict=True):
        own_kw, discharge_kw = grid_kw.iloc[rows], flows.discharge_kw.iloc[rows]
        cost = utility_bill(terms, own_kw.to_numpy(), Earlier.of(terms, history_kw)).net
        cost += sum(wear_cost(unit, discharge_kw[m].to_numpy(), hours) for m, unit in spec.batteries.items())
        cycles = {
            member: float(discharge_kw[member].sum()) * hours / unit.one_way_efficiency / unit.capacity_kwh
            for member, unit in spec.batteries.items()
        }
        outcomes.append(Outcome(cost, own_kw, cycles))
    return outcomes


def _sharing(spec: PoolSpec) -> Sharing:
    return spec.sharing or Sharing(spec.membership)

"""Unless a test says otherwise: Los Angeles, 2024, 15 minutes, energy 0.10, and demand 20 per kW."""

import numpy as np
import pandas as pd

from peakpool import Battery, DemandCharge, EnergyPrice, Game, Tariff
from peakpool.calendar.periods import Period
from peakpool.dispatch.plan import check_plan
from peakpool.dispatch.planner import PoolSpec, plan_day
from peakpool.forecasting.forecast import forecast
from peakpool.forecasting.snapshot import MeterHistory, Snapshot
from peakpool.tariffs.linear import linear_tariff
from peakpool.tariffs.period_tariff import PeriodTariff
from peakpool.tariffs.usage import Earlier, usage_of

ZONE = "America/Los_Angeles"
LOSSLESS = Battery(100, 50, round_trip_efficiency=1.0)

# Table II of Valibeygi and de Callafon.
PAPER_COSTS = {"1": 25522, "2": 20399, "3": 21510, "1+2": 45806, "1+3": 45851, "2+3": 41587, "1+2+3": 66174}


def tariff(**changes):
    return Tariff(**({"energy": [EnergyPrice(0.10)], "demand": [DemandCharge(20)]} | changes))


def rates(times, **changes):
    terms = PeriodTariff(tariff(**changes), times)
    return linear_tariff(terms, usage_of(terms, np.zeros(len(times)), Earlier([0] * len(terms.demand))))


def days(first="2024-07-01", last=None, zone=ZONE, minutes=15):
    return Period.parse(f"{first}..{last or first}", 1).intervals(zone, minutes)


def load(times, base_kw, hours=None):
    """A steady load, but for some hours of each day: load(times, 100, {18: 150})."""
    return pd.Series([float((hours or {}).get(hour, base_kw)) for hour in times.hour], index=times)


def game(costs):
    return Game.from_costs({tuple(names.split("+")): cost for names, cost in costs.items()})


def snapshot_at(as_of, net_kw=None, forecast_kw=None, minutes=15):
    """Readings and forecasts are Series by member. Every member of either is in the pool."""
    as_of = pd.Timestamp(as_of, tz=ZONE) if isinstance(as_of, str) else as_of
    net_kw, forecast_kw = (
        pd.DataFrame(table or None, index=None if table else pd.DatetimeIndex([], tz=as_of.tz), dtype=float)
        for table in (net_kw, forecast_kw)
    )
    net_kw = net_kw.reindex(columns=net_kw.columns.union(forecast_kw.columns))
    return Snapshot(
        MeterHistory(minutes, net_kw, net_kw.iloc[:, :0], forecast_kw, forecast_kw.iloc[:, :0]), as_of
    )


def plan_for(snapshot, day=None, batteries=None, start_kwh=50, prices=None, exact=False, **spec):
    """A checked plan for the day that `seen` is at. By default the member a has a lossless battery."""
    batteries, prices = {"a": LOSSLESS} if batteries is None else batteries, prices or tariff()
    scenarios = forecast(snapshot, day or snapshot.as_of.date(), prices.holidays, exact)
    start_kwh = start_kwh if isinstance(start_kwh, dict) else dict.fromkeys(batteries, start_kwh)
    plan = plan_day(PoolSpec(prices, batteries, **spec), snapshot, scenarios, start_kwh)
    check_plan(plan, batteries)
    return plan


def data_of(pool):
    return pool._period.game

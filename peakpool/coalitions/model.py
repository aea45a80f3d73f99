"""The plain model: a coalition's LP in cvxpy, on every interval. The engine is tested against it."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game_data import GameData
from peakpool.solver import minimise, modelling
from peakpool.storage.battery import OwnedBattery
from peakpool.storage.constraints import Storage, soc_limits
from peakpool.tariffs.lp import mean_bill


@dataclass(frozen=True, eq=False)
class Schedule:
    """A coalition's best use of its batteries, in hindsight. The tables have a column for each battery."""

    cost: float
    grid_kw: pd.Series
    charge_kw: pd.DataFrame
    discharge_kw: pd.DataFrame
    soc_kwh: pd.DataFrame


def best_schedule(data: GameData, coalition: Flags, times: pd.DatetimeIndex) -> Schedule:
    """Minimise the coalition's bill plus wear, with each battery at its target at both ends."""
    rates, load_kw = data.inputs_of(coalition)
    charge_kw = discharge_kw = soc_kwh = pd.DataFrame(index=times, dtype=float)
    cost = rates.cost(load_kw) if coalition.any() else 0.0
    held = data.held_by(coalition)
    if owned := list(compress(data.batteries, held)):
        batteries = [each.battery.scaled(part) for each, part in zip(owned, held[held > 0], strict=True)]
        limits_kwh = [soc_limits(each, each.target_kwh, each.target_kwh, len(times)) for each in batteries]
        with modelling():
            storage = Storage(batteries, limits_kwh, rates.step_hours, data.available[held > 0])
            objective = mean_bill(rates, load_kw[None], storage.output_kw()) + storage.wear()
            cost = minimise(objective, storage.constraints())
        charge_kw, discharge_kw, soc_kwh = (
            _by_battery(np.asarray(rows.value), owned, times)
            for rows in (storage.charge_kw, storage.discharge_kw, storage.energy_kwh[:, 1:])
        )
    grid_kw = (charge_kw - discharge_kw).sum(axis=1) + load_kw
    return Schedule(cost, grid_kw, charge_kw, discharge_kw, soc_kwh)


def _by_battery(rows: Floats, owned: list[OwnedBattery], times: pd.DatetimeIndex) -> pd.DataFrame:
    """A column for each battery. One whose owners change has several rows, one after another in time."""
    columns: dict[str, Floats] = {}
    for each, row in zip(owned, rows, strict=True):
        has_begun = np.maximum.accumulate(each.available)
        columns[each.id] = np.where(has_begun, row, columns.get(each.id, row))
    return pd.DataFrame(columns, times)

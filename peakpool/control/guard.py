"""The guard: live setpoints that hold the import under a plan's cap. It runs on a site controller."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from peakpool.arrays import Floats
from peakpool.errors import InputError
from peakpool.readings.load import moving_mean
from peakpool.storage.battery import Battery, Fleet, power_to_store, stored_kwh, to_whole_watts

LEVELS_TRIED = 129
COLUMNS = "peak_cap_kw", "floor_kw", "load_kw", "persistence", "charges", "demand_block"


def guard(
    plan: pd.DataFrame | Mapping[str, Any],
    batteries: Mapping[str, Battery],
    import_kw: ArrayLike,
    output_kw: ArrayLike,
    soc_kwh: Mapping[str, float],
    *,
    interval_minutes: int,
    connection_limit_kw: float | None = None,
) -> dict[str, float]:
    """Each battery's setpoint for the running interval. Positive is discharge.

    `plan` has the columns of a published plan. `import_kw` and `output_kw`, the pool's import and its
    batteries' total output, have a value for each of the plan's rows so far, and the last one is live.
    A battery rests where the plan has a 1 under `<id>.outage`.
    """
    hours, limit_kw = interval_minutes / 60, connection_limit_kw or math.inf
    cap_kw, floor_kw, expected_kw, persistence, charges, blocks = (_column(plan, name) for name in COLUMNS)
    now, at_rest = np.size(import_kw) - 1, dict.fromkeys(batteries, 0.0)
    batteries = {member: unit for member, unit in batteries.items() if not _is_out(plan, member, now)}
    given_kwh = [soc_kwh.get(member) for member in batteries]
    grid_kw, load_kw = _import_and_load(import_kw, output_kw, len(cap_kw), given_kwh)
    if not batteries:
        return at_rest
    fleet = Fleet.of(batteries.values())
    limits = [
        _battery_limits(unit, soc_kwh[m], _column(plan, f"{m}.guard_kwh")[now], hours)
        for m, unit in batteries.items()
    ]
    setpoints_kw, most_kw, left_kwh = np.reshape(limits, (-1, 3)).T

    # The rest of the day: as planned, and if the surprise so far fades as such surprises have.
    surprise_kw = moving_mean(np.nan_to_num(load_kw - expected_kw[: now + 1]), hours)[-1]
    planned_kw = np.append(load_kw[-1], expected_kw[now + 1 :])
    ahead_kw = planned_kw + np.append(0, surprise_kw * persistence[now + 1 :].cumprod())
    cap_kw = np.fmin(np.maximum(cap_kw[now:], _paid_for_kw(grid_kw[:now], charges, blocks)), limit_kw)
    # Holding the limit until the batteries are empty would only make an overload that is sure to come worse.
    limit_kw = max(limit_kw, _level_kw(planned_kw, cap_kw, math.inf, left_kwh.sum() / hours, fleet))
    level_kw = _level_kw(ahead_kw, cap_kw, limit_kw, left_kwh.sum() / hours, fleet)

    # Follow prices only with energy that the peak does not need, and only between the floor and the cap.
    discharge_kw = np.maximum(setpoints_kw, 0) * (level_kw <= cap_kw.min())
    charge_kw = np.maximum(-setpoints_kw, 0)
    wanted_kw = discharge_kw.sum() - charge_kw.sum()
    if wanted_kw > 0:
        setpoints_kw = _share_out(np.fmin(wanted_kw, load_kw[-1] - floor_kw[now]), discharge_kw, discharge_kw)
    else:
        setpoints_kw = -_share_out(min(-wanted_kw, cap_kw[0] - load_kw[-1]), charge_kw, charge_kw)
    over_kw = load_kw[-1] - setpoints_kw.sum() - min(max(cap_kw[0], level_kw), limit_kw)
    setpoints_kw += _share_out(over_kw, most_kw - setpoints_kw, left_kwh)
    return at_rest | dict(zip(batteries, (setpoints_kw + 0.0).tolist(), strict=True))


def run_guard(
    plan: Mapping[str, Any],
    batteries: Mapping[str, Battery],
    start_kwh: Mapping[str, float],
    load_kw: Floats,
    minutes: int,
    limit_kw: float | None,
) -> dict[str, Floats]:
    """Each battery's setpoints under the guard, which is shown the load one interval at a time."""
    soc_kwh, output_kw = dict(start_kwh), np.zeros(len(load_kw))
    battery_kw = {member: np.zeros(len(load_kw)) for member in batteries}
    for now in range(len(load_kw)):
        so_far = load_kw[: now + 1] - output_kw[: now + 1], output_kw[: now + 1]
        setpoints_kw = guard(
            plan, batteries, *so_far, soc_kwh, interval_minutes=minutes, connection_limit_kw=limit_kw
        )
        for member, battery in batteries.items():
            battery_kw[member][now] = power_kw = to_whole_watts(battery, setpoints_kw[member])
            soc_kwh[member] += stored_kwh(battery, power_kw, minutes / 60)
            output_kw[now] += power_kw
    return battery_kw


def _is_out(plan: pd.DataFrame | Mapping[str, Any], member: str, now: int) -> bool:
    name = f"{member}.outage"
    return name in plan and bool((_column(plan, name)[now : now + 1] == 1).any())


def _battery_limits(
    battery: Battery, soc_kwh: float, goal_kwh: float, hours: float
) -> tuple[float, float, float]:
    """The power that heads for `goal_kwh`, the most it can discharge now, and the energy it has left."""
    left_kwh = max(soc_kwh - battery.min_kwh, 0) * battery.one_way_efficiency
    most_kw = min(left_kwh / hours, battery.power_kw)
    gain_kwh = 0.0 if math.isnan(goal_kwh) else min(goal_kwh, max(battery.max_kwh, soc_kwh)) - soc_kwh
    return min(max(power_to_store(battery, gain_kwh, hours), -battery.power_kw), most_kw), most_kw, left_kwh


def _paid_for_kw(grid_kw: Floats, charges: Floats, blocks: Floats) -> Floats:
    """For each interval from now on, the highest demand so far that all of its charges have seen."""
    past, bits = len(grid_kw), charges.astype(int)
    together = blocks[:past, None] == blocks[:past]
    whole = together.sum(axis=1) == np.bincount(blocks.astype(int)).max()
    demand_kw = np.where(together, grid_kw, 0).sum(axis=1) / together.sum(axis=1)
    seen = (bits[past:, None] & ~bits[:past] == 0) & whole & np.isfinite(demand_kw)
    return np.asarray(np.where(seen, demand_kw, -np.inf).max(axis=1, initial=-np.inf))


def _level_kw(load_kw: Floats, cap_kw: Floats, limit_kw: float, left_kw: float, fleet: Fleet) -> float:
    """The level to which the lowest caps must rise for the energy to last: `left_kw` for one interval."""
    if not (load_kw > cap_kw).any():
        return -math.inf
    levels_kw = np.linspace(np.nanmax(load_kw), cap_kw.min(), LEVELS_TRIED)
    drain_kw = fleet.drain_kw(load_kw - np.clip(levels_kw[:, None], cap_kw, limit_kw))
    return float(np.interp(left_kw, drain_kw.cumsum(axis=1).max(axis=1), levels_kw, right=-math.inf))


def _share_out(total_kw: float, room_kw: Floats, weights: Floats) -> Floats:
    """Share out as much of the total as fits: first by weight, then the rest by the room left."""
    shares_kw = np.zeros(len(room_kw))
    for by_weight in (True, False):
        by = weights * (room_kw > 0) if by_weight else room_kw - shares_kw
        if total_kw > shares_kw.sum() and by.sum() > 0:
            shares_kw = np.minimum(shares_kw + (total_kw - shares_kw.sum()) * by / by.sum(), room_kw)
    return shares_kw


def _column(plan: pd.DataFrame | Mapping[str, Any], name: str) -> Floats:
    if name not in plan:
        raise InputError(f"The plan has no column {name}. Pass a published plan, made for these batteries.")
    return np.asarray(plan[name], dtype=float)


def _import_and_load(
    import_kw: ArrayLike, output_kw: ArrayLike, rows: int, soc_kwh: list[float | None]
) -> tuple[Floats, Floats]:
    """The import and the load so far, from the controller's checked input."""
    grid_kw, batteries_kw = np.asarray(import_kw, dtype=float), np.asarray(output_kw, dtype=float)
    if grid_kw.ndim != 1 or grid_kw.shape != batteries_kw.shape or not 0 < len(grid_kw) <= rows:
        raise InputError("import_kw and output_kw each need a value for every row of the plan up to now.")
    load_kw = grid_kw + batteries_kw
    if not np.isfinite(np.array([load_kw[-1], *soc_kwh], dtype=float)).all():
        raise InputError(
            "The live import, output or a state of charge is missing. Follow battery_kw until it is back."
        )
    return grid_kw, load_kw

"""The guard: setpoints from a plan, the live import and the charge. It needs a site controller to run on."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from peakpool.arrays import Floats
from peakpool.battery import Battery, power_to_store
from peakpool.errors import InputError
from peakpool.fleet import Fleet

SMOOTHING_HOURS = 0.7  # a shorter surprise is a spike, and says little about the hours ahead
LEVELS_TRIED = 129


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
    """
    hours, limit_kw = interval_minutes / 60, connection_limit_kw or math.inf
    cap_kw, expected_kw, persistence = (
        np.asarray(plan[name], dtype=float) for name in ("peak_cap_kw", "load_kw", "persistence")
    )
    grid_kw, load_kw = _checked(import_kw, output_kw, len(cap_kw), batteries, soc_kwh)
    now = len(load_kw) - 1

    def powers_kw(goals_kwh: list[float]) -> Floats:
        """What takes each battery towards its goal, as far as it can go in one interval."""
        steps = zip(batteries.items(), goals_kwh, strict=True)
        wanted_kw = [
            power_to_store(unit, goal_kwh - soc_kwh[member], hours) for (member, unit), goal_kwh in steps
        ]
        return np.clip(wanted_kw, -rated_kw, rated_kw)

    units = batteries.values()
    rated_kw = np.array([unit.power_kw for unit in units])
    left_kwh = np.array(
        [max(soc_kwh[m] - unit.min_kwh, 0) * unit.one_way_efficiency for m, unit in batteries.items()]
    )
    least_kw, most_kw = (
        np.minimum(powers_kw([unit.max_kwh for unit in units]), 0),
        np.minimum(left_kwh / hours, rated_kw),
    )
    setpoints_kw = powers_kw([np.asarray(plan[f"{member}.guard_kwh"])[now] for member in batteries]).clip(
        least_kw, most_kw
    )

    # What is left of today, if the surprise so far fades as such surprises have.
    surprise_kw = smoothed(np.nan_to_num(load_kw - expected_kw[: now + 1]), hours)[-1]
    ahead_kw = np.append(load_kw[-1], expected_kw[now + 1 :] + surprise_kw * persistence[now + 1 :].cumprod())
    cap_kw = np.fmin(_paid_for(cap_kw, grid_kw[:now]), limit_kw)
    level_kw = _level(ahead_kw, cap_kw, limit_kw, left_kwh.sum() / hours, Fleet.of(units))

    if level_kw > cap_kw.min():  # every kWh is needed for the peak, and none is spent on prices
        setpoints_kw = np.minimum(setpoints_kw, 0)
    # Charge less to stay under the cap. Then discharge to hold the level that the charge can hold.
    setpoints_kw += _shared(
        load_kw[-1] - setpoints_kw.sum() - cap_kw[0], np.maximum(-setpoints_kw, 0), rated_kw
    )
    level_kw = min(max(cap_kw[0], level_kw), limit_kw)
    setpoints_kw += _shared(load_kw[-1] - setpoints_kw.sum() - level_kw, most_kw - setpoints_kw, left_kwh)
    return dict(zip(batteries, (setpoints_kw + 0.0).tolist(), strict=True))


def smoothed(surprise_kw: Floats, step_hours: float) -> Floats:
    """An exponential moving mean along the last axis, from zero."""
    memory = math.exp(-step_hours / SMOOTHING_HOURS)
    return np.asarray(lfilter([1 - memory], [1, -memory], surprise_kw))


def _paid_for(cap_kw: Floats, grid_kw: Floats) -> Floats:
    """The caps from now on. A new peak lifts the cap that it broke, and the looser ones with it."""
    past_kw, ahead_kw = cap_kw[: len(grid_kw)], cap_kw[len(grid_kw) :]
    lifts = (ahead_kw[:, None] >= past_kw) & (grid_kw > past_kw)
    return np.asarray(np.column_stack([ahead_kw, np.where(lifts, grid_kw, -np.inf)]).max(axis=1))


def _level(load_kw: Floats, cap_kw: Floats, limit_kw: float, left_kw: float, fleet: Fleet) -> float:
    """The level to which the lowest caps must rise for the charge, `left_kw` for one interval, to last."""
    if not (load_kw > cap_kw).any():
        return -math.inf
    levels_kw = np.linspace(np.nanmax(load_kw), cap_kw.min(), LEVELS_TRIED)
    drain_kw = fleet.drain_kw(load_kw - np.clip(levels_kw[:, None], cap_kw, limit_kw))
    return float(np.interp(left_kw, drain_kw.cumsum(axis=1).max(axis=1), levels_kw, right=-math.inf))


def _shared(total_kw: float, room_kw: Floats, weights: Floats) -> Floats:
    """As much of the total as there is room for: by weight, and what does not fit by the room left."""
    shares_kw = np.zeros(len(room_kw))
    for by_weight in (True, False):
        by = weights * (room_kw > 0) if by_weight else room_kw - shares_kw
        if total_kw > shares_kw.sum() and by.sum() > 0:
            shares_kw = np.minimum(shares_kw + (total_kw - shares_kw.sum()) * by / by.sum(), room_kw)
    return shares_kw


def _checked(
    import_kw: ArrayLike,
    output_kw: ArrayLike,
    rows: int,
    batteries: Mapping[str, Battery],
    soc_kwh: Mapping[str, float],
) -> tuple[Floats, Floats]:
    """The import and the load so far."""
    grid_kw, batteries_kw = np.asarray(import_kw, dtype=float), np.asarray(output_kw, dtype=float)
    if grid_kw.ndim != 1 or grid_kw.shape != batteries_kw.shape or not 0 < len(grid_kw) <= rows:
        raise InputError("import_kw and output_kw each need a value for every row of the plan up to now.")
    load_kw = grid_kw + batteries_kw
    if not np.isfinite([load_kw[-1], *(soc_kwh.get(member, np.nan) for member in batteries)]).all():
        raise InputError(
            "The live import, the output or a charge is missing. Follow battery_kw until it is back."
        )
    return grid_kw, load_kw
